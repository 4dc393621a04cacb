"""Four ways for the Ising likelihood to help the second stage of configs/lichess.toml.

Each is compared with a plain start, by the R² of the second stage's own networks, on the validation
games and on the test games. GAMES is a large file of other games, of which only the results count.
"""

import argparse
import itertools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torch_gmlm import GMLM, Trainer
from torch_gmlm.chess.data.splits import Splits
from torch_gmlm.chess.runs import recipe, refinement, run
from torch_gmlm.chess.runs.config import Config
from torch_gmlm.chess.runs.config_file import load_config
from torch_gmlm.chess.runs.evaluation import evaluation_sample
from torch_gmlm.chess.runs.inputs import open_splits
from torch_gmlm.chess.scoring import features
from torch_gmlm.chess.scoring.bootstrap import Bootstrap
from torch_gmlm.training.distributed import ProcessGroup

CONFIG = Path(__file__).parent.parent / "configs/lichess.toml"
# With pair terms, each board has couplings of its own, so the likelihood is costly.
BOARDS, PAIR_STEPS, PENALTY_EVERY, PENALTY_WEIGHT = 56, 250, 8, 0.05


def likelihood_batches(config: Config, splits: Splits) -> Iterator[tuple[Tensor, Tensor]]:
    """f has a Chebyshev polynomial of the score for each number of the reduction."""
    batches = recipe.dataset(config, splits.train, 10**6)
    degrees = torch.arange(1, config.refine.numbers // 2 + 1)
    for step in range(len(batches)):
        planes, scores = (part[:BOARDS] for part in batches[step])
        yield planes, ((scores / 5).clamp(-1, 1).acos()[:, None] * degrees).cos()[..., None, None]


def learn_pairs(model: GMLM, config: Config, splits: Splits) -> None:
    """The linear part then returns to its start, whose size suits the networks."""
    linear, batches = model.betas[0].detach().clone(), likelihood_batches(config, splits)
    Trainer(model, lambda _: batches, steps=PAIR_STEPS, sweeps=1, learning_rate=3e-3).run()
    model.betas[0].detach().copy_(linear)


def likelihood_penalty(config: Config, splits: Splits) -> Callable[[GMLM], Tensor]:
    batches, steps = likelihood_batches(config, splits), itertools.count()

    def penalty(model: GMLM) -> Tensor:
        if next(steps) % PENALTY_EVERY:
            return torch.zeros(())
        return PENALTY_WEIGHT * model.loss(*next(batches), sweeps=1)

    return penalty


def compared(args: argparse.Namespace, seed: int, scratch: Path) -> dict[str, list[np.ndarray]]:
    """Each method's R² and its resamples, on the validation games and on the test games."""
    torch.manual_seed(seed)
    common = [f"seed={seed}", f"data.cache={scratch}", f"data.test={args.test}"]
    common += [f"data.train={args.train}", f"run.dir={scratch / f'scores{seed}'}"]
    results = [f"data.train={args.games}", "data.response=result", "model.score_scale=1"]
    config, plain, of_results = (
        load_config(CONFIG, [*common, *more])
        for more in (
            [],
            ["refine.start=plain"],
            [*results, f"run.dir={scratch / f'results{seed}'}"],
        )
    )
    splits, group = open_splits(config), ProcessGroup()
    first = run.first_stage(config, splits, group, False)
    from_results = run.first_stage(of_results, open_splits(of_results), group, False)
    methods = {
        "plain start": (plain, first, None),
        "patterns from the likelihood": (config, first, None),
        "patterns from many games' results": (config, from_results, None),
        "pair terms from the likelihood": (config, first, None),
        "the likelihood as a penalty": (config, first, likelihood_penalty(config, splits)),
    }
    found = {}
    for name, (settings, start, penalty) in methods.items():
        folder = scratch / f"{name} {seed}"
        stage, networks = refinement.trainer(settings, start, splits, group, folder, penalty)
        if name.startswith("pair terms"):
            learn_pairs(stage.model, config, splits)
        reduce, head = features.reduction(stage.run()), networks.as_head()
        found[name] = [
            Bootstrap(sample).r_squared(head(reduce(features.ScoredBoards(sample.records).squares)))
            for sample in map(evaluation_sample, (splits.validation, splits.test))
        ]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("train", "test", "games"):
        parser.add_argument(name, metavar=name.upper())
    parser.add_argument("--seeds", type=int, default=2)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        seeds = [compared(args, seed, Path(scratch)) for seed in range(args.seeds)]
    means = {name: np.mean([seed[name] for seed in seeds], 0) for name in seeds[0]}
    print(f"{'R² and its lead over the plain start':38}{'validation':26}test")
    for name, mean in means.items():
        leads = mean - means["plain start"]
        cells = (
            f"{r[0]:.3f}  {d[0]:+.3f} ± {d[1:].std():.3f}" for r, d in zip(mean, leads, strict=True)
        )
        print(f"{name:38}{'     '.join(cells)}")


if __name__ == "__main__":
    main()
