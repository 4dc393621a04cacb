"""Ctrl-C and SIGTERM, held back until a step is complete."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Collect stop signals in a list, where the training loop looks for them."""
    received: list[int] = []
    if threading.current_thread() is not threading.main_thread():
        yield received
        return
    previous = [signal.signal(s, lambda number, _: received.append(number)) for s in _STOP_SIGNALS]
    try:
        yield received
    finally:
        for number, handler in zip(_STOP_SIGNALS, previous, strict=True):
            signal.signal(number, handler or signal.SIG_DFL)


def ignore_signals(_worker: int) -> None:
    """For loader workers: a signal to the process group must not end them before the save."""
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
