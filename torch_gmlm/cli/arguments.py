"""The commands and their options."""

import argparse
import csv
from collections.abc import Callable
from typing import Any

from torch_gmlm._support.version import VERSION
from torch_gmlm.cli import commands, tables


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torch-gmlm",
        description="fit and apply predict a response from a table of tensors. The commands from "
        "train on are for chess positions; their scores are in pawns, from White's side.",
    )
    parser.add_argument("--version", action="version", version=f"torch-gmlm {VERSION}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[[argparse.Namespace], None]) -> argparse.ArgumentParser:
        summary = function.__doc__
        subparser = subparsers.add_parser(function.__name__, help=summary, description=summary)
        subparser.set_defaults(command=function)
        return subparser

    fit = command(tables.fit)
    _add(fit, "data DATA", "a table, a file of arrays, or a folder with a file for each sample")
    _add(fit, "--out DIR", "for the model, its report and its results", required=True)
    _add(fit, "--overwrite", "replace a result that is there")
    _add(fit, "--class-weight {balanced}", "predict as if all classes were equally frequent")
    permutations = "also test against N shuffled responses; each takes as long as the first fit"
    _add(fit, "--permutations N", permutations, type=int, default=0)
    _add_column_options(fit)
    _add_file_options(fit)

    apply = command(tables.apply)
    _add(apply, "result DIR", "the folder that fit wrote")
    _add(apply, "data DATA", "new samples; they need no response")
    _add(
        apply,
        "--level SHARE",
        "of the intervals for a number (default: 0.9)",
        type=float,
        default=0.9,
    )
    _add_new_data_options(apply)
    _add_file_options(apply)

    command(tables.example)

    train = command(commands.train)
    _add(
        train,
        "--config FILE",
        "a TOML file; without one, the run is on the embedded sample of engine-made games",
    )
    _add(train, "--set KEY=VALUE", "override one key", action="append", default=[])
    resume = "continue from the run's newest checkpoint, or from this one"
    _add(train, "--resume CHECKPOINT", resume, nargs="?", const=True, default=False)

    prepare = command(commands.prepare)
    _add_store_options(prepare, "a file, a folder, or - for stdin", "threads")
    response = "store the engine's score (the default), or White's result: 0, 0.5 or 1"
    _add(prepare, "--response {score,result}", response, default="score")
    _add_filter_options(prepare)
    _add_score_options(prepare)

    label = command(commands.label)
    _add_store_options(label, "games or FENs: a file, a folder, or - for stdin", "engines")
    _add(label, "--engine PATH", "a UCI engine, or its name on the PATH", required=True)
    limit = label.add_mutually_exclusive_group()
    _add(limit, "--static", "Stockfish's evaluation without a search (the default)")
    _add(limit, "--depth N", "search each position to N plies", type=int)
    _add(limit, "--nodes N", "search N nodes for each position", type=int)
    _add_filter_options(label)

    _add(command(commands.export), "store STORE", "a folder that prepare or label made")

    evaluate = command(commands.evaluate)
    _add(evaluate, "run RUN", "a run directory, or its model.pt")
    _add(evaluate, "data DATA", "a store, or files as for prepare", nargs="+")
    _add(evaluate, "--json", "print JSON, not a table")
    _add(evaluate, "--engine PATH", "a Stockfish, whose static evaluation is scored too")
    _add(evaluate, "--response {score,result}", "default: what the run was trained on")
    _add_score_options(evaluate)

    predict = command(commands.predict)
    _add(predict, "run RUN", "a run directory, or its model.pt")
    _add(predict, "file FILE", "one FEN or EPD a line, or - for stdin")
    _add(predict, "--head NAME", "default: the best on validation games")
    _add(predict, "--explain", "a row for each piece, with its share of the linear score")

    _add(command(commands.report), "run RUN", "a finished run's directory")
    return parser


def _add(
    parser: argparse._ActionsContainer, usage: str, text: str | None = None, **settings: Any
) -> None:
    """`usage` is a name and its value, as in "--out DIR" or "--kind {a,b}", or a switch alone."""
    name, _, value = usage.partition(" ")
    if value.startswith("{"):
        settings["choices"] = tuple(value.strip("{}").split(","))
    elif value:
        settings["metavar"] = value
    else:
        settings.setdefault("action", "store_true")
    parser.add_argument(name, help=text, **settings)


def _names(text: str) -> list[str]:
    return next(csv.reader([text], skipinitialspace=True), [])


def _add_column_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("columns", "Quote a name that holds a comma, as in CSV.")
    _add(group, "--sample COL", "what names a sample", type=_names)
    modes = "what names the levels, such as visit; in a wide table, the parts of the column names"
    _add(group, "--modes COL,COL", modes, type=_names)
    _add(group, "--values COL,COL", "the measurements", type=_names)
    _add(group, "--response COL", "what to predict")
    _add(group, "--covariates COL,COL", "one value for each sample, such as age", type=_names)
    groups = "keeps samples in one fold, such as a subject's trials; none turns off the default"
    _add(group, "--groups COL", groups)
    _add(group, "--metadata FILE", "a second table, whose columns the options above may name")
    _add(group, "--bins MODE=EDGES", "intervals for a mode, as in day=0,30,90", action="append")
    _add(group, "--kind {classes,continuous}", "of the response (default: by its values)")
    _add(group, "--aggregate HOW", "how to combine two rows for one cell, such as mean")
    _add(group, "--response-aggregate HOW", "the same for two responses")
    _add(group, "--name-separator TEXT", "that splits a wide table's names")
    _add(group, "--pattern REGEX", "the same, with a group for each mode")
    _add(group, "--missing TEXT", "one more spelling of NA", action="append")
    _add(group, "--not-missing TEXT", "a name such as NA", action="append")
    _add(group, "--day-first", "in 01/02/2024", action=argparse.BooleanOptionalAction)
    _add(group, "--match-case", "keep Bb from bb")


def _add_new_data_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("columns", "Needed only where they differ from those of fit.")
    _add(group, "--metadata FILE", "a second table, for the new samples")
    _add(group, "--sample COL", "what names a sample", type=_names)
    _add(group, "--modes COL,COL", "what names the levels", type=_names)
    _add(group, "--values COL,COL", "the measurements", type=_names)
    _add(group, "--bins MODE=EDGES", "intervals for a mode", action="append")
    _add(group, "--aggregate HOW", "how to combine two rows for one cell")
    _add(group, "--missing TEXT", "a spelling of NA", action="append")


def _add_file_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("file", "Needed only if the file leaves them in doubt.")
    _add(group, "--sheet NAME", "of a workbook, or a file of an archive, or an object of R")
    _add(group, "--encoding NAME", "such as cp1251")
    _add(group, "--separator CHARACTER", "between the cells")
    _add(group, "--header-row N", "counted from 1, or 0 for none", type=int)
    _add(group, "--decimal MARK", "a point or a comma", choices=(".", ","))


def _add_store_options(parser: argparse.ArgumentParser, files: str, workers: str) -> None:
    _add(parser, "files FILE", files, nargs="+")
    _add(parser, "--out STORE", "the folder to make", required=True)
    _add(parser, "--overwrite", "replace a store that is there")
    _add(parser, "--max-games N", "stop once N games are stored", type=int)
    _add(parser, "--workers N", f"{workers} (default: one for each core)", type=int)


def _add_filter_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("filter", "The defaults are the paper's.")
    _add(group, "--turn {white,black,both}", "to move (default: white)")
    _add(group, "--min-ply N", "half-moves played (default: 10)", type=int)
    _add(group, "--max-score PAWNS", "may be inf (default: 5)", type=float)
    _add(group, "--mate-score PAWNS", "keep forced mates, with this score", type=float)
    quiet = "only positions with no check and no legal capture (default: yes)"
    _add(group, "--quiet", quiet, action=argparse.BooleanOptionalAction)
    _add(group, "--settled", "also positions after which the game went on calmly for two moves")


def _add_score_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "scores", "Inferred for each game or table, unless they are given."
    )
    _add(group, "--unit {auto,pawns,centipawns}", "of the scores in the files", default="auto")
    perspective = (
        "whom a positive score favours; in a game, side-to-move is the side that made the "
        "commented move, and next-to-move its opponent"
    )
    _add(group, "--perspective {auto,white,side-to-move,next-to-move}", perspective, default="auto")
