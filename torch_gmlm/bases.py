"""Response bases: each turns responses y into tensors f of shape (n, *shape).

A basis is called on the responses. Those that learn from them (slices, classes) do so in `fit`,
or on their first call, and then treat new responses alike.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from torch_gmlm._support import checks
from torch_gmlm._support.checks import Array
from torch_gmlm._support.errors import InputError

__all__ = ["Basis", "Fourier", "Function", "Indicators", "Polynomial", "Slices"]

_MISSING = {"None", "nan", "<NA>", "NaT", "--"}


class Basis(ABC):
    """A function that turns responses y into the tensors f that a model is given.

    A subclass needs `__call__`, and also `fit` if it learns from the responses.
    """

    def fit(self, y: Array) -> Self:
        """Learn what the basis needs from these responses, and forget any earlier ones.

        Args:
            y: responses, of shape (n,) or (n, columns).

        Returns:
            The basis itself.
        """
        return self

    @abstractmethod
    def __call__(self, y: Array) -> Tensor:
        """Compute f for each response. A basis that has to learn does so on its first call.

        Args:
            y: responses, of shape (n,) or (n, columns).

        Returns:
            A floating-point tensor of shape (n, *shape).
        """

    def __repr__(self) -> str:
        shown = {k: v for k, v in vars(self).items() if not k.endswith("_") and v is not None}
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in shown.items())})"


class Polynomial(Basis):
    """Powers of a continuous response: entry [i, j, …] of f is y ** (i + j + …).

    For a response of several columns, index i of each mode counts through the monomials in order of
    degree (1, y_0, y_1, y_0², y_0 y_1, …), and an entry is the product over the modes.

    Args:
        shape: the shape of one f, which is the model's `reduced_shape`.

    Example:
        >>> from torch_gmlm import bases
        >>> bases.Polynomial((2, 2))([3])
        tensor([[[1., 3.],
                 [3., 9.]]])
    """

    def __init__(self, shape: int | Sequence[int]) -> None:
        self.shape = checks.as_shape("shape", shape)

    def __call__(self, y: Array) -> Tensor:
        y = _columns(y)
        columns = range(y.shape[1])
        by_degree = (itertools.combinations_with_replacement(columns, d) for d in itertools.count())
        monomials = itertools.islice(itertools.chain.from_iterable(by_degree), max(self.shape))
        exponents = np.array([[monomial.count(c) for c in columns] for monomial in monomials])
        powers = y.new_tensor(exponents[np.indices(self.shape).reshape(len(self.shape), -1)].sum(0))
        return (y.unsqueeze(1) ** powers).prod(-1).unflatten(1, self.shape)


class Fourier(Basis):
    """Sines and cosines of a continuous response.

    In row-major order, the entries of f are sin(w y), cos(w y), sin(2 w y), …, with w = 2π /
    period. For a response of several columns, each harmonic runs through all columns before the
    next.

    Args:
        shape: the shape of one f, which is the model's `reduced_shape`.
        period: the change in y after which f repeats. The default, 2π, suits an angle in radians.

    Example:
        >>> from torch_gmlm import bases
        >>> bases.Fourier(2, period=24)([0, 2])
        tensor([[0.0000, 1.0000],
                [0.5000, 0.8660]])
    """

    def __init__(self, shape: int | Sequence[int], period: float = 2 * math.pi) -> None:
        if not 0 < period < math.inf:
            raise InputError(f"period is {period}, but must be a positive number")
        self.shape, self.period = checks.as_shape("shape", shape), period

    def __call__(self, y: Array) -> Tensor:
        y = _columns(y)
        entry = torch.arange(math.prod(self.shape), device=y.device)
        harmonic, column = entry // 2 // y.shape[1] + 1, entry // 2 % y.shape[1]
        angles = y[:, column] * harmonic * (2 * math.pi / self.period)
        return torch.where(entry % 2 == 0, angles.sin(), angles.cos()).unflatten(1, self.shape)


class Indicators(Basis):
    """One indicator for each class but the first, which centring would make redundant.

    Labels may be numbers or strings, and a row of several columns counts as one label. The classes
    are learned by `fit` or on the first call, and any other label is then an error.

    Args:
        shape: the shape of one f. The indicators fill it in row-major order, and the rest is zero.
            The default is (classes − 1,).

    Attributes:
        classes_: the labels in sorted order, or None until they are learned.

    Example:
        >>> from torch_gmlm import bases
        >>> bases.Indicators()(["draw", "loss", "win"])
        tensor([[0., 0.],
                [1., 0.],
                [0., 1.]])
    """

    def __init__(self, shape: int | Sequence[int] | None = None) -> None:
        self.shape = None if shape is None else checks.as_shape("shape", shape)
        self.classes_: list[Any] | None = None

    def fit(self, y: Array) -> Self:
        labels = set(_labels(y))
        if len(labels) < 2:
            raise InputError("the response is constant: it has only one class")
        try:
            self.classes_ = sorted(labels)
        except TypeError:
            self.classes_ = sorted(labels, key=str)
        return self

    def __call__(self, y: Array) -> Tensor:
        classes = self.classes_ or self.fit(y).classes_ or []
        numbers = {label: number for number, label in enumerate(classes)}
        try:
            codes = [numbers[label] for label in _labels(y)]
        except KeyError as error:
            raise InputError(f"y has the new class {error}; the known ones are {classes}") from None
        return _indicators(torch.tensor(codes, dtype=torch.long), len(classes), self.shape, y)


class Slices(Basis):
    """Indicators of the slices of a continuous response, which are about equally full.

    The cuts are learned by `fit` or on the first call. Equal responses share a slice, and the
    lowest slice has no indicator. If y has several columns, each is cut, and the cells of that grid
    are the slices.

    Args:
        count: the number of slices for each column, at least 2. A column with fewer distinct values
            gets one slice for each.
        shape: the shape of one f. The indicators fill it in row-major order, and the rest is zero.
            The default is (slices − 1,).

    Attributes:
        edges_: for each column of y, a tensor of its cuts. The list is empty until they are
            learned.

    Example:
        >>> from torch_gmlm import bases
        >>> basis = bases.Slices(2).fit([1, 2, 3, 4])
        >>> basis.edges_[0].tolist(), basis([0, 10]).tolist()
        ([2.5], [[0.0], [1.0]])
    """

    def __init__(self, count: int = 10, shape: int | Sequence[int] | None = None) -> None:
        self.count = checks.check_count("count", count, least=2)
        self.shape = None if shape is None else checks.as_shape("shape", shape)
        self.edges_: list[Tensor] = []

    def fit(self, y: Array) -> Self:
        edges = [self._edges(column) for column in _columns(y).double().cpu().mT]
        if not any(len(column) for column in edges):
            raise InputError("the response is constant, so it cannot be sliced")
        self.edges_ = edges
        return self

    def __call__(self, y: Array) -> Tensor:
        columns, all_edges = _columns(y).double().cpu().mT, self.edges_ or self.fit(y).edges_
        if len(columns) != len(all_edges):
            raise InputError(f"y has {len(columns)} columns, but the slices have {len(all_edges)}")
        codes, cells = torch.zeros(columns.shape[1], dtype=torch.long), 1
        for column, edges in zip(columns, all_edges, strict=True):
            codes = codes * (len(edges) + 1) + torch.bucketize(column.contiguous(), edges)
            cells *= len(edges) + 1
        return _indicators(codes, cells, self.shape, y)

    def _edges(self, column: Tensor) -> Tensor:
        """Cut between distinct values, each time as near as can be to an even share of the rest."""
        values, counts = column.unique(return_counts=True)
        below = counts.cumsum(0)[:-1]
        cuts: list[int] = []
        for remaining in range(self.count, 1, -1):
            first, taken = (cuts[-1] + 1, int(below[cuts[-1]])) if cuts else (0, 0)
            if first == len(below):
                break
            target = taken + (len(column) - taken) / remaining
            last = max(first + 1, len(below) - remaining + 2)  # leave a value for each later slice
            cuts.append(first + int((below[first:last] - target).abs().argmin()))
        return torch.lerp(values[:-1], values[1:], 0.5)[cuts]


class Function(Basis):
    """A basis made from your own function, whose result is checked for shape and finite values.

    Args:
        function: takes all n responses as they are given, and returns a tensor or array whose first
            axis has length n.
        shape: the shape of one f, to which each result is reshaped. By default a result keeps its
            shape, except that (n,) becomes (n, 1).

    Example:
        >>> import torch
        >>> from torch_gmlm import bases
        >>> bases.Function(torch.abs, shape=(1, 1))(torch.tensor([-2.0, 3.0])).tolist()
        [[[2.0]], [[3.0]]]
    """

    def __init__(
        self, function: Callable[[Any], Array], shape: int | Sequence[int] | None = None
    ) -> None:
        self.function = function
        self.shape = None if shape is None else checks.as_shape("shape", shape)

    def __call__(self, y: Array) -> Tensor:
        if np.ma.is_masked(y):  # the function may drop the mask, or turn a NaN into a number
            _labels(y)
        f = _floating(checks.as_tensor("the basis function's result", self.function(y)))
        count = len(y)  # type: ignore[arg-type]
        size = None if self.shape is None else count * math.prod(self.shape)
        if f.shape[:1] != (count,) or size not in (None, f.numel()):
            raise InputError(
                f"the basis function gave shape {tuple(f.shape)} for {count} responses"
                + (f", which does not fit shape {self.shape}" if self.shape else "")
            )
        checks.check_finite("f", f)
        return f.reshape(count, *(self.shape or f.shape[1:] or (1,)))


def _floating(values: Tensor) -> Tensor:
    return values if values.is_floating_point() else values.to(torch.get_default_dtype())


def _columns(y: Array) -> Tensor:
    y = y if isinstance(y, Tensor) else checks.as_array("y", y)
    try:
        values = _floating(checks.as_tensor("y", y))
    except InputError as error:
        raise InputError(f"{error} For class labels, use bases.Indicators") from None
    if values.ndim not in (1, 2):
        raise InputError(f"y has shape {tuple(values.shape)}, but must be (n,) or (n, columns)")
    checks.check_finite("y", values)
    return values if values.ndim == 2 else values.unsqueeze(1)


def _labels(y: Array) -> list[Any]:
    y = checks.unmasked(y)
    if not checks.as_array("y", y).ndim:  # this also refuses rows of unequal length
        raise InputError(f"y is {y!r}, but must hold one label for each sample")
    rows = (y if isinstance(y, Tensor) else np.asarray(y, dtype=object)).tolist()
    labels = [tuple(row) if isinstance(row, list) else row for row in rows]
    for index, label in enumerate(labels):
        parts = label if isinstance(label, tuple) else (label,)
        if any(str(part) in _MISSING and not isinstance(part, str) for part in parts):
            raise InputError(f"y[{index}] is missing (None, NaN or masked)")
    return labels


def _indicators(codes: Tensor, count: int, shape: tuple[int, ...] | None, y: Array) -> Tensor:
    shape = shape or (count - 1,)
    if math.prod(shape) < count - 1:
        raise InputError(
            f"{count} classes or slices need {count - 1} entries, but shape {shape} has "
            f"{math.prod(shape)}"
        )
    f = torch.nn.functional.one_hot(codes, math.prod(shape) + 1)[:, 1:].unflatten(1, shape)
    if isinstance(y, Tensor):
        return _floating(f.to(y))
    return f.double() if checks.as_array("y", y).dtype == np.float64 else _floating(f)
