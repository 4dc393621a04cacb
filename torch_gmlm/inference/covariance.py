"""The asymptotic covariance of B's and Ω's entries, by the delta method from their factors."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import torch
from torch import Tensor

from torch_gmlm._support.checks import Array, as_tensor
from torch_gmlm._support.errors import InputError
from torch_gmlm.inference.coordinates import Information, Product, Remainder, Sandwich

_RANK_TOLERANCE = 1e-11
_ESTIMABLE_TOLERANCE = 1e-5
_MAX_ENTRIES = 2**20
_CHUNK, _CHUNK_ENTRIES = 4096, 2**23


class Spectrum:
    """The information, split into directions that the data determine and those that they do not."""

    def __init__(self, information: Tensor) -> None:
        diagonal = information.diagonal()
        self.scale = torch.where(diagonal > 0, diagonal.rsqrt(), 1)
        values, vectors = torch.linalg.eigh(information * self.scale.outer(self.scale))
        determined = values > _RANK_TOLERANCE * values[-1:]
        self.rank = int(determined.sum())
        self.root = vectors[:, determined] * values[determined].rsqrt()
        self.null_space = vectors[:, ~determined]


@dataclass(frozen=True)
class Entries:
    """Some entries of B, Ω, Γ or the intercept. Attributes have the shape of the index.

    Attributes:
        estimate: the fitted values.
        standard_error: their asymptotic standard errors. One is zero if the manifold fixes the
            entry, and NaN if the entry is not estimable.
        estimable: booleans that say whether the data determine each entry.
    """

    estimate: Tensor
    standard_error: Tensor
    estimable: Tensor

    def confidence_interval(self, level: float = 0.95) -> tuple[Tensor, Tensor]:
        """Compute Wald intervals: each estimate ± a normal quantile times its standard error.

        Args:
            level: the coverage of each interval, between 0 and 1.

        Returns:
            The lower ends and the upper ends, each shaped like `estimate`. They are NaN where the
            entry is not estimable.
        """
        if not 0 < level < 1:
            raise InputError(f"level is {level}, but must lie between 0 and 1")
        half = -NormalDist().inv_cdf((1 - level) / 2) * self.standard_error
        return self.estimate - half, self.estimate + half


class Linearised(NamedTuple):
    """m entries, and their gradient (m, coordinates) in the spectrum's scaled coordinates.

    For each `Remainder`, `sides` has rows (m, p_k) such that the entries move as leftᵀ Ω_k right.
    """

    estimate: Tensor
    gradient: Tensor
    sides: dict[int, tuple[Tensor, Tensor]]


class Estimate(ABC):
    """The delta method for an array that depends on the coordinates in `own`."""

    _sandwich: Sandwich | None = None

    def __init__(
        self,
        spectrum: Spectrum,
        own: slice,
        remainders: dict[int, Remainder],
        sandwich: Sandwich | None,
    ) -> None:
        self._scale, self._root = spectrum.scale[own], spectrum.root[own]
        self._null_space = spectrum.null_space[own]
        self._remainders, self._sandwich = remainders, sandwich
        if sandwich:  # a column for each sample: the inverse information times its score
            self._root = self._root @ (sandwich.scores * spectrum.scale @ spectrum.root).mT

    @abstractmethod
    def _linearise(self, places: Tensor) -> Linearised:
        """The entries at these places of the flattened array."""

    def _entries(self, places: Tensor) -> Entries:
        size = _CHUNK
        if self._sandwich:
            size = min(size, max(_CHUNK_ENTRIES // self._sandwich.of_mean.numel(), 1))
        by_field = zip(*map(self._chunk, places.flatten().split(size)), strict=True)
        return Entries(*(torch.cat(parts).reshape(places.shape) for parts in by_field))

    def _chunk(self, places: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        linear = self._linearise(places)
        variance = self._moments(places, linear, torch.linalg.vecdot)
        estimable = self._is_estimable(places, linear.gradient)
        return linear.estimate, variance.sqrt().masked_fill(~estimable, torch.nan), estimable

    def _covariance(self, places: Tensor) -> Tensor:
        linear = self._linearise(places)
        covariance = self._moments(places, linear, torch.inner)
        estimable = self._is_estimable(places, linear.gradient)
        return covariance.masked_fill(~estimable.outer(estimable), torch.nan)

    def _moments(self, places: Tensor, linear: Linearised, product: Product) -> Tensor:
        if not self._sandwich:
            return self._model_moments(places, linear, product)
        influence = self._influence(places, linear)
        # The scores sum to zero only at the exact maximum, which shrinkage or a penalty leaves.
        influence = influence - influence.mean(1, keepdim=True)
        return product(influence, influence)

    def _model_moments(self, places: Tensor, linear: Linearised, product: Product) -> Tensor:
        spread = linear.gradient @ self._root
        moments = product(spread, spread)
        for mode, sides in linear.sides.items():
            moments += self._remainders[mode].moments(*sides, product)
        return moments

    def _influence(self, places: Tensor, linear: Linearised) -> Tensor:
        """Each sample's part (m, n) in the errors of the entries."""
        assert self._sandwich
        influence = linear.gradient @ self._root
        for mode, sides in linear.sides.items():
            influence += self._remainders[mode].influence(*sides, *self._sandwich.remainders[mode])
        return influence

    def _is_estimable(self, places: Tensor, gradient: Tensor) -> Tensor:
        """An entry is estimable if no undetermined direction moves it."""
        undetermined = (gradient @ self._null_space).norm(dim=1)
        return undetermined <= _ESTIMABLE_TOLERANCE * gradient.norm(dim=1)


