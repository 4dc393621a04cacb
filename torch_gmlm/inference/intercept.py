"""The coefficients that each site has of its own: the intercept, and the covariates' slope Γ.

The intercept is that for an uncentred x, which unlike the model's own does not move with `x_mean`.
"""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torch_gmlm._support.checks import Array, as_tensor
from torch_gmlm.inference.coordinates import Information, Product
from torch_gmlm.inference.covariance import Entries, Estimate, Linearised, Spectrum
from torch_gmlm.model import GMLM
from torch_gmlm.multilinear import kron, multi_mode_product
from torch_gmlm.solvers.covariates import Covariates


class InterceptEstimate(Estimate):
    """The intercept or Γ. Index it as the model's own to get `Entries`: `[:]`, `[3, 0]`.

    The intercept is the coefficient of x itself in the log-density at f_mean and w_mean. That is
    the model's plus Ω x_mean in the normal family, and minus 2 Ω x_mean in the Ising family.
    """

    def __init__(self, values: Tensor, information: Information, spectrum: Spectrum) -> None:
        super().__init__(spectrum, slice(None), information.remainders, information.sandwich)
        self._values, self.shape = values.flatten(), tuple(values.shape)

    def __getitem__(self, index: object) -> Entries:
        sites = torch.arange(len(self._values), device=self._values.device)
        return self._entries(sites.view(self.shape)[index])  # type: ignore[index]

    def covariance(self, sites: Array) -> Tensor:
        """Compute the asymptotic covariance between some entries.

        Args:
            sites: their places in the flattened array, of shape (m,).

        Returns:
            A matrix of shape (m, m), with NaN for the entries that are not estimable.
        """
        return self._covariance(as_tensor("sites", sites).flatten().to(self._values.device))


class IsingIntercept(InterceptEstimate):
    """Its entries are coordinates, with only `later` others after them."""

    _later = 0  # for the pickles of earlier releases

    def __init__(
        self, values: Tensor, later: int, information: Information, spectrum: Spectrum
    ) -> None:
        super().__init__(values, information, spectrum)
        self._later = later

    def _linearise(self, places: Tensor) -> Linearised:
        gradient, count = self._scale.new_zeros(len(places), len(self._scale)), len(self._values)
        first = len(self._scale) - self._later - count
        gradient.scatter_(1, first + places[:, None] % count, 1)
        return Linearised(self._values[places], gradient * self._scale, {})


