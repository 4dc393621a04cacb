"""Bounds that keep an Ising fit finite on degenerate data.

A pair of sites is degenerate if one of its four patterns never occurs, and a site if it never
changes. The likelihood then rises without end as their log-odds go to infinity. They are held
within ±log(2n), the odds of half an occurrence in the sample.
"""

import math

import torch
from torch import Tensor

from torch_gmlm.model import GMLM
from torch_gmlm.multilinear import KroneckerSum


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
        self._has_constants = bool(self._constant.any())
        self._is_needed = self._has_constants or bool(self._multiples.any())
        self._omegas = list(model.omegas)

    def are_exceeded(self) -> bool:
        if not self._is_needed:
            return False
        # The product of the largest entries is cheap, and rules most cases out.
        largest = math.prod(m.abs().max().item() for m in self._omegas)
        if (
            2 * largest * (self._model.spec.terms[1] or 1) <= self._limit
            and not self._has_constants
        ):
            return False
        with torch.no_grad():
            return bool(self.excess() > 0)

    def excess(self) -> Tensor | float:
        """A penalty that is zero within the bounds."""
        if not self._is_needed:
            return 0.0
        total = (self._log_odds() - self._limit).relu().square().sum()
        if self._model.intercept is not None:
            levels = self._model.intercept.flatten()[self._constant]
            total = total + (levels.abs() - self._limit).relu().square().sum()
        return 0.01 * total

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
        omega = KroneckerSum.of(self._omegas, self._model.spec.terms[1], None)
        return (self._multiples * omega.dense[0]).abs()
