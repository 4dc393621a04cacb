"""The correlation and precision matrices of stationary autoregressive processes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torch_gmlm._support.checks import check_count
from torch_gmlm._support.errors import InputError
from torch_gmlm._support.precision import in_float64, moved_like
from torch_gmlm.manifolds.base import Manifold, margin_below
from torch_gmlm.manifolds.toeplitz import Toeplitz
from torch_gmlm.multilinear import symmetric_part

# How far a correlation stays from the ends of its open interval.
MARGIN = 1e-4


def _lags(m: Tensor) -> Tensor:
    index = torch.arange(m.shape[-1], device=m.device)
    return (index[:, None] - index).abs()


@dataclass(frozen=True)
class AutoRegressive(Manifold):
    """Entry [i, j] is ρ^|i − j|, with ρ in (0, 1). Projection keeps ρ 1e-4 from both ends."""

    def project(self, m: Tensor) -> Tensor:
        self.dim(m.shape)
        exact = in_float64(m)
        lags, powers = _lags(exact), torch.arange(m.shape[-1], device=exact.device)
        counts = lags.flatten().bincount()
        sums = counts * Toeplitz(symmetric=True).project(exact)[..., :1, :]

        # The distance is a polynomial in ρ, with several minima: a grid finds the best one's
        # neighbourhood, and bisection on the derivative the point itself.
        grid = torch.linspace(MARGIN, 1 - MARGIN, 1025).to(sums)
        curves = grid[:, None] ** powers
        best = (curves * (counts * curves - 2 * sums)).sum(-1).argmin(-1)
        low, high = (grid[(best + s).clamp(0, len(grid) - 1)][..., None, None] for s in (-1, 1))
        for _ in range(44):
            middle = (low + high) / 2
            curve = middle**powers
            rising = (powers * curve * (counts * curve - sums)).sum(-1, keepdim=True) > 0
            low, high = torch.where(rising, low, middle), torch.where(rising, middle, high)
        return moved_like(low**lags, m)

    def dim(self, shape: Sequence[int]) -> int:
        if self._square_size(shape) < 2:
            raise InputError(f"{self!r} needs matrices of at least 2 × 2")
        return 1

    def tangent_basis(self, m: Tensor) -> Tensor:
        lags = _lags(m)
        slope = lags * m[..., :1, 1:2] ** (lags - 1).clamp(min=0)
        return (slope / torch.linalg.matrix_norm(slope, keepdim=True)).unsqueeze(-3)


@dataclass(frozen=True)
class ARPrecision(Manifold):
    """The inverse covariance matrices of stationary autoregressive processes, of any variance.

    They are positive definite, and zero more than `order` places off the diagonal. Projection is a
    least-squares search from several starts, which keeps each partial autocorrelation 1e-4 from ±1.

    Args:
        order: the number of earlier values that each value depends on. The default gives AR(1). The
            matrices need at least twice this many rows.
    """

    order: int = 1
    is_cone = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", check_count("order", self.order))

    def project(self, m: Tensor) -> Tensor:
        forms = self._forms(m)
        members = np.einsum("na,nb,abij->nij", *[self._nearest_filters(m, forms)] * 2, forms)
        return symmetric_part(torch.from_numpy(members)).reshape(m.shape).to(m)

    def dim(self, shape: Sequence[int]) -> int:
        # In a shorter series, the corrections at its two ends would overlap.
        least = max(2 * self.order, self.order + 1)
        if self._square_size(shape) < least:
            raise InputError(f"{self!r} needs matrices of at least {least} × {least}")
        return self.order + 1

    def tangent_basis(self, m: Tensor) -> Tensor:
        forms = self._forms(m)
        slopes = np.einsum("nb,abij->nija", self._nearest_filters(m, forms), forms)
        basis = torch.linalg.qr(torch.from_numpy(slopes).flatten(1, 2))[0].mT
        return basis.reshape(*m.shape[:-2], -1, *m.shape[-2:]).to(m)

    def _forms(self, m: Tensor) -> np.ndarray:
        """The precision is Σ c_a c_b forms[a, b], for the filter c = (1, −φ_1, …, −φ_k) / σ."""
        taps, size = self.dim(m.shape), m.shape[-1]
        forms = np.zeros((taps, taps, size, size))
        for a, b in np.ndindex(taps, taps):
            steps = np.arange(size - a - b)
            forms[a, b, steps + a, steps + b] = 1
        return (forms + forms.swapaxes(0, 1)) / 2

    def _nearest_filters(self, m: Tensor, forms: np.ndarray) -> np.ndarray:
        matrices = m.detach().cpu().double().reshape(-1, m.shape[-1] ** 2)
        # In an orthonormal basis of the forms' span, the distance has a few terms and not p².
        span, coordinates = np.linalg.qr(forms.reshape(-1, matrices.shape[1]).T)
        floors = margin_below(m.detach().flatten(-2)).flatten().tolist()
        problems = zip(matrices.numpy() @ span, floors, strict=True)
        return np.array([self._search(target, coordinates, floor) for target, floor in problems])

    def _search(self, target: np.ndarray, coordinates: np.ndarray, floor: float) -> np.ndarray:
        """The filter whose precision matrix is nearest to one target."""
        from scipy.optimize import least_squares

        size = float(np.linalg.norm(target)) or floor

        def shape_and_scale(partials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            taps = _filter_of(partials)
            products = taps[..., :, None] * taps[..., None, :]
            shape = products.reshape(*taps.shape[:-1], -1) @ coordinates.T
            return shape, np.maximum(shape @ target / (shape**2).sum(-1), floor)

        def residuals(partials: np.ndarray) -> np.ndarray:
            shape, scale = shape_and_scale(partials)
            return (shape * scale[..., None] - target) / size

        edge = 1 - MARGIN
        angles = np.random.default_rng(0).uniform(-1.57, 1.57, (256 * self.order, self.order))
        starts = edge * np.sin(angles)
        starts = starts[np.square(residuals(starts)).sum(-1).argsort()[: 2 * self.order - 1]]
        tolerances = {"xtol": 1e-15, "ftol": 1e-15, "gtol": None}
        fits = (least_squares(residuals, s, bounds=(-edge, edge), **tolerances) for s in starts)
        with np.errstate(all="ignore"):  # at an exact fit, SciPy divides by a zero gradient
            partials = min(fits, key=lambda fit: fit.cost).x
        return _filter_of(partials) * np.sqrt(shape_and_scale(partials)[1])


def _filter_of(partials: np.ndarray) -> np.ndarray:
    """(1, −φ_1, …, −φ_k) from partial autocorrelations, by the Durbin–Levinson recursion."""
    taps = np.zeros((*partials.shape[:-1], partials.shape[-1] + 1))
    taps[..., 0] = 1
    for lag in range(1, taps.shape[-1]):
        taps[..., : lag + 1] -= partials[..., lag - 1, None] * taps[..., lag::-1]
    return taps
