"""What each stage of configs/lichess.toml earns on the test games, beside two alternatives.

These are the second stage from a plain start, and networks on the 768 raw inputs. An interrupted
comparison goes on where it stopped.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_gmlm.chess.data.splits import Splits
from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.runs import budget, recipe, refinement, run
from torch_gmlm.chess.runs.config import Config
from torch_gmlm.chess.runs.config_file import load_config
from torch_gmlm.chess.runs.evaluation import evaluation_sample
from torch_gmlm.chess.runs.inputs import open_splits
from torch_gmlm.chess.runs.networks import Networks
from torch_gmlm.chess.scoring import features
from torch_gmlm.chess.scoring.bootstrap import Bootstrap
from torch_gmlm.chess.scoring.features import ScoredBoards
from torch_gmlm.chess.scoring.heads import HEADS
from torch_gmlm.chess.scoring.scorer import Scorer, earlier_predictions
from torch_gmlm.training.distributed import ProcessGroup

CONFIG = Path(__file__).parent.parent / "configs/lichess.toml"
DECAYS = (1.5, 5.0, 15.0)


class FactorisedLayer(nn.Module):
    """A free layer on the 768 inputs. As in NNUE, its weights are sums of parts that are shared by
    all squares of a plane, by a rank and by a file, and of each square's own part.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.shared = nn.Parameter(0.03 * torch.randn(12, 1, 1, width))
        shapes = ((8, 1), (1, 8), (8, 8))
        self.local = nn.ParameterList(0.01 * torch.randn(12, *shape, width) for shape in shapes)

    def forward(self, x: Tensor) -> Tensor:
        return x @ sum(self.local, 10 * self.shared).flatten(0, 2)


def from_a_plain_start(
    config: Config, splits: Splits, scorer: Scorer, test: ScoredBoards
) -> Tensor:
    assert scorer.first_stage
    model, _ = refinement.refined(config, scorer.first_stage, splits, ProcessGroup(), None)
    reduce, limit = features.reduction(model), budget.head_positions(config, splits.train.positions)
    train = recipe.training_boards(config, splits.train, limit).examples(reduce)
    held = ScoredBoards(splits.validation.sample(limit // 4).records).examples(reduce)
    return HEADS["mlp"].fit(train, held, config.seed)(reduce(test.squares))


def on_raw_inputs(config: Config, splits: Splits, test: ScoredBoards) -> Tensor:
    """The second stage's networks and schedule behind a free layer, with the best weight decay."""
    limit = budget.head_positions(config, splits.train.positions)
    train = recipe.training_boards(config, splits.train, limit)
    held, steps = (
        ScoredBoards(splits.validation.sample(50_000).records),
        budget.steps(config, splits.train.positions),
    )

    mean = torch.from_numpy(rec.planes(train.squares[::20])).flatten(1).mean(0)

    def planes(squares: np.ndarray) -> Tensor:
        both = features.with_colours_swapped(torch.from_numpy(rec.planes(squares)))
        return both.flatten(1) - mean

    def trained(decay: float) -> nn.Module:
        generator = torch.manual_seed(config.seed)
        layer, heads = FactorisedLayer(48), Networks(3, 96, generator)
        groups: list[dict[str, Any]] = [
            {"params": list(layer.local), "weight_decay": decay, "lr": 1e-3},
            {"params": [layer.shared, *heads.parameters()], "weight_decay": 0.15},
        ]
        network, optimizer = (
            nn.Sequential(layer, heads),
            torch.optim.AdamW(groups, 4e-3, fused=True),
        )
        schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, steps)
        for batch in torch.randint(len(train.scores), (steps, 256)):
            optimizer.zero_grad()
            (network(planes(train.squares[batch])) - train.scores[batch]).square().mean().backward()
            optimizer.step()
            schedule.step()
        return network.requires_grad_(False)

    networks = map(trained, DECAYS)
    best = min(networks, key=lambda n: float(n(planes(held.squares)).mean(0).dist(held.scores)))
    return best(planes(test.squares)).mean(0)


def compared(settings: list[str], folder: Path) -> dict[str, np.ndarray]:
    """Each method's R², and its values when the test games are resampled."""
    config = load_config(CONFIG, [*settings, f"run.dir={folder}"])
    if not (folder / "report.html").exists():
        run.train(config, resume=True)
    scorer, splits = Scorer.load(folder), open_splits(config)
    sample = evaluation_sample(splits.test)
    test = ScoredBoards(sample.records)  # the paper's filter has White to move, so no sign changes
    plain = load_config(CONFIG, [*settings, f"run.dir={folder}-plain", "refine.start=plain"])
    predictions = {
        "piece_counts": scorer.predict_records(sample.records, scorer.default_head, baseline=True),
        **earlier_predictions(scorer, sample.records),
        "second_stage": scorer.predict_records(sample.records, scorer.default_head),
        "second_stage_from_a_plain_start": from_a_plain_start(plain, splits, scorer, test),
        "networks_on_raw_inputs": on_raw_inputs(config, splits, test),
    }
    return {name: Bootstrap(sample).r_squared(values) for name, values in predictions.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train", help="a file of training games")
    parser.add_argument("test", help="a file of other games")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path("results/stages"))
    args = parser.parse_args()
    data = [f"data.train={args.train}", f"data.test={args.test}"]
    seeds = [compared([*data, f"seed={k}"], args.out / f"seed{k}") for k in range(args.seeds)]
    means = {name: np.mean([seed[name] for seed in seeds], 0) for name in seeds[0]}
    for name, mean in means.items():
        each = ", ".join(f"{seed[name][0]:.3f}" for seed in seeds)
        lead = means["second_stage"] - mean
        print(
            f"{name:32} R² {mean[0]:.3f} ({each}); our lead {lead[0]:+.3f} ± {lead[1:].std():.3f}"
        )


if __name__ == "__main__":
    main()
