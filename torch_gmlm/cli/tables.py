"""The commands for tables of tensors: `fit` and `apply`."""

import csv
import io
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import exclusive, user_path

_MODEL, _REPORT = "model.pt", "report.html"
_FILE_OPTIONS = ("sheet", "encoding", "separator", "decimal", "header_row")
_TABLE_OPTIONS = (
    *("sample", "modes", "values", "response", "aggregate", "response_aggregate"),
    *("name_separator", "pattern", "missing", "not_missing", "day_first", "match_case"),
)
# What a spreadsheet would run. A number or a lone sign is no formula.
_FORMULA = re.compile(r"[\t\r]|\s*(?:[=@]|[+-](?![+-]*$|[\d.,]+(?:e[+-]?\d+)?$))", re.IGNORECASE)


def fit(args: Namespace) -> None:
    """fit a classifier or a regressor to a table, and write a report"""
    out = user_path(args.out)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, but --out must name a folder")
    if not args.overwrite and any((out / name).exists() for name in (_MODEL, _REPORT)):
        raise InputError(f"{out} already holds a result; choose another --out, or add --overwrite")

    from torch_gmlm import tables

    with _naming_flags():
        data = tables.read_tensor(args.data, **_given(args, *_TABLE_OPTIONS, *_FILE_OPTIONS))
    if data.y is None:
        raise InputError(f"{args.data} has no response: give --response, or a y in the .npz")

    from torch_gmlm.estimator import GMLMClassifier, GMLMRegressor
    from torch_gmlm.estimator.evaluation import evaluate
    from torch_gmlm.estimator.response import guess_kind
    from torch_gmlm.plots.report import write_report

    kind = args.kind or data.response_kind or guess_kind(data.y, "--kind {}")
    estimator = (GMLMClassifier if kind == "classes" else GMLMRegressor)().fit(data)
    with exclusive(out):
        evaluation = evaluate(estimator, data.x, data.y)
        write_report(out / _REPORT, user_path(args.data).name, estimator, data, evaluation)
        estimator.save(out / _MODEL)
    print(_scores(evaluation, estimator.n_left_out_))
    print(f"\nmodel: {out / _MODEL}\nreport: {out / _REPORT}")


def apply(args: Namespace) -> None:
    """predict new samples with the result of fit; prints CSV: sample,prediction,…"""
    from torch_gmlm.estimator import GMLMClassifier, GMLMRegressor, storage

    path = user_path(args.result)
    estimator = storage.load(
        path / _MODEL if path.is_dir() else path, [GMLMClassifier, GMLMRegressor]
    )
    if estimator.layout_ is None:
        raise InputError(f"{path} was fitted to an array, so it does not know a table's columns")
    with _naming_flags():
        data = estimator.layout_.read(args.data, **_given(args, *_FILE_OPTIONS))
    predictions = estimator.predict(data).tolist()
    columns = {"sample": map(_as_text, data.samples), "prediction": map(_as_text, predictions)}
    if hasattr(estimator, "classes_"):
        probabilities = zip(
            estimator.classes_, estimator.predict_proba(data).T.tolist(), strict=True
        )
        columns |= {f"probability_{label}": column for label, column in probabilities}
    reduction = enumerate(estimator.transform(data).T.tolist(), 1)
    columns |= {f"component_{number}": column for number, column in reduction}
    if isinstance(sys.stdout, io.TextIOWrapper):  # whatever the console's code page
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))


def example(args: Namespace) -> None:
    """print a small simulated table of patients' visits as CSV, to try fit with"""
    from torch_gmlm import tables

    sys.stdout.write(tables.example().to_csv(index=False, lineterminator="\n"))


@contextmanager
def _naming_flags() -> Iterator[None]:
    """The library's advice names arguments, such as day_first, where users here need a flag."""
    try:
        yield
    except InputError as error:
        names = "|".join((*_TABLE_OPTIONS, *_FILE_OPTIONS))
        advice = re.compile(rf"(?<=[Ss]et )({names})\b")
        raise InputError(advice.sub(lambda m: f"--{m[1].replace('_', '-')}", str(error))) from None


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _scores(evaluation: Any, left_out: int) -> str:
    lines = [
        f"Cross-validated on {len(evaluation.y):,} samples ({left_out:,} left out), "
        "with 95% intervals",
        f"{'method':16}{evaluation.measure:27}lead of the GMLM",
    ]
    for name, row in evaluation.scores.iterrows():
        score = f"{row.score:.3f} ({row.low:.3f} to {row.high:.3f})"
        lead = f"{row.lead:+.3f} ({row.lead_low:+.3f} to {row.lead_high:+.3f})"
        lines.append(f"{name:16}{score:27}{'' if name == 'GMLM' else lead}".rstrip())
    return "\n".join(lines)
