"""The grammar of scores in PGN comments. docs/reference/chess-files.md lists the spellings.

The compiled reader knows the commonest by itself, and brings every other comment here.
"""

import re
from typing import NamedTuple

from torch_gmlm._support.text import plain
from torch_gmlm.chess.positions.boards import Score
from torch_gmlm.chess.readers.base import Rejected, parse_score
from torch_gmlm.chess.readers.conventions import notes

_LONGEST = 2**12  # of the text that is searched, apart from commands
_NO_VALUE = 32767  # in ChessBase's lists

_SCORE = r"""(?:
      (?P<mate> [+-]? (?: \# | M | mate\ ? ) [+-]? \d{1,9} )
    | (?P<cp> cp\ ? )? (?P<number> [+-]? (?: \d{1,9} (?: [.,]\d{1,9} )? | \.\d{1,9} ) )
      (?P<suffix> \ ? (?: cp | centipawns ) \b )?
    )"""
_DEPTH = r"(?P<depth> \d{1,3} )"
_DEPTH_WORD = r"(?: d | depth ) \ ? [=:]? \ ?"
_TIME = r"\d[\d.:]* \ ? (?: s | ms | sec )"
_END = r"(?! [\w/%+-] | [.,:]\d )"
_NAME = r"[a-z][^:=]{1,40} :\ (?= [+\#-] | M\d | [\d.]+ (?: [/:] | \ ?cp | \ \(?d ) | d )"
# An expected move, a line of play or an engine's name may come first.
_START = rf"^ (?: \( [^()]* \) \ ? | \[ [^\[\]]* \] \ ? | {_NAME} )? [(\[]?"
_TELLING = r"(?= [+\#-] | M\d | mate | cp | \d+ [.,] \d\d | \d+ \ ?cp )"


def _form(spelling: int, pattern: str) -> tuple[int, re.Pattern[str]]:
    return spelling, re.compile(pattern, re.VERBOSE | re.IGNORECASE | re.ASCII)


