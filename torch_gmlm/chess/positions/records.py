"""A scored position in 32 bytes, and its board as 64 squares.

`squares` arrays are (n, 64) bytes from a1, b1, … to h8. A square holds 0 if empty, and otherwise
1 + its plane: White's pawn, knight, bishop, rook, queen, king, then Black's.
"""

import numpy as np

RECORD = np.dtype(
    [
        ("occupied", "<u8"),  # bit s is set if square s holds a piece
        ("pieces", "u1", 16),  # the occupied squares' contents in order, low nibble first
        ("score", "<f4"),  # pawns, from White's side
        ("ply", "<u2"),
        ("rights", "u1"),  # castling KQkq in bits 0-3; 1 + the file of a legal en passant in 4-7
        ("flags", "u1"),
    ]
)

BLACK_TO_MOVE = 1
QUIET = 2  # the side to move is not in check and has no legal capture
MATE = 4  # the score is a forced mate, and only its sign counts
SETTLED = 8  # the game's next two moves capture nothing and keep the score within `SETTLED_PAWNS`

SETTLED_PAWNS = 1.5
UNKNOWN_PLY = 0xFFFF
PIECE_LETTERS = "PNBRQKpnbrqk"
PIECE_NAMES = ("pawn", "knight", "bishop", "rook", "queen", "king")

_OTHER_COLOUR = np.array([0, *range(7, 13), *range(1, 7)], np.uint8)
_MATERIAL = np.array([0, 1, 3, 3, 5, 9, 0, -1, -3, -3, -5, -9, 0], np.int8)
_LETTERS = np.frombuffer(f".{PIECE_LETTERS}".encode(), np.uint8)


def has_flag(records: np.ndarray, flag: int) -> np.ndarray:
    return records["flags"] & flag != 0


def mark_settled(records: np.ndarray, lengths: np.ndarray) -> None:
    """Set the flag in place, on the records of consecutive games of these lengths."""
    pieces, scores = np.bitwise_count(records["occupied"]), records["score"].astype(float)
    scores[has_flag(records, MATE)] = np.nan
    plies = np.repeat(np.arange(len(lengths)) << 17, lengths) + records["ply"]
    count = max(len(records) - 2, 0)
    settled = np.ones(count, bool)
    for ahead in (1, 2):
        now, then = slice(count), slice(ahead, ahead + count)
        settled &= (plies[then] == plies[now] + ahead) & (pieces[then] == pieces[now])
        settled &= np.abs(scores[then] - scores[now]) <= SETTLED_PAWNS + 1e-4  # float32 rounds
    records["flags"][:count] |= settled * np.uint8(SETTLED)


def squares_of_bitboards(bitboards: np.ndarray) -> np.ndarray:
    """One bitboard for each plane, (n, 12), gives (n, 64)."""
    bits = np.unpackbits(bitboards.astype("<u8").view(np.uint8), bitorder="little")
    return (bits.reshape(-1, 12, 64) * np.arange(1, 13, dtype=np.uint8)[:, None]).max(1)


def pack(squares: np.ndarray) -> np.ndarray:
    """Records that hold these boards, of at most 32 pieces, and zeros otherwise."""
    occupied = squares != 0
    nibbles = np.zeros((len(squares), 32), np.uint8)
    nibbles[np.arange(32) < occupied.sum(1, keepdims=True)] = squares[occupied]
    records = np.zeros(len(squares), RECORD)
    records["occupied"] = np.packbits(occupied, bitorder="little").view("<u8")
    records["pieces"] = nibbles[:, 0::2] | nibbles[:, 1::2] << 4
    return records


def unpack(records: np.ndarray) -> np.ndarray:
    occupied = np.unpackbits(records["occupied"].copy().view(np.uint8), bitorder="little")
    pairs = records["pieces"].astype("<u2")
    nibbles = ((pairs | pairs << 4) & 0x0F0F).astype("<u2", copy=False).view(np.uint8).ravel()
    squares = np.zeros(len(occupied), np.uint8)
    squares[np.flatnonzero(occupied.view(bool))] = nibbles.compress(nibbles != 0)
    return squares.reshape(-1, 64)


def mirrored(squares: np.ndarray) -> np.ndarray:
    """Colours swapped and ranks reversed: the same position, with the opposite score."""
    return _OTHER_COLOUR.take(squares.reshape(-1, 8, 8)[:, ::-1]).reshape(-1, 64)


def files_flipped(squares: np.ndarray) -> np.ndarray:
    """The a-file swapped with the h-file, and so on: the same score, but for castling."""
    return squares.reshape(-1, 8, 8)[:, :, ::-1].reshape(-1, 64)


def as_white_to_move(squares: np.ndarray, black: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The boards with those of Black to move mirrored, and the sign that restores their scores."""
    squares = squares.copy()
    squares[black] = mirrored(squares[black])
    return squares, np.where(black, -1, 1).astype(np.float32)


def planes(squares: np.ndarray) -> np.ndarray:
    """(n, 12, 8, 8) in float32. Row 0 is rank 1, and column 0 is file a."""
    at = np.flatnonzero(squares != 0)
    result = np.zeros(len(squares) * 768, np.float32)
    result[((at >> 6) * 11 + squares.take(at) - 1) * 64 + at] = 1
    return result.reshape(-1, 12, 8, 8)


def material(squares: np.ndarray) -> np.ndarray:
    """White's lead by the textbook values 1, 3, 3, 5, 9."""
    return _MATERIAL.take(squares).sum(1)


def board_fens(squares: np.ndarray) -> list[str]:
    """The first field of each FEN."""
    text = np.full((len(squares), 8, 9), ord("/"), np.uint8)
    text[:, :, :8] = _LETTERS.take(squares).reshape(-1, 8, 8)[:, ::-1]
    text[:, 7, 8] = ord("\n")
    fens = text.tobytes()
    for run in range(8, 0, -1):
        fens = fens.replace(b"." * run, b"%d" % run)
    return fens.decode().splitlines()
