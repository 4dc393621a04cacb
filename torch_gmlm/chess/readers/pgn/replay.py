"""A game's moves played out by python-chess, which is the authority on what is legal."""

from collections.abc import Sequence
from dataclasses import dataclass

import chess

from torch_gmlm.chess.positions.boards import Score, Snapshot, snapshot
from torch_gmlm.chess.readers.base import MAX_PLIES, Rejected, valid_board

_STANDARD = {"", "?", "standard", "chess", "normal", "classical", "fromposition"}


@dataclass
class Move:
    san: str
    score: Score | None = None
    """Of the board after the move."""
    note: int = 0
    """How the score was spelled."""
    offset: int = 0
    """Where the move stands in its text."""


class BadMove(Rejected):
    def __init__(self, reason: str, detail: str, move: Move) -> None:
        super().__init__(reason, detail)
        self.move = move


def replay(moves: Sequence[Move], fen: str | None, variant: str) -> list[Snapshot]:
    """The scored positions of a game; raises `Rejected` if any part of it is unsound."""
    if variant.lower().replace(" ", "") not in _STANDARD:
        raise Rejected("other_variant", f"the variant is {variant[:40]}")
    if len(moves) > MAX_PLIES:
        raise Rejected("too_long", f"the game is past the limit of {MAX_PLIES:,} plies")
    board = valid_board(fen) if fen else chess.Board()
    snapshots = []
    for move in moves:
        try:
            parsed = board.parse_san(move.san)
        except ValueError as error:
            kind = "unreadable" if isinstance(error, chess.InvalidMoveError) else "illegal"
            word = "ambiguous" if isinstance(error, chess.AmbiguousMoveError) else kind
            raise BadMove(f"{kind}_move", f"{word} move {move.san[:20]}", move) from None
        if not parsed:
            raise BadMove("null_move", f"null move {move.san}", move)
        board.push(parsed)
        if move.score is not None:
            snapshots.append(snapshot(board, move.score, move.note))
    return snapshots
