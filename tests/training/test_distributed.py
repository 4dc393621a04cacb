"""Two real processes under torchrun, on the loopback address."""

import os
import signal
import subprocess
import sys
import time

import pytest
import torch
from torch.testing import assert_close

from tests.games import ROOT
from torch_gmlm import GMLM, Trainer, manifolds

TORCHRUN = [sys.executable, "-m", "torch.distributed.run", "--standalone"]
TORCHRUN += ["--local-addr=127.0.0.1", "--rdzv-endpoint=127.0.0.1:0", "--nproc-per-node=2"]
LOOPBACK = os.environ | {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}

HALF_A_BATCH_EACH = """
import sys, torch, torch.distributed as dist
from torch_gmlm import GMLM
from torch_gmlm import Trainer
dist.init_process_group("gloo")
folder, rank = sys.argv[1], dist.get_rank()
model, (x, f) = GMLM.load(f"{folder}/start.pt"), torch.load(f"{folder}/data.pt")
Trainer(model, [(x[rank::2], f[rank::2])], steps=30, learning_rate=0.01).run()
model.save(f"{folder}/{rank}.pt")
dist.destroy_process_group()
"""
WITH_PROCESS_ID = """
import os, pathlib, runpy, sys
pathlib.Path(__file__).with_name("pid" + os.environ["RANK"]).write_text(str(os.getpid()))
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""


def test_ranks_stay_equal_and_match_one_process_with_the_whole_batch(tmp_path):
    x, f = torch.randn(40, 3, 4).double(), torch.randn(40, 2, 2).double()
    model = GMLM((3, 4), (2, 2), beta_manifolds=manifolds.Stiefel()).double()
    model.save(tmp_path / "start.pt")
    torch.save((x, f), tmp_path / "data.pt")
    (script := tmp_path / "script.py").write_text(HALF_A_BATCH_EACH)
    subprocess.run([*TORCHRUN, script, tmp_path], env=LOOPBACK, check=True, timeout=200)
    first, second = (GMLM.load(tmp_path / f"{rank}.pt").state_dict() for rank in (0, 1))
    assert_close(first, second, rtol=0, atol=0)
    assert_close(first, Trainer(model, [(x, f)], steps=30, learning_rate=0.01).run().state_dict())


def test_a_job_that_loses_a_rank_resumes_bit_for_bit(tmp_path, train_arguments):
    (script := tmp_path / "script.py").write_text(WITH_PROCESS_ID)

    settings = ["train.persistent=true", "model.coupled=true", "refine.epochs=1000"]
    settings += ["refine.max_steps=100", "refine.batch_size=8", "refine.pair_terms=3"]
    settings += ["heads.max_positions=500", "tables.max_positions=500", "refine.numbers=6"]

    def start(name):
        arguments = train_arguments(tmp_path / name, *settings)[1:]
        command = [*TORCHRUN, script, ROOT / "scripts/train_chess.py", *arguments, "--resume"]
        return subprocess.Popen(command, env=LOOPBACK, stdout=subprocess.PIPE, text=True)

    job = start("killed")
    while not list(tmp_path.glob("killed/refinement/checkpoints/step-*[2468]0.pt")):
        assert job.poll() is None
        time.sleep(0.01)
    os.kill(int((tmp_path / "pid1").read_text()), signal.SIGKILL)
    assert job.wait(200) != 0
    assert not (tmp_path / "killed/model.pt").exists()

    for name in ("killed", "whole"):
        assert start(name).communicate(timeout=200)[0].count("R² on") == 1
    killed, whole = (GMLM.load(tmp_path / name / "model.pt") for name in ("killed", "whole"))
    assert_close(killed.state_dict(), whole.state_dict(), rtol=0, atol=0)
    assert len((tmp_path / "killed/metrics.jsonl").read_text().splitlines()) == 60 // 20


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the threads' names from /proc")
def test_no_thread_of_a_destroyed_group_is_left_to_abort_the_exit():
    script = """
import pathlib, torch, torch.distributed as dist
from torch_gmlm import GMLM, Trainer
def has_gloo():
    return any("gloo" in p.read_text() for p in pathlib.Path("/proc/self/task").glob("*/comm"))
dist.init_process_group("gloo", store=dist.HashStore(), rank=0, world_size=1)
batch = torch.randn(20, 2, 2), torch.randn(20, 1, 1)
Trainer(GMLM((2, 2), (1, 1)).initialize(*batch), [batch], steps=1).run()
assert has_gloo()
dist.destroy_process_group()
assert not has_gloo()
"""
    subprocess.run([sys.executable, "-c", script], env=LOOPBACK, check=True, timeout=200)
