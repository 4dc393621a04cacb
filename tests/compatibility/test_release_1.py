"""What was written against the first release, or pickled by it, still works.

The pickles in `formats/v1/pickles` were made by commit 06668ce from simulated data, and
`expected.npz` holds what they gave there. Never write those files again.
"""

import importlib
import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch

from tests.games import ROOT
from torch_gmlm import GMLM, InputError, MixedGMLM, fit
from torch_gmlm.chess import Scorer

V1 = ROOT / "tests/formats/v1"
EXPECTED = {k: torch.from_numpy(v) for k, v in np.load(V1 / "pickles/expected.npz").items()}
X, Z, Y = EXPECTED["x"], EXPECTED["z"], EXPECTED["y"]
F = Y.reshape(-1, 1, 1)


def unpickled(name):
    return pickle.loads((V1 / f"pickles/{name}.pickle").read_bytes())


def test_the_program_runs(games_file, tmp_path):
    command = [sys.executable, ROOT / "tests/compatibility/release_1_program.py", games_file]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout.endswith("all of release 1 works\n")


@pytest.mark.parametrize(
    ("name", "key", "use"),
    [
        ("normal", "normal", lambda model: model(X)),
        ("normal", "normal_log_prob", lambda model: model.log_prob(X, F)),
        ("ising", "ising", lambda model: model(Z)),
        ("ising", "ising_log_prob", lambda model: model.log_prob(Z, F)),
        ("mixed", "mixed", lambda model: model(X, Z)),
        ("reducer", "reducer", lambda reducer: reducer.transform(X.numpy())),
        ("result", "result", lambda result: result.log_likelihood),
        (
            "manifolds",
            "manifolds",
            lambda all_: torch.stack([m.project(X[0, :, :3]) for m in all_]),
        ),
        ("bases", "bases", lambda all_: torch.cat([b(Y.round()).flatten(1) for b in all_], 1)),
        ("penalty", "penalty", lambda penalty: penalty(unpickled("normal"))),
        ("inference", "inference", lambda found: found.B[:].standard_error),
    ],
)
def test_a_pickle_gives_what_it_did(name, key, use):
    found = torch.as_tensor(use(unpickled(name)), dtype=torch.float64)
    torch.testing.assert_close(found, EXPECTED[key])


def test_pickled_objects_are_whole(tmp_path):
    model = unpickled("normal")
    model.save(tmp_path / "again.pt")
    assert repr(GMLM.load(tmp_path / "again.pt")) == repr(model) == repr(model.like())
    assert fit(model, X, F).converged
    assert "converged=True" in repr(unpickled("result"))
    assert "GMLM Results" in unpickled("inference").summary()
    assert unpickled("ranks").model(X).shape == (60, 1, 1)
    assert isinstance(unpickled("error"), InputError)

    reducer = unpickled("reducer")
    assert reducer.get_params()["reduced_shape"] == (2, 2)
    assert reducer.fit_transform(X.numpy(), Y.numpy()).shape == (60, 4)


def test_a_pickled_scorer_predicts_as_its_run_does():
    fens = ["8/5k2/7p/8/8/8/3R4/4K3 w - - 3 40"]
    assert unpickled("scorer").predict(fens) == Scorer.load(V1 / "run").predict(fens)


def test_saved_models_give_what_they_did():
    torch.testing.assert_close(GMLM.load(V1 / "normal.pt")(X), EXPECTED["normal"])
    torch.testing.assert_close(MixedGMLM.load(V1 / "mixed.pt")(X, Z), EXPECTED["mixed"])


def test_every_module_still_imports_under_its_old_name_and_is_loaded_once():
    for name in (V1 / "modules.txt").read_text().split():
        module = importlib.import_module(name)
        assert importlib.import_module(module.__name__) is module
        assert (
            module.__file__.removesuffix("/__init__.py")
            .removesuffix(".py")
            .endswith(module.__name__.replace(".", "/"))
        )