class KroneckerEstimate(Estimate):
    """B or Ω. Index it as a matrix to get `Entries`: `[:]`, `[3, 0]`, `[:10, :10]`.

    Only the entries asked for are computed, so it serves matrices too large to form.
    """

    def __init__(
        self,
        factors: Sequence[Tensor],
        information: Information,
        spectrum: Spectrum,
        is_omega: bool,
    ) -> None:
        bases = information.omega_bases if is_omega else information.beta_bases
        first = sum(map(len, information.beta_bases)) if is_omega else 0
        own = slice(first, first + sum(map(len, bases)))
        remainders = information.remainders if is_omega else {}
        super().__init__(spectrum, own, remainders, information.sandwich)
        self._factors, self._bases = factors, bases
        self._sizes = [tuple(m.shape[axis] for m in factors) for axis in (0, 1)]
        self.shape = math.prod(self._sizes[0]), math.prod(self._sizes[1])

    def __getitem__(self, index: object) -> Entries:
        rows, columns = (torch.arange(size, device=self._scale.device) for size in self.shape)
        rows, columns = (grid[index] for grid in torch.broadcast_tensors(rows[:, None], columns))
        if rows.numel() > _MAX_ENTRIES:
            raise InputError(
                f"{rows.numel():,} entries are too many at once; index at most {_MAX_ENTRIES:,}"
            )
        return self._entries(rows * self.shape[1] + columns)

    def covariance(self, rows: Array, columns: Array) -> Tensor:
        """Compute the asymptotic covariance between the entries [rows[i], columns[i]].

        Args:
            rows: the row of each entry, of shape (m,).
            columns: the column of each entry, of shape (m,).

        Returns:
            A matrix of shape (m, m), with NaN for the entries that are not estimable.
        """
        rows, columns = (
            torch.arange(size, device=self._scale.device)[as_tensor("an index", i).flatten()]
            for size, i in zip(self.shape, (rows, columns), strict=True)
        )
        return self._covariance(rows * self.shape[1] + columns)

    def _linearise(self, places: Tensor) -> Linearised:
        by_mode = map(torch.unravel_index, torch.unravel_index(places, self.shape), self._sizes)
        # For each factor, the row and column that these entries take from it.
        at = list(zip(*by_mode, strict=True))
        values = torch.stack([m[i, j] for m, (i, j) in zip(self._factors, at, strict=True)])
        cofactors = [torch.cat([values[:k], values[k + 1 :]]).prod(0) for k in range(len(values))]
        parts = [
            basis[:, i, j] * c for basis, (i, j), c in zip(self._bases, at, cofactors, strict=True)
        ]
        sides = {}
        for mode in self._remainders:
            units, (i, j) = torch.eye(self._sizes[0][mode]).to(values), at[mode]
            sides[mode] = units[i] * cofactors[mode][:, None], units[j]
        return Linearised(values.prod(0), torch.cat(parts).mT * self._scale, sides)
