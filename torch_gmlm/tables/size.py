"""Refusing a file or a tensor that is too large, before any memory is taken for it."""

import math

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.memory import in_units, memory_limit

# Fitting needs a few copies of the tensor.
_SHARE_OF_MEMORY = 0.25
_LARGE = 2**24
_NEARLY_EMPTY = 0.01
_BYTES_A_CELL = 32
_FREELY_UNPACKED, _MAX_RATIO = 2**28, 200


def check_memory(name: str, size: float) -> None:
    """`size` is in bytes."""
    if size > _LARGE and size > (limit := _SHARE_OF_MEMORY * memory_limit()):
        raise InputError(
            f"{name} is too large: it would take {in_units(size)} or more, which is past the "
            f"limit of {in_units(limit)}, a quarter of the memory"
        )


def check_cells(name: str, count: int) -> None:
    """For cells that are objects, and not entries of an array."""
    check_memory(name, _BYTES_A_CELL * count)


def check_unpacked(name: str, packed: int, size: int) -> None:
    if size > max(_FREELY_UNPACKED, _MAX_RATIO * packed):
        raise InputError(
            f"{name} is too large: it unpacks to over {_FREELY_UNPACKED >> 20} MiB and is past the "
            f"limit of {_MAX_RATIO} times its size. If that is meant, unpack it first"
        )
    check_memory(name, size)


def check_size(name: str, samples: int, modes: dict[str, int], cells: int) -> None:
    """`modes` has the number of levels of each mode, and `cells` is what the table can fill."""
    entries = samples * math.prod(modes.values())
    limit = _SHARE_OF_MEMORY * memory_limit()
    is_hollow = entries > _LARGE and cells < _NEARLY_EMPTY * entries
    if not is_hollow and (8 * entries <= limit or entries <= cells):
        return
    shape = " × ".join(f"{size:,}" for size in (samples, *modes.values()))
    reason = (
        f"which is too large for the {in_units(limit)} of memory that it may take"
        if 8 * entries > limit
        else f"which is too large for a table that fills {cells:,} of its entries"
    )
    mode = max(modes, key=modes.__getitem__)
    raise InputError(
        f"{name} would make a tensor of {shape} entries, or {in_units(8 * entries)}, {reason}. "
        f"The mode {mode!r} has {modes[mode]:,} levels: is it an id, a timestamp or a measurement? "
        "A mode needs levels that the samples share, such as the number of a visit. If they are "
        "irregular times, set bins"
    )
