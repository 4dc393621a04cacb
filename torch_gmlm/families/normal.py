"""The multi-linear normal family: precision Ω and mean centre + Ω⁻¹ predictor."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_gmlm._support.checks import has_values
from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm._support.precision import at_least_float32
from torch_gmlm.families.base import Family, LinearPredictor
from torch_gmlm.families.covariance import cholesky, triangular_inverse
from torch_gmlm.manifolds import Manifold, PositiveDefinite, Symmetric
from torch_gmlm.manifolds.base import margin_below
from torch_gmlm.multilinear import KroneckerSum

UNCONSTRAINED_OMEGA = (Symmetric, PositiveDefinite)


class Normal(Family):
    default_omega_manifold = PositiveDefinite()

    def __init__(
        self, predictor: LinearPredictor, omega: KroneckerSum, centre: Tensor | None
    ) -> None:
        # A sum of Kronecker products has no factored root, so it is taken as one matrix.
        factors = omega.factors if omega.terms == 1 else [omega.dense.unsqueeze(0)]
        self._root = KroneckerSum([cholesky(m, mode) for mode, m in enumerate(factors)])
        self._inverse_root = self._root.map(triangular_inverse)
        self._white_mean = self._inverse_root(predictor.values())
        self._centre = 0 if centre is None else centre

    def log_prob(self, x: Tensor, generator: torch.Generator | None) -> tuple[Tensor, Tensor]:
        white = self._root.transpose()(x - self._centre) - self._white_mean
        value = log_density(white.square().sum(-1), [m[0] for m in self._root.factors])
        return value, torch.zeros_like(value)

    def loss(
        self,
        x: Tensor,
        method: str,
        state: Tensor | None,
        sweeps: int,
        generator: torch.Generator | None,
    ) -> Tensor:
        check_choice("for the normal family, method", method, ("auto", "exact"))
        return -self.log_prob(x, generator)[0].sum()

    def mean(self, generator: torch.Generator | None) -> Tensor:
        return self._colour(self._white_mean)

    def sample(self, sweeps: int, generator: torch.Generator | None) -> Tensor:
        noise = self._white_mean.new_empty(self._white_mean.shape).normal_(generator=generator)
        return self._colour(self._white_mean + noise)

    def solve(self, v: Tensor) -> Tensor:
        """Ω times each row of `v`."""
        return self._root(self._root.transpose()(v))

    def _colour(self, white: Tensor) -> Tensor:
        return self._centre + self._inverse_root.transpose()(white)

    @staticmethod
    def project_omega(manifold: Manifold, omega: Tensor) -> Tensor:
        """Project; if that is not positive definite, move toward the member nearest to c·I."""
        if (wide := at_least_float32(omega)) is not omega:
            return _rounded(Normal.project_omega(manifold, wide), omega.dtype)
        member = manifold.project(omega)
        if not has_values(member) or not torch.linalg.cholesky_ex(member).info.any():
            return member
        values = torch.linalg.eigvalsh(member)
        scale = values.abs().amax(-1, keepdim=True)
        scale = torch.where(scale > 0, scale, 1)
        anchor = manifold.project(torch.diag_embed(scale.expand_as(values)))
        lowest, anchor_lowest = values[..., :1], torch.linalg.eigvalsh(anchor)[..., :1]
        if (anchor_lowest <= 0).any():
            raise InputError(
                f"the normal family needs a positive definite Ω, and {manifold!r} has none near "
                "the identity"
            )
        # The least eigenvalue is concave, so this share of the anchor lifts it to the margin.
        margin = margin_below(values)
        share = ((margin - lowest) / (anchor_lowest - lowest)).clamp(0, 1)
        share = torch.where(lowest < margin, share, 0)
        return manifold.project(torch.lerp(member, anchor, share.unsqueeze(-1)))


def _rounded(omega: Tensor, dtype: torch.dtype) -> Tensor:
    """To half precision, with a raised diagonal where rounding would make it indefinite."""
    fails = torch.linalg.cholesky_ex(omega.to(dtype).float()).info != 0
    lift = (1 + omega.shape[-1] ** 0.5) * torch.finfo(dtype).eps * fails.unsqueeze(-1)
    return (omega + torch.diag_embed(lift * omega.diagonal(dim1=-2, dim2=-1))).to(dtype)


def log_density(squared_distance: Tensor, roots: Sequence[Tensor]) -> Tensor:
    """From the squared Mahalanobis distance, and a Cholesky factor of each Ω_k."""
    sites = math.prod([root.shape[-1] for root in roots])
    log_root = sum(root.diagonal(dim1=-2, dim2=-1).log().mean(-1) for root in roots)
    return sites * (log_root - math.log(2 * math.pi) / 2) - squared_distance / 2
