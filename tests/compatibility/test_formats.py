"""`formats/v1` was made once, from the embedded sample's first 40 engine-made games.

Never write those files again: they stand for the ones that users hold.
"""

import csv
import io
import shutil

import numpy as np
import pytest
import torch

from tests.games import ROOT, is_quiet, python_chess_rows, sample_text, store_rows
from torch_gmlm import GMLM
from torch_gmlm.chess import Scorer, encode
from torch_gmlm.chess.data.store import Store
from torch_gmlm.estimator import GMLMClassifier, GMLMRegressor

V1 = ROOT / "tests/formats/v1"


def test_the_store_opens_whole():
    def keep(board, score):
        return board.ply() >= 10 and abs(score) <= 5 and is_quiet(board)

    assert store_rows(Store(V1 / "store")) == python_chess_rows(sample_text(40), keep)


@pytest.mark.parametrize("head", ["linear", "gam", "mlp"])
def test_the_model_predicts_what_it_did(head):
    rows = list(csv.DictReader(io.StringIO((V1 / "predictions.csv").read_text())))
    predictions = Scorer.load(V1 / "run").predict([row["fen"] for row in rows], head)
    assert predictions.tolist() == pytest.approx([float(row[head]) for row in rows], abs=0.01)


def test_the_checkpoint_resumes(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(V1, tmp_path / "v1"))
    status, _, error = cli("train", "--resume", "run/checkpoints/step-00000040.pt")
    assert (status, "resuming from step 40" in error) == (0, True)
    # Another processor may draw other chains, so the run need not end on the very same numbers.
    boards = encode("8/5k2/7p/8/8/8/3R4/4K3 w - - 3 40")
    resumed, finished = (
        GMLM.load(run / "model.pt")(boards) for run in (tmp_path / "v1/run", V1 / "run")
    )
    assert torch.cosine_similarity(resumed.flatten(), finished.flatten(), dim=0) > 0.99


def test_saved_estimators_and_a_refined_scorer_predict_what_they_did():
    """These kinds of file joined format 1 later, and were made from the package's own samples."""
    folder = V1 / "extensions"
    expected = np.load(folder / "expected.npz")
    classifier = GMLMClassifier.load(folder / "classifier.pt")
    data = classifier.layout_.read(folder / "visits.csv")
    fen = "r1bq1rk1/ppp2ppp/2n5/3p4/3P4/2N2N2/PP3PPP/R2QKB1R w KQ - 0 10"
    found = {
        "classifier": classifier.predict_proba(data),
        "components": classifier.transform(data),
        "regressor": GMLMRegressor.load(folder / "regressor.pt").predict(data),
        "refined": Scorer.load(folder / "refined.pt").predict(fen, "gam"),
    }
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], atol=1e-4, err_msg=name)
