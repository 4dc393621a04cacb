"""Text as people save it, made uniform: UTF-8, LF, no byte-order marks, whole lines."""

import codecs
import csv
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.sources import Source

SEPARATORS = "\t;|,"
"""What stands between the cells of a row, from the surest sign to the least sure."""
MAX_LINE_BYTES = 4 * 2**20
TOO_LONG = b"\x00too long\x00"
"""Stands in for a line or a game that is past its limit."""

_HOPELESS_LINE_BYTES = 128 * 2**20
_MAX_EMPTY_CELLS = 50_000  # a spreadsheet has 16,384 columns
_END_OF_FILE_MARK = b"\x1a"  # DOS's `copy` appends one
_UNSEEN = re.compile("[\u200b-\u200f\u2060]|\x1b\\[[0-9;]*m")  # zero widths and colour codes
_PUNCTUATION = str.maketrans("−‐‒–—‘’“”", "-----''\"\"")


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by the zero bytes of ASCII characters."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    zeros = [byte == 0 for byte in start[:4]]
    if zeros == [False, True] * 2:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False] * 2 else None


def decode(data: bytes) -> str:
    """UTF-8, or else Windows' Latin-1. Only names and notes can differ between code pages."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def utf8_blocks(source: Source) -> Iterator[bytes]:
    """The source's blocks, converted if they are UTF-16 or UTF-32."""
    if encoding := wide_encoding(source.start):
        texts = codecs.iterdecode(source.blocks(), encoding, errors="replace")
        return (text.encode() for text in texts)
    return source.blocks()


def line_blocks(source: Source, blocks: Iterable[bytes] | None = None) -> Iterator[bytes]:
    """Blocks of whole lines. Only a cut-off file's last block may lack its final newline.

    `blocks` stands in for `utf8_blocks(source)`, if that has been begun.
    """
    blocks = utf8_blocks(source) if blocks is None else blocks
    partial, partial_length = b"", 0
    for block in _with_lf(blocks):
        first_end = block.find(b"\n")
        partial_length += len(block) if first_end < 0 else first_end
        if partial_length > _HOPELESS_LINE_BYTES:
            raise InputError(
                f"{source.name} has a line of over {_HOPELESS_LINE_BYTES >> 20} MiB, so it is not "
                f"read further; the limit on a line is {MAX_LINE_BYTES >> 20} MiB"
            )
        if partial_length > MAX_LINE_BYTES:
            partial, block = TOO_LONG, b"" if first_end < 0 else block[first_end:]
        end = block.rfind(b"\n") + 1
        if end:
            yield _without_marks(b"".join((partial, memoryview(block)[:end])))
            partial, partial_length = b"", len(block) - end
        partial += block[end:]
    if partial := _without_marks(partial):
        yield partial if source.is_cut_off else partial + b"\n"


def whole_lines(blocks: Iterable[bytes]) -> Iterator[str]:
    """Each line without its newline. The half line at the end of a cut-off file is left out."""
    pieces = (block.split(b"\n")[:-1] for block in blocks)
    return map(decode, itertools.chain.from_iterable(pieces))


def count_lines(text: bytes | memoryview) -> int:
    """Several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def plain(text: str) -> str:
    """Undo what word processors, spreadsheets and terminals do to a FEN or a number."""
    if text.isascii() and "\x1b" not in text:
        return text
    return unicodedata.normalize("NFKC", _UNSEEN.sub("", text)).translate(_PUNCTUATION)


def split_cells(line: str, separator: str) -> list[str]:
    """The cells of one line, so that a stray quote spoils its own row and no other."""
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def check_width(name: str, line: str, most: int) -> None:
    """Refuse a row of more than `most` cells, or with a long run of empty ones."""
    if len(line) < min(most, _MAX_EMPTY_CELLS):
        return
    for separator in SEPARATORS:
        if separator * _MAX_EMPTY_CELLS in line:
            limit = f"{_MAX_EMPTY_CELLS:,} empty cells on end"
        elif line.count(separator) >= most:
            limit = f"{most:,} cells"
        else:
            continue
        raise InputError(f"{name} has a row that is past the limit of {limit}")


def uniform(text: bytes) -> bytes:
    """A whole file of UTF-8 with LF for each line end, and without marks."""
    return _without_marks(next(_with_lf([text])))


def _with_lf(blocks: Iterable[bytes]) -> Iterator[bytes]:
    after_cr = False
    for block in blocks:
        if after_cr:
            block = block.removeprefix(b"\n")
        after_cr = block.endswith(b"\r")
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def _without_marks(text: bytes) -> bytes:
    for mark in (codecs.BOM_UTF8, _END_OF_FILE_MARK):
        if mark[:1] in text:  # a search for one byte is many times faster than for three
            text = text.replace(mark, b"")
    return text
