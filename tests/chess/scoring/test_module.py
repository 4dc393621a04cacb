import chess
import onnxruntime
import pytest
import torch
from torch.testing import assert_close

from torch_gmlm.chess import Scorer, encode
from torch_gmlm.cli import main


@pytest.fixture(scope="module")
def refined(tmp_path_factory, train_arguments):
    run_dir = tmp_path_factory.mktemp("runs") / "refined"
    settings = "model.coupled=true", "refine.epochs=0.2", "heads.names=['linear', 'gam', 'mlp']"
    assert main(train_arguments(run_dir, "train.steps=5", *settings)) == 0
    return Scorer.load(run_dir)


def positions(count):
    boards = [chess.Board()]
    for ply in range(count):
        boards.append(board := boards[-1].copy())
        board.push(max(board.legal_moves, key=lambda m: (board.is_capture(m), m.to_square ^ ply)))
    boards = boards[1:]
    return boards, (encode(boards), torch.tensor([board.turn == chess.BLACK for board in boards]))


def test_the_module_of_a_plain_run_predicts_as_the_scorer_does(train_arguments, tmp_path):
    # A strong penalty would leave patterns that differ by little more than float32's rounding.
    settings = "train.steps=5", "train.smoothness=0", "model.start=smooth"
    assert main(train_arguments(tmp_path / "run", *settings, "heads.names=['linear', 'gam']")) == 0
    scorer, (boards, inputs) = Scorer.load(tmp_path / "run"), positions(12)
    for head in scorer.heads:
        expected = scorer.predict(boards, head)
        assert expected.std() > 0.1
        assert_close(scorer.as_module(head)(*inputs), expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("head", ["linear", "gam", "mlp"])
def test_an_exported_scorer_predicts_the_same_in_onnxruntime(refined, head, tmp_path):
    path, dynamic = tmp_path / "scorer.onnx", [{0: "n"}, {0: "n"}]
    torch.onnx.export(refined.as_module(head), positions(4)[1], path, dynamic_shapes=dynamic)
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    for count in (1, 12):
        boards, (planes, black) = positions(count)
        [scores] = session.run(None, {"planes": planes.numpy(), "black_to_move": black.numpy()})
        assert_close(torch.from_numpy(scores), refined.predict(boards, head), atol=1e-3, rtol=0)
