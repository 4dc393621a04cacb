"""What was written against the second release, or saved or pickled by it, still works.

Commit d1809d9 made the files in `formats/v1/release_2` from simulated data and from the store in
`formats/v1`, and `expected.npz` holds what they gave there. Never write those files again.
"""

import importlib
import pickle
import runpy
import shutil

import numpy as np
import pytest
import torch

from tests.compatibility.release_2_program import FOLDER, MODELS, X, Y, new_trainer
from tests.compatibility.release_2_uses import figures
from torch_gmlm import GMLM, MixedGMLM
from torch_gmlm.chess import Scorer, encode
from torch_gmlm.estimator import GMLMClassifier, GMLMRegressor

EXPECTED = dict(np.load(FOLDER / "expected.npz"))
LOADERS = {
    "model": GMLM,
    "mixed": MixedGMLM,
    "estimator-classifier": GMLMClassifier,
    "estimator-regressor": GMLMRegressor,
    "scorer": Scorer,
}
FILES = sorted(path.name for path in FOLDER.glob("*-*.p*"))


def opened(file):
    if file.endswith(".pickle"):
        return pickle.loads((FOLDER / file).read_bytes())
    return next(LOADERS[kind] for kind in LOADERS if file.startswith(kind)).load(FOLDER / file)


def test_the_program_gives_its_numbers(capsys):
    runpy.run_path(str(FOLDER.parents[2] / "compatibility/release_2_program.py"), None, "__main__")
    assert capsys.readouterr().out.endswith("all of release 2 works\n")


@pytest.mark.parametrize("file", FILES)
def test_a_file_or_pickle_gives_what_it_did(file):
    label = file.split(".")[0]
    found = figures(opened(file), label)
    names = [name for name in EXPECTED if name.startswith(f"{label} ")]
    assert names
    for name in names:
        if EXPECTED[name].dtype.kind == "U":
            assert found[name].tolist() == EXPECTED[name].tolist(), name
        else:
            tolerance = 1e-4 if label.startswith("scorer") else 1e-6
            np.testing.assert_allclose(found[name], EXPECTED[name], 1e-6, tolerance, err_msg=name)


@pytest.mark.parametrize("name", MODELS)
def test_a_pickled_model_can_be_copied_saved_and_trained(name, tmp_path):
    model, (_, x, f) = opened(f"model-{name}.pickle"), MODELS[name]
    model.save(tmp_path / "again.pt")
    assert repr(GMLM.load(tmp_path / "again.pt")) == repr(model) == repr(model.like())
    model.loss(x, f).backward()
    assert model.project_().betas[0].grad.any()


@pytest.mark.parametrize("label", ["estimator-regressor-gaps", "reducer-search"])
def test_a_pickled_estimator_can_be_fitted_again(label):
    estimator = opened(f"{label}.pickle").fit(X[:60].numpy(), Y[:60].numpy())
    assert len(estimator.transform(X.numpy())) == len(X)


@pytest.mark.parametrize("run", ["ising", "all_relaxations", "pair_terms", "pair_terms-head"])
def test_a_checkpoint_resumes(run, tmp_path):
    name, run_dir = run.split("-")[0], shutil.copytree(FOLDER / "trainers" / run, tmp_path / run)
    trainer = new_trainer(name, 20, run_dir, head="head" in run)
    steps = []
    model = trainer.run(resume=True, on_start=lambda: steps.append(trainer.step))
    assert steps == [10]
    found = model.log_prob(*MODELS[name][1:])[:6].detach()
    np.testing.assert_allclose(found, EXPECTED[f"resumed {run}"], atol=1e-5)


def test_a_chess_run_resumes_in_its_second_stage(cli, tmp_path, monkeypatch):
    shutil.copytree(FOLDER.parent / "store", tmp_path / "store")
    shutil.copytree(FOLDER / "run", tmp_path / "run")
    monkeypatch.chdir(tmp_path)
    status, _, log = cli("train", "--config", "run/config.toml", "--resume")
    assert (status, "resuming from step 10" in log, "starts again" in log) == (0, True, False)
    board = encode("8/5k2/7p/8/8/8/3R4/4K3 w - - 3 40")
    resumed, whole = (GMLM.load(p)(board) for p in ("run/model.pt", FOLDER / "scorer-refined.pt"))
    torch.testing.assert_close(resumed, whole, atol=1e-3, rtol=1e-3)


def test_every_module_still_imports():
    for name in (FOLDER / "modules.txt").read_text().split():
        module = importlib.import_module(name)
        assert importlib.import_module(module.__name__) is module
