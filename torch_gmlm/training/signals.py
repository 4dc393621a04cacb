"""Ctrl-C and the other signals that `torchrun` forwards, held back until a step is complete.

Such a signal usually goes to the whole process group, and so ends a loader's workers too.
"""

import functools
import multiprocessing
import multiprocessing.util
import os
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

T = TypeVar("T")

# Windows has neither.
_HANG_UP_AND_QUIT = [getattr(signal, n) for n in ("SIGHUP", "SIGQUIT") if hasattr(signal, n)]


class DeferredSignals:
    """While it is entered, a stop signal only sets `number`, where the training loop looks."""

    def __init__(self) -> None:
        self.number = 0
        self._previous: dict[int, Any] = {}
        self._is_waiting = self._is_impatient = False
        self._worker_error: RuntimeError | None = None
        self._child_handler: Callable[..., None] | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            # These mean "stop" only if nobody has said otherwise, as nohup does.
            fatal = [s for s in _HANG_UP_AND_QUIT if signal.getsignal(s) == signal.SIG_DFL]
            numbers = (signal.SIGINT, signal.SIGTERM, *fatal)
            self._previous = {s: signal.signal(s, self._receive) for s in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        while self._previous:
            number, handler = self._previous.popitem()
            signal.signal(number, handler or signal.SIG_DFL)

    def next_of(self, batches: Iterator[T], from_workers: bool) -> T | None:
        """The next batch, or None if there are no more or a stop signal has broken their source.

        A wait for workers ends with the signal, since a dead worker may leave it blocked for ever.
        """
        try:
            self._is_waiting, self._is_impatient = True, from_workers
            if self._worker_error:
                raise self._worker_error
            batch = None if from_workers and self.number else next(batches, None)
            self._hold_worker_errors()
            self._is_waiting = False
        except (Exception, KeyboardInterrupt):
            self._is_waiting = False
            if not self.number:
                raise
            self._hold_worker_errors()
            return None
        return batch

    def _receive(self, number: int, _frame: object) -> None:
        self.number = max(self.number, number)
        if self._is_waiting and self._is_impatient:
            self._is_waiting = False
            raise KeyboardInterrupt

    def _hold_worker_errors(self) -> None:
        """torch reports a dead worker from a handler of SIGCHLD, so also in the midst of a save."""
        if not self._previous or not hasattr(signal, "SIGCHLD"):
            return
        handler = signal.getsignal(signal.SIGCHLD)
        if callable(handler) and handler is not self._child_handler:
            self._previous[signal.SIGCHLD] = handler
            self._child_handler = functools.partial(self._child_ended, handler)
            signal.signal(signal.SIGCHLD, self._child_handler)

    def _child_ended(self, handler: Callable[..., None], *arguments: object) -> None:
        try:
            handler(*arguments)
        except RuntimeError as error:
            self._worker_error = error
            if self._is_waiting or not self._previous:
                self._is_waiting = False
                raise


def outlasting_signals() -> Callable[[int], None]:
    """A `worker_init_fn` whose workers ignore stop signals until this process exits."""
    return functools.partial(_ignore_signals, _exit_flag(os.getpid()))


@functools.cache
def _exit_flag(_process: int) -> Any:
    """Set just before multiprocessing, at exit, sends SIGTERM to its children and awaits them."""
    flag = multiprocessing.RawValue("b", 0)
    multiprocessing.util.Finalize(None, setattr, (flag, "value", 1), exitpriority=0)
    return flag


def _ignore_signals(is_exiting: Any, _worker: int) -> None:
    for number in (signal.SIGINT, *_HANG_UP_AND_QUIT):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0) if is_exiting.value else None)
