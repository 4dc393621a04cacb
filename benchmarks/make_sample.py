"""Make the embedded sample: engine-made games, played imperfectly and scored by Stockfish.

Needs a Stockfish binary (Debian: `apt-get install stockfish`). The same seed and Stockfish
version give the same games.
"""

import argparse
import math
import os
import random
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import chess
import chess.engine
import chess.pgn
from tqdm import tqdm

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

SAMPLE = Path(__file__).parent.parent / "torch_gmlm" / "chess" / "data" / "sample.pgn.zst"
SCORING = chess.engine.Limit(depth=7)
GLANCE = chess.engine.Limit(depth=1)
CANDIDATES = 5
OPENING_PLIES = 8
MAX_PLIES = 140
HOPELESS_CENTIPAWNS = 800
HOPELESS_PLIES = 4


def choose_move(
    engine: chess.engine.SimpleEngine,
    board: chess.Board,
    best: chess.Move,
    skill: float,
    rng: random.Random,
) -> chess.Move:
    """Play the best move, one that looks good at a glance, or now and then any move at all."""
    if board.ply() >= OPENING_PLIES:
        if rng.random() < skill:
            return best
        if rng.random() < 0.1:
            return rng.choice(list(board.legal_moves))
    lines = engine.analyse(board, GLANCE, multipv=CANDIDATES, game=rng)
    scores = [line["score"].relative.score(mate_score=2000) for line in lines]
    weights = [math.exp((score - max(scores)) / 80) for score in scores]
    return rng.choices([line["pv"][0] for line in lines], weights)[0]


def play(engine: chess.engine.SimpleEngine, rng: random.Random) -> chess.pgn.Game:
    game = chess.pgn.Game()
    name = engine.id["name"]
    game.headers.update(Event="Engine-made sample", White=name, Black=name)
    skills = [rng.uniform(0.35, 0.85) for _ in chess.COLORS]
    board = chess.Board()
    node: chess.pgn.GameNode = game
    hopeless = 0
    # A new `game` object clears the engine's hash, so that games do not depend on their order.
    analysis = engine.analyse(board, SCORING, game=rng)
    while board.ply() < MAX_PLIES and hopeless < HOPELESS_PLIES:
        move = choose_move(engine, board, analysis["pv"][0], skills[board.turn], rng)
        board.push(move)
        node = node.add_variation(move)
        if board.is_game_over() or board.is_repetition():
            break
        analysis = engine.analyse(board, SCORING, game=rng)
        node.set_eval(analysis["score"])
        lead = abs(analysis["score"].white().score(mate_score=10_000))
        hopeless = hopeless + 1 if lead > HOPELESS_CENTIPAWNS else 0
    game.headers["Result"] = board.result()
    return game


def games(stockfish: str, count: int, seed: int) -> Iterator[chess.pgn.Game]:
    with chess.engine.SimpleEngine.popen_uci(stockfish) as engine:
        engine.configure({"Threads": 1, "Hash": 1})
        for number in tqdm(range(count), unit="game"):
            yield play(engine, random.Random(f"{seed}/{number}"))


def main() -> None:
    search_path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/games"])
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stockfish", default=shutil.which("stockfish", path=search_path))
    parser.add_argument("--games", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=SAMPLE)
    args = parser.parse_args()
    if args.stockfish is None:
        parser.error("Stockfish was not found; install it or give --stockfish PATH")
    text = "".join(f"{game}\n\n" for game in games(args.stockfish, args.games, args.seed))
    args.out.write_bytes(zstd.compress(text.encode(), level=19))
    print(f"{args.games} engine-made games, {args.out.stat().st_size:,} bytes: {args.out}")


if __name__ == "__main__":
    main()