_FORMS = (
    # +0.31/16 0.7s
    _form(notes.ENGINE, rf"^ (?= [+-]? (?: M\d | \d+\.\d ) ) {_SCORE} / {_DEPTH}"),
    # d=30, wv=0.31
    _form(notes.COMMAND, rf"\b wv \ ?=\ ? {_SCORE} {_END}"),
    # ev=0.31, Eval: +0.31, score cp 31; but not the prose "match score: 3.5"
    _form(
        notes.ENGINE,
        rf"""(?: (?<![a-z]\ ) | (?=\w+=) | (?= \w+ :? \ (?: [+\#-] | cp | mate ) ) )
        \b (?: ev | eval | evaluation | score | sc | (?P<key> cp | ce ) )
        (?: \ ?[=:]\ ? | \  {_TELLING} ) {_SCORE} (?: /{_DEPTH} )? {_END}""",
    ),
    # 20:+0.31, 20/0.31, 20 +0.31
    _form(
        notes.ENGINE,
        rf"""{_START} {_DEPTH} (?: :\ ? (?!0\d) | / | ,?\ (?= [+\#-] | \d+\.\d\d $ ) )
        {_TELLING} {_SCORE} {_END}""",
    ),
    # d20 0.31, depth=20, 31
    _form(
        notes.ENGINE,
        rf"""{_START} {_DEPTH_WORD} {_DEPTH} (?: /\d+ )? [,:;]?
        \ (?! \d+ \ [+-]?[\d.]+ (?:cp)? (?: \  | $ ) ) {_SCORE} {_END}""",
    ),
    # +0.31 20/24 160 35602
    _form(
        notes.ENGINE,
        rf"{_START} (?: {_TELLING} | (?= \S+\ \S+\ \d+\ \d ) ) {_SCORE} \ {_DEPTH} /\d",
    ),
    # (Nf3) +0.31/16, 31/16 5; but not 1/2 or a date
    _form(
        notes.ENGINE,
        rf"""{_START} (?! 1/2 (?: $ | \ ?- ) | \d+/\d{{3}} )
        {_SCORE} \ ?[/|]\ ? d? {_DEPTH} (?! [\d/-] )""",
    ),
    # Nf3 Nc6 +0.31/16
    _form(notes.ENGINE, rf"(?<= [\ )\]] ) {_TELLING} {_SCORE} / {_DEPTH} (?! [\d/] )"),
    # +0.31 d=20, 0.31 (depth 20), +0.31@20
    _form(notes.ENGINE, rf"{_START} {_SCORE} [,;]? \ ? [(\[]? (?: {_DEPTH_WORD} | @ ) {_DEPTH}"),
    # +0.31 (20), +0.31 20 5
    _form(
        notes.ENGINE,
        rf"""{_START} {_TELLING} {_SCORE} ,?\ [(\[]? {_DEPTH} [)\]]?
        (?: \ (?: {_TIME} | [\d ]+ ) )? $""",
    ),
    # 0.31, (+0.31), 31cp 1.2s, +0.31 (Nf3 Nc6)
    _form(
        notes.BARE,
        rf"{_START} {_SCORE} [)\]]? (?: ,?\ (?: {_TIME} | book | pawns | \( [^()]* \) ) )* $",
    ),
    # +0.31 Nf3 Nc6, +0.31, White resigns
    _form(
        notes.BARE,
        rf"""^ (?= [+-]\d+\.\d\d | [+-]?\d+cp ) {_SCORE} [,;]?
        \ (?! s\b | sec ) (?= [a-z(]{{2}} | [a-z][1-8] | O-O | \d+\. )""",
    ),
)
_EVAL = re.compile(r"\[%eval([^\[\]]*)\]")
_EVAL_PARTS = re.compile(
    r" ?(?P<cp>cp ?)?(?P<score>(?:mate )?[^ ,/]*?)(?P<suffix> ?cp)? ?"
    r"(?:[,/] ?(?P<depth>\d{1,9}) ?)?"
)
_LIST = re.compile(r"\[%evp([^\[\]]*)\]")
_OTHER_COMMAND = re.compile(r"\[%(?!e[v\s])\w+\s[^\[\]]*\]", re.ASCII)
_DIGIT = re.compile("[0-9]")
_NAMED_DEPTH = re.compile(r"\b(?:d|depth) ?[=:]? ?(\d{1,3})\b")
_LIKE_A_SCORE = re.compile(
    r"""(?<![\w.:/+-]) (?: [+-]\d+ (?![\d+-])
    | \d+[.,]\d\d (?! \d | [.:]\d | \ ?(?:s|ms|sec)\b | % )
    | [+-]?(?:\#|M)-?\d+\b | \d+\ ?cp\b | mate\ in\ \d | (?:wv|ev|eval) \ ?[=:]\ ?[+-]?\d )""",
    re.VERBOSE | re.IGNORECASE,
)
# Line breaks that can only lie inside a number. Any other is first taken for a space.
_SPLIT_NUMBERS = [
    re.compile(pattern, re.VERBOSE)
    for pattern in (
        r"( (?<![\w+-]) [+\#M-]{1,3} ) \n (?= [\d.M\#+-] )",
        r"( \d ) \n (?= \.\d | \.\n | / )",
        r"( \d\. | / ) \n (?= \d )",
        r"( \d[.,]\d ) \n (?= \d (?! [\d.s] ) )",
        r"( /\d ) \n (?= \d\ \d )",
        r"""( (?: ^ | [()+-] | (?<![dh])[=:] ) \ ? (?: \d | \d{2,4} (?! \n\d+\. ) ) )
        \n (?= \d ) (?! \d+/\d+\s\d+\s\d )""",
    )
]
_BREAK_IN_A_WORD = re.compile(r"(?<!\.\d\d)\n|\n(?!\d)")


