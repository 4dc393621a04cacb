"""Kills training at random moments, resumes it, and compares each result with an unbroken run's."""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torch

from torch_gmlm import GMLM
from torch_gmlm.training.checkpoints import Checkpoints

STEPS = 400
SETTINGS = (
    *(f"train.steps={STEPS}", "train.batch_size=64", "train.checkpoint_every=7"),
    *("train.persistent=true", "heads.names=['linear']"),
)


def start(run_dir: Path) -> "subprocess.Popen[bytes]":
    options = [part for s in (*SETTINGS, f"run.dir={run_dir}") for part in ("--set", s)]
    command = [sys.executable, "-m", "torch_gmlm", "train", "--resume", *options]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def saved_step(run_dir: Path) -> int:
    return max(Checkpoints(run_dir).paths(), default=0)


def kill_at_random(process: "subprocess.Popen[bytes]", run_dir: Path, rng: random.Random) -> None:
    """The step spreads kills over the run on any machine; the pause, over steps and saves."""
    step = rng.randrange(1, STEPS)
    while process.poll() is None and saved_step(run_dir) < step:
        time.sleep(0.005)
    time.sleep(rng.uniform(0, 0.05))
    process.kill()
    process.wait()


def result(process: "subprocess.Popen[bytes]", run_dir: Path) -> torch.Tensor:
    if process.wait():
        raise SystemExit(f"the run in {run_dir.name} failed with status {process.returncode}")
    return torch.cat([t.flatten() for t in GMLM.load(run_dir / "model.pt").state_dict().values()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng, identical = random.Random(args.seed), 0
    with tempfile.TemporaryDirectory() as folder:
        unbroken = Path(folder, "unbroken")
        expected = result(start(unbroken), unbroken)
        for number in range(args.kills):
            run_dir = Path(folder, str(number))
            kill_at_random(start(run_dir), run_dir, rng)
            step = saved_step(run_dir)
            is_same = torch.equal(result(start(run_dir), run_dir), expected)
            identical += is_same
            print(f"resumed at step {step}: {'identical' if is_same else 'DIFFERENT'}", flush=True)
    print(f"{identical} of {args.kills} resumed runs are bit-identical")
    sys.exit(identical < args.kills)


if __name__ == "__main__":
    main()
