import functools
import threading
import time

import pytest

from torch_gmlm.chess.data.workers import in_order


def slow(number, threads):
    threads.add(threading.get_ident())
    time.sleep(0.002 * (number % 3))
    if number == 30:
        raise ValueError("the last")
    return number


@pytest.mark.parametrize("workers", [1, 2, 3])
def test_results_and_errors_keep_their_order_on_so_many_threads(workers):
    threads, results = set(), []
    with pytest.raises(ValueError, match="the last"):
        results.extend(in_order((functools.partial(slow, n, threads) for n in range(40)), workers))
    assert results == list(range(30))
    assert len(threads) <= workers
