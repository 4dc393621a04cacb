"""Scoring candidates by their held-out likelihoods, and weighting the best of them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm.prediction.fits import Likelihoods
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
        scores = errors_behind(self.predictions, self.targets, self.weights)
        kept = scores.round(decimals=4).argsort(stable=True)[:size]
        kept = kept[scores[kept] < _FURTHEST_BEHIND]
        return torch.zeros_like(scores).index_put_((kept,), (-_SHARPNESS * scores[kept]).softmax(0))


def errors_behind(predictions: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
    """By how many standard errors each method's squared error exceeds the least."""
    squares, shares = (predictions - targets.mT).square_().sum(1), weights / weights.sum()
    differences = squares - squares[first_least(squares @ shares)]
    behind = differences @ shares
    variances = (differences - behind[:, None]).square_() @ shares / weights.sum()
    # The floor makes methods that differ by rounding errors count as equal.
    return behind / (variances.sqrt() + 1e-7 * (squares @ shares)).clamp(min=1e-300)


def calibrated(
    candidates: Sequence[Settings],
    held_out: Sequence[tuple[Tensor, Sequence[Likelihoods]]],
    targets: Tensor,
    weights: Tensor,
    temperature: float | None,
) -> Validation:
    """From each fold's rows, and their likelihoods under each candidate."""
    aims = smoothed(targets, weights) if targets.shape[1] > 1 else targets
    # The candidates of one basis share a prior, and are calibrated together.
    sizes = [len(list(g)) for _, g in itertools.groupby(candidates, lambda s: (s.basis, s.pieces))]
    by_basis: list[list[HeldOut]] = [[] for _ in sizes]
    for test, of_fold in held_out:
        likelihoods = iter(of_fold)
        for size, folds in zip(sizes, by_basis, strict=True):
            priors, tables, _, own = zip(*itertools.islice(likelihoods, size), strict=True)
            folds.append(HeldOut(priors[0], torch.stack(tables), aims[test], weights[test], own[0]))
    temperatures = [
        targets.new_full((size,), temperature) if temperature else best_temperatures(folds)
        for size, folds in zip(sizes, by_basis, strict=True)
    ]
    predictions = [
        torch.cat([fold.predict(chosen) for fold in folds], -1)
        for folds, chosen in zip(by_basis, temperatures, strict=True)
    ]
    test = torch.cat([test for test, _ in held_out])
    shares = weights[test] / test.bincount()[test]  # a sample that is held out twice counts once
    mean_noises = targets.new_tensor([[each.noise for each in fold] for _, fold in held_out]).mean(
        0
    )
    return Validation(
        torch.cat(temperatures), mean_noises, torch.cat(predictions), targets[test], shares
    )