class Written(NamedTuple):
    """A score in the unit and from the side that it was written in."""

    score: Score
    note: int
    is_eval: bool = False
    """[%eval] goes before any other score of its move."""


def read_comment(comment: str) -> Written | None:
    """The comment's score, if any. Raises `Rejected` if it seems to have one that is not read."""
    text = plain(comment)
    if "%" in text:
        text = _OTHER_COMMAND.sub(" ", text)
    if "%" not in text and not _DIGIT.search(text):
        return None
    readings = _readings(text)
    if "[%eval" in readings[-1]:
        return _eval(readings)
    for reading in readings:
        if written := _other(reading[:_LONGEST]):
            return written
    if _LIKE_A_SCORE.search(_LIST.sub("", readings[0])):
        raise _unread(readings[0])
    return None


def read_list(comment: str) -> dict[int, Written]:
    """ChessBase's `[%evp first,last,…]`: a score for each number of plies played."""
    text = "".join(plain(comment).split()) if "%" in comment else ""
    if "[%evp" not in text:
        return {}
    found = _LIST.search(text)
    words = found[1].rstrip(",").split(",") if found else []
    if len(words) < 3 or not all(re.fullmatch(r"[+-]?[0-9]{1,6}", word) for word in words):
        raise _unread(text)
    first, last, *values = map(int, words)
    if len(values) != last - first + 1:
        raise Rejected("unreadable_score", f"[%evp {first},{last},…] has {len(values)} scores")
    note = notes.COMMAND | notes.CENTIPAWNS
    return {
        ply: Written(Score(value), note)
        for ply, value in enumerate(values, first)
        if abs(value) != _NO_VALUE
    }


def _readings(text: str) -> list[str]:
    """A line break may stand for a space, or for nothing."""
    if "\n" not in text:
        return [" ".join(text.split())]
    text = "\n".join(filter(None, (" ".join(line.split()) for line in text.split("\n"))))
    for pattern in _SPLIT_NUMBERS:
        text = pattern.sub(r"\1", text)
    return [text.replace("\n", " "), _BREAK_IN_A_WORD.sub("", text).replace("\n", " ")]


def _eval(readings: list[str]) -> Written:
    for reading in readings:
        if (command := _EVAL.search(reading)) and (parts := _EVAL_PARTS.fullmatch(command[1][:99])):
            is_cp = bool(parts["cp"] or parts["suffix"])
            written = _written(notes.COMMAND, parts["score"], is_cp, parts["depth"])
            return written._replace(is_eval=True)
    raise _unread(readings[0])


def _other(text: str) -> Written | None:
    for spelling, pattern in _FORMS:
        if not (found := pattern.search(text)):
            continue
        parts = found.groupdict()
        score = parts["mate"] or parts["number"].replace(",", ".")
        is_cp = bool(parts["cp"] or parts["suffix"] or parts.get("key"))
        depth = parts.get("depth")
        if depth is None and (named := _NAMED_DEPTH.search(text)):
            depth = named[1]
        if depth is None and "book" in text.lower():
            depth = "0"
        is_count = spelling == notes.BARE and score.isdecimal() and not is_cp
        return _written(notes.COUNT if is_count else spelling, score, is_cp, depth)
    return None


def _written(spelling: int, text: str, is_cp: bool, depth: str | None) -> Written:
    score = parse_score(text)
    if score.is_mate:
        return Written(score, spelling if score.value else notes.CERTAIN)
    if not score.value and depth is not None and int(depth) <= 1:
        return Written(score, notes.BOOK)
    is_whole = text.lstrip("+-").isdecimal()
    return Written(score, spelling | (notes.CENTIPAWNS if is_cp else notes.WHOLE * is_whole))


def _unread(text: str) -> Rejected:
    return Rejected("unreadable_score", f"the score in {{{text[:60]}}} cannot be read")
