"""The files that a finished run leaves beside its model."""

from pathlib import Path
from typing import Any

import numpy as np

from torch_gmlm._support.files import write_atomically, write_json
from torch_gmlm._support.pictures import png
from torch_gmlm.chess.data.selection import Sample, Selection
from torch_gmlm.chess.data.splits import Splits
from torch_gmlm.chess.report import pictures, write_report
from torch_gmlm.chess.runs.config import Config
from torch_gmlm.chess.runs.evaluation import evaluate
from torch_gmlm.chess.runs.tables import tapered_tables
from torch_gmlm.chess.scoring import psqt, tapered_files
from torch_gmlm.chess.scoring.scorer import Scorer

RESULT_FILES = (
    *("model.pt", "evaluation.json", "report.html"),
    *("psqt.csv", "psqt.json", "psqt.h", "psqt.png", "psqt_tapered.csv"),
)


def write_results(
    run_dir: Path, config: Config, scorer: Scorer, splits: Splits, test: Sample
) -> dict[str, Any]:
    tapered, tapered_data = tapered_tables(config, splits)
    has_test_files = splits.test.stores is not splits.train.stores
    evaluation = evaluate(scorer, test, with_diagnostics=True) | {
        "engine_made": not config.data.train,
        "splits": {
            name: {"games": part.games, "positions": part.positions}
            for name, part in vars(splits).items()
        },
        "train_filter": config.data.train_filter.to_json(),
        "inputs": _inputs(splits.train) + (_inputs(splits.test) if has_test_files else []),
        "overlap": splits.test.overlap and splits.test.overlap._asdict(),
        "tapered_tables": tapered_data,
    }
    write_json(run_dir / "evaluation.json", evaluation)
    source = f"{splits.train.games:,} {'' if config.data.train else 'engine-made '}games"
    _write_tables(run_dir, scorer, tapered, source)
    write_report(run_dir)
    return evaluation


def _write_tables(run_dir: Path, scorer: Scorer, tapered: np.ndarray, source: str) -> None:
    tables = psqt.piece_square_tables(scorer)
    values = psqt.piece_values(tables, psqt.occupancy(scorer))
    files: dict[str, str | bytes] = {
        "psqt.csv": psqt.tables_as_csv(tables),
        "psqt_tapered.csv": tapered_files.as_csv(tapered),
        "psqt.json": psqt.tables_as_json(tables, source, **tapered_files.as_json_fields(tapered)),
        "psqt.h": psqt.tables_as_c(tables, source) + tapered_files.as_c(tapered),
        "psqt.png": png(pictures.tables_figure(tables, values, source)),
    }
    for name, content in files.items():
        write_atomically(run_dir / name, content)


def _inputs(selection: Selection) -> list[dict[str, Any]]:
    scales = np.ones(len(selection.stores)) if selection.scales is None else selection.scales
    return [
        {"files": [source["name"] for source in store.manifest["sources"]]}
        | {key: store.manifest[key] for key in ("games", "positions", "skipped")}
        | {"engine": store.engine, "scale": float(scale)}
        for store, scale in zip(selection.stores, scales, strict=True)
    ]
