"""Games to test with, and what python-chess alone makes of them."""

import csv
import functools
import io
import sys
from pathlib import Path

import chess
import chess.pgn

from torch_gmlm.chess import PositionFilter, prepare
from torch_gmlm.chess.data.export import csv_chunks

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ROOT = Path(__file__).parent.parent
EVERYTHING = PositionFilter(turn="both", min_ply=0, max_score=float("inf"), quiet=False)


@functools.cache
def sample_text(games):
    text = zstd.decompress((ROOT / "torch_gmlm/chess/data/sample.pgn.zst").read_bytes()).decode()
    return "".join(f"[Event {game}" for game in text.split("[Event ")[1 : games + 1])


def finished_text(games):
    """The sample's games, which have no results, with those that their last scores suggest."""
    texts = []
    for game in sample_text(games).split("[Event ")[1:]:
        last = game.rpartition("[%eval ")[2].partition("]")[0]
        score = float(last.replace("#", "")) * (100 if "#" in last else 1)
        result = "1-0" if score > 2 else "0-1" if score < -2 else "1/2-1/2"
        texts.append(f"[Event {game.replace('*', result)}")
    return "".join(texts)


def is_quiet(board):
    return not board.is_check() and not any(board.is_capture(m) for m in board.legal_moves)


def passes_paper_filter(board, score):
    return board.turn == chess.WHITE and board.ply() >= 10 and abs(score) <= 5 and is_quiet(board)


def row(board, score):
    return board.ply(), board.board_fen(), "w" if board.turn else "b", round(score, 2)


def python_chess_rows(text, keep=lambda board, score: True):
    rows, stream = [], io.StringIO(text)
    while game := chess.pgn.read_game(stream):
        board = game.board()
        for node in game.mainline():
            board.push(node.move)
            score = node.eval() and node.eval().white().score()
            if score is not None and keep(board, score / 100):
                rows.append(row(board, score / 100))
    return rows


def exported(text):
    return [
        (int(r["ply"]) if r["ply"] else None, r["board"], r["turn"], round(float(r["score"]), 2))
        for r in csv.DictReader(io.StringIO(text))
    ]


def store_rows(store):
    return exported("".join(csv_chunks(store)))


def prepared(folder, content, keep=EVERYTHING, **options):
    """The store that a file with this content gives."""
    path = folder / "input"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return prepare(path, folder / "store", keep, overwrite=True, **options)
