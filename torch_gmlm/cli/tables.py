"""The commands for tables of tensors: `fit` and `apply`."""

import csv
import io
import re
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import exclusive, user_path

_MODEL, _REPORT = "model.pt", "report.html"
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

    data = _read(tables.read_tensor, args)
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
    model = path / _MODEL if path.is_dir() else path
    estimator = storage.load(model, [GMLMClassifier, GMLMRegressor])
    if estimator.layout_ is None:
        raise InputError(f"{path} was fitted to an array, so it does not know a table's columns")
    data = _read(estimator.layout_.read, args)
    predictions = estimator.predict(data).tolist()
    columns = {"sample": map(_as_text, data.samples), "prediction": map(_as_text, predictions)}
    if hasattr(estimator, "classes_"):
        for label, column in zip(estimator.classes_, estimator.predict_proba(data).T, strict=True):
            columns[f"probability_{label}"] = column.tolist()
    for number, column in enumerate(estimator.transform(data).T, 1):
        columns[f"component_{number}"] = column.tolist()
    if isinstance(sys.stdout, io.TextIOWrapper):  # whatever the console's code page
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))


def example(args: Namespace) -> None:
    """print a small simulated table of patients' visits as CSV, to try fit with"""
    from torch_gmlm import tables

    sys.stdout.write(tables.example().to_csv(index=False, lineterminator="\n"))


def _read(read: Callable[..., Any], args: Namespace) -> Any:
    """The library's advice names arguments, such as day_first, where users here need a flag."""
    from torch_gmlm.tables.source import OPTIONS

    try:
        return read(args.data, **{name: getattr(args, name, None) for name in OPTIONS})
    except InputError as error:
        advice = re.compile(rf"(?<=[Ss]et )({'|'.join(OPTIONS)})\b")
        raise InputError(advice.sub(lambda m: f"--{m[1].replace('_', '-')}", str(error))) from None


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
