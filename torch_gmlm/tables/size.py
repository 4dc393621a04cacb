"""Refusing a tensor that cannot be meant, before any memory is taken for it."""

import math

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.memory import in_units, memory_limit

# Fitting needs a few copies of the tensor.
_SHARE_OF_MEMORY = 0.25
_LARGE = 2**24
_NEARLY_EMPTY = 0.01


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
        "A mode needs levels that the samples share, such as the number of a visit"
    )
