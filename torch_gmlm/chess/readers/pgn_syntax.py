"""PGN text to tags and main-line moves with their scores. It knows no rule of chess."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from torch_gmlm.chess.readers.base import MAX_PLIES, Rejected, parse_score
from torch_gmlm.chess.readers.replay import Move

MAX_NESTING = 200

_ENGINE_SCORE = r"\s*([+-]?(?:M\d+|\d+\.\d+))/\d"
_ENGINE_COMMENT = re.compile(_ENGINE_SCORE)
ANY_ENGINE_COMMENT = re.compile(rb"\{" + _ENGINE_SCORE.encode())

_EVAL = re.compile(r"\[%eval\s+([^\s,\[\]]*)\s*(?:,\s*\d+\s*)?\]")
_TAG_LINE = re.compile(r'^[ \t]*\[\w+[ \t]+"', re.MULTILINE)
_TOKEN = re.compile(
    r"""
      (?P<tag> \[ [ \t]* (?P<name>[\w+#=:-]+) [ \t]* " (?P<value>.*?) (?: "[ \t]*\] | "?[ \t]*$ ) )
    | (?P<comment> \{ )
    | (?P<number> \d+ ) \.+
    | (?P<ignored> ^%.* | ;.* | \[.* | \$\d+ | \d+(?=\s) (?<!0000) | e\.p\. | N(?!\S) )
    | (?P<open> \( )
    | (?P<close> \) )
    | (?P<result> (?: 1-0 | 0-1 | 1/2-1/2 | 1/2 | ½-½ ) (?![\w-]) | \* )
    | (?P<move> -- | @@@@ | [\w♔-♟] [\w=@+\#-]* )
    """,
    re.VERBOSE | re.MULTILINE,
)
_FIGURINES = str.maketrans("♔♕♖♗♘♚♛♜♝♞", "KQRBNKQRBN", "♙♟")


@dataclass
class GameText:
    offset: int
    tags: dict[str, str] = field(default_factory=dict)
    moves: list[Move] = field(default_factory=list)
    first_number: str = "1"
    has_result: bool = False
    defect: Rejected | None = None
    """What spoils the whole game."""
    bad_scores: list[tuple[Move, Rejected]] = field(default_factory=list)

    def fen(self) -> str | None:
        """Where the tag has no move number, the first move's stands in."""
        fen = self.tags.get("fen")
        return f"{fen} 0 {self.first_number}" if fen and len(fen.split()) == 4 else fen

    def read_comment(self, comment: str) -> None:
        """The first [%eval] after a move counts; failing that, an engine's `+1.55/16`."""
        move = self.moves[-1]
        explicit = _EVAL.search(comment)
        found = explicit or _ENGINE_COMMENT.match(comment)
        if not found and move.score is None and "[%eval" in comment:
            self.bad_scores.append((move, Rejected("unreadable_score", "a malformed [%eval]")))
        if not found or (move.score is not None and not (explicit and move.is_movers_score)):
            return
        try:
            move.score = parse_score(found[1].replace("−", "-"))
            move.is_movers_score = not explicit
        except Rejected as rejected:
            self.bad_scores.append((move, rejected))


def parse_games(text: str) -> Iterator[GameText]:
    """A game ends at its result or, failing that, where the next one's tags begin."""
    game: GameText | None = None
    position = depth = 0
    while token := _TOKEN.search(text, position):
        kind, position = token.lastgroup, token.end()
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
            elif game and game.moves and not depth:
                game.read_comment(text[position:end])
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
        elif kind == "result" and game and not depth:
            game.has_result = True
            yield game
            game = None
        elif kind == "move" and not depth:
            game = game or GameText(token.start())
            if len(game.moves) <= MAX_PLIES:
                game.moves.append(Move(token[0].translate(_FIGURINES), offset=token.start()))
    if game:
        yield _closed(game, depth)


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
