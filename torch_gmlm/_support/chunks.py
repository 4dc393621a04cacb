"""Work on many samples a few at a time, so that no temporary is as large as the data."""

from collections.abc import Callable

from torch import Tensor

_ENTRIES = 2**19


def chunks(x: Tensor) -> list[slice]:
    size = max(_ENTRIES // max(x.shape[1:].numel(), 1), 1)
    return [slice(start, start + size) for start in range(0, max(len(x), 1), size)]


def in_chunks(function: Callable[[Tensor], Tensor], x: Tensor, out: Tensor | None = None) -> Tensor:
    """`function(x)`, where that treats each sample by itself. `out` may be x."""
    parts = chunks(x)
    if len(parts) == 1:
        return function(x)
    for rows in parts:
        result = function(x[rows])
        out = result.new_empty(len(x), *result.shape[1:]) if out is None else out
        out[rows] = result
    assert out is not None
    return out


def most_samples(x: Tensor, entries: int, least: int) -> int:
    """How many samples hold about that many entries."""
    return max(entries // x.shape[1:].numel(), least)
