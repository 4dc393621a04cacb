"""`label --static` beside the engine alone, and several workers beside one.

The engine alone reads the same positions from a file, and its answers are thrown away. `label`
also reads the games, filters them and writes a store. Each time includes the engine's start.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from timing import best_times, processor

from torch_gmlm.chess import PositionFilter, label
from torch_gmlm.chess.data.splits import SAMPLE
from torch_gmlm.chess.positions.boards import fens_of

# With no limit on the score, the store holds every position that the engine is asked about.
KEEP = PositionFilter(turn="both", max_score=float("inf"))


def engine_alone(engine: str, commands: Path) -> None:
    with commands.open() as file:
        subprocess.run([engine], stdin=file, stdout=subprocess.DEVNULL, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="?", default=SAMPLE)
    parser.add_argument("--engine", default="/usr/games/stockfish")
    parser.add_argument("--max-games", type=int, default=5000)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--repeats", type=int, default=2)
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        run = partial(
            label,
            args.games,
            Path(folder, "store"),
            KEEP,
            engine=args.engine,
            max_games=args.max_games,
            overwrite=True,
            progress=False,
        )
        store = run(workers=max(args.workers))  # this also compiles the reader
        fens, commands = fens_of(np.concatenate(store.shards)), Path(folder, "commands")
        commands.write_text("".join(f"position fen {fen}\neval\n" for fen in fens) + "quit\n")
        contenders: dict[str, Callable[[], object]] = {
            "the engine alone": partial(engine_alone, args.engine, commands),
            **{f"label --workers {n}": partial(run, workers=n) for n in args.workers},
        }
        times = best_times(contenders, args.repeats)

    assert store.engine
    print(f"{len(fens):,} positions, {store.engine['name']}, {processor()}")
    alone, first, *_ = times.values()
    print(f"{'':20}{'positions/s':>12}{'of the engine':>15}{'of the first label':>20}")
    for name, seconds in times.items():
        rate = len(fens) / seconds
        print(f"{name:20}{rate:12,.0f}{alone / seconds:15.2f}{first / seconds:20.2f}")


if __name__ == "__main__":
    main()
