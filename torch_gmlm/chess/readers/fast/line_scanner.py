"""Reads the FEN of each row, and sorts the rows into kinds by the rest of their text.

It knows no spelling of a score. Rows of one kind agree in all that matters beside the position, so
the format's own reader has to read only one of them.
"""

from typing import NamedTuple

import numpy as np

from torch_gmlm._support.compiled import helper, kernel
from torch_gmlm.chess.positions.records import RECORD
from torch_gmlm.chess.readers.fast import fen, rules
from torch_gmlm.chess.readers.fast.game import IS_WORD, UNSURE
from torch_gmlm.chess.readers.rows import LONGEST_RUN, SHORTEST_RUN, SQUARES_OF_TWO_MOVES, Syntax

__all__ = ["UNSURE", "run_lengths", "scan", "warm_up"]

_USED, _UNUSED, _FEN, _DEPTH = range(4)
_START, _KIND, _FEN_START, _FEN_END, _MOVE, _DEPTHS, _NEAR, _GROWN, _SAME = range(9)
_IS_PLAIN = np.isin(np.arange(256), [ord("\t"), *range(32, 127)]) & (np.arange(256) != ord('"'))
_LONGEST_ROW = 1999  # longer ones may be past a limit


@helper
def _mixed(key: int, value: int) -> int:
    key = (key ^ value) * 0x5851F42D4C957F2D
    return key ^ key >> 32 & 0xFFFFFFFF


@helper
def _spaces(text: np.ndarray, at: int, key: int) -> tuple[int, int]:
    while text[at] == ord(" "):
        at, key = at + 1, _mixed(key, ord(" "))
    return at, key


@helper
def _cell(
    text: np.ndarray, at: int, key: int, delimiter: int, is_used: bool, is_quoted: bool
) -> tuple[int, int]:
    """Up to the delimiter, a quotation mark or the line's end."""
    stop = 0 if is_quoted else delimiter
    while at != UNSURE:
        byte = text[np.uint64(at)]
        if not _IS_PLAIN[byte] or byte == stop:
            break
        at, key = at + 1, _mixed(key, byte) if is_used else key
    return at, key


@helper
def _position(
    text: np.ndarray, at: int, key: int, board: np.ndarray, facts: np.ndarray, row: int
) -> tuple[int, int]:
    """Formats may take a move number below 2 for none, so those are kinds of their own."""
    end, move = fen.read_fen(text, at, board)
    facts[_FEN_START, row], facts[_FEN_END, row], facts[_MOVE, row] = at, end, move
    is_padded = 0 <= move < 10 and text[end - 2] != ord(" ")
    return UNSURE if is_padded else end, _mixed(key, 300 + min(move, 2))


@helper
def _columns(
    text: np.ndarray,
    at: int,
    delimiter: int,
    roles: np.ndarray,
    board: np.ndarray,
    facts: np.ndarray,
    row: int,
) -> tuple[int, int]:
    """A row of a table: its last byte, and the key of its kind."""
    key, has_position = 1, False
    for role in roles:
        at, key = _spaces(text, at, key)
        is_quoted = text[at] == ord('"')
        at, key = at + is_quoted, _mixed(key, 400 + is_quoted)
        if role == _FEN:
            (at, key), has_position = _position(text, at, key, board, facts, row), True
        elif role == _DEPTH:
            end, depth = fen.count(text, at)
            if text[end] == delimiter or text[end] == ord("\n") or text[end] == ord('"'):
                at, key, facts[_DEPTHS, row] = end, _mixed(key, 500), depth
        at, key = _cell(text, at, key, delimiter, role != _UNUSED, is_quoted)
        while not delimiter and text[at] == ord('"'):  # the whole row is one cell
            at, key = _cell(text, at + 1, _mixed(key, ord('"')), delimiter, True, False)
        if is_quoted and delimiter:
            at = at + 1 if text[at] == ord('"') else UNSURE
        if text[at] != delimiter or not delimiter:
            break
        at += 1
    else:
        return UNSURE, 0
    return at if has_position and text[at] == ord("\n") else UNSURE, key


