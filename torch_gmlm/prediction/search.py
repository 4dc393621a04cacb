"""Scoring candidates on inner folds, and weighting the best of them."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm._support.progress import progress
from torch_gmlm.prediction.fits import Fits, Likelihoods
from torch_gmlm.prediction.posterior import HeldOut, best_temperatures, first_least, smoothed
from torch_gmlm.prediction.settings import Settings

Split = tuple[Tensor, Tensor]

# A candidate that is one standard error behind the best gets exp(−2.5) of its weight.
_SHARPNESS, _FURTHEST_BEHIND = 2.5, 1.5


@dataclass(frozen=True)
class Validation:
    """How the candidates predicted the held-out samples of all folds.

    Attributes:
        temperatures, noises: each candidate's, of shape (candidates,).
        predictions: of shape (candidates, outputs, n).
        targets, weights: the samples', of shapes (n, outputs) and (n,).
    """

    temperatures: Tensor
    noises: Tensor
    predictions: Tensor
    targets: Tensor
    weights: Tensor

    def errors(self) -> Tensor:
        """The mean squared error of each candidate, which for classes is the Brier score."""
        squares = (self.predictions - self.targets.mT).square_().sum(1)
        return squares @ self.weights / self.weights.sum()

    def scores(self) -> Tensor:
        """The accuracy of each candidate, or its R²."""
        weights = self.weights / self.weights.sum()
        if self.targets.shape[1] > 1:
            return (self.predictions.argmax(1) == self.targets.argmax(1)).to(weights) @ weights
        variance = weights @ (self.targets - weights @ self.targets).square()
        return 1 - self.errors() / variance.clamp(min=torch.finfo(variance.dtype).tiny)

    def constant_score(self) -> float:
        """That of the best constant guess."""
        shares = self.weights @ self.targets / self.weights.sum()
        return float(shares.max()) if len(shares) > 1 else 0.0

    def ensemble(self, size: int) -> Tensor:
        """Weights for the `size` candidates that are the fewest standard errors behind the best."""
        squares = (self.predictions - self.targets.mT).square_().sum(1)
        shares = self.weights / self.weights.sum()
        differences = squares - squares[first_least(squares @ shares)]
        behind = differences @ shares
        variances = (differences - behind[:, None]).square_() @ shares / self.weights.sum()
        # The floor makes candidates that differ by rounding errors count as equal.
        scores = behind / (variances.sqrt() + 1e-7 * (squares @ shares)).clamp(min=1e-300)
        kept = scores.round(decimals=4).argsort(stable=True)[:size]
        kept = kept[scores[kept] < _FURTHEST_BEHIND]
        return torch.zeros_like(scores).index_put_((kept,), (-_SHARPNESS * scores[kept]).softmax(0))


def validate(
    candidates: Sequence[Settings],
    x: Tensor,
    targets: Tensor,
    weights: Tensor,
    splits: Sequence[Split],
    temperature: float | None,
    show_progress: bool = False,
) -> Validation:
    """Fit all candidates to the first part of each split, and predict its second part."""

    def all_likelihoods() -> Iterator[Likelihoods]:
        for train, test in splits:
            fits = Fits(x[train], targets[train], weights[train])
            yield from fits.likelihoods(candidates, x[test], weights[test])

    total = len(splits) * len(candidates)
    likelihoods = progress(all_likelihoods(), "choosing settings", total, show_progress)
    aims = smoothed(targets, weights) if targets.shape[1] > 1 else targets
    # The candidates of one basis share a prior, and are calibrated together.
    sizes = [len(list(g)) for _, g in itertools.groupby(candidates, lambda s: (s.basis, s.pieces))]
    by_basis: list[list[HeldOut]] = [[] for _ in sizes]
    noises: list[float] = []
    for (_, test), (size, folds) in itertools.product(splits, zip(sizes, by_basis, strict=True)):
        priors, tables, of_basis = zip(*itertools.islice(likelihoods, size), strict=True)
        folds.append(HeldOut(priors[0], torch.stack(tables), aims[test], weights[test]))
        noises += of_basis
    temperatures = [
        x.new_full((size,), temperature) if temperature else best_temperatures(folds)
        for size, folds in zip(sizes, by_basis, strict=True)
    ]
    predictions = [
        torch.cat([fold.predict(chosen) for fold in folds], -1)
        for folds, chosen in zip(by_basis, temperatures, strict=True)
    ]
    test = torch.cat([test for _, test in splits])
    shares = weights[test] / test.bincount()[test]  # a sample that is held out twice counts once
    mean_noises = x.new_tensor(noises).view(len(splits), -1).mean(0)
    return Validation(
        torch.cat(temperatures), mean_noises, torch.cat(predictions), targets[test], shares
    )
