"""Penalties on B, for `fit`, the `Trainer` or your own loop: `model.loss(x, f) + penalty(model)`.

They see the whole slope: B itself, times the `core` if there is one, and the couplings of any pair
terms. A penalty on one factor would not do, since (β_0 / c, c β_1) is the same B. Only `Ridge`
also acts on the covariates' slope Γ. Add penalties with `+`.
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
from torch_gmlm.model.levels import Levels

__all__ = ["GroupLasso", "Penalty", "Ridge", "Smoothness"]

# The share of each step in the running means that decide whether a level is zero.
_FORGETTING = 0.02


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

    @torch.no_grad()
    def threshold_(self, model: GMLM, optimizer: torch.optim.Optimizer) -> None:
        """After a step, set the levels that a `GroupLasso` in this penalty drops to exactly zero.

        `Trainer` and `model.attach(optimizer, penalty)` call this. A level is dropped when it
        passes through zero, and comes back when the loss pulls on it harder than the weight. Both
        are judged by running means, which the optimizer's state holds, so that the noise of a
        batch does not decide.

        Args:
            model: the `GMLM`, whose parameters still hold the gradients of the step.
            optimizer: the optimizer that took the step.
        """
        stepped = {p for group in optimizer.param_groups for p in group["params"]}
        for mode, weight in _lassos(self).items():
            levels = Levels(model, mode)
            if all(p in stepped and p.grad is not None for p in levels.parameters):
                _threshold(levels, weight, optimizer)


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
        covariate_weight: the same for the squares of Γ, in a model with covariates. These count as
            standardised, so their units do not matter. The default is `weight`. What a shrunk Γ
            leaves of their effect passes to B as far as they go with f, so use 0 to prevent that.

    Example:
        >>> import torch
        >>> from torch_gmlm import GMLM, penalties
        >>> model = GMLM((4, 5), (2, 2))
        >>> squares = model.reduction_matrix().square().sum()
        >>> torch.isclose(penalties.Ridge(0.1)(model), 0.1 * squares)
        tensor(True)
    """

    weight: float
    covariate_weight: float | None = None

    def __post_init__(self) -> None:
        _check_weight(self.weight)
        _check_weight(self.covariate_weight or 0)

    def __call__(self, model: GMLM) -> Tensor:
        slope = model.whole_slope()
        total = self.weight * slope.level_squares(0).sum()
        if slope.gamma is None or model.w_scale is None:
            return total
        weight = self.weight if self.covariate_weight is None else self.covariate_weight
        return total + weight * (slope.gamma * model.w_scale).square().sum()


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
        slope, total = model.whole_slope(), model.x_mean.new_zeros(())
        for mode in _checked_modes(
            range(len(model.shape)) if self.mode is None else self.mode, model
        ):
            differences = torch.eye(model.shape[mode]).to(total).diff(self.order, dim=0)
            total = total + slope.level_squares(mode, differences).sum()
        return self.weight * total


@dataclass(frozen=True)
class GroupLasso(Penalty):
    """A penalty that sets whole levels of a mode to zero, such as electrodes that are not needed.

    It is the sum, over the levels, of the norm of B's entries at that level. The couplings of any
    pair terms are part of that norm, times the root of the number of sites. A level that it drops
    has a row of exact zeros in `model.betas[mode]`, and no pair terms. In your own loop, add the
    penalty to the loss and also call `model.attach(optimizer, penalty)`.

    Args:
        weight: the number, zero or positive, that the sum is multiplied by. Larger ones drop more
            levels. It is in the units of x times those of f, so give the levels a common scale.
        mode: the mode of x whose levels may be dropped, counted from 0.

    Example:
        Only rows 1 and 4 of x depend on the response.

        >>> import torch
        >>> from torch_gmlm import GMLM, fit, penalties
        >>> f, x = torch.randn(500, 1, 1), torch.randn(500, 6, 3)
        >>> x[:, [1, 4]] += f / 2
        >>> model = GMLM((6, 3), (1, 1))
        >>> result = fit(model, x, f, penalty=penalties.GroupLasso(0.3, mode=0))
        >>> model.betas[0].any(1).tolist()
        [False, True, False, False, True, False]

    See also:
        `Ridge` shrinks B without dropping levels, and `Smoothness` suits levels that have an order.

    References:
        Yuan and Lin (2006). Model selection and estimation in regression with grouped variables.
        Journal of the Royal Statistical Society B 68, 49–67.
    """

    weight: float
    mode: int

    def __post_init__(self) -> None:
        _check_weight(self.weight)
        check_count("mode", self.mode, least=0)

    def __call__(self, model: GMLM) -> Tensor:
        squares = Levels(model, *_checked_modes(self.mode, model)).squares()
        # At zero the root has no derivative, and the penalty is to give none.
        return self.weight * (squares.where(squares > 0, 1).sqrt() * (squares > 0)).sum()


def lasso_weights(penalty: object, model: GMLM) -> dict[int, float]:
    """The weight of the `GroupLasso` on each mode, after a check that the model allows it."""
    weights = _lassos(penalty)
    for mode in weights:
        Levels(model, *_checked_modes(mode, model)).check_manifolds()
    return weights


def _lassos(penalty: object) -> dict[int, float]:
    if isinstance(penalty, _Sum):
        first, second = _lassos(penalty.first), _lassos(penalty.second)
        return {mode: first.get(mode, 0) + second.get(mode, 0) for mode in first | second}
    is_lasso = isinstance(penalty, GroupLasso) and penalty.weight > 0
    return {penalty.mode: penalty.weight} if is_lasso else {}  # type: ignore[attr-defined]


def _threshold(levels: Levels, weight: float, optimizer: torch.optim.Optimizer) -> None:
    states = [optimizer.state[p] for p in levels.parameters]
    if "mean_value" not in states[0]:
        levels.check_manifolds()
        for state, p in zip(states, levels.parameters, strict=True):
            state |= {"mean_value": p.clone(), "mean_gradient": torch.zeros_like(p)}
    means, gradients = ([state[key] for state in states] for key in ("mean_value", "mean_gradient"))
    was_zero, steps = levels.are_zero(means), [p.clone() for p in levels.parameters]
    is_dropped = levels.inner(steps, means) <= 0
    for p, gradient, mask in zip(
        levels.parameters, gradients, levels.entries(was_zero), strict=True
    ):
        gradient.lerp_(p.grad, _FORGETTING).mul_(mask)
    if was_zero.any():
        levels.drop_(was_zero)
        is_dropped &= levels.pulls(gradients)[0] <= weight
    for p, step, mean, mask in zip(
        levels.parameters, steps, means, levels.entries(is_dropped), strict=True
    ):
        mean.lerp_(p.copy_(step), _FORGETTING).masked_fill_(mask, 0)
    levels.drop_(is_dropped)


def _checked_modes(given: int | Sequence[int], model: GMLM) -> list[int]:
    modes, count = torch.tensor(given).flatten().tolist(), len(model.shape)
    if not all(0 <= mode < count for mode in modes):
        raise InputError(f"mode is {given}, but the model's modes are 0 to {count - 1}")
    return modes


def _check_weight(weight: float) -> None:
    if not 0 <= weight < math.inf:
        raise InputError(f"a penalty's weight is {weight}, but must be zero or positive")
