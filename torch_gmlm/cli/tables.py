"""The commands for tables of tensors: `fit` and `apply`."""

import io
import re
import sys
import textwrap
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import exclusive, user_path

_MODEL, _REPORT, _SCORES, _HELD_OUT = "model.pt", "report.html", "evaluation.json", "held_out.csv"


def fit(args: Namespace) -> None:
    """fit a classifier or a regressor to a table, and write a report"""
    out = user_path(args.out)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, but --out must name a folder")
    if args.permutations < 0:
        raise InputError(f"--permutations is {args.permutations}, but must not be negative")
    if not args.overwrite and any(
        (out / name).exists() for name in (_MODEL, _REPORT, _SCORES, _HELD_OUT)
    ):
        raise InputError(f"{out} already holds a result; choose another --out, or add --overwrite")

    from torch_gmlm import tables

    data = _read(tables.read_tensor, args)
    if data.y is None:
        raise InputError(f"{args.data} has no response: give --response, or a y in the .npz")

    from torch_gmlm.estimator import GMLMClassifier, GMLMRegressor
    from torch_gmlm.estimator.response import guess_kind
    from torch_gmlm.evaluation import evaluate, files, verdict
    from torch_gmlm.plots.report import write_report

    if (args.kind or data.response_kind or guess_kind(data.y, "--kind {}")) == "classes":
        estimator: Any = GMLMClassifier(class_weight=args.class_weight)
    elif args.class_weight:
        raise InputError("--class-weight needs classes, but the response is a number; see --kind")
    else:
        estimator = GMLMRegressor()
    if data.layout.any_length:  # which the folds cannot see, since they get a plain array
        estimator.set_params(ordered=[-1])
    estimator.fit(data)
    with exclusive(out):  # first, since permutations may take hours
        found = evaluate(estimator, data.x, data.y, data.groups, data.covariates, args.permutations)
        write_report(out / _REPORT, user_path(args.data).name, estimator, data, found)
        files.write_evaluation(out / _SCORES, data, found)
        files.write_held_out(out / _HELD_OUT, data, found)
        estimator.save(out / _MODEL)
    print(_scores(found, estimator.n_left_out_, data.groups_name))
    print("", *textwrap.wrap(verdict.in_words(found), 100), sep="\n")
    print(f"\nmodel: {out / _MODEL}\nreport: {out / _REPORT}")
    print(f"results: {out / _SCORES}, {out / _HELD_OUT}")


def apply(args: Namespace) -> None:
    """predict new samples with the result of fit; prints CSV: sample,prediction,…"""
    from torch_gmlm.estimator import GMLMClassifier, GMLMRegressor, storage
    from torch_gmlm.evaluation.files import write_csv

    path = user_path(args.result)
    model = path / _MODEL if path.is_dir() else path
    estimator = storage.load(model, [GMLMClassifier, GMLMRegressor])
    if estimator.layout_ is None:
        raise InputError(f"{path} was fitted to an array, so it does not know a table's columns")
    data = _read(estimator.layout_.read, args)
    columns = {"sample": data.samples, "prediction": estimator.predict(data).tolist()}
    if hasattr(estimator, "classes_"):
        for label, column in zip(estimator.classes_, estimator.predict_proba(data).T, strict=True):
            columns[f"probability_{label}"] = column.tolist()
    for number, column in enumerate(estimator.transform(data).T, 1):
        columns[f"component_{number}"] = column.tolist()
    if hasattr(estimator, "residuals_"):
        ends = estimator.predict_interval(data, args.level).T.tolist()
        columns |= {f"lower_{100 * args.level:g}": ends[0], f"upper_{100 * args.level:g}": ends[1]}
    if isinstance(sys.stdout, io.TextIOWrapper):  # whatever the console's code page
        sys.stdout.reconfigure(encoding="utf-8")
    write_csv(sys.stdout, columns)


def example(args: Namespace) -> None:
    """print a small simulated table of patients' visits as CSV, to try fit with"""
    from torch_gmlm import tables

    sys.stdout.write(tables.example(patients=300).to_csv(index=False, lineterminator="\n"))


def _read(read: Callable[..., Any], args: Namespace) -> Any:
    """The library's advice names arguments, such as day_first, where users here need a flag."""
    from torch_gmlm.tables.source import OPTIONS

    def with_flags(message: object) -> str:
        advice = rf"(?<=[Ss]et )({'|'.join(OPTIONS)})\b"
        return re.sub(advice, lambda m: f"--{m[1].replace('_', '-')}", str(message))

    show = warnings.showwarning
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *rest: show(with_flags(message), *rest)
            return read(args.data, **{name: getattr(args, name, None) for name in OPTIONS})
    except InputError as error:
        raise InputError(with_flags(error)) from None


def _scores(evaluation: Any, left_out: int, groups: str | None) -> str:
    within = f" in {evaluation.study.group_count:,} groups by {groups}" if groups else ""
    lines = [
        f"Cross-validated on {len(evaluation.y):,} samples{within} ({left_out:,} left out), "
        "with 95% intervals",
        f"{'method':18}{evaluation.measure:27}lead of the GMLM",
    ]
    for name, row in evaluation.scores.iterrows():
        score = f"{row.score:.3f} ({row.low:.3f} to {row.high:.3f})"
        lead = f"{row.lead:+.3f} ({row.lead_low:+.3f} to {row.lead_high:+.3f})"
        lines.append(f"{name:18}{score:27}{'' if name == 'GMLM' else lead}".rstrip())
    return "\n".join(lines)
