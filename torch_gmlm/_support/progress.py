"""A progress bar for work that may take long."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

_DELAY_SECONDS = 3.0

_Item = TypeVar("_Item")


def progress(
    iterable: Iterable[_Item], description: str, total: int | None = None, enabled: bool = True
) -> Iterator[_Item]:
    """Yield the items, with a bar on stderr that appears after a few seconds and then goes.

    `total` is the number of items. By default it is the iterable's length, if it has one.
    """
    yield from tqdm(
        iterable, description, total, leave=False, disable=not enabled, delay=_DELAY_SECONDS
    )
