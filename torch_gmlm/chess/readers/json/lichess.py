"""The JSON lines of lichess: games from its API, and positions from its evaluation database.

Both give centipawns for White.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

from torch_gmlm._support.text import plain, whole_lines
from torch_gmlm.chess.positions.boards import Score, Snapshot
from torch_gmlm.chess.readers.base import (
    Games,
    GamesBuilder,
    Rejected,
    Response,
    TableOptions,
    Task,
    parse_score,
)
from torch_gmlm.chess.readers.conventions import notes
from torch_gmlm.chess.readers.json.text import json_object, numbered_lines
from torch_gmlm.chess.readers.pgn.replay import Move, replay
from torch_gmlm.chess.readers.rows import Row, each_row, read_rows

_WRONG_SHAPE = (KeyError, IndexError, TypeError, AttributeError, ValueError)
_WINNERS = {"white": 1.0, "black": 0.0}
_DRAWN_WITHOUT_A_WINNER = ("draw", "stalemate", "outoftime", "timeout", "insufficientMaterialClaim")


def score_of(centipawns: object, mate: object, per_pawn: int) -> Score:
    # In a table of floats, NaN marks the one of the two that does not apply.
    if mate is not None and mate == mate:
        return parse_score(f"#{mate}")
    if centipawns is None:
        raise Rejected("no_scores", "there is no score")
    return parse_score(str(centipawns), per_pawn)


def read_api_games(blocks: Iterable[bytes], options: TableOptions) -> Iterator[Task]:
    return (functools.partial(_parse_games, block, options.response) for block in blocks)


def _parse_games(block: bytes, response: Response) -> Games:
    builder = GamesBuilder()
    for number, line in numbered_lines(whole_lines([block])):
        try:
            snapshots, bad_scores = _game(json_object(line), response)
            builder.add_game(snapshots, ((number, fault) for fault in bad_scores))
        except Rejected as rejected:
            builder.skip_game(number, rejected)
    return builder.build(block.count(b"\n"))


def _game(game: dict[str, Any], response: Response) -> tuple[list[Snapshot], list[Rejected]]:
    if response == "score" and not game.get("analysis"):
        return [], []
    try:
        words = game["moves"].split()
        value = _result(game) if response == "result" else Score(0) if response == "none" else None
        moves = [Move(san, value, notes.CERTAIN) for san in words]
        bad_scores = _label(moves, game["analysis"]) if response == "score" else []
        return replay(moves, game.get("initialFen"), game.get("variant") or ""), bad_scores
    except _WRONG_SHAPE:
        raise Rejected("unreadable_json", "the line is not a game of the lichess API") from None


def _result(game: dict[str, Any]) -> Score:
    if game.get("winner") in _WINNERS:
        return Score(_WINNERS[game["winner"]])
    if game.get("status") in _DRAWN_WITHOUT_A_WINNER:
        return Score(0.5)
    raise Rejected("no_result", "the game has no result")


def _label(moves: list[Move], analysis: list[dict[str, Any]]) -> list[Rejected]:
    bad_scores = []
    for move, entry in zip(moves, analysis, strict=False):
        try:
            move.score = score_of(entry.get("eval"), entry.get("mate"), per_pawn=1)
        except Rejected as rejected:
            bad_scores.append(rejected)
            continue
        is_checkmate = move.score.is_mate and not move.score.value
        move.note = notes.CERTAIN if is_checkmate else notes.COMMAND | notes.CENTIPAWNS
    return bad_scores


def read_evaluations(blocks: Iterable[bytes], options: TableOptions) -> Iterator[Task]:
    read = functools.partial(_evaluation, per_pawn=options.per_pawn())
    return read_rows(each_row(read, numbered_lines(whole_lines(blocks))))


def _evaluation(number: int, line: str, per_pawn: int) -> Row:
    position = json_object(line)
    if "evals" not in position:
        return flat_evaluation(number, position, per_pawn)
    try:
        best = max(position["evals"], key=lambda evaluation: evaluation["depth"])["pvs"][0]
        scores = {"cp": best.get("cp"), "mate": best.get("mate")}
        return flat_evaluation(number, scores | {"fen": position["fen"].strip()}, per_pawn)
    except _WRONG_SHAPE:
        raise Rejected("unreadable_json", "the line has no `fen` with an evaluation") from None


def flat_evaluation(number: int, cells: dict[str, Any], per_pawn: int) -> Row:
    """One of the several rows that a position has in the database's table form."""
    score, depth = score_of(cells.get("cp"), cells.get("mate"), per_pawn), cells.get("depth")
    depth = depth if isinstance(depth, int | float) else None
    note = notes.ROW_FOR_WHITE | notes.CENTIPAWNS * (per_pawn > 1)
    return Row(number, plain(str(cells.get("fen"))).strip(), score, note, depth)
