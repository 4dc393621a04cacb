"""The encoding of a whole file of text, where names matter and so the code page does."""

import codecs
import itertools
import re

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.text import decode, wide_encoding

# What spreadsheets and statistics programs save in, apart from Unicode.
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp850", "mac_roman", "cp932", "gb18030", "big5", "cp949", "euc_jp", "koi8_r"),
]
_WORD_BEYOND_ASCII = re.compile(rb"[@-~]{0,20}[\x80-\xff][@-~\x80-\xff]*")
# Western text has no long runs of accents, and no signs or capitals inside its words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[À-ÿ]{3}|\ufffd|[a-z][À-ÖØ-ÞŠŽŒŸ]|[A-Z][À-ÖØ-ÞŠŽŒŸ][a-z]"
    r"|[^\W\d][¡-¬®¯±³¶¸-¿ƒ„†‡ˆ‰‹›˜‚][a-z]|[£¥][a-z]"
)


def as_utf8(name: str, data: bytes, encoding: str | None = None) -> tuple[bytes, str | None]:
    """The text in UTF-8, and the name of its code page if that had to be guessed."""
    if encoding := encoding or wide_encoding(data[:4]):
        return _decoded(name, data, encoding).encode(), None
    if data.isascii() or _is_utf8(data):
        return data, None
    lines = data.splitlines(keepends=True)
    foreign = (line for line in lines if not _is_utf8(line))
    words = (word for line in foreign for word in _WORD_BEYOND_ASCII.findall(line))
    guess = _code_page(b" ".join(dict.fromkeys(itertools.islice(words, 5000))))
    if guess == "cp1252":  # line by line, since joined files may mix it with UTF-8
        return "".join(map(decode, lines)).encode(), guess
    return data.decode(guess, errors="replace").encode(), guess


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _decoded(name: str, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"the encoding {encoding!r} is not known; cp1252 is an example") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise InputError(f"{name}, line {line}: the text is not in {encoding}") from None


def _code_page(words: bytes) -> str:
    """A few names are too little for a detector, so Western text is recognised first."""
    if not _NOT_WESTERN.search(words.decode("cp1252", errors="replace")):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return codecs.lookup(best.encoding).name if best else "cp1252"
