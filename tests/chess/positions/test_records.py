import io

import chess
import chess.pgn
import numpy as np
import pytest
import torch

from tests.games import sample_text
from torch_gmlm import InputError
from torch_gmlm.chess import encode
from torch_gmlm.chess.positions import records
from torch_gmlm.chess.positions.boards import Score, fens_of, records_of, snapshot, squares_of


@pytest.fixture(scope="module")
def boards():
    game = chess.pgn.read_game(io.StringIO(sample_text(1)))
    en_passant = chess.Board("rnbqkbnr/ppp1p1pp/8/3pPp2/8/8/PPPP1PPP/RNBQKBNR w Kq f6 0 3")
    return [en_passant, *(node.board() for node in game.mainline())]


def test_planes_agree_with_python_chess(boards):
    expected = torch.zeros(len(boards), 12, 8, 8)
    for number, board in enumerate(boards):
        for square, piece in board.piece_map().items():
            plane = "PNBRQKpnbrqk".index(piece.symbol())
            expected[number, plane, chess.square_rank(square), chess.square_file(square)] = 1
    assert torch.equal(encode(boards), expected)
    assert torch.equal(encode([board.fen() for board in boards]), expected)
    assert torch.equal(encode(boards[0].fen()), expected[:1])
    assert encode([]).shape == (0, 12, 8, 8)


def test_a_record_holds_the_whole_position(boards):
    fens = fens_of(records_of([snapshot(board, Score(0.0)) for board in boards]))
    assert fens == [f"{board.epd()} 0 {board.fullmove_number}" for board in boards]


def test_mirroring_agrees_with_python_chess(boards):
    expected = squares_of(board.mirror() for board in boards)
    assert np.array_equal(records.mirrored(squares_of(boards)), expected)


def test_a_bad_fen_is_named():
    with pytest.raises(InputError, match="'8/8 w' is not a FEN"):
        encode(["8/8 w"])
