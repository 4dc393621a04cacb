"""Stockfish, and small engines with one fault each."""

import os
import shutil
import sys

import pytest

STOCKFISH = shutil.which("stockfish", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/games")
needs_stockfish = pytest.mark.skipif(not STOCKFISH, reason="stockfish is not installed")

_SCRIPT = """#!{python} -S
import os, sys, time

count = 0
for line in sys.stdin:
    word, *rest = line.split()
    if word == "position":
        fen, count = " ".join(rest[1:]), count + 1
        open(sys.argv[0] + ".asked", "a").write(fen + "\\n")
        lead = sum(map(str.isupper, rest[1])) - sum(map(str.islower, rest[1]))
    {fault}
    if word == "uci":
        print("id name {name}\\nuciok")
    elif word == "isready":
        print("readyok")
    elif word == "eval":
        print(f"Final evaluation {{lead:+.2f}} (white side)")
    elif word == "go":
        print(f"info depth 1 score cp {{100 * lead * (1 if ' w ' in fen else -1)}}\\nbestmove 0000")
    sys.stdout.flush()
"""


def fake_engine(folder, fault="pass", name="Counter"):
    """It scores White's lead in men. `fault` is a line of Python that runs before each answer."""
    path = folder / "engine"
    path.write_text(_SCRIPT.format(python=sys.executable, fault=fault, name=name))
    path.chmod(0o755)
    return path


def asked(engine):
    """The FENs that a fake engine was given since the last call."""
    log = engine.with_suffix(".asked")
    fens = log.read_text().splitlines()
    log.unlink()
    return fens
