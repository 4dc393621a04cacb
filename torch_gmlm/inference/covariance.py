"""The asymptotic covariance of B's and Ω's entries, by the delta method from their factors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm._support.checks import Array, as_tensor
from torch_gmlm._support.errors import InputError
from torch_gmlm.inference.coordinates import Remainder

_RANK_TOLERANCE = 1e-11
_ESTIMABLE_TOLERANCE = 1e-5
_MAX_ENTRIES = 2**20
_CHUNK = 4096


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
    """Some entries of B or Ω. Each attribute has the shape of the index that chose them.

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
        half = (
            float(torch.special.ndtri(torch.tensor((1 + level) / 2, dtype=torch.float64)))
            * self.standard_error
        )
        return self.estimate - half, self.estimate + half


class KroneckerEstimate:
    """B or Ω. Index it as a matrix to get `Entries`: `[:]`, `[3, 0]`, `[:10, :10]`.

    Only the entries asked for are computed, so it serves matrices too large to form.
    """

    def __init__(
        self,
        factors: Sequence[Tensor],
        bases: Sequence[Tensor],
        first_coordinate: int,
        spectrum: Spectrum,
        remainders: dict[int, Remainder],
    ) -> None:
        self._factors, self._bases, self._remainders = factors, bases, remainders
        own = slice(first_coordinate, first_coordinate + sum(map(len, bases)))
        self._scale, self._root = spectrum.scale[own], spectrum.root[own]
        self._null_space = spectrum.null_space[own]
        self._sizes = [tuple(m.shape[axis] for m in factors) for axis in (0, 1)]
        self.shape = math.prod(self._sizes[0]), math.prod(self._sizes[1])

    def __getitem__(self, index: object) -> Entries:
        rows, columns = (torch.arange(size, device=self._scale.device) for size in self.shape)
        rows, columns = (grid[index] for grid in torch.broadcast_tensors(rows[:, None], columns))
        if rows.numel() > _MAX_ENTRIES:
            raise InputError(
                f"{rows.numel():,} entries are too many at once; index at most {_MAX_ENTRIES:,}"
            )
        chunks = map(self._entries, rows.flatten().split(_CHUNK), columns.flatten().split(_CHUNK))
        return Entries(
            *(torch.cat(parts).reshape(rows.shape) for parts in zip(*chunks, strict=True))
        )

    def covariance(self, rows: Array, columns: Array) -> Tensor:
        """Compute the asymptotic covariance between the entries [rows[i], columns[i]].

        Args:
            rows: the row of each entry, of shape (m,).
            columns: the column of each entry, of shape (m,).

        Returns:
            A matrix of shape (m, m), with NaN for the entries that are not estimable.
        """
        at = self._locate(
            *(as_tensor("an index", i).flatten().to(self._scale.device) for i in (rows, columns))
        )
        _, cofactors, gradient = self._linearise(at)
        spread = gradient @ self._root
        covariance = spread @ spread.mT
        for mode, remainder in self._remainders.items():
            i, j = at[mode]
            within = remainder.covariance(i[:, None], j[:, None], i, j)
            covariance += cofactors[mode].outer(cofactors[mode]) * within
        estimable = self._is_estimable(gradient)
        return covariance.masked_fill(~estimable.outer(estimable), torch.nan)

    def _entries(self, rows: Tensor, columns: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        at = self._locate(rows, columns)
        estimate, cofactors, gradient = self._linearise(at)
        variance = (gradient @ self._root).square().sum(1)
        for mode, remainder in self._remainders.items():
            variance += cofactors[mode].square() * remainder.covariance(*at[mode], *at[mode])
        estimable = self._is_estimable(gradient)
        return estimate, variance.sqrt().masked_fill(~estimable, torch.nan), estimable

    def _locate(self, rows: Tensor, columns: Tensor) -> list[tuple[Tensor, Tensor]]:
        """For each factor, the row and column that these entries take from it."""
        by_mode = map(torch.unravel_index, (rows, columns), self._sizes)
        return list(zip(*by_mode, strict=True))

    def _linearise(self, at: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, list[Tensor], Tensor]:
        """The entries, their derivatives by each factor's entry, and those by the coordinates."""
        values = torch.stack([m[i, j] for m, (i, j) in zip(self._factors, at, strict=True)])
        cofactors = [torch.cat([values[:k], values[k + 1 :]]).prod(0) for k in range(len(values))]
        parts = [
            basis[:, i, j] * c for basis, (i, j), c in zip(self._bases, at, cofactors, strict=True)
        ]
        return values.prod(0), cofactors, torch.cat(parts).mT * self._scale

    def _is_estimable(self, gradient: Tensor) -> Tensor:
        """An entry is estimable if no undetermined direction moves it."""
        return (gradient @ self._null_space).norm(dim=1) <= _ESTIMABLE_TOLERANCE * gradient.norm(
            dim=1
        )
