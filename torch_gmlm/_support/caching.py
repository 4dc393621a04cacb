"""A cached property that `torch.compile` can trace."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import torch

T = TypeVar("T")


class cached(Generic[T]):
    """Like `functools.cached_property`, whose lock would break the graph."""

    def __init__(self, function: Callable[[Any], T]) -> None:
        self._function, self.__doc__ = function, function.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = self._function(instance)
        if not torch.compiler.is_compiling():
            vars(instance)[self._function.__name__] = value
        return value
