"""PGN text to tags and main-line moves with their scores. It knows no rule of chess."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from torch_gmlm.chess.positions.boards import Score
from torch_gmlm.chess.readers.base import MAX_PLIES, Rejected
from torch_gmlm.chess.readers.conventions import notes, results
from torch_gmlm.chess.readers.pgn import comments
from torch_gmlm.chess.readers.pgn.replay import Move

MAX_NESTING = 200

_TAG_LINE = re.compile(r'^[ \t]*\[\w+[ \t]+"', re.MULTILINE)
_TOKEN = re.compile(
    r"""
      (?P<tag> \[ [ \t]* (?P<name>[\w+#=:-]+) [ \t]* " (?P<value>.*?) (?: "[ \t]*\] | "?[ \t]*$ ) )
    | (?P<comment> \{ )
    | (?P<draw> 0?[.,]5 \ ?-\ ? 0?[.,]5 ) (?![\w-])
    | (?P<number> \d+ ) \.+
    | (?P<ignored> ^%.* | ;.* | \[.* | \$\d+ | \d+(?=\s) (?<!0000) | e\.p\. | N(?!\S) )
    | (?P<open> \( )
    | (?P<close> \) )
    | (?P<result> (?: 1-0 | 0-1 | 1/2-1/2 | 1/2 | ½-½ ) (?![\w-]) | \* )
    | (?P<move> -- | @@@@ | [\w♔-♟] [\w=@+\#-]* )
    """,
    re.VERBOSE | re.MULTILINE,
)
_NEXT_MOVE = re.compile(r"\s*(?:\d+\.+\s*)?([\w=-]*)")
_FIGURINES = str.maketrans("♔♕♖♗♘♚♛♜♝♞", "KQRBNKQRBN", "♙♟")


class Comment(NamedTuple):
    """`ply` counts the moves before it. It follows the last, or opens a variation for it."""

    ply: int
    text: str
    offset: int
    place: Literal["move", "same move", "other move"] = "move"


@dataclass
class GameText:
    offset: int
    tags: dict[str, str] = field(default_factory=dict)
    moves: list[Move] = field(default_factory=list)
    first_number: str = "1"
    ending: str = ""
    """The result after the moves, if there is one."""
    defect: Rejected | None = None
    """What spoils the whole game."""
    comments: list[Comment] = field(default_factory=list)

    def fen(self) -> str | None:
        """Where the tag has no move number, the first move's stands in."""
        fen = self.tags.get("fen", "").partition(";")[0].strip()
        return f"{fen} 0 {self.first_number}" if len(fen.split()) == 4 else fen or None

    def result(self) -> float | None:
        """White's, by the tag and the end of the moves. None if they give none, or differ."""
        found = set(map(results.for_white, (self.ending, self.tags.get("result", "")))) - {None}
        return found.pop() if len(found) == 1 else None

    def label_with_result(self) -> None:
        if (result := self.result()) is None:
            raise Rejected("no_result", "the game has no result, or two that differ")
        self.label_with(result)

    def label_with(self, value: float) -> None:
        for move in self.moves:
            move.score, move.note = Score(value), notes.CERTAIN

    def label_with_scores(self) -> list[tuple[int, Rejected]]:
        """Give each move its score. Returns the offset and the fault of each that is lost.

        A move's first [%eval] counts, or else its first other score, or else that of a list.
        """
        found: dict[int, comments.Written] = {}
        listed: dict[int, comments.Written] = {}
        lost: dict[int, tuple[int, Rejected]] = {}
        for ply, text, offset, place in sorted(self.comments, key=lambda c: c.place != "move"):
            try:
                listed |= comments.read_list(text)
                if not ply or (ply in found and (found[ply].is_eval or place != "move")):
                    continue
                written = comments.read_comment(text)
                if written and place == "other move":
                    raise Rejected("unreadable_score", "the only score is before a variation")
                if written and (ply not in found or written.is_eval):
                    found[ply] = written
            except Rejected as rejected:
                lost.setdefault(ply, (offset, rejected))
        found, result = listed | found, notes.of_result(self.result())
        for ply, move in enumerate(self.moves, 1):
            if ply in found:
                move.score, move.note = found[ply].score, found[ply].note | result
        return [fault for ply, fault in lost.items() if not ply or ply not in found]


def parse_games(text: str) -> Iterator[GameText]:
    """A game ends at its result or, failing that, where the next one's tags begin."""
    game: GameText | None = None
    position = depth = 0
    kind = None
    while token := _TOKEN.search(text, position):
        previous, kind, position = kind, token.lastgroup, token.end()
        if kind == "tag":
            name = token["name"].lower()
            if game and (game.moves or game.defect or depth or _repeats(game, name)):
                yield _closed(game, depth)
                game, depth = None, 0
            game = game or GameText(token.start())
            game.tags[name] = token["value"].strip()
        elif kind == "comment":
            end, is_closed = _comment_end(text, position)
            if game and not is_closed:
                game.defect = Rejected("unclosed_comment", "a comment is never closed")
            elif game and game.moves and depth == 1 and previous == "open":
                game.comments.append(_before_variation(game, text, position, end))
            elif game and not depth:
                game.comments.append(Comment(len(game.moves), text[position:end], position))
            elif not game and "%" in text[position:end]:  # a list of scores, and no tags
                game = GameText(token.start(), comments=[Comment(0, text[position:end], position)])
            position = end + is_closed
        elif kind == "number" and game and not game.moves:
            game.first_number = token["number"]
        elif kind == "open" and game:
            depth += 1
            if depth > MAX_NESTING and not game.defect:
                limit = f"variations nest past the limit of {MAX_NESTING}"
                game.defect = Rejected("nested_too_deeply", limit)
        elif kind == "close":
            depth = max(depth - 1, 0)
        elif kind in ("result", "draw") and game and not depth:
            game.ending = token[0]
            yield game
            game = None
        elif kind == "move" and not depth:
            game = game or GameText(token.start())
            if len(game.moves) <= MAX_PLIES:
                game.moves.append(Move(token[0].translate(_FIGURINES), offset=token.start()))
    if game:
        yield _closed(game, depth)


def _before_variation(game: GameText, text: str, start: int, end: int) -> Comment:
    """Its score is the played move's only if the variation begins with no other."""
    following = _NEXT_MOVE.match(text, end + 1)
    is_same = not following or following[1] in ("", game.moves[-1].san.rstrip("+#"))
    return Comment(
        len(game.moves), text[start:end], start, "same move" if is_same else "other move"
    )


def _repeats(game: GameText, tag: str) -> bool:
    """A game without moves or result ends where a tag that every game has comes again."""
    return tag in game.tags and tag in ("event", "site", "date", "white", "result", "fen")


def _closed(game: GameText, depth: int) -> GameText:
    if depth and not game.defect:
        game.defect = Rejected("unclosed_variation", "a variation is never closed")
    return game


def _comment_end(text: str, start: int) -> tuple[int, bool]:
    """Where a comment ends, and whether by its own brace and not by the next game's."""
    brace = text.find("}", start)
    tags = _TAG_LINE.search(text, start, len(text) if brace < 0 else brace)
    if tags and (brace < 0 or text.find("{", tags.start(), brace) >= 0):
        return tags.start(), False
    return (len(text), False) if brace < 0 else (brace, True)
