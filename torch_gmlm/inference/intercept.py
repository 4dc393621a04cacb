"""The intercept for an uncentred x, which unlike the model's own does not move with `x_mean`."""

import functools
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_gmlm._support.checks import Array, as_tensor
from torch_gmlm.inference.coordinates import Information, Product
from torch_gmlm.inference.covariance import Entries, Estimate, Linearised, Spectrum
from torch_gmlm.model import GMLM
from torch_gmlm.multilinear import kron, multi_mode_product
from torch_gmlm.solvers.regression import exact_mean


class InterceptEstimate(Estimate):
    """The intercept. Index it as one x to get `Entries`: `[:]`, `[3, 0]`.

    It is the coefficient of x itself in the log-density at f = f_mean. That is the model's
    `intercept` plus Ω x_mean in the normal family, and minus 2 Ω x_mean in the Ising family.
    """

    def __init__(self, values: Tensor, information: Information, spectrum: Spectrum) -> None:
        super().__init__(spectrum, slice(None), information.remainders, information.sandwich)
        self._values, self.shape = values.flatten(), tuple(values.shape)

    def __getitem__(self, index: object) -> Entries:
        sites = torch.arange(len(self._values), device=self._values.device)
        return self._entries(sites.view(self.shape)[index])  # type: ignore[index]

    def covariance(self, sites: Array) -> Tensor:
        """Compute the asymptotic covariance between some entries of the intercept.

        Args:
            sites: their places in the flattened x, of shape (m,).

        Returns:
            A matrix of shape (m, m), with NaN for the entries that are not estimable.
        """
        return self._covariance(as_tensor("sites", sites).flatten().to(self._values.device))


class IsingIntercept(InterceptEstimate):
    """Its entries are the last coordinates."""

    def __init__(self, model: GMLM, information: Information, spectrum: Spectrum) -> None:
        assert model.intercept is not None
        coupling = model.spec.kept_interactions().to(model.x_mean) * kron(list(model.omegas))
        shift = 2 * coupling @ model.x_mean.flatten()
        super().__init__(model.intercept - shift.view(model.shape), information, spectrum)

    def _linearise(self, sites: Tensor) -> Linearised:
        gradient = self._scale.new_zeros(len(sites), len(self._scale))
        gradient[:, -len(self._values) :].scatter_(1, sites[:, None] % len(self._values), 1)
        return Linearised(self._values[sites], gradient * self._scale, {})


class NormalIntercept(InterceptEstimate):
    """It is Ω μ − B (f̄ − f_mean), where μ, the mean of x at the mean f̄, is its own parameter."""

    def __init__(
        self, model: GMLM, f: Tensor, information: Information, spectrum: Spectrum
    ) -> None:
        assert model.intercept is not None
        self._betas, self._omegas = list(model.betas), list(model.omegas)
        shift = multi_mode_product(model.x_mean[None], self._omegas)[0]
        super().__init__(model.intercept + shift, information, spectrum)
        f_bar = exact_mean(f)[None]
        self._mean, self._offset = model.conditional_mean(f_bar), model.f_mean - f_bar
        self._n, self._information = len(f), information

    @functools.cached_property
    def _jacobian(self) -> Tensor:
        by_betas = _derivatives(self._offset, self._betas, self._information.beta_bases)
        by_omegas = _derivatives(self._mean, self._omegas, self._information.omega_bases)
        return torch.cat([by_betas, by_omegas]).mT * self._scale

    def _linearise(self, sites: Tensor) -> Linearised:
        at = torch.unravel_index(sites % len(self._values), self.shape)
        sides = {}
        for mode in self._remainders:
            others = multi_mode_product(self._mean, self._omegas, skip=mode)[0].movedim(mode, -1)
            right = others[at[:mode] + at[mode + 1 :]].expand(len(sites), -1)
            sides[mode] = torch.eye(self.shape[mode]).to(right)[at[mode]], right
        return Linearised(self._values[sites], self._jacobian[sites], sides)

    def _influence(self, sites: Tensor, linear: Linearised) -> Tensor:
        assert self._sandwich
        return super()._influence(sites, linear) + self._sandwich.of_mean[:, sites].mT

    def _model_moments(self, sites: Tensor, linear: Linearised, product: Product) -> Tensor:
        """μ is independent of the other parameters, and adds Ω / n."""
        at = torch.unravel_index(sites % len(self._values), self.shape)
        entries = [
            product(omega[i], torch.eye(len(omega)).to(omega)[i])
            for omega, i in zip(self._omegas, at, strict=True)
        ]
        of_mean = torch.stack(entries).prod(0) / self._n
        return super()._model_moments(sites, linear, product) + of_mean


def _derivatives(vector: Tensor, factors: Sequence[Tensor], bases: Sequence[Tensor]) -> Tensor:
    """Those of `vector` × `factors` along each factor's directions, of shape (coordinates, p)."""
    parts = []
    for mode, basis in enumerate(bases):
        others = multi_mode_product(vector, factors, skip=mode)[0]
        parts.append(torch.tensordot(basis, others, ([2], [mode])).movedim(1, mode + 1).flatten(1))
    return torch.cat(parts)
