"""Runs whose settings follow the data, and whose stores differ in size and in scale."""

import json
import logging
import signal

import chess
import numpy as np
import pytest
import torch
from torch.testing import assert_close

from tests.cli.test_train import parameters, start, wait_for_step
from tests.games import ROOT
from torch_gmlm.chess import Scorer, encode, prepare
from torch_gmlm.chess.data import sources
from torch_gmlm.chess.data.dataset import BoardDataset
from torch_gmlm.chess.data.selection import Selection
from torch_gmlm.chess.data.store import Store
from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.chess.runs import budget, tables
from torch_gmlm.chess.runs.config_file import load_config
from torch_gmlm.chess.runs.networks import Networks
from torch_gmlm.chess.scoring import features
from torch_gmlm.cli import main

LARGE = ROOT / "configs/large.toml"
SHORT = (
    *("train.steps=10", "train.batch_size=32", "train.checkpoint_every=50", "heads.max_steps=20"),
    *("refine.epochs=1000", "refine.max_steps=300", "refine.batch_size=128", "refine.numbers=4"),
    *("refine.pair_terms=2", "refine.width=16", "refine.patterns=1", "tables.max_positions=500"),
    "data.validation_share=0.1",
)


@pytest.fixture(scope="module")
def stores(tmp_path_factory, small_store):
    """Scored by material: in pawns in the larger store, and in half pawns in the smaller."""
    folder = tmp_path_factory.mktemp("scales")
    squares = rec.unpack(Selection([Store(small_store)]).sample(10**6).records)
    squares = np.random.default_rng(0).permutation(squares[abs(rec.material(squares)) <= 2])
    fifth = len(squares) // 5
    for name, part, scale in (("pawns", squares[fifth:], 1), ("halves", squares[:fifth], 2)):
        rows = zip(rec.board_fens(part), scale * rec.material(part), strict=True)
        text = "".join(f"{fen} w - - 0 20,{score}.0\n" for fen, score in rows)
        (folder / f"{name}.csv").write_text("fen,score\n" + text)
        keep = PositionFilter(turn="both", quiet=False)
        prepare([folder / f"{name}.csv"], folder / name, keep, unit="pawns", perspective="white")
    return [str(folder / "halves"), str(folder / "pawns")]


def arguments(run_dir, stores):
    settings = [f"run.dir={run_dir}", f"data.train={stores}", *SHORT]
    return ["train", "--config", str(LARGE), *(f"--set={each}" for each in settings)]


@pytest.fixture(scope="module")
def whole(tmp_path_factory, stores):
    run_dir = tmp_path_factory.mktemp("large") / "run"
    assert main(arguments(run_dir, stores)) == 0
    return run_dir


def test_stores_are_put_on_the_scale_of_the_largest(whole):
    evaluation = json.loads((whole / "evaluation.json").read_text())
    assert [each["scale"] for each in evaluation["inputs"]] == [pytest.approx(0.5, abs=0.06), 1]
    assert evaluation["heads"]["mlp"]["r2"] > 0.9


def test_a_killed_run_resumes_to_the_same_result(cli, tmp_path, stores, whole):
    process = start(arguments(tmp_path, stores))
    wait_for_step(process, tmp_path / "refinement", 50)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    assert not (tmp_path / "model.pt").exists()
    assert cli(*arguments(tmp_path, stores), "--resume")[0] == 0
    assert_close(parameters(tmp_path), parameters(whole), rtol=0, atol=0)
    assert (tmp_path / "evaluation.json").read_text() == (whole / "evaluation.json").read_text()


@pytest.mark.parametrize("count", [3, 200], ids=["in torch", "compiled"])
def test_lists_of_pieces_give_the_reduction_and_gradient_of_the_planes(whole, small_store, count):
    model = Scorer.load(whole).model.double()
    squares = rec.unpack(Selection([Store(small_store)]).sample(1000).records)[:count]
    boards = [chess.Board(fen) for fen in rec.board_fens(squares)]
    planes = encode([each for board in boards for each in (board, board.mirror())]).double()
    x, couplings = planes.flatten(1), model.pairs.couplings()
    expected = (x - model.x_mean.flatten()) @ model.whole_slope().factors.dense[0]
    expected = expected + ((x @ couplings) * x).sum(-1).mT
    found = model(features.pieces(squares)).flatten(1)
    assert_close(found, expected)
    weights, learned = torch.randn_like(found), [model.betas[0], model.pairs.core]
    assert_close(*(torch.autograd.grad((y * weights).sum(), learned) for y in (found, expected)))


def test_kept_networks_predict_their_mean():
    networks, reductions = Networks(3, 12, torch.Generator(), 8), torch.randn(10, 6)
    assert_close(networks.as_head()(reductions.view(5, 12)), networks(reductions).mean(0))


def test_a_balance_of_one_draws_each_store_equally_often(stores):
    games = Selection([Store(path) for path in stores])
    for balance, share in ((0, 0.2), (1, 0.5)):
        batches = BoardDataset(games, sources.repeats(games, balance), batch_size=4000)
        assert (batches[0][1][:, 1] == 0).float().mean() == pytest.approx(share, abs=0.03)


def test_settings_follow_the_number_of_positions():
    config = load_config(LARGE, ["refine.epochs=10", "refine.batch_size=1000"])
    assert [budget.steps(config, n) for n in (10**5, 10**6)] == [1000, 10_000]
    assert budget.steps(config, 10**9) == config.refine.max_steps
    assert budget.weight_decay(config, 10**6, 1) == 10 * budget.weight_decay(config, 10**7, 1)
    assert budget.head_positions(config, 10**7) > budget.head_positions(config, 10**6)


@pytest.mark.parametrize(
    ("name", "key"), [("lichess", "refine.max_steps"), ("paper", "train.steps")]
)
def test_a_run_that_sees_part_of_its_data_names_the_key(caplog, name, key):
    config = load_config(LARGE.with_stem(name))
    with caplog.at_level(logging.WARNING):
        budget.announce(config, 10**5, 1)
        assert not caplog.text
        budget.announce(config, 10**8, 1)
    assert f"of the 100,000,000 training positions; raise {key}" in caplog.text


def test_tables_are_fitted_to_games_that_came_with_scores(monkeypatch, small_store):
    labelled, scored = Store(small_store), Store(small_store)
    labelled.engine = {"name": "Any", "limit": "static"}
    assert tables._best_for_play([labelled, scored]) == [labelled, scored]  # 200 games are too few
    monkeypatch.setattr(tables, "_ENOUGH_GAMES", 100)
    assert tables._best_for_play([labelled, scored]) == [scored]
    assert sources.reference(Selection([labelled, scored])) == 1
