"""PGN with scores in its comments, or any PGN for its results or its positions.

`syntax` finds the games in the text, `comments` their scores, and `replay` their boards.
"""

import bisect
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from types import ModuleType

import numpy as np

from torch_gmlm._support.compiled import load_kernels
from torch_gmlm._support.sources import Source
from torch_gmlm._support.text import MAX_LINE_BYTES, TOO_LONG, decode
from torch_gmlm.chess.positions.records import MATE
from torch_gmlm.chess.readers.base import (
    Games,
    GamesBuilder,
    Rejected,
    Response,
    TableOptions,
    Task,
)
from torch_gmlm.chess.readers.pgn import comments
from torch_gmlm.chess.readers.pgn.replay import BadMove, replay
from torch_gmlm.chess.readers.pgn.syntax import GameText, parse_games

MAX_GAME_BYTES = 8 * 2**20

# A result at the end of a line, and then a tag or, after a blank line, a first move.
_SURE_START = re.compile(
    rb'(?:1-0|0-1|1/2-1/2|0\.5-0\.5|\*)[ \t]*\n(?:\s*+(?=\[\w+ ")|\s*?\n(?=1\.))'
)
# Any line but a tag, and then a tag: for files whose games have no results.
_LIKELY_START = re.compile(rb'[^\]\s]\s*+(?<=\n)(?=\[\w+ ")')
_ENDS_IN_RESULT = re.compile(rb"(?:1-0|0-1|1/2-1/2|0\.5-0\.5|\*)\s*\Z")
# Any comment but one like `{ [%clk 0:01:00] }`.
_MAY_HAVE_SCORES = re.compile(rb'\{(?!..%c)|\](?<=[^"]\])(?!.\})', re.DOTALL)
_FIRST = re.compile(r"(?:[a-h][34]|N[acfh]3)\b")
_TAIL_BYTES = 2**14
_WORTH_COMPILING = 2**18  # python-chess reads this much in about the time that numba takes to load


def read_pgn(source: Source, blocks: Iterable[bytes], options: TableOptions) -> Iterator[Task]:
    """Cut the text into pieces of whole games, each of which is parsed on its own."""
    response = options.response
    pending = b""
    parse: Callable[[bytes, Response], Games] = parse_slowly
    for block in blocks:
        if start := _a_late_start(block, _SURE_START):  # the usual case, with one copy
            piece, pending = b"".join((pending, memoryview(block)[:start])), block[start:]
            if len(piece) >= _WORTH_COMPILING and _scanner():
                parse = parse_quickly
            yield functools.partial(parse, piece, response)
            continue
        pending += block
        if len(pending) > MAX_GAME_BYTES:
            if start := _a_late_start(pending, _LIKELY_START):
                yield functools.partial(parse_slowly, pending[:start], response)
                pending = pending[start:]
            else:
                # Keep a marker and the tail, in which the next game's start may be half written.
                dropped_lines = pending.count(b"\n", 0, -_TAIL_BYTES)
                yield functools.partial(GamesBuilder().build, dropped_lines)
                pending = TOO_LONG + pending[-_TAIL_BYTES:]
    if pending.strip():
        yield functools.partial(parse_slowly, pending, response, source)


def _a_late_start(text: bytes, pattern: re.Pattern[bytes]) -> int:
    if match := pattern.search(text, max(len(text) - _TAIL_BYTES, 0)):
        return match.end()
    return max((match.end() for match in pattern.finditer(text)), default=0)


def _scanner() -> ModuleType | None:
    return load_kernels("torch_gmlm.chess.readers.fast.scanner", "PGN is read by python-chess")


def parse_quickly(text: bytes, response: Response = "score") -> Games:
    """The same games as `parse_slowly` gives, to which it hands all that it is unsure of."""
    scanner = _scanner()
    assert scanner is not None
    records, notes, openings, games = scanner.scan(text, response != "score")
    counts = games[:, 2].clip(0)
    is_empty, is_unread = _read_other_comments(text, records, notes, openings)
    if response == "result":
        is_unread |= records["score"] < 0
    is_unsure = games[:, 2] == scanner.UNSURE
    is_unsure[counts.cumsum().searchsorted(np.flatnonzero(is_unread), side="right")] = True
    parts, start, row = [], 0, 0
    bounds = [0, *(np.flatnonzero(np.diff(is_unsure)) + 1).tolist(), len(games)]
    for first, last in itertools.pairwise(bounds):
        size, lines = games[first:last, :2].sum(0).tolist()
        rows = slice(row, row + int(counts[first:last].sum()))
        if is_unsure[first:last].any():
            parts.append(parse_slowly(text[start : start + size], response))
        else:
            parts.append(Games(records[rows], notes[rows], counts[first:last], [], lines))
            parts[-1].drop(is_empty[rows])
        start, row = start + size, rows.stop
    return Games.joined(parts)


