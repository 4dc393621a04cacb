"""`report.html`: one file, made from what a run directory holds."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import read_json_lines
from torch_gmlm._support.page import write_page
from torch_gmlm._support.pictures import DIVERGING
from torch_gmlm.chess.data.counts import describe_counts
from torch_gmlm.chess.positions.records import PIECE_NAMES
from torch_gmlm.chess.report import charts
from torch_gmlm.chess.report.pictures import is_dark, square_label
from torch_gmlm.chess.scoring import psqt, tapered_files
from torch_gmlm.chess.scoring.scorer import Scorer
from torch_gmlm.chess.scoring.tapered import PHASES


def write_report(run_dir: Path) -> Path:
    scorer = Scorer.load(run_dir)
    if not run_dir.is_dir():
        raise InputError(f"{run_dir} is a file; a report needs the run's directory")
    try:
        evaluation = json.loads((run_dir / "evaluation.json").read_bytes())
        diagnostics = evaluation["diagnostics"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{run_dir / 'evaluation.json'} is damaged: {error!r}") from None
    tables = psqt.piece_square_tables(scorer)
    values = psqt.piece_values(tables, psqt.occupancy(scorer))

    content = dict(
        evaluation,
        name=run_dir.resolve().name,
        config=(run_dir / "config.toml").read_text("utf-8", "replace"),
        values=dict(zip(PIECE_NAMES[:5], values, strict=False)),
        tables=_boards(tables),
        patterns=_boards(tables - values[:, None, None]),
        tapered=_tapered(tapered_files.read_tables(run_dir / "psqt.json"), scorer),
        formula=tapered_files.FORMULA,
        learning_curve=charts.learning_curve(
            *(read_json_lines(f / "metrics.jsonl") for f in (run_dir, run_dir / "refinement"))
        ),
        predicted=charts.predicted_against_true(diagnostics, scorer.response),
        by_result=scorer.response == "result",
        pair_boards=charts.pair_boards(diagnostics.get("pairs", [])),
        interactions=charts.interactions(scorer.first_stage or scorer.model),
    )
    write_page(run_dir / "report.html", __name__, content, counts=describe_counts)
    return run_dir / "report.html"


def _tapered(tables: np.ndarray | None, scorer: Scorer) -> dict[str, dict[str, Any]]:
    """By phase, the pieces' values and their boards, which share one scale of colours."""
    if tables is None:
        return {}
    values = np.array([psqt.piece_values(table, psqt.occupancy(scorer)) for table in tables])
    values = values.round(2)  # whole centipawns, so that value and square add up to the entry
    values[:, PIECE_NAMES.index("king")] = 0
    patterns = tables - values[..., None, None]
    # A few squares, such as a pawn's on rank 7, would leave all the others pale.
    limit = float(np.nanquantile(np.abs(patterns), 0.98))
    return {
        phase: {"worth": worth[:5], "boards": _boards(pattern, limit)}
        for phase, worth, pattern in zip(PHASES, values, patterns, strict=True)
    }


def _boards(tables: np.ndarray, limit: float = 0.0) -> dict[str, list[list[dict[str, Any]]]]:
    """Each piece's cells, from rank 8 down. Colours span ±limit, by default all the entries."""
    limit = limit or np.nanmax(np.abs(tables)) or 1.0

    def cell(value: float) -> dict[str, Any]:
        return {
            "text": square_label(value),
            "colour": to_hex(DIVERGING(0.5 + value / limit / 2)),
            "is_dark": is_dark(value, limit),
        }

    return {
        name: [[cell(value) for value in rank] for rank in table[::-1]]
        for name, table in zip(PIECE_NAMES, tables, strict=True)
    }
