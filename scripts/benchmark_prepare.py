"""`prepare` against a python-chess loop, and against decompression alone.

Both files are made from GAMES, repeated. In the dump-like one, eleven games in twelve lose their
scores and keep only the clock, as in a monthly dump.
"""

import argparse
import io
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import chess
import chess.pgn
from timing import best_times, processor

from torch_gmlm._support.sources import BLOCK_BYTES, open_sources
from torch_gmlm.chess import prepare
from torch_gmlm.chess.data.splits import SAMPLE

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd


def python_chess_positions(text: bytes) -> int:
    """The paper's filter, with its cheapest tests first."""
    stream, kept = io.StringIO(text.decode()), 0
    while game := chess.pgn.read_game(stream):
        board = game.board()
        for node in game.mainline():
            board.push(node.move)
            if board.turn == chess.WHITE and board.ply() >= 10 and (score := node.eval()):
                centipawns = score.white().score()
                if centipawns is not None and abs(centipawns) <= 500 and not board.is_check():
                    kept += not any(board.generate_legal_captures())
    return kept


def dump_like(text: bytes) -> bytes:
    games = re.split(rb"(?=\[Event )", text)
    for number, game in enumerate(games):
        if number % 12:
            games[number] = re.sub(
                rb"\[%eval [^]]*\] ?|\{ [^[}]*\} |\([^(){}]*\) ", b"", game
            ).replace(b"{ } ", b"")
    return b"".join(games)


def repeated(path: Path, text: bytes, megabytes: int) -> int:
    """A frame for each copy, so that the copies do not compress each other."""
    copies = -(-megabytes * 10**6 // len(text))
    path.write_bytes(zstd.compress(text, 10) * copies)
    return copies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="?", type=Path, default=SAMPLE, help="a scored PGN file")
    parser.add_argument("--megabytes", type=int, default=200, help="of text in the scored file")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    text = (
        b"".join(b for source in open_sources(args.games) for b in source.blocks()).rstrip()
        + b"\n\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        scored, dump, store = (Path(folder, name) for name in ("scored", "dump", "store"))
        copies = repeated(scored, text, args.megabytes)
        dump_bytes = repeated(dump, thinned := dump_like(text), 5 * args.megabytes) * len(thinned)
        counts: dict[str, int] = {}

        def ours(path: Path, workers: int) -> Callable[[], None]:
            def run() -> None:
                made = prepare(path, store, workers=workers, overwrite=True, progress=False)
                counts[path.name] = made.manifest["positions"]

            return run

        def decompress() -> None:
            with zstd.open(dump) as file:
                while file.read(BLOCK_BYTES):
                    pass

        # The peer takes the same time for each copy, so it reads one.
        contenders = {"peer": lambda: counts.update(peer=python_chess_positions(text) * copies)}
        contenders |= {f"{path.name} {n}": ours(path, n) for path in (scored, dump) for n in (1, 2)}
        seconds = best_times(contenders | {"decompress": decompress}, args.repeats)
    if counts["peer"] != counts["scored"]:
        raise SystemExit(f"the numbers of positions differ: {counts}")

    print(f"{processor()}; best of {args.repeats}")
    print(f"all games scored, {copies * len(text) / 1e6:.0f} MB:")
    for n in (1, 2):
        ratio, rate = (
            seconds["peer"] * copies / seconds[f"scored {n}"],
            copies * len(text) / seconds[f"scored {n}"],
        )
        print(f"  workers={n}: {ratio:.0f}× python-chess, {rate / 1e6:.0f} MB/s")
    print(f"one game in twelve scored, {dump_bytes / 1e6:.0f} MB:")
    for n in (1, 2):
        ratio, rate = (
            seconds[f"dump {n}"] / seconds["decompress"],
            dump_bytes / seconds[f"dump {n}"],
        )
        print(f"  workers={n}: {ratio:.2f}× the time of decompression alone, {rate / 1e6:.0f} MB/s")


if __name__ == "__main__":
    main()