class NormalIntercept(InterceptEstimate):
    """Each column is Ω μ − B φ, where μ and φ are sums of the samples' means and centred f.

    The `weights` (n, columns) of those sums are least squares': 1 / n for a plain intercept. Each
    μ is then a parameter of its own.
    """

    def __init__(
        self,
        values: Tensor,
        weights: Tensor,
        is_determined: Tensor,
        fitted: tuple[GMLM, Tensor, Tensor | None],
        information: Information,
        spectrum: Spectrum,
    ) -> None:
        super().__init__(values, information, spectrum)
        model, f, w = fitted
        self._betas, self._omegas = list(model.betas), list(model.omegas)
        self._mean = torch.tensordot(weights.mT, model.conditional_mean(f, covariates=w), 1)
        self._offset = torch.tensordot(weights.mT, model.f_mean - f, 1)
        self._weights, self._is_determined, self._information = weights, is_determined, information

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if n := state.get("_n"):  # the pickles of earlier releases know only a plain intercept
            self._weights = self._mean.new_full((n, 1), 1 / n)
            self._is_determined = self._weights[0] > 0

    @functools.cached_property
    def _jacobian(self) -> Tensor:
        by_betas = _derivatives(self._offset, self._betas, self._information.beta_bases)
        by_omegas = _derivatives(self._mean, self._omegas, self._information.omega_bases)
        return torch.cat([by_betas, by_omegas]).mT * self._scale

    def _unravelled(self, places: Tensor) -> tuple[tuple[Tensor, ...], Tensor]:
        """The index along each mode, and the column."""
        columns, *shape = self._mean.shape
        *at, column = torch.unravel_index(places % len(self._values), (*shape, columns))
        return tuple(at), column

    def _linearise(self, places: Tensor) -> Linearised:
        (at, column), sides = self._unravelled(places), {}
        for mode in self._remainders:
            others = multi_mode_product(self._mean, self._omegas, skip=mode).movedim(mode + 1, -1)
            right = others[column, *at[:mode], *at[mode + 1 :]]
            sides[mode] = torch.eye(self.shape[mode]).to(right)[at[mode]], right
        return Linearised(self._values[places], self._jacobian[places], sides)

    def _is_estimable(self, places: Tensor, gradient: Tensor) -> Tensor:
        _, column = self._unravelled(places)
        return super()._is_estimable(places, gradient) & self._is_determined[column]

    def _influence(self, places: Tensor, linear: Linearised) -> Tensor:
        assert self._sandwich
        n, columns = self._weights.shape
        of_mean = self._sandwich.of_mean[:, places // columns] * self._weights[:, places % columns]
        return super()._influence(places, linear) + n * of_mean.mT

    def _model_moments(self, places: Tensor, linear: Linearised, product: Product) -> Tensor:
        """μ is independent of the other parameters, and adds Ω ⊗ weightsᵀ weights."""
        at, column = self._unravelled(places)
        factors = [*self._omegas, self._weights.mT @ self._weights]
        entries = [
            product(m[i], torch.eye(len(m)).to(m)[i])
            for m, i in zip(factors, (*at, column), strict=True)
        ]
        return super()._model_moments(places, linear, product) + torch.stack(entries).prod(0)


def ising_coefficients(
    model: GMLM, information: Information, spectrum: Spectrum
) -> dict[str, InterceptEstimate]:
    """The intercept and Γ, as far as the model has them."""
    found: dict[str, InterceptEstimate] = {}
    if model.intercept is not None:
        coupling = model.spec.kept_interactions().to(model.x_mean) * kron(list(model.omegas))
        values = model.intercept - (2 * coupling @ model.x_mean.flatten()).view(model.shape)
        found["intercept"] = IsingIntercept(values, 0, information, spectrum)
    if model.gamma is not None:
        later = model.spec.sites * model.spec.intercept
        found["gamma"] = IsingIntercept(model.gamma.detach(), later, information, spectrum)
    return found


def normal_coefficients(
    model: GMLM, f: Tensor, w: Tensor | None, information: Information, spectrum: Spectrum
) -> dict[str, InterceptEstimate]:
    """The intercept and Γ, as far as the model has them."""
    found: dict[str, InterceptEstimate] = {}
    shared, of_intercept = ((model, f, w), information, spectrum), f.new_ones(len(f), 1) / len(f)
    if w is not None and model.gamma is not None and model.w_mean is not None:
        covariates = Covariates(w, model.spec.intercept)
        weights, is_determined = covariates.weights, covariates.is_determined
        found["gamma"] = NormalIntercept(model.gamma.detach(), weights, is_determined, *shared)
        of_intercept += weights @ (model.w_mean - covariates.mean)[:, None]
    if model.intercept is not None:
        values = model.intercept + multi_mode_product(model.x_mean[None], list(model.omegas))[0]
        found["intercept"] = NormalIntercept(values, of_intercept, f.new_ones(1).bool(), *shared)
    return found


def _derivatives(columns: Tensor, factors: Sequence[Tensor], bases: Sequence[Tensor]) -> Tensor:
    """Those of `columns` × `factors` along each factor's directions: (coordinates, p × columns)."""
    parts = []
    for mode, basis in enumerate(bases):
        others = multi_mode_product(columns, factors, skip=mode).movedim(0, -1)
        parts.append(torch.tensordot(basis, others, ([2], [mode])).movedim(1, mode + 1).flatten(1))
    return torch.cat(parts)
