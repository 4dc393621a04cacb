"""The `torch-gmlm` command. Results go to stdout, and all else to stderr."""

import codecs
import io
import logging
import os
import signal
import sys
import warnings
from argparse import ArgumentParser
from collections.abc import Sequence

from torch_gmlm._support.errors import InputError, TrainingDiverged, TrainingInterrupted
from torch_gmlm.cli.arguments import build_parser

_USER_MISTAKE = 2
_FAILURE = 1
_SIGNALLED = 128
_IN_ASCII = {"²": "^2", "×": "x", "−": "-", "–": "-", "±": "+/-", "…": "...", "Ω": "Omega"}


def main(argv: Sequence[str] | None = None) -> int:
    return run(build_parser(), argv)


def run(parser: ArgumentParser, argv: Sequence[str] | None = None) -> int:
    """Run the command that `parser` names, and turn each kind of failure into a message."""
    _allow_any_character()
    args = parser.parse_args(argv)
    logger, handler = logging.getLogger("torch_gmlm"), _Messages()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: logger.warning("%s", message)
            args.command(args)
        sys.stdout.flush()
    except InputError as error:
        return _fail(f"error: {error}", _USER_MISTAKE)
    except TrainingDiverged as error:
        return _fail(f"error: {error}", _FAILURE)
    except TrainingInterrupted as stop:
        return _fail(f"{stop}. Continue with --resume", _SIGNALLED + stop.signal_number)
    except KeyboardInterrupt:
        return _fail("interrupted", _SIGNALLED + signal.SIGINT)
    except BrokenPipeError:  # as with `| head`; Python would complain again when it flushes
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"error: {place}{error.strerror or error}", _USER_MISTAKE)
    finally:
        logger.removeHandler(handler)
    return 0


def _allow_any_character() -> None:
    """A code page such as cp1251 lacks the ² of R², and printing that would be an error."""
    codecs.register_error("torch_gmlm.spell", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors="torch_gmlm.spell")


def _spelled(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(c) or ascii(c)[1:-1] for c in lacking), error.end


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(_printable(prefix + record.getMessage()), file=sys.stderr)


def _fail(message: str, status: int) -> int:
    print(_printable(message), file=sys.stderr)
    return status


def _printable(message: str) -> str:
    """Messages quote users' files, whose control characters must not reach the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