def _read_other_comments(
    text: bytes, records: np.ndarray, notes: np.ndarray, openings: np.ndarray
) -> np.ndarray:
    """Fill in the scores that were left to the grammar. Gives where there is none, or a fault."""
    is_empty, is_unread = masks = np.zeros((2, len(records)), bool)
    scores, flags, rows = records["score"], records["flags"], np.flatnonzero(openings)
    for row, start in zip(rows.tolist(), openings[rows].tolist(), strict=True):
        try:
            written = comments.read_comment(decode(text[start : text.index(b"}", start)]))
        except Rejected:
            is_unread[row] = True
            continue
        if written is None:
            is_empty[row] = True
            continue
        value, is_mate = written.score
        scores[row] = np.sign(value) if is_mate else value + 0.0
        notes[row] |= written.note
        if is_mate:
            flags[row] |= MATE
            is_unread[row] = not value  # only the board tells who is mated
    return masks


def parse_slowly(text: bytes, response: Response = "score", end_of: Source | None = None) -> Games:
    """Parse with python-chess. If `text` is the end of a source, its last game may be cut off."""
    builder = GamesBuilder()
    starts = [0, *(match.end() for match in _SURE_START.finditer(text)), len(text)]
    line = 0
    for start, end in itertools.pairwise(starts):
        stretch = text[start:end]
        if TOO_LONG not in stretch:
            stretch = stretch.replace(b"\0", b"")  # of a UTF-16 file that was joined to others
        is_open_end = end == len(text) and not _ENDS_IN_RESULT.search(stretch[-_TAIL_BYTES:])
        if TOO_LONG in stretch or len(stretch) > MAX_GAME_BYTES:
            _read_around_excess(builder, stretch, line, response)
        elif end_of and is_open_end:
            _read_stretch(builder, decode(stretch), line, response, end_of)
        elif response != "score" or _MAY_HAVE_SCORES.search(stretch):
            _read_stretch(builder, decode(stretch), line, response)
        else:
            builder.add_game([])
        line += stretch.count(b"\n")
    return builder.build(line)


def _read_around_excess(
    builder: GamesBuilder, stretch: bytes, line: int, response: Response
) -> None:
    """A line that is too long takes its result with it, so the next game is found otherwise."""
    starts = [0, *(match.end() for match in _LIKELY_START.finditer(stretch)), len(stretch)]
    for start, end in itertools.pairwise(starts):
        part = stretch[start:end]
        if TOO_LONG in part or len(part) > MAX_GAME_BYTES:
            limits = f"{MAX_LINE_BYTES >> 20} MiB a line or {MAX_GAME_BYTES >> 20} MiB a game"
            builder.skip_game(line, Rejected("too_long", f"past the limit of {limits}"))
        else:
            _read_stretch(builder, decode(part), line, response)
        line += part.count(b"\n")


def _read_stretch(
    builder: GamesBuilder,
    text: str,
    first_line: int,
    response: Response,
    end_of: Source | None = None,
) -> None:
    breaks = functools.cache(lambda: [found.start() for found in re.finditer("\n", text)])

    def line_of(offset: int) -> int:
        return first_line + bisect.bisect_left(breaks(), offset)

    for game, following in itertools.pairwise(itertools.chain(parse_games(text), [None])):
        assert game is not None
        if end_of and following is None and _is_cut_off(game, end_of):
            game.defect = Rejected("cut_off", "the file is cut off inside this game")
        lost = game.label_with_scores() if response == "score" else []
        has_scores = any(move.score for move in game.moves)
        is_bare_game = (
            response == "none" and len(game.moves) > 1 and _FIRST.match(text, game.offset)
        )
        if not (game.tags or game.ending or game.defect or has_scores or is_bare_game):
            continue  # stray words between games
        try:
            if game.defect:
                raise game.defect
            if response == "result":
                game.label_with_result()
            elif response == "none":
                game.label_with(0.0)
            snapshots = []
            if has_scores or response != "score":
                snapshots = replay(game.moves, game.fen(), game.tags.get("variant", ""))
            builder.add_game(snapshots, ((line_of(offset), fault) for offset, fault in lost))
        except Rejected as rejected:
            offset = rejected.move.offset if isinstance(rejected, BadMove) else game.offset
            builder.skip_game(line_of(offset), rejected)


def _is_cut_off(game: GameText, source: Source) -> bool:
    """Games typed by hand may lack a result; those that announce one in a tag do not."""
    if game.ending:
        return False
    return source.is_cut_off or "result" in game.tags or bool(game.defect) or not game.moves
