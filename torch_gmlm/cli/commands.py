"""One function for each command. Each imports what it needs, so that the others start quickly."""

import csv
import itertools
import json
import sys
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import user_path

_ROWS_AT_ONCE = 4096


def train(args: Namespace) -> None:
    """train a model, fit its heads, and write the results"""
    from torch_gmlm.chess.runs.config_file import load_config

    resume = args.resume if isinstance(args.resume, bool) else user_path(args.resume)
    path, overrides = user_path(args.config) if args.config else None, args.set
    if resume and not path:  # the run's own config, if it has got that far
        run_dir = user_path(load_config(None, overrides).run.dir)
        if resume is not True:  # a checkpoint of the second stage lies one folder deeper
            folders = resume.resolve().parents[1:3]
            run_dir = next(
                (f for f in folders if (f / "config.toml").exists()), run_dir / "checkpoints"
            )
        if (run_dir / "config.toml").exists():
            path, overrides = run_dir / "config.toml", [f"run.dir={run_dir}", *overrides]
    config = load_config(path, overrides)

    from torch_gmlm.chess.runs import run

    if evaluation := run.train(config, resume):
        run_dir = user_path(config.run.dir)
        print(_r2_table(evaluation))
        print(f"\npiece-square tables: {run_dir / 'psqt.png'} (also .csv, .json and .h)")
        print(f"report: {run_dir / 'report.html'}")


def prepare(args: Namespace) -> None:
    """filter positions and pack them into a store"""
    from pydantic import ValidationError

    from torch_gmlm.chess.data import preparation
    from torch_gmlm.chess.data.counts import describe_counts
    from torch_gmlm.chess.positions.filter import PositionFilter

    given = {name: getattr(args, name) for name in PositionFilter.model_fields}
    try:
        keep = PositionFilter(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        option = str(problem["loc"][0]).replace("_", "-")
        raise InputError(f"--{option}: {problem['msg'].replace('Input', 'it')}") from None
    manifest = preparation.prepare(
        args.files,
        args.out,
        keep,
        unit=args.unit,
        perspective=args.perspective,
        response=args.response,
        max_games=args.max_games,
        workers=args.workers,
        overwrite=args.overwrite,
    ).manifest
    print(f"{args.out}: {manifest['positions']:,} positions from {manifest['games']:,} games")
    print(f"skipped: {describe_counts(manifest['skipped'])}")
    for test, count in manifest["filter_not_applied"].items():
        print(f"{test} was not applied to {count:,} positions, whose format cannot answer it")


def export(args: Namespace) -> None:
    """print a store as CSV: game,ply,board,turn,score"""
    from torch_gmlm.chess.data.export import csv_chunks
    from torch_gmlm.chess.data.store import Store

    sys.stdout.writelines(csv_chunks(Store(args.store)))


def evaluate(args: Namespace) -> None:
    """print the R² of each head on other games"""
    from torch_gmlm.chess.data.selection import Selection
    from torch_gmlm.chess.data.splits import open_data
    from torch_gmlm.chess.readers.base import TableOptions
    from torch_gmlm.chess.runs import evaluation
    from torch_gmlm.chess.runs.inputs import unseen_games
    from torch_gmlm.chess.scoring.scorer import Scorer

    scorer = Scorer.load(args.run)
    response: Any = args.response or scorer.response
    if args.engine and response == "result":
        raise InputError("--engine compares scores, and cannot be used with results")
    keep, options = scorer.evaluation_filter, TableOptions(args.unit, args.perspective, response)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        stores = open_data(args.data, keep, options, Path(cache))
        sample = evaluation.evaluation_sample(
            unseen_games(user_path(args.run), Selection(stores, keep))
        )
    result = evaluation.evaluate(scorer, sample, response)
    if args.engine:
        from torch_gmlm.chess.scoring.engine import evaluate_engine

        result["engine"] = evaluate_engine(args.engine, sample)
    print(json.dumps(result, indent=2) if args.json else _r2_table(result))


def predict(args: Namespace) -> None:
    """score one FEN or EPD a line; prints CSV: fen,prediction"""
    from torch_gmlm.chess.readers.fen_list import read_fens
    from torch_gmlm.chess.scoring.psqt import Explainer
    from torch_gmlm.chess.scoring.scorer import Scorer

    if args.explain and args.head not in (None, "linear"):
        raise InputError(f"--explain splits the linear head's score, not that of {args.head}")
    scorer = Scorer.load(args.run)
    head, explain = ("linear", Explainer(scorer)) if args.explain else (args.head, None)
    positions, writer = read_fens(args.file), csv.writer(sys.stdout, lineterminator="\n")
    for number in itertools.count():
        chunk = list(itertools.islice(positions, _ROWS_AT_ONCE))
        predictions = scorer.predict([board for _, board in chunk], head).tolist()
        if number == 0:
            writer.writerow(
                ["fen", "prediction", *(["piece", "square", "share"] if explain else [])]
            )
        if not chunk:
            return
        for (fen, board), prediction in zip(chunk, predictions, strict=True):
            tails = (
                [[*piece, f"{share:.4f}"] for *piece, share in explain(board)] if explain else [[]]
            )
            writer.writerows([fen, f"{prediction:.4f}", *tail] for tail in tails)


def report(args: Namespace) -> None:
    """write a run's report.html again"""
    from torch_gmlm.chess.report import write_report

    print(write_report(user_path(args.run)))


def _r2_table(evaluation: dict[str, Any]) -> str:
    kind = "engine-made " if evaluation.get("engine_made") else ""
    by_result = evaluation.get("response") == "result"
    lines = [
        f"R² {'of the result ' * by_result}on "
        f"{evaluation['positions']:,} positions from {evaluation['games']:,} {kind}games",
        f"{'head':<8}{'GMLM':>7}{'95% interval':>18}{'piece counts':>15}"
        + "  log-loss" * by_result,
    ]
    for name, head in evaluation["heads"].items():
        interval = "{:.3f} to {:.3f}".format(*head["r2_interval"])
        mark = "  (default)" if name == evaluation["default_head"] else ""
        loss = f"{head['log_loss']:>10.4f}" if by_result else ""
        lines.append(
            f"{name:<8}{head['r2']:>7.3f}{interval:>18}{head['piece_counts_r2']:>15.3f}"
            + loss
            + mark
        )
    if stages := evaluation.get("stages"):
        lines += [
            "",
            f"{'what the head sees':<20}{'numbers':>7}{'R²':>7}{'gain, and its 95% interval':>29}",
        ]
    for name, stage in (stages or {}).items():
        gain = stage.get("gain_interval") and "{:+.3f} ({:+.3f} to {:+.3f})".format(
            stage["gain"], *stage["gain_interval"]
        )
        row = (
            f"{name.replace('_', ' '):<20}{stage['numbers']:>7}{stage['r2']:>7.3f}{gain or '':>29}"
        )
        lines.append(row.rstrip())
    if engine := evaluation.get("engine"):
        lines += ["", f"{engine['name']}, static evaluation", f"{'':<12}{'linear':>7}{'gam':>8}"]
        for name, heads in engine["evaluations"].items():
            lines.append(f"{name:<12}{heads['linear']['r2']:>7.3f}{heads['gam']['r2']:>8.3f}")
    return "\n".join(lines)