@helper
def _code(text: np.ndarray, at: int, key: int, codes: np.ndarray) -> tuple[int, int, bool]:
    """Also whether the operation may matter."""
    start, code = at, 0
    while IS_WORD[text[at]]:
        code |= (text[at] | 32) << 8 * (at - start) if at - start < 8 else 0
        at, key = at + 1, _mixed(key, text[at])
    is_used = text[at] != ord(" ")
    for known in codes:
        is_used |= code == known
    return at, _mixed(key, 600 + is_used), is_used


@helper
def _ends_row(text: np.ndarray, at: int, delimiter: int) -> int:
    """The row's last byte, if it ends here, and otherwise 0."""
    if text[at] != ord("\n"):
        return 0
    if delimiter != ord("\n"):
        return at
    return at + 2 if text[at + 1] == ord("e") and text[at + 2] == ord("\n") else 0


@helper
def _operations(
    text: np.ndarray,
    at: int,
    delimiter: int,
    codes: np.ndarray,
    board: np.ndarray,
    facts: np.ndarray,
    row: int,
) -> tuple[int, int]:
    """A position and its operations: their last byte, and the key of their kind.

    The first of `codes` is the syntax's `stand_in`.
    """
    key = 1
    if delimiter == ord("\n"):
        at, key, _ = _code(text, at, key, codes)
        at, key = _spaces(text, at, key)
    at, key = _position(text, at, key, board, facts, row)
    first_code = int(facts[_MOVE, row] >= 2)
    while at != UNSURE and not _ends_row(text, at, delimiter):
        if text[at] == delimiter:
            at, key = at + 1, _mixed(key, delimiter)
        at, key = _spaces(text, at, key)
        if text[at] == delimiter or text[at] == ord("\n"):
            continue
        if not ord("a") <= text[at] | 32 <= ord("z"):
            return UNSURE, 0
        at, key, is_used = _code(text, at, key, codes[first_code:])
        at, key = _cell(text, at, key, delimiter, is_used, False)
        while text[at] == ord('"'):
            at, key = _cell(text, at + 1, _mixed(key, 700 * is_used), delimiter, is_used, True)
            at = at + 1 if text[at] == ord('"') else UNSURE
            at, key = _cell(text, at, _mixed(key, 700 * is_used), delimiter, is_used, False)
        if text[at] != delimiter and text[at] != ord("\n"):
            return UNSURE, 0
    return _ends_row(text, at, delimiter) or UNSURE, key


@helper
def _compare(
    text: np.ndarray, board: np.ndarray, memory: np.ndarray, facts: np.ndarray, row: int
) -> None:
    """With the row before, which counts only if that was read too."""
    changed, facts[_GROWN, row] = rules.remember(board, memory)
    facts[_NEAR, row], facts[_SAME, row] = changed <= SQUARES_OF_TWO_MOVES, False
    if row and not changed and facts[_KIND, row - 1] != UNSURE:
        one, other = facts[_FEN_START, row - 1], facts[_FEN_START, row]
        while other < facts[_FEN_END, row] and text[one] == text[other]:
            one, other = one + 1, other + 1
        facts[_SAME, row] = one == facts[_FEN_END, row - 1] and other == facts[_FEN_END, row]


@helper
def _kind(key: int, row: int, slots: np.ndarray, kinds: np.ndarray, count: int) -> int:
    """Look the key up in a hash table. If it is new, it becomes kind `count`."""
    slot = key & len(slots) - 1
    while slots[slot] and kinds[slots[slot] - 1, 0] != key:
        slot = slot + 1 & len(slots) - 1
    if not slots[slot]:
        slots[slot], kinds[count, 0], kinds[count, 1] = count + 1, key, row
    return slots[slot] - 1


