"""The byte that a reader notes beside each record, from which its side and unit are decided.

It holds a spelling, perhaps a unit, and perhaps the game's result.
"""

SPELLING = 0b111
CERTAIN = 0  # it can only be from White's side, as "1-0" is, or a checkmate on the board
COMMAND = 1  # [%eval 0.31], [%evp …] or wv=0.31, which are meant to be from White's side
ENGINE = 2  # a comment with a depth or a key, as in +0.31/16, which is mostly the mover's
BARE = 3  # a comment that is only a score
COUNT = 4  # a comment that is only digits, and may as well be seconds or a year
BOOK = 5  # a zero that no search gave
ROW_FOR_WHITE = 6  # a position of a format that is usually from White's side
ROW_TO_MOVE = 7  # a position of a format that is usually from the side to move

# A row's score is in pawns already, while a comment's is as it was written.
WHOLE = 8  # it has neither a decimal point nor a unit
CENTIPAWNS = 16

RESULT_SHIFT = 5


def of_result(result: float | None) -> int:
    """0 if White's result is unknown, and otherwise 1, 2 or 3 for a loss, a draw or a win."""
    return 0 if result is None else 1 + round(2 * result) << RESULT_SHIFT
