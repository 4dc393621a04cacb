"""The second stage of a chess run."""

import json
import shutil
import signal

import chess
import numpy as np
import pytest
import torch
from torch.testing import assert_close

from tests.cli.test_train import parameters, start, wait_for_step
from torch_gmlm.chess import Scorer, encode
from torch_gmlm.chess.data.selection import Selection
from torch_gmlm.chess.data.store import Store
from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.scoring import features
from torch_gmlm.chess.scoring.heads import Examples, LinearHead
from torch_gmlm.chess.scoring.pair_values import pair_values
from torch_gmlm.cli import main
from torch_gmlm.training.whitened import WhitenedAdamW

SETTINGS = (
    *("model.coupled=true", "train.steps=20", "heads.names=['gam']", "heads.max_positions=1000"),
    *("refine.epochs=1000", "refine.max_steps=60", "refine.batch_size=16", "refine.numbers=4"),
    *("refine.pair_terms=2", "refine.networks=2", "tables.max_positions=500"),
)
FEN = "r1bq1rk1/ppp2ppp/2n5/3p4/3P4/2N2N2/PP3PPP/R2QKB1R w KQ - 0 10"


@pytest.fixture(scope="module")
def whole(tmp_path_factory, train_arguments):
    run_dir = tmp_path_factory.mktemp("refined") / "run"
    assert main([str(part) for part in train_arguments(run_dir, *SETTINGS)]) == 0
    return run_dir


def test_a_kill_in_the_second_stage_or_before_it_resumes_bit_for_bit(
    cli, tmp_path, train_arguments, whole
):
    run_dir = tmp_path / "killed"
    arguments = train_arguments(run_dir, *SETTINGS)
    process = start(arguments)
    wait_for_step(process, run_dir / "refinement", 20)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    assert not (run_dir / "model.pt").exists()
    newest = max(run_dir.glob("refinement/checkpoints/step-*.pt"))
    assert cli("train", "--resume", newest)[0] == 0
    assert_close(parameters(run_dir), parameters(whole), rtol=0, atol=0)
    shutil.rmtree(run_dir / "refinement")
    assert cli(*arguments, "--resume")[0] == 0
    assert_close(parameters(run_dir), parameters(whole), rtol=0, atol=0)
    status, _, log = cli(*arguments, "--resume", "--set", "train.steps=21")
    assert (status, "the second starts again" in log) == (0, True)


def test_the_evaluation_and_the_report_show_each_stage(whole):
    evaluation = json.loads((whole / "evaluation.json").read_text())
    stages, head = evaluation["stages"], evaluation["heads"][evaluation["default_head"]]
    assert [stage["numbers"] for stage in stages.values()] == [12, 108, 48, 4]
    assert stages["piece_counts"]["r2"] == head["piece_counts_r2"]
    assert stages["second_stage"]["r2"] == head["r2"]
    assert stages["moments"]["gain"] == pytest.approx(
        stages["moments"]["r2"] - head["piece_counts_r2"]
    )
    assert (whole / "report.html").read_text(encoding="utf-8").count("<figcaption>A White ") == 4


def test_the_heads_see_the_board_and_its_mirror_image_and_linear_stays_linear(whole):
    scorer, board = Scorer.load(whole), chess.Board(FEN)
    reduction = scorer.model(encode([board, board.mirror()])).reshape(1, -1).detach()
    assert_close(scorer.predict(board, "gam"), scorer.heads["gam"](reduction))
    weights, constant = scorer.linear_form()
    expected = (weights * encode([board])[0].numpy()).sum() + constant
    assert scorer.predict(board, "linear").item() == pytest.approx(expected, abs=1e-4)


def test_a_pairs_value_is_what_its_two_pieces_add_beyond_each_alone(whole, small_store):
    scorer = Scorer.load(whole)
    scorer.default_head, records = "gam", Selection([Store(small_store)]).sample(500).records
    squares, reduce = features.ScoredBoards(records).squares, features.reduction(scorer.model)
    examples = Examples(
        reduce(squares), scorer.predict_squares(squares, np.zeros(len(squares), bool))
    )
    boards = np.zeros((4, 64), np.uint8)
    boards[1::2, chess.D4], boards[2:, chess.F5] = (1 + rec.PIECE_LETTERS.index(c) for c in "Nq")
    values = LinearHead.fit(examples, examples)(reduce(boards))
    expected = values[3] - values[2] - values[1] + values[0]
    predictions = scorer.predict_records(records, scorer.default_head)
    found = pair_values(scorer, records, predictions)[1, chess.D4, 10, chess.F5]
    assert found == pytest.approx(float(expected), rel=0.01, abs=1e-4)


def test_whitened_steps_are_adamw_on_whitened_inputs():
    x, y, whitening = torch.randn(20, 3), torch.randn(20, 2), torch.randn(3, 3)
    raw = torch.randn(3, 2, requires_grad=True)
    weights = (whitening @ raw).detach().requires_grad_()
    settings = {"lr": 0.1, "weight_decay": 0.5}
    plain = torch.optim.AdamW([raw], **settings)
    whitened = WhitenedAdamW([{"params": [weights], **settings}], weights, whitening)
    for _ in range(5):
        for optimizer, output in ((plain, x @ whitening @ raw), (whitened, x @ weights)):
            optimizer.zero_grad()
            (output - y).square().mean().backward()
            optimizer.step()
    assert_close(weights, whitening @ raw, atol=1e-4, rtol=1e-4)
