"""What all statistics share: fitting, the names of levels, and files."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from torch_gmlm._support import checks
from torch_gmlm._support.archive import read_archive, write_archive
from torch_gmlm._support.checks import Array
from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import PathLike, user_path
from torch_gmlm._support.precision import at_least_float32, without_autocast

Axis = tuple[str, Sequence[Any]]
"""The name of a mode, and the names of its levels."""

_ENTRIES_AT_ONCE = 2**18


class Statistic(nn.Module, ABC):
    """A function from a tensor to a tensor, which is fitted without the response.

    It learns what it needs, such as the scale of each channel, from `fit` or else from the first
    samples that it is called on. A subclass needs a `name`, `compute` and `output_axes`, and may
    have `learn`.

    Attributes:
        name: what the estimators call it, as in their `statistics_`.
        description: what it is, in a phrase.
        shape: the shape of the samples that it was fitted to. It is empty before that.
    """

    name: str
    description: str = "a statistic of x"
    learned: ClassVar[tuple[str, ...]] = ()
    _shape: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.shape: tuple[int, ...] = ()
        for buffer in ("_shape", *self.learned):
            self.register_buffer(buffer, torch.empty(0))

    @torch.no_grad()
    def fit(self, x: Array) -> Self:
        """Learn from samples, in place of whatever was learned before.

        Args:
            x: samples, of shape (n, *shape). NaN is a missing entry.

        Returns:
            The statistic itself. If the fit fails, it is left unfitted.
        """
        x = _checked(x)
        checks.check_count("the number of samples", len(x))
        self.shape, self._shape = tuple(x.shape[1:]), torch.tensor(x.shape[1:], device=x.device)
        try:
            with without_autocast(x):
                self.learn(x)
        except BaseException:
            self.shape, self._shape = (), self._shape[:0]
            raise
        return self

    def forward(self, x: Array) -> Tensor:
        """Compute the statistic of each sample. Calling the module does this.

        Args:
            x: samples, of shape (n, *shape). NaN is a missing entry.

        Returns:
            A tensor with the samples first. It is NaN only where the gaps leave nothing to go by.
        """
        x = _checked(x)
        if not self.shape:
            self.fit(x)
        checks.check_batch_shape("x", x, self._expected_shape(x))
        size = max(_ENTRIES_AT_ONCE // x.shape[1:].numel(), 1)
        with without_autocast(x):
            if checks.is_traced() or 0 < len(x) <= size:
                return self.compute(x)
            if not len(x):  # which the Fourier transform refuses
                return self.compute(x.new_zeros(1, *x.shape[1:]))[:0]
            return torch.cat([self.compute(part) for part in x.split(size)])

    def axes(self, given: Sequence[Axis] | None = None) -> list[Axis]:
        """Name the modes and levels of the result.

        Args:
            given: for each mode of x, its name and the names of its levels. For a labelled tensor
                that is `list(zip(data.modes, data.levels))`. By default they are numbered.

        Returns:
            The same for each mode of the result.
        """
        if not self.shape:
            raise InputError(f"{type(self).__name__} has not been fitted: call fit(x) first")
        numbered = [(f"mode {mode}", range(size)) for mode, size in enumerate(self.shape)]
        axes = list(numbered if given is None else given)
        if (sizes := tuple(len(levels) for _, levels in axes)) != self.shape:
            raise InputError(f"names are given for the shape {sizes}, but x had {self.shape}")
        return self.output_axes(axes)

    def takes(self, x: Tensor) -> bool:
        """Tell whether samples have a shape that the fitted statistic takes.

        Args:
            x: samples, of shape (n, …).
        """
        return tuple(x.shape[1:]) == self._expected_shape(x)

    def learn(self, x: Tensor) -> None:
        """Set the buffers that `learned` names. `fit` calls this.

        Args:
            x: checked samples.
        """

    @abstractmethod
    def compute(self, x: Tensor) -> Tensor:
        """Compute the statistic of some samples. `forward` calls this.

        Args:
            x: checked samples.
        """

    @abstractmethod
    def output_axes(self, axes: list[Axis]) -> list[Axis]:
        """Turn the names of x into those of the result. `axes` calls this.

        Args:
            axes: for each mode of x, its name and the names of its levels.
        """

    def save(self, path: PathLike) -> None:
        """Write the statistic and what it has learned to a file that holds no code.

        Args:
            path: the file to write. An existing one is replaced atomically.
        """
        write_archive(user_path(path), to_data(self))

    @classmethod
    def load(cls, path: PathLike) -> "Statistic":
        """Read a statistic that `save` wrote.

        Args:
            path: the file.

        Returns:
            The statistic, on the CPU.
        """
        content = read_archive(user_path(path))
        if "statistic" not in content:
            raise InputError(f"{path} holds no statistic")
        return from_data(content)

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in _arguments(self).items())

    def _expected_shape(self, x: Tensor) -> tuple[int, ...]:
        return self.shape

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:
        # The buffers get their shapes from the data, so a new module takes them from the state.
        for name in ("_shape", *self.learned):
            if prefix + name in state:
                setattr(self, name, state[prefix + name].to(self._shape.device).clone())
        self.shape = tuple(self._shape.tolist())
        super()._load_from_state_dict(state, prefix, *rest)


def to_data(statistic: Statistic) -> dict[str, Any]:
    kind = type(statistic)
    if _our_classes().get(kind.__name__) is not kind:
        raise InputError(
            f"{kind.__name__} is not part of torch-gmlm, so a file without code cannot hold it; "
            "use pickle, or its state_dict"
        )
    state = statistic.state_dict()
    return {"statistic": kind.__name__, "arguments": _arguments(statistic), "state": state}


def from_data(data: dict[str, Any]) -> Statistic:
    if data["statistic"] not in _our_classes():
        raise InputError(f"the statistic {data['statistic']} needs a later release of torch-gmlm")
    statistic = _our_classes()[data["statistic"]](**data["arguments"])
    statistic.load_state_dict(data["state"])
    return statistic


def _our_classes(base: type[Any] = Statistic) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for kind in base.__subclasses__():
        if kind.__module__.startswith(f"{__package__}."):
            found |= {kind.__name__: kind} | _our_classes(kind)
    return found


def _arguments(statistic: Statistic) -> dict[str, Any]:
    names = inspect.signature(type(statistic)).parameters
    return {name: getattr(statistic, name) for name in names if hasattr(statistic, name)}


def _checked(given: Array) -> Tensor:
    x = checks.as_tensor("x", given)
    if x.ndim < 2:
        raise InputError(f"x has shape {tuple(x.shape)}, but must be samples of shape (n, p_0, …)")
    if not torch.jit.is_tracing() and 0 in x.shape[1:]:
        raise InputError(f"x has shape {tuple(x.shape)}, so its samples have no entries")
    checks.check_finite("x", x, allow_nan=True)
    return at_least_float32(x) if x.is_floating_point() else x.to(torch.get_default_dtype())


def has_gaps(x: Tensor) -> bool:
    """A traced graph cannot look, so it takes the path that allows for them."""
    return not checks.has_values(x) or bool(x.detach().sum().isnan())


def sort(x: Tensor) -> Tensor:
    """Along the last axis, with NaN last. NumPy's sort is many times as fast as torch's."""
    if x.requires_grad or not checks.has_values(x) or x.device.type != "cpu":
        return x.sort(-1).values
    copy = x.numpy().copy()
    copy.sort()
    return torch.from_numpy(copy)


def quantiles(x: Tensor, shares: Tensor) -> Tensor:
    """Along the last axis, of the entries that are not NaN, with linear interpolation."""
    ordered, last = sort(x), x.new_full((), x.shape[-1] - 1)
    if has_gaps(ordered[..., -1]):
        last = (last - x.isnan().sum(-1, keepdim=True)).clamp(min=0)
    places = (shares.to(x) * last).expand(*x.shape[:-1], -1)
    low, high = (ordered.gather(-1, index.long()) for index in (places.floor(), places.ceil()))
    return low.lerp(high, places.frac())
