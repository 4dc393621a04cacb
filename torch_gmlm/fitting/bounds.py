"""Bounds that keep an Ising fit finite on degenerate data.

A pair of sites is degenerate if one of its four patterns never occurs, and a site if it never
changes. The likelihood then rises without end as their log-odds go to infinity. They are held
within ±log(2n), the odds of half an occurrence in the sample.
"""

import math

import numpy as np
import torch
from torch import Tensor

from torch_gmlm.model import GMLM
from torch_gmlm.multilinear import KroneckerSum

_STIFFNESS = 0.01


class Bounds:
    def __init__(self, model: GMLM, x: Tensor) -> None:
        self._model, self._limit = model, math.log(2 * len(x))
        on = x.flatten(1)
        both, counts = on.mT @ on, on.sum(0)
        only_one, neither = counts[:, None] - both, len(x) - counts[:, None] - counts + both
        self._constant = (counts == 0) | (counts == len(x))
        pairs = (both * only_one * only_one.mT * neither == 0).fill_diagonal_(False)
        # Ω_jj counts once in a site's log-odds, and Ω_jl twice.
        self._multiples = (2 * pairs + self._constant.diag()) * model.spec.kept_interactions().to(x)
        self._sites = np.flatnonzero(self._constant.cpu())
        self._pairs = np.flatnonzero(self._multiples.cpu())
        self._pair_multiples = self._multiples.numpy(force=True).take(self._pairs)

    def add_excess(
        self, level: np.ndarray, coupling: np.ndarray, by_level: np.ndarray, by_coupling: np.ndarray
    ) -> float:
        """A penalty that is zero within the bounds. Its gradient is added to the `by_` arrays."""
        total = 0.0
        for values, gradient, index, multiples in (
            (level, by_level, self._sites, 1.0),
            (coupling, by_coupling, self._pairs, self._pair_multiples),
        ):
            if len(index):
                log_odds = multiples * values.take(index)
                excess = log_odds - log_odds.clip(-self._limit, self._limit)
                gradient.put(index, gradient.take(index) + 2 * _STIFFNESS * multiples * excess)
                total += _STIFFNESS * float(excess @ excess)
        return total

    @torch.no_grad()
    def are_exceeded(self) -> bool:
        intercept = self._model.intercept
        if len(self._sites) and intercept is not None:
            if intercept.flatten()[self._constant].abs().max() > self._limit:
                return True
        elif not len(self._pairs):
            return False
        # The product of the largest entries is cheap, and rules most cases out.
        largest = math.prod(m.abs().max().item() for m in self._model.omegas)
        if 2 * largest * (self._model.spec.terms[1] or 1) <= self._limit:
            return False
        return bool(self._log_odds().max() > self._limit)

    @torch.no_grad()
    def enforce_(self) -> None:
        """Shrink, by one ratio, the entries of the factors that make an excess."""
        model = self._model
        if model.intercept is not None:
            levels = model.intercept.view(-1)
            levels[self._constant] = levels[self._constant].clamp(-self._limit, self._limit)
        ratios = (self._limit / self._log_odds()).clamp(max=1)
        order = len(model.shape)
        ratios = ratios.reshape(model.shape * 2) ** (1 / order)
        for mode, omega in enumerate(model.omegas):
            by_entry = ratios.movedim((mode, order + mode), (0, 1)).reshape(*omega.shape[-2:], -1)
            omega.mul_(by_entry.amin(-1))

    def _log_odds(self) -> Tensor:
        omega = KroneckerSum.of(list(self._model.omegas), self._model.spec.terms[1], None)
        return (self._multiples * omega.dense[0]).abs()
