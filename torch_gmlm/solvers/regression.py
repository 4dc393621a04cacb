"""The regression of x on f, condensed once so that the flip-flop's steps are cheap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm.multilinear import (
    column_basis,
    kron,
    mode_product,
    mode_scatter,
    multi_mode_product,
    symmetric_part,
    unfold,
)
from torch_gmlm.solvers.covariance import kronecker_log_det, log_density
from torch_gmlm.solvers.factors import Estimate

_GRAM_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Regression:
    """The samples, rotated so that a few of them carry all that f says about x.

    `f` (rank, *reduced_shape) and `x` (rank, *shape) are those few. `noise` (n, *shape) is the
    rest of x, which no choice of the mean can change. `removed` counts the covariates that
    were taken out of the samples before.
    """

    f: Tensor
    x: Tensor
    noise: Tensor
    removed: int = 0

    @classmethod
    def of(cls, x: Tensor, f: Tensor, removed: int = 0) -> "Regression":
        """From samples that are centred already, if they are to be."""
        flat_x, flat_f = x.flatten(1), f.flatten(1)
        span = response_span(f)
        explained = span.mT @ flat_x
        return cls(
            f=(span.mT @ flat_f).unflatten(1, f.shape[1:]),
            x=explained.unflatten(1, x.shape[1:]),
            noise=torch.addmm(flat_x, span, explained, alpha=-1).reshape(x.shape),
            removed=removed,
        )

    @property
    def n(self) -> int:
        return len(self.noise)

    @property
    def freedom(self) -> int:
        """The degrees of freedom of `noise`, if an intercept has taken one."""
        return self.n - len(self.f) - self.removed - 1

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.noise.shape[1:])

    def fibres(self, mode: int) -> int:
        return self.n * math.prod(self.shape) // self.shape[mode]

    def misfit(self, loadings: Sequence[Tensor]) -> Tensor:
        """What a mean of f × loadings leaves of `x`. With `noise`, it makes up the residuals."""
        return self.x - multi_mode_product(self.f, loadings)

    def log_likelihood(self, estimate: Estimate) -> float:
        """The mean over samples."""
        roots = [torch.linalg.cholesky(omega) for omega in estimate.omegas]
        misfit = self.misfit(list(map(torch.cholesky_solve, estimate.betas, roots)))
        white = (multi_mode_product(part, [m.mT for m in roots]) for part in (self.noise, misfit))
        squares = torch.stack([part.norm() for part in white]).square().sum()
        return float(log_density(squares / self.n, kronecker_log_det(roots), math.prod(self.shape)))

    def normal_equation(
        self, loadings: Sequence[Tensor], betas: Sequence[Tensor], mode: int
    ) -> tuple[Tensor, Tensor]:
        """G (q_k, q_k) and C (p_k, q_k), given the other modes' β and loadings Ω⁻¹β.

        In this mode's β, the negative log-likelihood is tr(βᵀ Ω⁻¹ β G) / 2 − tr(βᵀ C).
        """
        predictor = unfold(multi_mode_product(self.f, betas, skip=mode), mode)
        mean = unfold(multi_mode_product(self.f, loadings, skip=mode), mode)
        return symmetric_part(mean @ predictor.mT), unfold(self.x, mode) @ predictor.mT

    def spectral_betas(self, noise_scatters: Sequence[Tensor]) -> list[Tensor]:
        """The paper's start: the leading principal axes of x, matched with those of f."""

        def axes(scatter: Tensor) -> Tensor:
            values, vectors = torch.linalg.eigh(scatter / self.n)
            return (vectors * values.clamp(min=0).sqrt()).flip(-1)

        betas = []
        for mode, noise_scatter in enumerate(noise_scatters):
            x_axes = axes(noise_scatter + mode_scatter(self.x, mode))
            f_axes = axes(mode_scatter(self.f, mode))
            count = min(len(x_axes), len(f_axes))
            betas.append(x_axes[:, :count] @ f_axes[:, :count].mT)
        return betas


def mean_information(f: Tensor, loadings: Sequence[Tensor]) -> Tensor:
    """JᵀJ, where J is the derivative of f × loadings by the entries of all loadings, in order."""
    modes = range(len(loadings))
    grams = [m.mT @ m for m in loadings]

    def block(k: int, m: int) -> Tensor:
        weighted = f
        for mode in modes:
            if mode not in (k, m):
                weighted = mode_product(weighted, grams[mode], mode)
        if k == m:
            gram = unfold(f, k) @ unfold(weighted, k).mT
            return kron([torch.eye(len(loadings[k])).to(f), gram])
        plain, weighted = (t.movedim((k + 1, m + 1), (0, 1)).flatten(2) for t in (f, weighted))
        core = torch.einsum("adn,cbn->adcb", plain, weighted)
        return (
            torch.einsum("adcb,ic,jd->iajb", core, loadings[k], loadings[m])
            .flatten(2)
            .flatten(0, 1)
        )

    upper = {(k, m): block(k, m) for k in modes for m in modes if k <= m}
    return torch.cat(
        [torch.cat([upper[k, m] if k <= m else upper[m, k].mT for m in modes], 1) for k in modes]
    )


def design_matrix(f: Tensor, w: Tensor | None) -> Tensor:
    """A column for each entry of f, a constant one, and one for each covariate."""
    return torch.cat([f.flatten(1), f.new_ones(len(f), 1), *([] if w is None else [w])], dim=1)


def response_span(f: Tensor) -> Tensor:
    """An orthonormal basis (n, rank) of f's entries across the samples, whatever their scales."""
    norms = f.flatten(1).norm(dim=0)
    return column_basis(f.flatten(1) / torch.where(norms > 0, norms, 1))


def solve_gram(gram: Tensor, cross: Tensor) -> Tensor:
    """`cross` times a generalised inverse of `gram`, which a centred constant makes singular."""
    if len(gram) == 1 and gram > 0:
        return cross / gram
    diagonal = gram.diagonal()
    scale = torch.where(diagonal > 0, diagonal.rsqrt(), 0)
    inverse = torch.linalg.pinv(gram * scale.outer(scale), rtol=_GRAM_TOLERANCE, hermitian=True)
    return (cross * scale) @ inverse * scale


def exact_mean(x: Tensor) -> Tensor:
    """The mean over samples. A constant entry gets its very value, so that it centres to zero."""
    mean = x.mean(0)
    if not (x[0] == x[-1]).any():
        return mean
    return torch.where(x.amin(0) == x.amax(0), x[0], mean)
