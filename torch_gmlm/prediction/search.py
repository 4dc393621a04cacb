"""Scoring candidates on inner folds, and weighting the best of them."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm.prediction.fits import Fits
from torch_gmlm.prediction.posterior import HeldOut, best_temperatures, first_least, smoothed
from torch_gmlm.prediction.settings import Settings

Split = tuple[Tensor, Tensor]


@dataclass(frozen=True)
class Validation:
    """How the candidates predicted the held-out samples of all folds.

    Attributes:
        temperatures: each candidate's, of shape (candidates,).
        predictions: of shape (candidates, outputs, n).
        targets, weights: the samples', of shapes (n, outputs) and (n,).
    """

    temperatures: Tensor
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

    def ensemble(self, size: int) -> Tensor:
        """Weights from `size` greedy draws with replacement (Caruana et al. 2004)."""
        residuals = ((self.predictions - self.targets.mT) * self.weights.sqrt()).flatten(1)
        gram, counts = residuals @ residuals.mT, residuals.new_zeros(len(residuals))
        for _ in range(size):
            errors = counts @ gram @ counts + 2 * gram @ counts + gram.diagonal()
            counts[first_least(errors)] += 1
        return counts / size


def validate(
    candidates: Sequence[Settings],
    x: Tensor,
    targets: Tensor,
    weights: Tensor,
    splits: Iterable[Split],
    temperature: float | None,
) -> Validation:
    """Fit all candidates to the first part of each split, and predict its second part."""
    by_basis = [list(g) for _, g in itertools.groupby(candidates, lambda s: (s.basis, s.pieces))]
    aims = smoothed(targets, weights) if targets.shape[1] > 1 else targets
    held_out: list[list[HeldOut]] = [[] for _ in by_basis]
    rows = []
    for train, test in splits:
        fits = Fits(x[train], targets[train], weights[train])
        standardised = fits.sample(x[test])
        for group, folds in zip(by_basis, held_out, strict=True):
            tables = fits.tables(group, standardised)
            folds.append(HeldOut(fits.encoding(group[0]).prior, tables, aims[test], weights[test]))
        rows.append(test)
    temperatures = [
        x.new_full((len(group),), temperature) if temperature else best_temperatures(folds)
        for group, folds in zip(by_basis, held_out, strict=True)
    ]
    predictions = [
        torch.cat([fold.predict(chosen) for fold in folds], -1)
        for folds, chosen in zip(held_out, temperatures, strict=True)
    ]
    test = torch.cat(rows)
    return Validation(torch.cat(temperatures), torch.cat(predictions), targets[test], weights[test])
