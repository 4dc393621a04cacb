"""The progress of long work: a bar in a terminal or a notebook, and plain lines elsewhere."""

import contextlib
import itertools
import sys
from collections.abc import Generator, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

from tqdm import tqdm

_DELAY_SECONDS = 3.0
_MOST_SECONDS_BETWEEN_LINES = 60.0

_Item = TypeVar("_Item")
_steps: ContextVar[Iterator[int] | None] = ContextVar("steps", default=None)


class _Lines(tqdm):
    """Nothing can be erased from a log, so lines start later than a bar does, and grow rarer."""

    _due = 0.0

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        elapsed = self.format_dict["elapsed"]
        if msg is None and elapsed >= max(self._due, 3 * _DELAY_SECONDS):
            self._due = elapsed + min(elapsed, _MOST_SECONDS_BETWEEN_LINES)
            with contextlib.suppress(OSError):  # the work outlasts the reader of a pipe
                print(self, file=self.fp, flush=True)

    def clear(self, nolock: bool = False) -> None:
        pass


def progress_bar(description: str, enabled: bool = True, **options: Any) -> tqdm:
    """A `tqdm` on stderr. Unless its `options` differ, it appears after a while and then goes."""
    options = {
        "desc": description,
        "leave": False,
        "miniters": 1,
        "delay": _DELAY_SECONDS,
    } | options
    # Only without an explicit `disable` does tqdm obey the environment variable TQDM_DISABLE.
    if not enabled or sys.stderr is None:
        return tqdm(**options, disable=True)
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    if is_notebook or getattr(sys.stderr, "isatty", bool)():
        return tqdm(**options)
    return _Lines(**options | {"leave": False, "ncols": 0})


def progress(
    iterable: Iterable[_Item], description: str, total: int | None = None, enabled: bool = True
) -> Generator[_Item, None, None]:
    """Yield the items, and count them on a bar. `total` is by default the iterable's length."""
    yield from progress_bar(description, iterable=iterable, total=total) if enabled else iterable


@contextlib.contextmanager
def counting_steps(description: str) -> Iterator[None]:
    """Count every `step()` within the block on one bar, for work that is spread over many loops."""
    with contextlib.closing(progress(itertools.count(), description)) as steps:
        next(steps)  # the clock starts here
        token = _steps.set(steps)
        try:
            yield
        finally:
            _steps.reset(token)


def step() -> None:
    """Advance the bar of the innermost `counting_steps`, if there is one."""
    if steps := _steps.get():
        next(steps)
