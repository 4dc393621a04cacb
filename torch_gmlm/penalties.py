"""Penalties on B, for `fit`, the `Trainer` or your own loop: `model.loss(x, f) + penalty(model)`.

They are sums of squares of B itself, computed from its factors. A penalty on one factor would
not do, since (β_0 / c, c β_1) is the same B. Add penalties with `+`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_gmlm._support.checks import check_count
from torch_gmlm._support.errors import InputError
from torch_gmlm.model import GMLM

__all__ = ["Penalty", "Ridge", "Smoothness"]


class Penalty(ABC):
    """A function of a model that is added to its loss. A subclass needs `__call__`."""

    @abstractmethod
    def __call__(self, model: GMLM) -> Tensor:
        """Evaluate the penalty at a model's present values.

        Args:
            model: the `GMLM` to penalise. If it has groups, their penalties are summed.

        Returns:
            A scalar that is differentiable in the model's parameters.
        """

    def __add__(self, other: "Penalty") -> "Penalty":
        """Join two penalties.

        Args:
            other: the penalty to add to this one.

        Returns:
            A penalty whose value is the sum of the two.
        """
        return _Sum(self, other)


@dataclass(frozen=True)
class _Sum(Penalty):
    first: Penalty
    second: Penalty

    def __call__(self, model: GMLM) -> Tensor:
        return self.first(model) + self.second(model)


@dataclass(frozen=True)
class Ridge(Penalty):
    """A penalty on the sum of the squares of B's entries, which pulls B toward zero.

    Args:
        weight: the number, zero or positive, that the sum is multiplied by. It is weighed against
            the mean loss of one sample, not the total.

    Example:
        >>> import torch
        >>> from torch_gmlm import GMLM, penalties
        >>> model = GMLM((4, 5), (2, 2))
        >>> squares = model.reduction_matrix().square().sum()
        >>> torch.isclose(penalties.Ridge(0.1)(model), 0.1 * squares)
        tensor(True)
    """

    weight: float

    def __post_init__(self) -> None:
        _check_weight(self.weight)

    def __call__(self, model: GMLM) -> Tensor:
        return self.weight * _product_sum([_overlaps(m) for m in model.slope().factors])


@dataclass(frozen=True)
class Smoothness(Penalty):
    """A penalty on the squared differences of B between neighbouring entries of x.

    It suits modes whose entries have an order, such as time.

    Args:
        weight: the number, zero or positive, that the sum of squares is multiplied by.
        mode: the mode of x to take differences along, counted from 0, or several modes. The default
            is all of them.
        order: the order of the differences. The default, 1, pulls B toward a constant along the
            mode, and 2 pulls it toward a straight line.

    Example:
        >>> import torch
        >>> from torch_gmlm import GMLM, penalties
        >>> model = GMLM(4, 1)
        >>> model.betas[0].data = torch.tensor([[0.0], [1.0], [2.0], [3.0]])
        >>> [penalties.Smoothness(1.0, order=order)(model).item() for order in (1, 2)]
        [3.0, 0.0]
    """

    weight: float
    mode: int | Sequence[int] | None = None
    order: int = 1

    def __post_init__(self) -> None:
        _check_weight(self.weight)
        check_count("order", self.order)

    def __call__(self, model: GMLM) -> Tensor:
        factors = model.slope().factors
        overlaps, parts = [_overlaps(m) for m in factors], []
        for mode in self._modes(len(factors)):
            factor = factors[mode]
            differences = torch.eye(factor.shape[-2]).to(factor).diff(self.order, dim=0)
            rough = _overlaps(differences @ factor)
            parts.append(_product_sum([*overlaps[:mode], rough, *overlaps[mode + 1 :]]))
        return self.weight * sum(parts, factors[0].new_zeros(()))

    def _modes(self, count: int) -> Sequence[int]:
        if self.mode is None:
            return range(count)
        modes = torch.tensor(self.mode).flatten().tolist()
        if not all(0 <= mode < count for mode in modes):
            raise InputError(f"mode is {self.mode}, but the model's modes are 0 to {count - 1}")
        return modes


def _overlaps(factor: Tensor) -> Tensor:
    """Inner products between the terms of one factor: (terms, terms, groups)."""
    return (factor.unsqueeze(1) * factor).sum((-2, -1))


def _product_sum(overlaps: Sequence[Tensor]) -> Tensor:
    """‖Σ_t ⊗_k m_tk‖² = Σ_ts Π_k <m_tk, m_sk>."""
    return math.prod(overlaps[1:], start=overlaps[0]).sum()


def _check_weight(weight: float) -> None:
    if not 0 <= weight < math.inf:
        raise InputError(f"a penalty's weight is {weight}, but must be zero or positive")
