"""Results to take away: predictions as CSV, and the evaluation as JSON."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from torch_gmlm._support.files import write_atomically, write_json
from torch_gmlm._support.version import VERSION
from torch_gmlm.evaluation import Evaluation
from torch_gmlm.evaluation.cross_validation import OURS
from torch_gmlm.evaluation.study import SEED
from torch_gmlm.tables import LabelledTensor

# What a spreadsheet would run. A number or a lone sign is no formula.
_FORMULA = re.compile(r"[\t\r]|\s*(?:[=@]|[+-](?![+-]*$|[\d.,]+(?:e[+-]?\d+)?$))", re.IGNORECASE)


def write_csv(file: TextIO, columns: dict[str, Iterable[Any]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(_as_text, row) for row in zip(*columns.values(), strict=True))


def write_held_out(path: Path, data: LabelledTensor, evaluation: Evaluation) -> None:
    study, text = evaluation.study, io.StringIO()
    columns: dict[str, Iterable[Any]] = {
        "sample": [data.samples[row] for row in study.rows],
        "fold": evaluation.fold_numbers.tolist(),
        "truth": evaluation.y.tolist(),
        "prediction": evaluation.predictions.tolist(),
    }
    if study.labels is not None:
        names = (f"probability_{label}" for label in study.labels)
        columns |= dict(zip(names, evaluation.outputs.T.tolist(), strict=True))
    write_csv(text, columns)
    write_atomically(path, text.getvalue())


def write_evaluation(path: Path, data: LabelledTensor, evaluation: Evaluation) -> None:
    others = {name: _scores(table) for name, table in list(evaluation.tables.items())[1:]}
    importance = [
        {"statistic": statistic, "mode": each.mode.name, "level": level}
        | {"importance": row.importance, "interval": [row.low, row.high]}
        for statistic, modes in evaluation.importances.items()
        for each in modes
        for level, row in each.table.dropna().iterrows()
    ]
    content = {
        "metric": evaluation.measure,
        **_scores(evaluation.scores),
        "groups": data.groups_name,
        "covariates": [] if data.covariates is None else list(data.covariates),
        "findings": evaluation.findings,
        "smallest_sets": {mode: vars(subset) for mode, subset in evaluation.subsets.items()},
        "permutations": evaluation.permutations,
        "p_value": evaluation.p_value,
        "other_metrics": others,
        "samples": len(evaluation.y),
        "folds": evaluation.folds,
        "seed": SEED,
        "version": VERSION,
        "importance": importance,
    }
    write_json(path, content)


def _scores(table: pd.DataFrame) -> dict[str, Any]:
    ours = table.loc[OURS]
    baselines = {
        name.split()[0]: {"score": r.score, "lead": r.lead, "interval": [r.lead_low, r.lead_high]}
        for name, r in table.drop(OURS).iterrows()
    }
    return {"score": ours.score, "interval": [ours.low, ours.high], "baselines": baselines}


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
