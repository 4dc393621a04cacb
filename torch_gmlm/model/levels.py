"""The parameters of the slope that belong to each level of a mode, and setting levels to zero."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.precision import at_least_float32
from torch_gmlm.families.slope import Slope
from torch_gmlm.manifolds import Manifold
from torch_gmlm.model.gmlm import GMLM
from torch_gmlm.multilinear import KroneckerSum

_ROUNDING = 1e-5


class Levels:
    """A level has a row of the mode's factor of B, and a row and a column of its pair terms.

    Tensors for the `parameters` come as lists, and values for the levels as (groups, levels).
    """

    def __init__(self, model: GMLM, mode: int) -> None:
        self._model, self._mode = model, mode
        self.parameters = [model.betas[mode], *([model.pairs.factors[mode]] if model.pairs else [])]
        self._manifolds = [model.spec.beta_manifolds[mode], *model.spec.pair_manifolds[mode:][:1]]

    def check_manifolds(self) -> None:
        for number, (m, manifold) in enumerate(zip(self.parameters, self._manifolds, strict=True)):
            probe = torch.rand(m.shape[-2:], generator=torch.Generator().manual_seed(0)).double()
            probe[-1] = 0
            if number:
                probe[:, -1] = 0
            if len(probe) > 1 and projected(manifold, probe)[-1].any():
                raise InputError(
                    f"GroupLasso cannot drop levels of mode {self._mode}, because {manifold!r} "
                    f"ties each level of a {m.shape[-2]} × {m.shape[-1]} factor to the others"
                )

    def squares(self) -> Tensor:
        """The squared norms. Pairs count p-fold, or p couplings would replace a site's slope."""
        return self._model.whole_slope().level_squares(self._mode, None, self._model.spec.sites)

    def inner(self, first: Sequence[Tensor], second: Sequence[Tensor]) -> Tensor:
        rows, *pairs = (self._grouped(a * b).sum(0) for a, b in zip(first, second, strict=True))
        return sum((m.sum(-1) + m.sum(-2) for m in pairs), rows.sum(-1))

    def are_zero(self, values: Sequence[Tensor] | None = None) -> Tensor:
        used = [m != 0 for m in values or self.parameters]
        return self.inner(used, used) == 0

    def entries(self, levels: Tensor) -> list[Tensor]:
        """For each parameter, whether an entry belongs to one of these levels."""
        masks = levels[..., None], levels[..., None] | levels[:, None]
        pairs = zip(masks, self.parameters, strict=False)
        return [mask.expand_as(self._grouped(m)).reshape(m.shape) for mask, m in pairs]

    @torch.no_grad()
    def drop_(self, levels: Tensor) -> None:
        parts = self.parameters, self.entries(levels), self._manifolds
        for m, mask, manifold in zip(*parts, strict=True):
            m.copy_(projected(manifold, at_least_float32(m.masked_fill(mask, 0))))

    @torch.no_grad()
    def pulls(self, gradients: Sequence[Tensor]) -> tuple[Tensor, list[Tensor]]:
        """For levels that are zero: the loss gained for each unit of their norm, and the steps.

        The steps gain the most. A group lasso keeps a level at zero while its weight is the larger.
        """
        is_zero, rows = self.are_zero(), self._rows(at_least_float32(gradients[0]))
        steps = rows @ torch.linalg.pinv(self._gram(), hermitian=True) * is_zero[..., None]
        squares = (steps * rows).sum(-1)
        steps = steps.unflatten(-1, (-1, self.parameters[0].shape[-1])).permute(2, 0, 1, 3)
        moves = [-steps.reshape(self.parameters[0].shape)]
        if len(gradients) > 1:
            of_pairs, move = self._pair_pulls(gradients[1], is_zero)
            squares, moves = squares + of_pairs, [*moves, move]
        return squares.clamp(min=0).sqrt(), moves

    def _pair_pulls(self, gradient: Tensor, is_zero: Tensor) -> tuple[Tensor, Tensor]:
        """Along the gradient, since pairs tie the levels together. The pulls are squared."""
        factor, itself = self.parameters[1], torch.eye(is_zero.shape[1]).to(is_zero)
        mask = (is_zero[..., None] ^ is_zero[:, None]) | (is_zero[..., None] & itself)
        move, before = -self._grouped(gradient) * mask, factor.clone()
        gains = (move.square() * (1 - itself / 2)).sum(0)
        gains = (gains.sum(-1) + gains.sum(-2)) * is_zero
        factor.add_(move.view_as(factor))
        lengths = (gains / self.squares()).nan_to_num(0, 0, 0)
        factor.copy_(before)
        move = move * torch.maximum(lengths[..., None], lengths[:, None])
        return gains * lengths, move.view_as(factor)

    @torch.enable_grad()
    def _gram(self) -> Tensor:
        """G, such that a level with the row b adds bᵀ G b to the squares of the linear slope."""
        slope = self._model.whole_slope().map(lambda m: at_least_float32(m.detach()))
        factors = list(slope.factors.factors)
        terms, groups, _, columns = factors[self._mode].shape
        units = torch.eye(terms * columns).to(factors[0]).view(-1, terms, 1, columns)
        units = units.permute(1, 2, 0, 3).repeat(1, groups, 1, 1).requires_grad_()
        factors[self._mode] = units
        squares = Slope(KroneckerSum(factors), slope.core).level_squares(self._mode)
        return self._rows(torch.autograd.grad(squares.sum() / 2, units)[0])

    def _grouped(self, m: Tensor) -> Tensor:
        return m.reshape(-1, self._model.spec.groups or 1, *m.shape[-2:])

    def _rows(self, m: Tensor) -> Tensor:
        return self._grouped(m).permute(1, 2, 0, 3).flatten(2)


def projected(manifold: Manifold, m: Tensor) -> Tensor:
    """The projection, in which an entry of zero does not become a rounding error."""
    member = manifold.project(m)
    return member.masked_fill((m == 0) & (member.abs() <= _ROUNDING * member.abs().max()), 0)
