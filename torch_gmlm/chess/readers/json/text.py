"""JSON as one object a line, however it was written."""

import codecs
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.sources import Source
from torch_gmlm._support.text import MAX_LINE_BYTES, line_blocks, utf8_blocks
from torch_gmlm.chess.readers.base import Rejected, check_length

# An array of objects, perhaps under a key, or objects that each take several lines.
_START = r"""(?:\xef\xbb\xbf)? \s* (?:
      (?: \{ \s* "(?:data|positions|games|rows|items|records)" \s*:\s* )? \[ (?= \s*\{\s*" )
    | (?= \{ [ \t]* [\r\n] \s* "[^"\n]*" \s* : ) )"""
NOT_LINES = re.compile(_START.encode(), re.VERBOSE)
_BETWEEN = re.compile(r"[\s,\[\]\ufeff\x1a}]*")


def uniform_lines(source: Source) -> Iterator[bytes]:
    """Any text as blocks of whole lines. If it is JSON, each object gets a line of its own."""
    rest = utf8_blocks(source)
    first = next(rest, b"")
    blocks = itertools.chain([first], rest)
    return as_lines(source, blocks) if NOT_LINES.match(first) else line_blocks(source, blocks)


def numbered_lines(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Those that are not blank."""
    return ((number, line) for number, line in enumerate(lines) if line.strip())


def json_object(line: str) -> dict[str, Any]:
    check_length(line)
    try:
        content = json.loads(line.rstrip(", \t"))
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise Rejected("unreadable_json", "the line is cut off, or is no JSON object")
    return content


def as_lines(source: Source, blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Blocks of lines, from blocks of which the first begins with `NOT_LINES`."""
    decoder, text, count = codecs.getincrementaldecoder("utf-8")("replace"), "", 0
    for number, block in enumerate(blocks):
        if number == 0 and (start := NOT_LINES.match(block)):
            block = block[start.end() :]
        lines, text = _whole_objects(text + decoder.decode(block))
        count += len(lines)
        if lines:
            yield "".join(lines).encode()
        if len(text) > MAX_LINE_BYTES:
            raise InputError(
                f"{source.name}: object {count + 1} is not valid JSON, or is past the limit of "
                f"{MAX_LINE_BYTES >> 20} MiB an object"
            )
    if text.count("{") > text.count("}") or not (text or count):
        source.is_cut_off = True
    elif text.startswith("{"):
        raise InputError(f"{source.name}: object {count + 1} is not valid JSON")


def _whole_objects(text: str) -> tuple[list[str], str]:
    """Each as a line, and the text that is left."""
    decoder, lines, at = json.JSONDecoder(), list[str](), 0
    while True:
        at = _BETWEEN.match(text, at).end()  # type: ignore[union-attr]
        try:
            end = decoder.raw_decode(text, at)[1]
        except (ValueError, RecursionError):
            return lines, text[at:]
        lines.append(text[at:end].replace("\n", " ").replace("\r", " ") + "\n")
        at = end
