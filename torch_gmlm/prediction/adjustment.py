"""What covariates w do in Bayes' rule: they shift the mean of x, and give each sample its prior."""

from typing import Self

import numpy as np
import torch
from sklearn.linear_model import LogisticRegression, RidgeCV
from torch import Tensor, nn

from torch_gmlm.prediction import encodings
from torch_gmlm.solvers.relaxed import LeastSquares, Standardised

_PENALTIES = np.logspace(-3, 4, 15)
_ROUNDS, _NEGLIGIBLE = 20, 1e-12


class CovariatePrior(nn.Module):
    """p(y | w), by a logistic or a ridge regression. Calling it predicts y from w alone.

    Attributes:
        slopes, intercept: of shapes (covariates, outputs) and (outputs,).
        mean: that of the targets, which for classes is their shares.
        deviations: for a number, the standard deviations of y and of y given w.
    """

    slopes: Tensor
    intercept: Tensor
    mean: Tensor
    deviations: Tensor

    def __init__(self, **buffers: Tensor) -> None:
        super().__init__()
        for name, value in buffers.items():
            self.register_buffer(name, value)

    @classmethod
    def fitted(cls, w: Tensor, targets: Tensor, weights: Tensor) -> Self:
        mean = weights @ targets / weights.sum()
        slopes, deviations = w.new_zeros(w.shape[1], len(mean)), w.new_ones(2)
        intercept = mean.clamp(min=_NEGLIGIBLE).log() if len(mean) > 1 else mean.clone()
        if len(mean) > 1 and (seen := mean > 0).sum() > 1:
            found = LogisticRegression(max_iter=1000).fit(w, targets.argmax(1), weights.numpy())
            fitted = torch.from_numpy(np.vstack([found.coef_.T, found.intercept_]))
            fitted = torch.cat([0 * fitted, fitted], 1) if seen.sum() == 2 else fitted
            slopes[:, seen], intercept[seen] = fitted[:-1], fitted[-1]
        elif len(mean) == 1 and (targets != targets[0]).any():
            scale = (weights @ (targets - mean).square() / weights.sum()).sqrt()
            y = ((targets - mean) / scale)[:, 0]
            found = RidgeCV(_PENALTIES).fit(w.numpy(), y.numpy(), weights.numpy())
            slopes[:, 0] = scale * torch.from_numpy(found.coef_)
            intercept += scale * found.intercept_
            left_out = np.clip(-found.best_score_ / float(weights.mean()), 1e-8, 1)
            deviations = scale * w.new_tensor([1, left_out**0.5])
        return cls(slopes=slopes, intercept=intercept, mean=mean, deviations=deviations)

    def forward(self, w: Tensor) -> Tensor:
        linear = torch.addmm(self.intercept, w.to(self.slopes), self.slopes)
        return linear.softmax(1) if len(self.mean) > 1 else linear

    def log_ratios(self, values: Tensor, w: Tensor) -> Tensor:
        """log p(y | w) − log p(y) for each row of `values`, up to a constant: (n, states)."""
        if len(self.mean) > 1:
            floor = _NEGLIGIBLE
            return (self(w).clamp(min=floor).log() - self.mean.clamp(min=floor).log()) @ values.mT
        overall, given = self.deviations
        return (((values.mT - self.mean) / overall) ** 2 - ((values.mT - self(w)) / given) ** 2) / 2


class Adjustment(nn.Module):
    """Calling it takes the covariates' `effects` (covariates, *shape) out of x."""

    effects: Tensor

    def __init__(self, effects: Tensor, prior: CovariatePrior) -> None:
        super().__init__()
        self.prior = prior
        self.register_buffer("effects", effects)

    @classmethod
    def fitted(cls, x: Tensor, w: Tensor, targets: Tensor, weights: Tensor) -> Self:
        return cls(_effects(x, w, targets, weights), CovariatePrior.fitted(w, targets, weights))

    def forward(self, x: Tensor, w: Tensor) -> Tensor:
        return x - torch.tensordot(w.to(x), self.effects, 1)

    def to_data(self) -> dict[str, Tensor]:
        return {"effects": self.effects} | dict(self.prior.named_buffers())

    @classmethod
    def from_data(cls, data: dict[str, Tensor]) -> Self:
        others = {name: value for name, value in data.items() if name != "effects"}
        return cls(data["effects"], CovariatePrior(**others))


def _effects(x: Tensor, w: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
    """The slopes of w in the regression of x on y and w together.

    Taking y out of both sides gives them (Frisch and Waugh). Each covariate has a ridge penalty
    that all entries of x estimate together (MacKay 1992), so one without effect adds no noise.
    """
    f = targets if targets.shape[1] > 1 else encodings.spline(3, targets, weights).f

    def residuals(values: Tensor) -> Tensor:
        sample = Standardised(values.flatten(1), weights)
        return LeastSquares(sample, f).residuals().mul_(sample.scales[0] * sample.count**0.5)

    left, design = residuals(x), residuals(w)
    variances = left.square().sum(0) / weights.sum()
    gram, products = design.mT @ design, design.mT @ left
    scaled = products[:, variances > 0] / variances[variances > 0].sqrt()
    scatter, penalties = scaled @ scaled.mT / max(scaled.shape[1], 1), torch.ones_like(w[0])
    for _ in range(_ROUNDS):
        inverse = torch.linalg.inv(gram + penalties.diag())
        sizes = (inverse @ scatter @ inverse).diagonal()
        penalties = ((inverse @ gram).diagonal() / (sizes + _NEGLIGIBLE)).clamp(1e-2, 1e8)
    return torch.linalg.solve(gram + penalties.diag(), products).unflatten(1, x.shape[1:])
