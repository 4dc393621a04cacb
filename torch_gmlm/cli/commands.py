"""One function for each command. Each imports what it needs, so that the others start quickly."""

import contextlib
import csv
import itertools
import json
import signal
import sys
import tempfile
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import user_path

_ROWS_AT_ONCE = 4096
_SHARE_COLUMNS = ("piece", "square", "share")


def train(args: Namespace) -> None:
    """train a model, fit its heads, and write the results"""
    from torch_gmlm.chess.runs.config_file import load_config

    resume = args.resume if isinstance(args.resume, bool) else user_path(args.resume)
    path, overrides = user_path(args.config) if args.config else None, args.set
    if resume and not path:  # the run's own config, if it has got that far
        run_dir = user_path(load_config(None, overrides).run.dir)
        if resume is not True:  # a checkpoint of the second stage lies one folder deeper
            runs = (f for f in resume.resolve().parents[1:3] if (f / "config.toml").exists())
            run_dir = next(runs, run_dir / "checkpoints")
        if (run_dir / "config.toml").exists():
            path, overrides = run_dir / "config.toml", [f"run.dir={run_dir}", *overrides]
    config = load_config(path, overrides)

    from torch_gmlm.chess.runs import run

    if evaluation := run.train(config, resume):
        run_dir = user_path(config.run.dir)
        print("\n".join(_r2_table(evaluation)))
        print(f"\npiece-square tables: {run_dir / 'psqt.png'} (also .csv, .json and .h)")
        print(f"report: {run_dir / 'report.html'}")


def prepare(args: Namespace) -> None:
    """filter positions and pack them into a store"""
    from torch_gmlm.chess.data import preparation

    _write_store(preparation.prepare, args, "unit", "perspective", "response")


def label(args: Namespace) -> None:
    """let an engine score games or FENs, and pack them into a store"""
    from torch_gmlm.chess.engines import labelling

    with _exiting_on_signals():
        _write_store(labelling.label, args, "engine", "depth", "nodes")


def _write_store(write: Callable[..., Any], args: Namespace, *own_options: str) -> None:
    from pydantic import ValidationError

    from torch_gmlm.chess.data.counts import describe_counts
    from torch_gmlm.chess.positions.filter import PositionFilter

    given = {name: getattr(args, name) for name in PositionFilter.model_fields}
    try:
        keep = PositionFilter(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        option = str(problem["loc"][0]).replace("_", "-")
        raise InputError(f"--{option}: {problem['msg'].replace('Input', 'it')}") from None
    names = (*own_options, "max_games", "workers", "overwrite")
    options = {name: getattr(args, name) for name in names}
    manifest = write(args.files, args.out, keep, **options).manifest
    print(f"{args.out}: {manifest['positions']:,} positions from {manifest['games']:,} games")
    if engine := manifest.get("engine"):
        print(f"scores: {engine['name']}, {engine['limit']}")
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
        games = unseen_games(user_path(args.run), Selection(stores, keep))
        sample = evaluation.evaluation_sample(games)
    result = evaluation.evaluate(scorer, sample, response)
    if args.engine:
        from torch_gmlm.chess.scoring.engine import evaluate_engine

        with _exiting_on_signals():
            result["engine"] = evaluate_engine(args.engine, sample)
    print(json.dumps(result, indent=2) if args.json else "\n".join(_r2_table(result)))


def predict(args: Namespace) -> None:
    """score one FEN or EPD a line; prints CSV: fen,prediction"""
    from torch_gmlm.chess.readers.fen_list import read_fens
    from torch_gmlm.chess.scoring.psqt import Explainer
    from torch_gmlm.chess.scoring.scorer import Scorer

    if args.explain and args.head not in (None, "linear"):
        raise InputError(f"--explain splits the linear head's score, not that of {args.head}")
    if args.file.count("/") == 7 and " " in args.file and not user_path(args.file).exists():
        raise InputError("FILE looks like a FEN; put it in a file, or pipe it in and give - here")
    scorer = Scorer.load(args.run)
    head, explain = ("linear", Explainer(scorer)) if args.explain else (args.head, None)
    positions, writer = read_fens(args.file), csv.writer(sys.stdout, lineterminator="\n")
    for number in itertools.count():
        chunk = list(itertools.islice(positions, _ROWS_AT_ONCE))
        predictions = scorer.predict([board for _, board in chunk], head).tolist()
        if number == 0:
            writer.writerow(["fen", "prediction", *(_SHARE_COLUMNS if explain else ())])
        if not chunk:
            return
        for (fen, board), prediction in zip(chunk, predictions, strict=True):
            row = [fen, f"{prediction:.4f}"]
            if explain:
                writer.writerows([*row, *piece, f"{share:.4f}"] for *piece, share in explain(board))
            else:
                writer.writerow(row)


def report(args: Namespace) -> None:
    """write a run's report.html again"""
    from torch_gmlm.chess.report import write_report

    print(write_report(user_path(args.run)))


@contextlib.contextmanager
def _exiting_on_signals() -> Iterator[None]:
    """By default these signals end Python at once, which would leave a busy engine running."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    with contextlib.ExitStack() as stack:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) == signal.SIG_DFL:  # and not ignored, as under nohup
                stack.callback(signal.signal, number, signal.SIG_DFL)
                signal.signal(number, lambda received, _: sys.exit(128 + received))
        yield


def _r2_table(evaluation: dict[str, Any]) -> Iterator[str]:
    by_result = evaluation.get("response") == "result"
    target, loss = ("of the result ", "  log-loss") if by_result else ("", "")
    games, kind = evaluation["games"], "engine-made " if evaluation.get("engine_made") else ""
    yield f"R² {target}on {evaluation['positions']:,} positions from {games:,} {kind}games"
    yield f"{'head':<8}{'GMLM':>7}{'95% interval':>18}{'piece counts':>15}{loss}"
    for name, head in evaluation["heads"].items():
        interval = "{:.3f} to {:.3f}".format(*head["r2_interval"])
        mark = "  (default)" if name == evaluation["default_head"] else ""
        loss = f"{head['log_loss']:>10.4f}" if by_result else ""
        scores = f"{head['r2']:>7.3f}{interval:>18}{head['piece_counts_r2']:>15.3f}"
        yield f"{name:<8}{scores}{loss}{mark}"
    if stages := evaluation.get("stages"):
        yield "\nwhat the head sees  numbers     R²   gain, and its 95% interval"
        for name, stage in stages.items():
            row = f"{name.replace('_', ' '):<20}{stage['numbers']:>7}{stage['r2']:>7.3f}"
            if ends := stage.get("gain_interval"):
                row += "{:+.3f} ({:+.3f} to {:+.3f})".format(stage["gain"], *ends).rjust(29)
            yield row
    if engine := evaluation.get("engine"):
        yield f"\n{engine['name']}, static evaluation\n{'':<12}{'linear':>7}{'gam':>8}"
        for name, heads in engine["evaluations"].items():
            yield f"{name:<12}{heads['linear']['r2']:>7.3f}{heads['gam']['r2']:>8.3f}"