@kernel
def _scan(
    text: np.ndarray,
    size: int,
    syntax: tuple[int, np.ndarray, np.ndarray],
    boards: tuple[np.ndarray, np.ndarray],
    output: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> tuple[int, int]:
    (delimiter, roles, codes), (board, memory) = syntax, boards
    words, facts, slots, kinds = output
    start = row = count = 0
    while start < size:
        if text[start] == ord("\n"):
            start += 1
            continue
        facts[_START, row], facts[_KIND, row], facts[_DEPTHS, row] = start, UNSURE, -1
        if len(codes) > 1:
            end, key = _operations(text, start, delimiter, codes, board, facts, row)
        else:
            end, key = _columns(text, start, delimiter, roles, board, facts, row)
        if UNSURE < end < start + _LONGEST_ROW:
            rules.write_record(board, 0, words, row)
            _compare(text, board, memory, facts, row)
            facts[_KIND, row] = _kind(key, row, slots, kinds, count)
            count += facts[_KIND, row] == count
        else:
            while start < size and not _ends_row(text, start, delimiter):
                start += 1
            end = _ends_row(text, start, delimiter) or size
        start, row = end + 1, row + 1
    facts[_START, row] = size
    return row, count


class Scan(NamedTuple):
    """An entry for each row. If its kind is `UNSURE`, only its start means anything."""

    records: np.ndarray
    starts: np.ndarray
    """One more than there are rows."""
    kinds: np.ndarray
    fen_starts: np.ndarray
    fen_ends: np.ndarray
    moves: np.ndarray
    """−1 if the FEN has no move number, as is a depth if there is none."""
    depths: np.ndarray
    is_near: np.ndarray
    """Whether two moves could lead here from the row before."""
    has_grown: np.ndarray
    is_same: np.ndarray
    keys: np.ndarray
    """For each kind, a hash that is the same in every text."""
    examples: np.ndarray
    """For each kind, its first row."""


def scan(text: bytes, lines: int, syntax: Syntax) -> Scan:
    """`text` must consist of that many whole lines."""
    roles = np.full(syntax.columns + 1, _UNUSED, np.int64)
    roles[[*syntax.used, -1]] = _USED
    roles[list(syntax.depth)] = _DEPTH
    roles[syntax.fen] = _FEN
    codes = np.array([syntax.stand_in, *syntax.codes], "S8").view(np.int64)
    records, facts = np.empty(lines, RECORD), np.empty((_SAME + 1, lines + 1), np.int32)
    slots, kinds = np.zeros(2 << lines.bit_length(), np.int32), np.empty((lines, 2), np.int64)
    size, count = _scan(
        np.frombuffer(text + bytes(8), np.uint8),
        len(text),
        (ord(syntax.delimiter or "\0"), roles, codes),
        (rules.new_board(), np.zeros(12, np.int64)),
        (records.view(np.int64).reshape(-1, 4), facts, slots, kinds),
    )
    numbers, flags = facts[_KIND:_NEAR, :size], facts[_NEAR:, :size] != 0
    return Scan(records[:size], facts[_START, : size + 1], *numbers, *flags, *kinds[:count].T)


@kernel
def _cut(is_break: np.ndarray, shortest: int, longest: int, lengths: np.ndarray) -> int:
    run = 0
    for breaks in is_break:
        run += (breaks and lengths[run] >= shortest) or lengths[run] == longest
        lengths[run] += 1
    return run + 1


def run_lengths(is_break: np.ndarray) -> np.ndarray:
    """`rows._runs`, compiled."""
    lengths = np.zeros(len(is_break) // SHORTEST_RUN + 1, np.int64)
    return lengths[: _cut(is_break, SHORTEST_RUN, LONGEST_RUN, lengths)]


def warm_up() -> None:
    run_lengths(scan(b"4k3/8/8/8/8/8/8/4K3 w - - 0\n", 1, Syntax()).is_near)
