"""configs/large.toml beside an NNUE-like network, and the learning curves of both and of the paper.

    python benchmarks/benchmark_large.py STORE TRAIN TEST           a whole run, and the network
    python benchmarks/benchmark_large.py STORE TRAIN TEST --speed   positions a second
    python benchmarks/benchmark_large.py STORE TRAIN TEST --curves  from 4,000 games to all of STORE

STORE comes from `torch-gmlm label`, and TRAIN and TEST are files of scored games. All runs have one
thread. Results are kept in --out, so that an interrupted benchmark goes on where it stopped.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from chess_network import BATCH, LEARNING_RATE, Training
from matplotlib.figure import Figure
from timing import processor
from torch import Tensor

from torch_gmlm.chess.data.selection import Sample
from torch_gmlm.chess.data.splits import Splits
from torch_gmlm.chess.runs import budget, recipe, refinement, run
from torch_gmlm.chess.runs.config import Config
from torch_gmlm.chess.runs.config_file import load_config
from torch_gmlm.chess.runs.evaluation import evaluation_sample
from torch_gmlm.chess.runs.inputs import open_splits
from torch_gmlm.chess.scoring import features
from torch_gmlm.chess.scoring.bootstrap import Bootstrap
from torch_gmlm.chess.scoring.features import ScoredBoards
from torch_gmlm.chess.scoring.scorer import Scorer
from torch_gmlm.training.distributed import ProcessGroup

CONFIGS = Path(__file__).parent.parent / "configs"
GAMES = (4_000, 25_000, 200_000)
CURVE_STEPS, SPEED_STEPS = 4000, 300
TESTS = ("held-out games of the store", "test games")

Predict = Callable[[np.ndarray], Tensor]


def settings(args: argparse.Namespace, train: list[str], folder: Path) -> list[str]:
    data = [f"data.train={json.dumps(train)}", f"data.test={args.test}"]
    return [*data, f"data.cache={args.out / 'prepared'}", f"run.dir={folder}"]


def kept(path: Path, measure: Callable[[], Any]) -> Any:
    if not path.exists():
        path.write_text(json.dumps(measure()))
    return json.loads(path.read_text())


def r_squared(predict: Predict, sample: Sample) -> np.ndarray:
    """With its resamples. The paper's filter has White to move, so no sign changes."""
    return Bootstrap(sample).r_squared(predict(ScoredBoards(sample.records).squares))


def network(config: Config, splits: Splits, seconds: float) -> Training:
    """Its weight decay follows the data by the same rule as ours."""
    by_rule = config.refine.model_copy(update={"batch_size": BATCH, "learning_rate": LEARNING_RATE})
    decay = budget.weight_decay(
        config.model_copy(update={"refine": by_rule}), splits.train.positions, 1
    )
    return Training(splits.train, config.data.balance).run(seconds, decay)


def second_stage(config: Config, splits: Splits) -> tuple[Predict, float]:
    """From a plain start, it needs no first stage. The seconds are its CPU time."""
    first = recipe.initial_model(config, recipe.dataset(config, splits.train, 100))
    start = time.process_time()
    model, networks = refinement.refined(config, first, splits, ProcessGroup(), None)
    head, reduce = networks.as_head(), features.reduction(model)
    return lambda squares: head(reduce(squares)), time.process_time() - start


def print_speed(args: argparse.Namespace) -> None:
    """Neither one's start counts. Ours is taken to be the time of a stage with a single step."""

    def timed(steps: int) -> tuple[Config, Splits, float]:
        with tempfile.TemporaryDirectory() as folder:
            own = settings(args, [args.store, args.train], Path(folder))
            config = load_config(CONFIGS / "large.toml", [*own, f"refine.max_steps={steps}"])
            splits = open_splits(config)
            return config, splits, second_stage(config, splits)[1]

    rates: dict[str, list[float]] = {"second stage": [], "network": []}
    start = min(timed(1)[2] for _ in range(3))
    for _ in range(3):
        config, splits, seconds = timed(SPEED_STEPS + 1)
        rates["second stage"].append(SPEED_STEPS * config.refine.batch_size / (seconds - start))
        rates["network"].append(network(config, splits, seconds).seen / seconds)
    ours, theirs = map(max, rates.values())
    print(f"Positions a second of CPU time on one thread of {processor()}, the best of three")
    print(f"second stage {ours:,.0f}, network {theirs:,.0f}, ratio {ours / theirs:.2f}")


