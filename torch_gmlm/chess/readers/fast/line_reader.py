"""The same games as `rows.parse_text` gives, from what `line_scanner` found in the text."""

import itertools
import struct
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from torch_gmlm._support.text import count_lines
from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.readers import rows
from torch_gmlm.chess.readers.base import Fault, Games, Rejected
from torch_gmlm.chess.readers.conventions import notes
from torch_gmlm.chess.readers.rows import Row, Syntax

if TYPE_CHECKING:
    from torch_gmlm.chess.readers.fast.line_scanner import Scan

# What a kind of row says of its position. `move` is a move number that overrules the FEN's.
_LABEL = np.dtype([("score", "<f4"), ("move", "<i2"), ("note", "u1"), ("flags", "u1")])
_OWN_MOVE, _UNUSABLE = -1, -2
_pack = struct.Struct("<fhBB").pack
_NO_LABEL = _pack(0, _UNUSABLE, 0, 0)
_MARKED_MOVE = "987654321"
_MOST_LABELS = 2**19


class _Rows(NamedTuple):
    records: np.ndarray
    notes: np.ndarray
    depths: np.ndarray
    is_break: np.ndarray
    """Whether it cannot follow the row before."""
    is_same: np.ndarray
    """Whether it has the FEN of the row before."""
    faults: np.ndarray
    """Its place in a list of faults, or −1."""


class LineReader:
    """For one file, whose kinds of row it remembers. Several threads may use it."""

    def __init__(self, scanner: ModuleType, read: rows.RowReader, syntax: Syntax) -> None:
        self._scanner, self._read, self._syntax = scanner, read, syntax
        self._labels: dict[int, bytes] = {}

    def parse(self, text: bytes) -> Games:
        lines = count_lines(text)
        scan = self._scanner.scan(text, lines, self._syntax)
        labels = self._labels_of(text, scan)
        is_sure = labels["move"] != _UNUSABLE
        if 2 * np.count_nonzero(is_sure) <= len(is_sure):
            return rows.parse_text(text, self._read)
        found, faults = _labelled(scan, labels), list[Fault]()
        if not is_sure.all():
            found, faults = self._with_other_rows(text, scan, labels, found)
        found = _deepest(found)
        lengths = self._scanner.run_lengths(found.is_break)
        games, is_bad = Games(found.records, found.notes, lengths, [], lines), found.faults >= 0
        runs = lengths.cumsum().searchsorted(np.flatnonzero(is_bad), side="right").tolist()
        for run, number in zip(runs, found.faults[is_bad].tolist(), strict=True):
            games.faults.append(faults[number]._replace(game=run))
        games.drop(is_bad)
        return games

    def _labels_of(self, text: bytes, scan: "Scan") -> np.ndarray:
        if len(self._labels) > _MOST_LABELS:
            self._labels = {}
        known, keys = self._labels, scan.keys.tolist()
        labels = [
            known.get(key) or known.setdefault(key, self._label(text, scan, number))
            for key, number in zip(keys, scan.examples.tolist(), strict=True)
        ]
        # The last serves the rows of no kind.
        return np.frombuffer(b"".join([*labels, _NO_LABEL]), _LABEL).take(scan.kinds)

    def _label(self, text: bytes, scan: "Scan", number: int) -> bytes:
        """Read one row. A marked move number shows whether the reader takes it from the FEN."""
        start, end = scan.starts[number : number + 2].tolist()
        fen_start, fen_end = int(scan.fen_starts[number]), int(scan.fen_ends[number])
        written = text[fen_start:fen_end].decode().split(" ")
        if scan.moves[number] >= 2:
            written[5] = _MARKED_MOVE
        marked = text[start:fen_start] + " ".join(written).encode() + text[fen_end:end]
        read = list(self._read(marked))
        if len(read) != 1 or (read[0].depth is None) != (scan.depths[number] < 0):
            return _NO_LABEL
        return _packed(read[0], written)

    def _with_other_rows(
        self, text: bytes, scan: "Scan", labels: np.ndarray, found: _Rows
    ) -> tuple[_Rows, list[Fault]]:
        """Put what the format's reader makes of the unusual rows in their place."""
        is_other = labels["move"] == _UNUSABLE
        edges = np.flatnonzero(np.diff(is_other, prepend=False, append=False)).tolist()
        others: list[Row] = []
        places, links = list[int](), list[tuple[bool, bool]]()
        line = counted = 0
        for first, last in zip(edges[::2], edges[1::2], strict=True):
            start, end = scan.starts[[first, last]].tolist()
            line, counted = line + count_lines(memoryview(text)[counted:start]), start
            stretch = [row._replace(line=line + row.line) for row in self._read(text[start:end])]
            before, after = (_fen(text, scan, labels, number) for number in (first - 1, last))
            *inner, outer = _links([before, *(row.fen for row in stretch), after])
            if after:
                found.is_break[last], found.is_same[last] = outer
            others += stretch
            links += inner
            places += [first] * len(stretch)
        slow, faults = _parsed(others, links)
        sure = np.flatnonzero(~is_other)
        order = np.insert(sure, sure.searchsorted(places), len(labels) + np.arange(len(places)))
        both = zip(found, slow, strict=True)
        return _Rows(*(np.concatenate(pair).take(order) for pair in both)), faults


