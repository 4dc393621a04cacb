"""A run that learns from the games' results."""

import json
import re

import numpy as np
import pytest
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, r2_score

from tests.games import exported, finished_text
from torch_gmlm.chess import Scorer
from torch_gmlm.chess.scoring.heads import Examples, GamHead, LinearHead


def test_the_linear_head_is_logistic_regression():
    features = torch.randn(2000, 3)
    wins = torch.rand(2000) < (features @ torch.tensor([0.8, -0.4, 0.0]) + 0.2).sigmoid()
    examples = Examples(features, 2.0 * wins - 1)
    peer = LogisticRegression(C=1e9).fit(features.numpy(), wins.numpy())
    line, logits = LinearHead.fit_to_results(examples, examples), peer.decision_function(features)
    assert line(features).numpy() / 2.5 == pytest.approx(logits, abs=0.01)
    splines = GamHead.fit_to_results(examples, examples, line, rounds=2)
    assert np.abs(splines(features).numpy() / 2.5 - logits).mean() < 0.2


def test_train_evaluate_and_export_from_games_without_scores(cli, tmp_path, train_arguments):
    (games := tmp_path / "games.pgn").write_text(re.sub(r"\{[^}]*\}", "", finished_text(300)))
    run, store = tmp_path / "run", tmp_path / "store"
    arguments = train_arguments(run, f"data.train={games}", "tables.max_positions=5000")
    status, _, error = cli(*arguments)
    assert (status, "data.response" in error) == (2, True)
    status, out, _ = cli(*arguments, "--set", "data.response=result")
    assert (status, "R² of the result" in out) == (0, True)
    assert "game&#39;s result" in (run / "report.html").read_text()
    tables = json.loads((run / "psqt.json").read_text())["endgame"]
    assert np.mean(tables["queen"]) > np.mean(tables["rook"]) > np.mean(tables["pawn"]) > 0

    cli("prepare", games, "--out", store, "--response", "result")
    rows = exported(cli("export", store)[1])
    results = np.array([row[3] for row in rows])
    pawns = Scorer.load(run).predict([f"{row[1]} {row[2]}" for row in rows]).numpy()
    expected = 1 / (1 + np.exp(-pawns / 2.5))
    head = json.loads(cli("evaluate", run, store, "--json")[1])["heads"]["linear"]
    assert head["r2"] == pytest.approx(r2_score(results, expected), abs=1e-4)
    assert head["r2"] > 0.1
    sides, weights = np.repeat([1, 0], len(rows)), np.r_[results, 1 - results]
    loss = log_loss(sides, np.tile(expected, 2), sample_weight=weights)
    assert head["log_loss"] == pytest.approx(loss, abs=1e-4)

    status, _, error = cli(*train_arguments(tmp_path / "other", f"data.train={store}"))
    assert (status, "--response result" in error) == (2, True)