def print_whole_run(args: argparse.Namespace) -> None:
    folder = args.out / "large"
    own = settings(args, [args.store, args.train], folder)

    def cost() -> dict[str, float]:
        shutil.rmtree(folder, ignore_errors=True)
        command = [sys.executable, "-m", "torch_gmlm", "train", f"--config={CONFIGS}/large.toml"]
        subprocess.run(
            [*command, *(f"--set={each}" for each in own)],
            check=True,
            env=os.environ | {"OMP_NUM_THREADS": "1"},
        )
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return {"seconds": used.ru_utime + used.ru_stime, "peak_mb": used.ru_maxrss / 1024}

    spent = kept(args.out / "cost.json", cost)
    print(f"The run took {spent['seconds']:.0f} s of CPU time and {spent['peak_mb']:.0f} MB")
    config, scorer = load_config(CONFIGS / "large.toml", own), Scorer.load(folder)
    splits = open_splits(config)
    test = evaluation_sample(splits.test)
    # The network is given the scales that the run has learned.
    inputs = json.loads((folder / "evaluation.json").read_text())["inputs"]
    splits.train = splits.train.rescaled(np.array([each["scale"] for each in inputs]))

    def peer() -> dict[str, Any]:
        trained = network(config, splits, spent["seconds"])
        return {"seen": trained.seen, "r2": r_squared(trained.network.predict, test).tolist()}

    found = kept(args.out / "network.json", peer)
    ours = Bootstrap(test).r_squared(scorer.predict_records(test.records, scorer.default_head))
    lead = ours - found["r2"]
    print(f"R² {ours[0]:.3f} ± {ours[1:].std():.3f}")
    print(f"The network saw {found['seen']:,} positions in that time, and has {found['r2'][0]:.3f}")
    print(f"Our lead is {lead[0]:+.3f} ± {lead[1:].std():.3f}")


def curve_point(args: argparse.Namespace, name: str, games: int) -> dict[str, list[list[float]]]:
    """For each method and each of `TESTS`, R² and its standard error."""
    folder = args.out / f"{name}-{games}"
    shutil.rmtree(folder, ignore_errors=True)
    own = [*settings(args, [args.store], folder), "data.validation_share=0.04"]
    config = load_config(CONFIGS / f"{name}.toml", [*own, f"refine.max_steps={CURVE_STEPS}"])
    whole = open_splits(config)
    train = whole.train.subset(np.sort(whole.train.hashes(1).argsort()[:games]))
    is_test = whole.validation.hashes(1) % 2 == 0
    splits = replace(whole, train=train, validation=whole.validation.subset(~is_test))
    tests = [evaluation_sample(part) for part in (whole.validation.subset(is_test), whole.test)]
    methods: dict[str, Predict] = {}
    if name == "paper":
        model = run.first_stage(config, splits, ProcessGroup(), False)
        scorer = run.fit_heads(config, splits, model, None, None)
        for label, is_baseline in (("paper.toml", False), ("piece counts", True)):
            methods[label] = lambda squares, baseline=is_baseline: scorer.predict_squares(  # type: ignore[misc]
                squares, np.zeros(len(squares), bool), "gam", baseline
            )
    else:
        methods["large.toml"], seconds = second_stage(config, splits)
        # On few games a network overfits, so the validation games choose how long it trains.
        tried = [network(config, splits, seconds / 4**k).network.predict for k in range(4)]
        validation = evaluation_sample(splits.validation)
        methods["network"] = max(tried, key=lambda predict: r_squared(predict, validation)[0])
    found = {label: [r_squared(each, test) for test in tests] for label, each in methods.items()}
    return {label: [[r[0], r[1:].std()] for r in found[label]] for label in found}


def print_curves(args: argparse.Namespace) -> None:
    points: dict[int, dict[str, Any]] = {games: {} for games in GAMES}
    for games, point in points.items():
        for name in ("large", "paper"):
            path = args.out / f"{name}-{games}.json"
            point |= kept(path, lambda: curve_point(args, name, games))  # noqa: B023
        for label, cells in point.items():
            print(f"{games:8,} {label:14}", *(f"{r:.3f} ± {error:.3f}  " for r, error in cells))
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    for number, ax in enumerate(figure.subplots(1, 2, sharey=True)):
        for label in points[GAMES[0]]:
            values, errors = np.array([point[label][number] for point in points.values()]).T
            ax.errorbar(GAMES, values, errors, marker="o", capsize=2, label=label)
        ax.set(xscale="log", xlabel="training games", title=TESTS[number])
        ax.set_xticks(GAMES, [f"{games:,}" for games in GAMES])
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("R², with its standard error")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(args.out / "learning_curves.png", dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("store", "train", "test"):
        parser.add_argument(name)
    parser.add_argument("--out", type=Path, default=Path("results/large"))
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--speed", dest="job", action="store_const", const=print_speed)
    which.add_argument("--curves", dest="job", action="store_const", const=print_curves)
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    (args.job or print_whole_run)(args)


if __name__ == "__main__":
    main()