def _packed(row: Row, written: list[str]) -> bytes:
    if isinstance(row.score, Rejected):
        return _NO_LABEL
    (value, is_mate), move = row.score, _move(written, row.fen.split(" "))
    if is_mate:
        return _pack(np.sign(value), move, row.note if value else notes.CERTAIN, rec.MATE)
    return _pack(value + 0.0, move, row.note, 0)


def _move(written: list[str], read: list[str]) -> int:
    """How the reader numbered the move, from the fields of the FEN that it was given and gave."""
    if read == written:
        return _OWN_MOVE
    if len(read) != 6 or read[:5] != [*written[:4], "0"]:
        return _UNUSABLE
    if read[5:] == written[5:]:
        return _OWN_MOVE
    return int(read[5]) if read[5].isdecimal() and len(read[5]) <= 4 else _UNUSABLE


def _labelled(scan: "Scan", labels: np.ndarray) -> _Rows:
    records, moves = scan.records, scan.moves
    if labels["move"].max() >= 0 or moves.min() < 0:
        moves = np.where(labels["move"] < 0, moves, labels["move"])
        plies = 2 * np.maximum(moves - 1, 0) + rec.has_flag(records, rec.BLACK_TO_MOVE)
        records["ply"], moves = np.where(moves < 0, rec.UNKNOWN_PLY, plies), moves.clip(0)
    records["score"] = labels["score"]
    mates = np.flatnonzero(labels["flags"] != 0)
    records["flags"][mates] |= rec.MATE
    mated = mates[labels["score"][mates] == 0]
    records["score"][mated] = 2.0 * rec.has_flag(records[mated], rec.BLACK_TO_MOVE) - 1
    is_earlier = np.diff(moves, prepend=moves[:1]) < 0
    is_break = ~scan.is_near & (scan.has_grown | is_earlier)
    no_faults = np.full(len(records), -1, np.int32)
    return _Rows(records, labels["note"].copy(), scan.depths, is_break, scan.is_same, no_faults)


def _fen(text: bytes, scan: "Scan", labels: np.ndarray, number: int) -> str:
    if not 0 <= number < len(labels):
        return ""
    fen = text[scan.fen_starts[number] : scan.fen_ends[number]].decode()
    move = labels["move"][number]
    return fen if move == _OWN_MOVE else " ".join([*fen.split()[:4], "0", str(move)])


def _links(fens: list[str]) -> list[tuple[bool, bool]]:
    """`is_break` and `is_same` of all but the first. A row that cannot be read has no FEN."""
    links, last = [], ""
    for earlier, later in itertools.pairwise(fens):
        last = earlier or last
        is_break = bool(later) and not rows.may_follow(last, later)
        links.append((is_break, bool(later) and earlier == later))
    return links


def _parsed(others: list[Row], links: list[tuple[bool, bool]]) -> tuple[_Rows, list[Fault]]:
    games = rows.parse_runs([[row] for row in others])
    numbers = np.where(games.lengths, -1, (games.lengths == 0).cumsum() - 1).astype(np.int32)
    records, noted = np.zeros(len(others), rec.RECORD), np.zeros(len(others), np.uint8)
    records[numbers < 0], noted[numbers < 0] = games.records, games.notes
    depths = np.array([-1 if row.depth is None else row.depth for row in others], float)
    is_break, is_same = np.array(links, bool).reshape(-1, 2).T
    return _Rows(records, noted, depths, is_break, is_same, numbers), games.faults


def _deepest(found: _Rows) -> _Rows:
    """`rows._deepest`, for arrays."""
    has_depth = found.depths >= 0
    repeats = found.is_same[1:] & has_depth[1:] & has_depth[:-1]
    if not repeats.any():
        return found
    firsts = np.flatnonzero(np.append(True, ~repeats))
    most = np.maximum.reduceat(found.depths, firsts).repeat(np.diff(firsts, append=len(has_depth)))
    best = np.flatnonzero(found.depths == most)
    kept = best[best.searchsorted(firsts)]
    return _Rows(*(array.take(kept) for array in found))._replace(is_break=found.is_break[firsts])
