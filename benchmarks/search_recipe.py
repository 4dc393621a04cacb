"""What each part of the first stage of configs/lichess.toml adds, on the training games only.

Each variant changes one thing, and is scored on the same 27% of the games, for both sides.
An interrupted search goes on where it stopped.
"""

import argparse
import json
from pathlib import Path

from torch_gmlm.chess.runs import run
from torch_gmlm.chess.runs.config_file import load_config
from torch_gmlm.studies.runner import markdown_table, run_tasks

CONFIG = Path(__file__).parent.parent / "configs/lichess.toml"
SPLIT = "data.validation_share=0.06 data.test_share=0.27 data.evaluation_filter.turn=both"
VARIANTS = {
    "the recipe": "",
    "independent planes": "model.coupled=false model.interaction_terms=1",
    "coupled, but planes not mixed in B": "model.mix_planes=false",
    "one term in Ω": "model.interaction_terms=1",
    "two terms in B": "model.slope_terms=2",
    "2 × 2 a plane (48 numbers)": "model.reduced_shape=[2,2]",
    "no penalty": "train.smoothness=0",
    "penalty on first differences": "train.smoothness_order=1",
    "flat start": "model.start=flat",
    "10 sweeps": "train.sweeps=10",
    "quiet positions only": "data.train_filter.settled=false",
    "all positions, quiet or not": "data.train_filter.quiet=false",
    "White to move only": "data.train_filter.turn=white",
    "no file-flipped copies": "data.flip_files=false",
    "colours tied by mirrored copies": "data.mirror=true",
}


def scored(games: str, run_dir: str, changes: str) -> dict[str, dict[str, float]]:
    overrides = [
        f"data.train={games}",
        f"run.dir={run_dir}",
        "refine.epochs=0",
        *SPLIT.split(),
        *changes.split(),
    ]
    run.train(load_config(CONFIG, overrides), resume=True)
    return json.loads(Path(run_dir, "evaluation.json").read_bytes())["heads"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", help="a file of training games")
    parser.add_argument("--out", type=Path, default=Path("results/recipe"))
    parser.add_argument("--workers", type=int, help="processes (default: all cores)")
    args = parser.parse_args()
    tasks = [(args.games, str(args.out / str(k)), text) for k, text in enumerate(VARIANTS.values())]
    results = run_tasks(scored, tasks, args.out / "journal", args.workers)
    rows = [
        [label, *(f"{head['r2']:.3f}" for head in heads.values())]
        for label, heads in zip(VARIANTS, results, strict=True)
    ]
    rows.append(
        ["the 12 piece counts", *(f"{h['piece_counts_r2']:.3f}" for h in results[0].values())]
    )
    print(markdown_table(["variant", *results[0]], rows))


if __name__ == "__main__":
    main()
