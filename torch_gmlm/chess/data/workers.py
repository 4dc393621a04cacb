"""Runs tasks on several threads, and gives their results in order.

The calling thread is one of the workers. It alone reads and writes, which takes nearly half of the
time, so it must not have to share a core with another. It parses whenever it would otherwise wait.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from torch_gmlm.chess.readers.base import Games, Task

_SPARE_TASKS = 4  # for the other threads, while the calling one is busy

_Pending = tuple[Task, Future[Games]]


def in_order(tasks: Iterable[Task], workers: int) -> Iterator[Games]:
    """Only a few tasks are under way at a time, so that memory stays flat."""
    if workers == 1:
        yield from (task() for task in tasks)
        return
    pool, pending = ThreadPoolExecutor(workers - 1), deque[_Pending]()
    try:
        for task in tasks:
            pending.append((task, pool.submit(task)))
            if len(pending) > workers + _SPARE_TASKS:
                yield _first_result(pending)
        while pending:
            yield _first_result(pending)
    finally:
        pool.shutdown(cancel_futures=True)


def _first_result(pending: deque[_Pending]) -> Games:
    for place, (task, future) in enumerate(list(pending)):
        if pending[0][1].done():
            break
        if future.cancel():
            pending[place] = task, _run_here(task)
    return pending.popleft()[1].result()


def _run_here(task: Task) -> Future[Games]:
    """An error waits for its turn, as it would on another thread."""
    future = Future[Games]()
    try:
        future.set_result(task())
    except Exception as error:
        future.set_exception(error)
    return future
