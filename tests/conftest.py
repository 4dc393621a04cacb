import os
from pathlib import Path

import pytest
import torch
from hypothesis import HealthCheck, settings

from tests.games import sample_text
from torch_gmlm.cli import main

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# Tests run side by side, and their problems are too small to gain from threads.
os.environ["OMP_NUM_THREADS"] = "1"
torch.set_num_threads(1)


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("GMLM_TEST_DATA")
    if not folder:
        pytest.skip("GMLM_TEST_DATA does not name a folder of real data")
    assert Path(folder).is_dir(), f"GMLM_TEST_DATA is {folder}, which is not a folder"
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, and gives its status, stdout and stderr."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def games_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("games") / "games.pgn"
    path.write_text(sample_text(200))
    return path


@pytest.fixture(scope="session")
def small_store(tmp_path_factory, games_file):
    path = tmp_path_factory.mktemp("stores") / "small"
    assert main(["prepare", str(games_file), "--out", str(path), "--turn", "both"]) == 0
    return path


@pytest.fixture(scope="session")
def train_arguments(small_store):
    """The arguments of a run that takes a second or two."""

    def arguments(run_dir, *overrides):
        settings = [
            f"run.dir={run_dir}",
            f"data.train={small_store}",
            "train.steps=60",
            "train.batch_size=32",
            "train.checkpoint_every=20",
            "train.validate_every=20",
            "heads.names=['linear']",
            *overrides,
        ]
        return ["train", *(part for setting in settings for part in ("--set", setting))]

    return arguments


@pytest.fixture(scope="session")
def finished_run(tmp_path_factory, train_arguments):
    run_dir = tmp_path_factory.mktemp("runs") / "finished"
    assert main(train_arguments(run_dir, "train.steps=200", "heads.names=['linear', 'gam']")) == 0
    return run_dir
