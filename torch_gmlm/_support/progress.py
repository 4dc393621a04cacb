"""A progress bar for work that may take long."""

import contextlib
import itertools
from collections.abc import Generator, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

_DELAY_SECONDS = 3.0

_Item = TypeVar("_Item")
_steps: ContextVar[Iterator[int] | None] = ContextVar("steps", default=None)


def progress(
    iterable: Iterable[_Item], description: str, total: int | None = None, enabled: bool = True
) -> Generator[_Item, None, None]:
    """Yield the items, with a bar on stderr that appears after a few seconds and then goes.

    `total` is the number of items. By default it is the iterable's length, if it has one.
    """
    # Without an explicit `disable`, tqdm obeys the environment variable TQDM_DISABLE.
    yield from (
        tqdm(iterable, description, total, leave=False, miniters=1, delay=_DELAY_SECONDS)
        if enabled
        else iterable
    )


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
