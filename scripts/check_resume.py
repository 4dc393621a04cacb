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

SETTINGS = (
    *("train.steps=400", "train.batch_size=64", "train.checkpoint_every=7"),
    *("train.persistent=true", "heads.names=['linear']"),
)


def start(run_dir: Path) -> "subprocess.Popen[bytes]":
    options = [part for s in (*SETTINGS, f"run.dir={run_dir}") for part in ("--set", s)]
    command = [sys.executable, "-m", "torch_gmlm", "train", "--resume", *options]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def wait_for_training(process: "subprocess.Popen[bytes]", run_dir: Path) -> None:
    while process.poll() is None and not (run_dir / "metrics.jsonl").exists():
        time.sleep(0.005)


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
        process = start(run_dir := Path(folder, "unbroken"))
        wait_for_training(process, run_dir)
        began = time.time()
        expected = result(process, run_dir)
        seconds = (run_dir / "model.pt").stat().st_mtime - began

        for number in range(args.kills):
            process = start(run_dir := Path(folder, str(number)))
            wait_for_training(process, run_dir)
            time.sleep(rng.uniform(0, seconds))
            process.kill()
            process.wait()
            last = max(
                (path.stem for path in run_dir.glob("checkpoints/step-*.pt")), default="none"
            )
            is_same = torch.equal(result(start(run_dir), run_dir), expected)
            identical += is_same
            print(f"last checkpoint {last}: {'identical' if is_same else 'DIFFERENT'}", flush=True)
    print(f"{identical} of {args.kills} resumed runs are bit-identical")
    sys.exit(identical < args.kills)


if __name__ == "__main__":
    main()
