"""The commands and their options."""

import argparse
import csv
from collections.abc import Callable
from importlib import metadata

from torch_gmlm.cli import commands, tables


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torch-gmlm",
        description="fit and apply predict a response from a table of tensors. The commands from "
        "train on are for chess positions; their scores are in pawns, from White's side.",
    )
    parser.add_argument("--version", action="version", version=_version())
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(command: Callable[[argparse.Namespace], None]) -> argparse.ArgumentParser:
        subparser = subparsers.add_parser(
            command.__name__, help=command.__doc__, description=command.__doc__
        )
        subparser.set_defaults(command=command)
        return subparser

    fit = add(tables.fit)
    fit.add_argument(
        "data", metavar="DATA", help="CSV, TSV, Excel, Parquet, or an .npz with x and y"
    )
    fit.add_argument("--out", required=True, metavar="DIR", help="for model.pt and report.html")
    fit.add_argument("--overwrite", action="store_true", help="replace a result that is there")
    _add_column_options(fit)
    _add_file_options(fit)

    apply = add(tables.apply)
    apply.add_argument("result", metavar="DIR", help="the folder that fit wrote")
    apply.add_argument("data", metavar="DATA", help="new samples; they need no response")
    _add_file_options(apply)

    add(tables.example)

    train = add(commands.train)
    train.add_argument(
        "--config",
        metavar="FILE",
        help="a TOML file; without one, the run is on the embedded sample of engine-made games",
    )
    train.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="override one key"
    )
    train.add_argument(
        "--resume",
        nargs="?",
        const=True,
        default=False,
        metavar="CHECKPOINT",
        help="continue from the run's newest checkpoint, or from this one",
    )

    prepare = add(commands.prepare)
    prepare.add_argument(
        "files", nargs="+", metavar="FILE", help="a file, a folder, or - for stdin"
    )
    prepare.add_argument("--out", required=True, metavar="STORE", help="the folder to make")
    prepare.add_argument("--overwrite", action="store_true", help="replace a store that is there")
    prepare.add_argument("--max-games", type=int, metavar="N", help="stop once N games are stored")
    prepare.add_argument("--workers", type=int, metavar="N", help="threads (default: all cores)")
    prepare.add_argument(
        "--response",
        choices=("score", "result"),
        default="score",
        help="store the engine's score (the default), or White's result: 0, 0.5 or 1",
    )
    _add_filter_options(prepare)
    _add_table_options(prepare)

    add(commands.export).add_argument("store", metavar="STORE")

    evaluate = add(commands.evaluate)
    evaluate.add_argument("run", metavar="RUN", help="a run directory, or its model.pt")
    evaluate.add_argument(
        "data", nargs="+", metavar="DATA", help="a store, or files as for prepare"
    )
    evaluate.add_argument("--json", action="store_true", help="print JSON, not a table")
    evaluate.add_argument(
        "--engine", metavar="PATH", help="a Stockfish, whose static evaluation is scored too"
    )
    evaluate.add_argument(
        "--response", choices=("score", "result"), help="default: what the run was trained on"
    )
    _add_table_options(evaluate)

    predict = add(commands.predict)
    predict.add_argument("run", metavar="RUN", help="a run directory, or its model.pt")
    predict.add_argument("file", metavar="FILE", help="one FEN or EPD a line, or - for stdin")
    predict.add_argument("--head", metavar="NAME", help="default: the best on validation games")
    predict.add_argument(
        "--explain",
        action="store_true",
        help="a row for each piece, with its share of the linear score",
    )

    add(commands.report).add_argument("run", metavar="RUN", help="a finished run's directory")
    return parser


def _add_column_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("columns", "Quote a name that holds a comma, as in CSV.")

    def names(text: str) -> list[str]:
        return next(csv.reader([text], skipinitialspace=True), [])

    group.add_argument("--sample", type=names, metavar="COL", help="what names a sample")
    group.add_argument(
        "--modes",
        type=names,
        metavar="COL,COL",
        help="what names the levels, such as visit; in a wide table, the parts of the column names",
    )
    group.add_argument("--values", type=names, metavar="COL,COL", help="the measurements")
    group.add_argument("--response", metavar="COL", help="what to predict")
    group.add_argument(
        "--kind", choices=("classes", "continuous"), help="of the response (default: by its values)"
    )
    group.add_argument(
        "--aggregate", metavar="HOW", help="how to combine two rows for one cell, such as mean"
    )
    group.add_argument("--response-aggregate", metavar="HOW", help="the same for two responses")
    group.add_argument("--name-separator", metavar="TEXT", help="that splits a wide table's names")
    group.add_argument("--pattern", metavar="REGEX", help="the same, with a group for each mode")
    group.add_argument("--missing", action="append", metavar="TEXT", help="one more spelling of NA")
    group.add_argument("--not-missing", action="append", metavar="TEXT", help="a name such as NA")
    group.add_argument("--day-first", action=argparse.BooleanOptionalAction, help="in 01/02/2024")
    group.add_argument("--match-case", action="store_const", const=True, help="keep Bb from bb")


def _add_file_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("file", "Needed only if the file leaves them in doubt.")
    group.add_argument("--sheet", metavar="NAME", help="of a workbook")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251")
    group.add_argument("--separator", metavar="CHARACTER", help="between the cells")
    group.add_argument("--header-row", type=int, metavar="N", help="counted from 1")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")


def _add_filter_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("filter", "The defaults are the paper's.")
    group.add_argument(
        "--turn", choices=("white", "black", "both"), help="to move (default: white)"
    )
    group.add_argument("--min-ply", type=int, metavar="N", help="half-moves played (default: 10)")
    group.add_argument("--max-score", type=float, metavar="PAWNS", help="may be inf (default: 5)")
    group.add_argument(
        "--mate-score", type=float, metavar="PAWNS", help="keep forced mates, with this score"
    )
    group.add_argument(
        "--quiet",
        action=argparse.BooleanOptionalAction,
        help="only positions with no check and no legal capture (default: yes)",
    )
    group.add_argument(
        "--settled",
        action="store_true",
        help="also positions after which the game went on calmly for two moves",
    )


def _add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "scores", "Inferred for each game or table, unless they are given."
    )
    group.add_argument("--unit", choices=("auto", "pawns", "centipawns"), default="auto")
    group.add_argument(
        "--perspective",
        choices=("auto", "white", "side-to-move", "next-to-move"),
        default="auto",
        help="whom a positive score favours; in a game, side-to-move is the side that made the "
        "commented move, and next-to-move its opponent",
    )


def _version() -> str:
    try:
        return f"torch-gmlm {metadata.version('torch-gmlm')}"
    except metadata.PackageNotFoundError:
        return "torch-gmlm (not installed)"
