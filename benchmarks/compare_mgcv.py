"""A run's GAM against R's mgcv::gam, on the same reductions. Needs `Rscript` with mgcv."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import torch

from torch_gmlm.chess import Scorer
from torch_gmlm.chess.runs import budget, recipe
from torch_gmlm.chess.runs.config_file import load_config
from torch_gmlm.chess.runs.inputs import open_splits
from torch_gmlm.chess.scoring import features
from torch_gmlm.chess.scoring.heads import HEADS, Examples, r_squared

# Positions of one game are near copies, so mgcv's own criteria would smooth too little. As in
# our head, one weight serves all smooths, and the validation games choose it.
_FIT = """
setwd(commandArgs(TRUE)[1])
train <- read.table("train"); validation <- read.table("validation"); test <- read.table("test")
smooths <- sprintf("s(%s, bs = 'cr')", names(train)[-1])
design <- mgcv::gam(reformulate(smooths, "V1"), data = train, fit = FALSE)
fits <- lapply(10^(2:7), function(weight) mgcv::gam(G = design, sp = rep(weight, length(smooths))))
errors <- sapply(fits, function(fit) mean((predict(fit, validation) - validation$V1)^2))
cat("mgcv's validation errors, from little smoothing to much:", format(errors, digits = 4), "\\n")
writeLines(format(predict(fits[[which.min(errors)]], test)), "predictions")
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("--positions", type=int, default=40_000, help="that both are fitted on")
    args = parser.parse_args()
    config, scorer = load_config(args.run / "config.toml"), Scorer.load(args.run)
    splits, reduction = open_splits(config), features.reduction(scorer.first_stage or scorer.model)
    limit = budget.head_positions(config, splits.train.positions)
    boards = recipe.training_boards(config, splits.train, limit)
    train = boards.examples(reduction)
    chosen = torch.randperm(len(train.scores), generator=torch.Generator().manual_seed(0))
    train = Examples(*(part[chosen[: args.positions]] for part in train))
    validation, test = (
        features.ScoredBoards(part.sample(limit).records).examples(reduction)
        for part in (splits.validation, splits.test)
    )

    with tempfile.TemporaryDirectory() as folder:
        for name, examples in (("train", train), ("validation", validation), ("test", test)):
            np.savetxt(Path(folder, name), torch.column_stack([examples.scores, examples.features]))
        Path(folder, "fit.R").write_text(_FIT)
        subprocess.run(["Rscript", f"{folder}/fit.R", folder], check=True)
        theirs = torch.from_numpy(np.loadtxt(Path(folder, "predictions")))

    ours = HEADS["gam"].fit(train, validation)(test.features)
    print(f"R² on {len(test.scores):,} test positions, fitted on {len(train.scores):,}")
    for name, predictions in (("torch-gmlm", ours), ("mgcv::gam", theirs)):
        print(f"{name:<12}{r_squared(predictions, test.scores):.4f}")


if __name__ == "__main__":
    main()
