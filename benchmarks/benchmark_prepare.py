"""`prepare` against the leanest python-chess loops, and against decompression alone.

Every input is made from the first games of GAMES, and repeated. The engine match starts each game
from a FEN. In the dump, eleven games in twelve lose their scores and keep only the clock.
"""

import argparse
import io
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import chess
import chess.engine
import chess.pgn
from timing import best_times, processor

from torch_gmlm._support.sources import BLOCK_BYTES, open_sources
from torch_gmlm.chess import prepare
from torch_gmlm.chess.data.splits import SAMPLE
from torch_gmlm.chess.data.store import Store

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

BOOK_PLIES = 8
SCORE = re.compile(r"(?:\[%eval |^)([+-]?\d+\.\d+)")


def is_quiet(board: chess.Board) -> bool:
    return not board.is_check() and not any(board.generate_legal_captures())


class Counter(chess.pgn.BaseVisitor[int]):
    """The paper's filter, with its cheapest tests first. It builds no tree and skips variations."""

    kept = 0

    def visit_board(self, board: chess.Board) -> None:
        self.board = board

    def begin_variation(self) -> chess.pgn.SkipType:
        return chess.pgn.SKIP

    def visit_comment(self, comment: str) -> None:  # type: ignore[override]
        board = self.board
        if board.turn and board.ply() >= 10 and (score := SCORE.search(comment)):
            self.kept += abs(float(score[1])) <= 5 and is_quiet(board)

    def result(self) -> int:
        return self.kept


def count_in_games(text: str) -> int:
    stream, kept = io.StringIO(text), 0
    while (count := chess.pgn.read_game(stream, Visitor=Counter)) is not None:
        kept += count
    return kept


def count_in_rows(text: str, before: str, after: str) -> int:
    """It sets up only the boards that pass every other test, and checks none of them."""
    board, kept = chess.Board(), 0
    for line in io.StringIO(text):
        if " w " in line and "#" not in line:
            fen, _, score = line.partition(before)
            if abs(int(score.rstrip(after))) <= 500 and int(fen.rpartition(" ")[2]) > 5:
                board.set_fen(fen)
                kept += is_quiet(board)
    return kept


def scored_moves(game: chess.pgn.Game) -> Iterator[tuple[chess.Board, str, chess.engine.PovScore]]:
    """Up to the first move without a score."""
    board = game.board()
    for node in game.mainline():
        if not (score := node.eval()):
            return
        yield board, board.san_and_push(node.move), score


def other_forms(text: str) -> tuple[str, str, str]:
    """As cutechess writes a match, as Kaggle's tables are written, and as EPD."""
    match, table, epd = [], ["FEN,Evaluation\n"], []
    for game in iter(partial(chess.pgn.read_game, io.StringIO(text)), None):
        start, words = "", []
        for board, san, score in scored_moves(game):
            fen, ply, mover = board.fen(), board.ply(), score.pov(not board.turn)
            table.append(f"{fen},{score.white()}\n")
            if mover.is_mate():
                spelled = str(mover).replace("#+", "+M").replace("#-", "-M")
            else:
                spelled = f"{mover.score(mate_score=0) / 100:+.2f}"
                epd.append(f"{fen} ce {score.relative.score()};\n")
            if ply == BOOK_PLIES:
                start = fen
            elif start:
                number = f"{board.fullmove_number}. " * (ply % 2)
                words.append(f"{number}{san} {{{spelled}/{12 + ply % 9} 0.{ply + 10}s}}")
                words.append(" \n"[ply % 3 == 0])
        if words:
            result = game.headers["Result"]
            tags = f'[Event "Match"]\n[Result "{result}"]\n[FEN "{start}"]\n[SetUp "1"]\n'
            match.append(f"{tags}\n{''.join(words)}{result}\n\n")
    return "".join(match), "".join(table), "".join(epd)


def dump_like(text: str) -> str:
    games = re.split(r"(?=\[Event )", text)
    for number, game in enumerate(games):
        if number % 12:
            games[number] = re.sub(
                r"\[%eval [^]]*\] ?|\{ [^[}]*\} |\([^(){}]*\) ", "", game
            ).replace("{ } ", "")
    return "".join(games)


def repeated(path: Path, text: str, megabytes: int) -> int:
    """A frame for each copy, so that the copies do not compress each other."""
    copies = -(-megabytes * 10**6 // len(text))
    path.write_bytes(zstd.compress(text.encode(), 10) * copies)
    return copies


def make_store(path: Path, workers: int) -> None:
    prepare(path, path.with_name("store"), workers=workers, overwrite=True, progress=False)


def decompress(path: Path) -> None:
    with zstd.open(path) as file:
        while file.read(BLOCK_BYTES):
            pass


def timed(path: Path, peer: Callable[[], object], repeats: int) -> tuple[float, ...]:
    """The peer's seconds, and ours with one worker and with two."""
    ours = {f"{workers} workers": partial(make_store, path, workers) for workers in (1, 2)}
    return tuple(best_times({"peer": peer, **ours}, repeats).values())


def against_python_chess(
    path: Path, text: str, peer: Callable[[str], int], megabytes: int, repeats: int
) -> str:
    """The peer takes the same time for each copy, so it reads one."""
    copies, kept = repeated(path, text, megabytes), list[int]()
    slow, one, two = timed(path, lambda: kept.append(copies * peer(text)), repeats)
    if (ours := Store(path.with_name("store")).manifest["positions"]) != kept[0]:
        raise SystemExit(f"{path.name}: we keep {ours} positions, and the peer {kept[0]}")
    return (
        f"one worker {copies * slow / one:.0f}× python-chess ({copies * len(text) / one / 1e6:.0f} "
        f"MB/s), two {copies * slow / two:.0f}×, which is {one / two:.2f}× one"
    )


def against_decompression(path: Path, text: str, megabytes: int, repeats: int) -> str:
    size = repeated(path, text, megabytes) * len(text)
    least, one, two = timed(path, partial(decompress, path), repeats)
    return (
        f"one worker {one / least:.2f}× the time of decompression alone ({size / one / 1e6:.0f} "
        f"MB/s), two {two / least:.2f}×, which is {one / two:.2f}× as fast"
    )


def first_games(path: Path, count: int) -> str:
    text = b"".join(block for source in open_sources(path) for block in source.blocks()).decode()
    return "".join(re.split(r"(?=\[Event )", text)[: count + 1]).rstrip() + "\n\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="?", type=Path, default=SAMPLE, help="PGN with [%%eval]")
    parser.add_argument("--first", type=int, default=400, help="how many games to take")
    parser.add_argument("--megabytes", type=int, default=150, help="of text in each scored input")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    text = first_games(args.games, args.first)
    match, table, epd = other_forms(text)
    inputs: dict[str, tuple[str, Callable[[str], int]]] = {
        "scored games": (text, count_in_games),
        "engine match": (match, count_in_games),
        "FEN table": (table, partial(count_in_rows, before=",", after="\n")),
        "EPD": (epd, partial(count_in_rows, before=" ce ", after=";\n")),
    }
    print(f"{processor()}; {args.megabytes} MB; best of {args.repeats}")
    with tempfile.TemporaryDirectory() as folder:
        for name, (content, peer) in inputs.items():
            path = Path(folder, name)
            print(
                f"{name}:", against_python_chess(path, content, peer, args.megabytes, args.repeats)
            )
        dump, megabytes = Path(folder, "dump"), 3 * args.megabytes
        print(
            f"dump of {megabytes} MB:",
            against_decompression(dump, dump_like(text), megabytes, args.repeats),
        )


if __name__ == "__main__":
    main()
