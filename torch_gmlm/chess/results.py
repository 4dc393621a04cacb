"""The files that a finished run leaves beside its model."""

from pathlib import Path
from typing import Any

from torch_gmlm.chess import pictures, psqt
from torch_gmlm.chess.config import Config
from torch_gmlm.chess.evaluation import evaluate
from torch_gmlm.chess.scorer import Scorer
from torch_gmlm.chess.selection import Sample
from torch_gmlm.chess.splits import Splits
from torch_gmlm.files import write_atomically, write_json

RESULT_FILES = ("model.pt", "evaluation.json", "psqt.csv", "psqt.png")


def write_results(
    run_dir: Path, config: Config, scorer: Scorer, splits: Splits, test: Sample
) -> dict[str, Any]:
    evaluation = evaluate(scorer, test)
    evaluation["engine_made"] = not config.data.train
    evaluation["splits"] = {
        name: {"games": part.games, "positions": part.positions}
        for name, part in vars(splits).items()
    }
    write_json(run_dir / "evaluation.json", evaluation)

    tables = psqt.piece_square_tables(scorer)
    values = psqt.piece_values(tables, psqt.occupancy(scorer))
    source = f"{splits.train.games:,} {'' if config.data.train else 'engine-made '}games"
    write_atomically(run_dir / "psqt.csv", psqt.tables_as_csv(tables))
    write_atomically(
        run_dir / "psqt.png", pictures.png(pictures.tables_figure(tables, values, source))
    )
    return evaluation
