import subprocess
import sys

HALF_READ = """
import multiprocessing, os, signal, sys
from torch_gmlm.chess import PositionDataset
batches = iter(PositionDataset(sys.argv[1], 8).loader(workers=2))
next(batches), next(batches)
for worker in multiprocessing.active_children():
    os.kill(worker.pid, signal.SIGTERM)
print(len([next(batches) for _ in range(20)]))
"""


def test_workers_outlast_a_signal_but_not_a_script_that_leaves_them_half_read(small_store):
    command = [sys.executable, "-c", HALF_READ, small_store]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stdout, result.stderr) == (0, "20\n", "")
