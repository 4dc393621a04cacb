"""Cost on a store of 64 million positions, made by repeating the embedded sample. Linux only.

Memory is a process's own (RssAnon): the pages of the mapped store belong to the system's cache.
"""

import argparse
import itertools
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from timing import best_times, processor

from torch_gmlm import Trainer
from torch_gmlm.chess import PositionFilter, prepare
from torch_gmlm.chess.data.splits import SAMPLE
from torch_gmlm.chess.data.store import Store
from torch_gmlm.chess.runs import recipe
from torch_gmlm.chess.runs.config_file import load_config
from torch_gmlm.chess.runs.inputs import open_splits

CONFIG = Path(__file__).parent.parent / "configs/lichess.toml"
FILTER = PositionFilter(turn="both", settled=True)


def watched(*arguments: object, marker: Path | None = None) -> tuple[float, float]:
    """Run a command. Gives its peak memory in MB, and the seconds until `marker` appears."""
    command = [sys.executable, "-m", "torch_gmlm", *map(str, arguments)]
    began, peak, waited = time.perf_counter(), 0, 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            if found := re.search(
                r"RssAnon:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()
            ):
                peak = max(peak, int(found[1]))
            if not (marker and marker.exists()):
                waited = time.perf_counter() - began
            time.sleep(0.02)
    if process.returncode:
        raise SystemExit(process.returncode)
    return peak * 1024 / 1e6, waited


def hundred_steps(store: Path) -> Callable[[], None]:
    config = load_config(CONFIG, [f"data.train={store}"])
    games = open_splits(config).train
    dataset = recipe.dataset(config, games, steps=10**6)
    model, penalty = recipe.initial_model(config, dataset), recipe.penalty(config, games.games)
    trainer = Trainer(model, [], steps=1, sweeps=config.train.sweeps, penalty=penalty)

    def run() -> None:
        for x, scores in itertools.islice(dataset.loader(trainer.step), 100):
            trainer.take_step(x, recipe.response(config.model, scores))

    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--positions", type=int, default=64_000_000)
    args = parser.parse_args()
    print(processor())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small = prepare(SAMPLE, folder / "small", FILTER, progress=False)
        needed = -(-args.positions // small.manifest["positions"])
        for store, copies in (("tenth", -(-needed // 10)), ("large", needed)):
            with (folder / "games").open("wb") as file:
                file.writelines(itertools.repeat(SAMPLE.read_bytes(), copies))
            peak, _ = watched(
                "prepare", folder / "games", "--out", folder / store, *FILTER.as_flags().split()
            )
            positions = Store(folder / store).manifest["positions"]
            size = sum(path.stat().st_size for path in (folder / store).iterdir())
            print(f"prepare: {positions:,} positions, {size / positions:.1f} B each, {peak:.0f} MB")

        settings = (
            f"data.train={folder / 'large'}",
            f"run.dir={folder / 'run'}",
            "train.steps=500",
            "refine.max_steps=500",
        )
        options = [part for setting in settings for part in ("--set", setting)]
        peak, waited = watched(
            "train", "--config", CONFIG, *options, marker=folder / "run/metrics.jsonl"
        )
        print(f"train, with all heads: starts in {waited:.1f} s, {peak:.0f} MB")
        seconds = best_times(
            {store: hundred_steps(folder / store) for store in ("small", "large")}, 5
        )
        print(
            f"a step takes {seconds['large'] / seconds['small']:.2f}× its time on the sample alone"
        )


if __name__ == "__main__":
    main()
