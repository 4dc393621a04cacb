"""The JSON lines of lichess: games from its API, and positions from its evaluation database.

Both give centipawns for White.
"""

import functools
import json
from collections.abc import Iterable, Iterator
from typing import Any

from torch_gmlm._support.text import whole_lines
from torch_gmlm.chess.positions.boards import Score, Snapshot
from torch_gmlm.chess.readers.base import (
    Games,
    GamesBuilder,
    Rejected,
    Task,
    check_length,
    parse_score,
)
from torch_gmlm.chess.readers.replay import Move, replay
from torch_gmlm.chess.readers.rows import Row, read_rows, row_of

_WRONG_SHAPE = (KeyError, IndexError, TypeError, AttributeError, ValueError)


def json_object(line: str) -> dict[str, Any]:
    check_length(line)
    try:
        content = json.loads(line)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise Rejected("unreadable_json", "the line is cut off, or is no JSON object")
    return content


def score_of(centipawns: object, mate: object) -> Score:
    # In a table of floats, NaN marks the one of the two that does not apply.
    if mate is not None and mate == mate:
        return parse_score(f"#{mate}")
    if centipawns is None:
        raise Rejected("no_scores", "there is no score")
    return parse_score(str(centipawns), per_pawn=100)


def read_api_games(blocks: Iterable[bytes]) -> Iterator[Task]:
    return (functools.partial(_parse_games, block) for block in blocks)


def _parse_games(block: bytes) -> Games:
    builder = GamesBuilder()
    for number, line in enumerate(whole_lines([block])):
        if not line.strip():
            continue
        try:
            snapshots, bad_scores = _game(json_object(line))
        except Rejected as rejected:
            snapshots, bad_scores = [], []
            builder.add_fault(number, rejected, "game")
        for fault in bad_scores:
            builder.add_fault(number, fault, "position")
        builder.add_game(snapshots)
    return builder.build(block.count(b"\n"))


def _game(game: dict[str, Any]) -> tuple[list[Snapshot], list[Rejected]]:
    if not game.get("analysis"):
        return [], []
    bad_scores = []
    try:
        moves = [Move(san) for san in game["moves"].split()]
        for move, entry in zip(moves, game["analysis"], strict=False):
            try:
                move.score = score_of(entry.get("eval"), entry.get("mate"))
            except Rejected as rejected:
                bad_scores.append(rejected)
        return replay(moves, game.get("initialFen"), game.get("variant") or ""), bad_scores
    except _WRONG_SHAPE:
        raise Rejected("unreadable_json", "the line is not a game of the lichess API") from None


def read_evaluations(blocks: Iterable[bytes]) -> Iterator[Task]:
    return read_rows(
        row_of(number, functools.partial(_evaluation, number, line))
        for number, line in enumerate(whole_lines(blocks))
        if line.strip()
    )


def _evaluation(number: int, line: str) -> Row:
    position = json_object(line)
    if "evals" not in position:
        return flat_evaluation(number, position)
    try:
        best = max(position["evals"], key=lambda evaluation: evaluation["depth"])["pvs"][0]
        return Row(number, position["fen"].strip(), score_of(best.get("cp"), best.get("mate")))
    except _WRONG_SHAPE:
        raise Rejected("unreadable_json", "the line has no `fen` with an evaluation") from None


def flat_evaluation(number: int, cells: dict[str, Any]) -> Row:
    """One of the several rows that a position has in the database's table form."""
    score, depth = score_of(cells.get("cp"), cells.get("mate")), cells.get("depth")
    depth = depth if isinstance(depth, int | float) else None
    return Row(number, str(cells.get("fen")).strip(), score, depth=depth)
