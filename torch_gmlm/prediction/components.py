"""A model's sufficient reduction, rotated so that its first components say the most about y."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_gmlm._support.chunks import in_chunks
from torch_gmlm.prediction import encodings
from torch_gmlm.prediction.bayes import BayesRule
from torch_gmlm.solvers.regression import solve_gram
from torch_gmlm.solvers.relaxed import Standardised, first_rows
from torch_gmlm.solvers.subclasses import weighted_means
from torch_gmlm.solvers.whitening import outer, principal_axes

_SLICES = 8
_NEGLIGIBLE = 1e-9


class Sample(NamedTuple):
    """`targets` are indicators (n, classes), or one column of numbers."""

    x: Tensor
    targets: Tensor
    weights: Tensor


def features(rule: BayesRule, x: Tensor) -> Tensor:
    """The entries of x, and then the log-likelihoods if they are not linear in x."""
    centred = (x - rule.model.x_mean).flatten(1)
    if rule.model.by_class is None:
        return centred
    return torch.cat([centred, rule.model.log_prob_table(x, rule.f)], 1)


def component_weights(
    rule: BayesRule, x: Tensor, targets: Tensor, weights: Tensor, count: int | None
) -> tuple[Tensor, Tensor]:
    """The weights (count, features) and offsets (count,) that turn `features` into components."""
    sample = _Features(in_chunks(lambda part: features(rule, part), x), targets, weights)
    sites = rule.model.spec.sites
    rows = first_rows(_discriminants(rule).mT, sample.width).mT
    # The small share of the total orders the directions that separate only subclasses.
    scores = sample.scores(rows)
    rows = (
        principal_axes(torch.cat([sample.between(scores), 0.01 * sample.total(scores)]))[1] @ rows
    )
    if sample.width > sites:
        contrasts = torch.eye(sample.width - sites).to(x) - 1 / (sample.width - sites)
        quadratic = sample.residuals(torch.nn.functional.pad(contrasts, (sites, 0)), rows)
        quadratic = principal_axes(sample.between(sample.scores(quadratic)))[1] @ quadratic
        rows = torch.cat([rows, sample.unit_variance(quadratic)])
    rows = rows[sample.explained(rows).argsort(descending=True, stable=True)][:count]
    if missing := (count or max(len(rows), 1)) - len(rows):
        rows = torch.cat([rows, _principal_components(sample, rows, x, weights, missing)])
    return sample.oriented(rows)


def mixing_weights(
    values: Tensor, targets: Tensor, weights: Tensor, count: int | None
) -> tuple[Tensor, Tensor]:
    """The weights and offsets that turn a stack's features into uncorrelated components.

    The first features are its evidence, one for each target. The others only fill up the `count`.
    """
    sample, outputs = _Features(values, targets, weights), targets.shape[1]
    identity = torch.eye(sample.width).to(values)
    variances, axes = principal_axes(sample.total(sample.scores(identity[:outputs])))
    rows = (axes / variances.sqrt()[:, None])[variances > _NEGLIGIBLE] @ identity[:outputs]
    between = sample.between(sample.scores(rows))
    rows = torch.linalg.eigh(between.mT @ between).eigenvectors.flip(1).mT @ rows
    for further in identity[outputs:, None]:
        further = sample.unit_variance(sample.residuals(further, rows))
        rows = torch.cat([rows, further[further.any(1)]])
    return sample.oriented(first_rows(rows, count or max(len(rows), 1)))


def linear_components(weights: Tensor, sites: int) -> Tensor:
    """Those rows of the weights that are linear in x, as (count, sites)."""
    return weights[~weights[:, sites:].any(1), :sites]


def _discriminants(rule: BayesRule) -> Tensor:
    """Fisher's directions (d, p). Under the model's common covariance each has variance 1."""
    model, root = rule.model, rule.prior.sqrt()[:, None]
    natural = root * model.whole_slope().linear((rule.f - model.f_mean)[:, None])[:, 0]
    shifts = root * (model.conditional_mean(rule.f) - model.x_mean).flatten(1)
    values, vectors = torch.linalg.eigh(natural @ shifts.mT)
    kept = values > _NEGLIGIBLE * values[-1].clamp(min=_NEGLIGIBLE)
    return (vectors[:, kept] / values[kept].sqrt()).mT @ natural


class _Features:
    """Centred features. `rows` are linear maps of them, and `scores` are the values of those."""

    def __init__(self, features: Tensor, targets: Tensor, weights: Tensor) -> None:
        is_class, self.weights = targets.shape[1] > 1, weights / weights.sum()
        labels = targets.argmax(1) if is_class else encodings.slices(_SLICES, targets, weights)
        self._labels = labels.unique(return_inverse=True)[1]
        self.mean, self.width = self.weights @ features, features.shape[1]
        self._centred = features.sub_(self.mean)

    def scores(self, rows: Tensor) -> Tensor:
        return self._centred @ rows.mT

    def total(self, scores: Tensor) -> Tensor:
        """A matrix whose scatter is the covariance."""
        return scores * self.weights.sqrt()[:, None]

    def between(self, scores: Tensor) -> Tensor:
        """A matrix whose scatter is the covariance of the labels' means."""
        shares = self._labels.bincount(self.weights)
        return weighted_means(scores, self._labels, self.weights) * shares.sqrt()[:, None]

    def explained(self, rows: Tensor) -> Tensor:
        """The correlation ratio η²."""
        scores = self.scores(rows)
        return self.between(scores).square().sum(0) / self.total(scores).square().sum(0)

    def residuals(self, rows: Tensor, given: Tensor) -> Tensor:
        if not len(given):
            return rows
        known = self.total(self.scores(given))
        return rows - solve_gram(known.mT @ known, self.total(self.scores(rows)).mT @ known) @ given

    def oriented(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """With the signs that make them rise with the label, and the offsets that centre them."""
        falls = self.weights * self._labels @ self.scores(rows) < 0
        rows = rows * torch.where(falls, -1, 1)[:, None]
        return rows, -rows @ self.mean

    def unit_variance(self, rows: Tensor) -> Tensor:
        deviations = self.total(self.scores(rows)).norm(dim=0)[:, None]
        return torch.where(deviations > _NEGLIGIBLE, rows / deviations, 0)


def _principal_components(
    sample: _Features, given: Tensor, x: Tensor, weights: Tensor, count: int
) -> Tensor:
    """Of what the `given` components leave of x, for a view with more axes than the model has."""
    standardised = Standardised(x, weights)
    left, known = sample.total(standardised.x.flatten(1)), sample.total(sample.scores(given))
    basis = torch.linalg.qr(known).Q
    axes = principal_axes(left - basis @ (basis.mT @ left), count)[1]
    rows = first_rows((axes / outer(standardised.scales).flatten()).mT, sample.width).mT
    return first_rows(sample.unit_variance(sample.residuals(rows, given)), count)
