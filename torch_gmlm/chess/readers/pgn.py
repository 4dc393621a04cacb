"""PGN with [%eval] comments, or with the `+1.55/16` comments of engine matches."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from types import ModuleType

import numpy as np

from torch_gmlm._support.compiled import load_kernels
from torch_gmlm._support.sources import Source
from torch_gmlm._support.text import MAX_LINE_BYTES, TOO_LONG, decode
from torch_gmlm.chess.positions.records import MATE, has_flag
from torch_gmlm.chess.readers.base import Games, GamesBuilder, Rejected, TableOptions, Task
from torch_gmlm.chess.readers.pgn_syntax import ANY_ENGINE_COMMENT, GameText, parse_games
from torch_gmlm.chess.readers.replay import BadMove, replay

MAX_GAME_BYTES = 8 * 2**20

# A result at the end of a line, and then a tag or, after a blank line, a first move.
_SURE_START = re.compile(rb'(?:1-0|0-1|1/2-1/2|\*)[ \t]*\n(?:\s*+(?=\[\w+ ")|\s*?\n(?=1\.))')
# Any line but a tag, and then a tag: for files whose games have no results.
_LIKELY_START = re.compile(rb'[^\]\s]\s*+(?<=\n)(?=\[\w+ ")')
_ENDS_IN_RESULT = re.compile(rb"(?:1-0|0-1|1/2-1/2|\*)\s*\Z")
_TAIL_BYTES = 2**14
_WORTH_COMPILING = 2**18  # python-chess reads this much in about the time that numba takes to load


def read_pgn(source: Source, blocks: Iterable[bytes], options: TableOptions) -> Iterator[Task]:
    for task in _pieces(source, blocks):
        yield functools.partial(_from_centipawns, task) if options.unit == "centipawns" else task


def _from_centipawns(task: Task) -> Games:
    """ChessBase writes whole centipawns. Scores with fractions are pawns, whatever the option."""
    games = task()
    scores = games.records["score"]
    if (scores == scores.round()).all():
        scores[~has_flag(games.records, MATE)] /= 100
    return games


def _pieces(source: Source, blocks: Iterable[bytes]) -> Iterator[Task]:
    """Cut the text into pieces of whole games, each of which is parsed on its own."""
    pending = b""
    for block in blocks:
        if start := _a_late_start(block, _SURE_START):  # the usual case, with one copy
            piece, pending = b"".join((pending, memoryview(block)[:start])), block[start:]
            yield functools.partial(_parser_for(len(piece)), piece)
            continue
        pending += block
        if len(pending) > MAX_GAME_BYTES:
            if start := _a_late_start(pending, _LIKELY_START):
                yield functools.partial(parse_slowly, pending[:start])
                pending = pending[start:]
            else:
                # Keep a marker and the tail, in which the next game's start may be half written.
                dropped_lines = pending.count(b"\n", 0, -_TAIL_BYTES)
                yield functools.partial(GamesBuilder().build, dropped_lines)
                pending = TOO_LONG + pending[-_TAIL_BYTES:]
    if pending.strip():
        yield functools.partial(parse_slowly, pending, source)


def _a_late_start(text: bytes, pattern: re.Pattern[bytes]) -> int:
    if match := pattern.search(text, max(len(text) - _TAIL_BYTES, 0)):
        return match.end()
    return max((match.end() for match in pattern.finditer(text)), default=0)


def _parser_for(size: int) -> Callable[[bytes], Games]:
    return parse_quickly if size >= _WORTH_COMPILING and _scanner() else parse_slowly


def _scanner() -> ModuleType | None:
    return load_kernels("torch_gmlm.chess.readers.fast.scanner", "PGN is read by python-chess")


def parse_quickly(text: bytes) -> Games:
    """The same games as `parse_slowly` gives, to which it hands all that it is unsure of."""
    scanner = _scanner()
    assert scanner is not None
    records, games = scanner.scan(text)
    parts, start, row = [], 0, 0
    for alike in np.split(games, np.flatnonzero(np.diff(games[:, 2] == scanner.UNSURE)) + 1):
        size, lines, count = alike.sum(0).tolist()
        if count < 0:
            parts.append(parse_slowly(text[start : start + size]))
        else:
            parts.append(Games(records[row : row + count], alike[:, 2], [], lines))
        start, row = start + size, row + max(count, 0)
    return parts[0] if len(parts) == 1 else Games.joined(parts)


def parse_slowly(text: bytes, end_of: Source | None = None) -> Games:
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
            _read_around_excess(builder, stretch, line)
        elif end_of and is_open_end:
            _read_stretch(builder, decode(stretch), line, end_of)
        elif b"%eval" in stretch or ANY_ENGINE_COMMENT.search(stretch):
            _read_stretch(builder, decode(stretch), line)
        else:
            builder.add_game([])
        line += stretch.count(b"\n")
    return builder.build(line)


def _read_around_excess(builder: GamesBuilder, stretch: bytes, line: int) -> None:
    """A line that is too long takes its result with it, so the next game is found otherwise."""
    starts = [0, *(match.end() for match in _LIKELY_START.finditer(stretch)), len(stretch)]
    for start, end in itertools.pairwise(starts):
        part = stretch[start:end]
        if TOO_LONG in part or len(part) > MAX_GAME_BYTES:
            limits = f"{MAX_LINE_BYTES >> 20} MiB a line or {MAX_GAME_BYTES >> 20} MiB a game"
            builder.add_fault(line, Rejected("too_long", f"past the limit of {limits}"), "game")
            builder.add_game([])
        else:
            _read_stretch(builder, decode(part), line)
        line += part.count(b"\n")


def _read_stretch(
    builder: GamesBuilder, text: str, first_line: int, end_of: Source | None = None
) -> None:
    for game, following in itertools.pairwise(itertools.chain(parse_games(text), [None])):
        assert game is not None
        if end_of and following is None and _is_cut_off(game, end_of):
            game.defect = Rejected("cut_off", "the file is cut off inside this game")
        has_scores = any(move.score for move in game.moves)
        if not (game.tags or game.has_result or game.defect or has_scores):
            continue  # stray words between games
        try:
            if game.defect:
                raise game.defect
            snapshots = []
            if has_scores:
                snapshots = replay(game.moves, game.fen(), game.tags.get("variant", ""))
        except Rejected as rejected:
            offset = rejected.move.offset if isinstance(rejected, BadMove) else game.offset
            builder.add_fault(first_line + text.count("\n", 0, offset), rejected, "game")
            builder.add_game([])
            continue
        for move, fault in game.bad_scores:
            builder.add_fault(first_line + text.count("\n", 0, move.offset), fault, "position")
        builder.add_game(snapshots)


def _is_cut_off(game: GameText, source: Source) -> bool:
    """Games typed by hand may lack a result; those that announce one in a tag do not."""
    if game.has_result:
        return False
    return source.is_cut_off or "result" in game.tags or bool(game.defect) or not game.moves
