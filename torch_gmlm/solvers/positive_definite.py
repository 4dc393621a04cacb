"""Keeping a factor of the normal family's Ω both on its manifold and positive definite."""

import torch
from torch import Tensor

from torch_gmlm._support.checks import has_values
from torch_gmlm._support.errors import InputError
from torch_gmlm._support.precision import at_least_float32
from torch_gmlm.manifolds import Manifold, PositiveDefinite, Symmetric
from torch_gmlm.manifolds.base import margin_below

UNCONSTRAINED_OMEGA = (Symmetric, PositiveDefinite)


def project_precision(manifold: Manifold, omega: Tensor) -> Tensor:
    """Project; if that is not positive definite, move toward the member nearest to c·I."""
    if (wide := at_least_float32(omega)) is not omega:
        return _rounded(project_precision(manifold, wide), omega.dtype)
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
