"""Checkpoints that can always be read, loaders that continue, and signals that reach workers."""

import datetime
import os
import pickle
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close
from torch.utils.data import DataLoader, DistributedSampler, TensorDataset

from tests.games import ROOT
from torch_gmlm import GMLM, InputError, Trainer
from torch_gmlm._support.archive import read_archive
from torch_gmlm.training import TrainingInterrupted

pytestmark = pytest.mark.filterwarnings("ignore:checkpoint_every has no effect")


class Counted(TensorDataset):
    def __init__(self, noise=0.0):
        generator = torch.Generator().manual_seed(0)
        super().__init__(*(torch.randn(12, size, generator=generator) for size in (3, 1)))
        self.loaded, self.noise = [], noise

    def __getitem__(self, index):
        self.loaded.append(index)
        x, f = super().__getitem__(index)
        return x + self.noise * (torch.rand(()) + random.random() + np.random.rand()), f


class Rotating:
    """A sampler, or with `batches` an iterable, whose order depends on its own count of passes."""

    def __init__(self, batches=None):
        self.items, self.passes = list(batches or range(12)), 0

    def __iter__(self):
        self.passes += 1
        start = self.passes % len(self.items)
        yield from self.items[start:] + self.items[:start]


def trainer(run_dir, batches, **keywords):
    settings = {"steps": 20, "checkpoint_every": 1, "progress": False} | keywords
    return Trainer(GMLM(3, 1), batches, run_dir=run_dir, **settings)


def assert_identical(first, second):
    assert_close(first.state_dict(), second.state_dict(), rtol=0, atol=0)


NOT_PLAIN = {"path": Path("a/b"), "sizes": np.arange(4).reshape(2, 2).T, "name": np.str_("é")}
PLAIN = {"path": str(Path("a/b")), "sizes": [[0, 2], [1, 3]], "name": "é"}


def test_numpy_values_and_paths_give_checkpoints_that_resume(tmp_path):
    def run(steps):
        numbers = {"learning_rate": np.float64(0.01), "smoothing": np.float32(0.5)}
        data = {"config": NOT_PLAIN, "identity": NOT_PLAIN, "seed": np.int64(1)}
        return trainer(tmp_path, [Counted().tensors], steps=steps, **numbers, **data).run(True)

    run(2), run(3)
    assert torch.load(tmp_path / "checkpoints/step-00000003.pt")["config"] == PLAIN


def test_numpy_values_in_an_optimizer_of_ones_own_are_made_plain(tmp_path):
    def adam(parameters):
        return torch.optim.Adam(parameters, weight_decay=np.float64(0.1))

    trainer(tmp_path, [Counted().tensors], steps=1, optimizer=adam).run()
    assert torch.load(tmp_path / "checkpoints/step-00000001.pt")["step"] == 1


def test_what_cannot_be_read_back_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match=r"config\['days'\]\[0\] is a date"):
        trainer(tmp_path, [], config={"days": [datetime.date.min]})
    with pytest.raises(InputError, match=r"seed is 1\.5"):
        trainer(None, [], seed=1.5)


def test_an_old_checkpoint_with_numpy_values_is_recovered_but_no_other_objects(tmp_path):
    batches, path = [Counted().tensors], tmp_path / "checkpoints/step-00000002.pt"
    trainer(tmp_path, batches, steps=2).run()
    content = torch.load(path) | {"config": NOT_PLAIN}
    del content["streams"]
    content["optimizer"]["param_groups"][0]["lr"] = np.float64(1e-3)
    torch.save(content, path)
    assert read_archive(path)["config"] == PLAIN
    assert_identical(trainer(None, batches).run(path), trainer(None, batches).run())
    with pytest.raises(pickle.UnpicklingError):  # the stand-ins do not outlast the reading
        torch.load(path)
    for other in (np.array([None]), datetime.date.min):
        torch.save(content | {"config": other}, path)
        with pytest.raises(InputError, match="other than tensors and plain data"):
            read_archive(path)


def test_each_epoch_of_a_distributed_sampler_has_its_own_order():
    data = Counted()
    trainer(None, DataLoader(data, 4, sampler=DistributedSampler(data, 1, 0)), steps=6).run()
    assert sorted(data.loaded[:12]) == sorted(data.loaded[12:])
    assert data.loaded[:12] != data.loaded[12:]


LOADERS = {
    "shuffled": lambda data: DataLoader(data, 4, shuffle=True),
    "generator": lambda data: DataLoader(data, 4, True, generator=torch.Generator().manual_seed(1)),
    "set_epoch": lambda data: DataLoader(data, 4, sampler=DistributedSampler(data, 1, 0)),
    "own sampler": lambda data: DataLoader(data, 4, sampler=Rotating()),
    "own iterable": lambda data: Rotating(zip(*(t.split(4) for t in data.tensors), strict=True)),
}


@pytest.mark.parametrize("stop", [15, 16])
@pytest.mark.parametrize("name", LOADERS)
def test_a_loader_resumes_exactly_and_replays_at_most_one_epoch(tmp_path, name, stop):
    def run(run_dir, steps, seed):
        torch.manual_seed(seed), random.seed(seed), np.random.seed(seed)
        head, data = nn.Sequential(nn.Dropout(), nn.Linear(1, 1)), Counted(noise=0.1)
        extras = {"head": head, "optimizer": torch.optim.AdamW, "checkpoint_every": 99}
        model = trainer(run_dir, LOADERS[name](data), steps=steps, **extras).run(bool(run_dir))
        return model, len(data.loaded)

    run(tmp_path, stop, seed=0)
    run(tmp_path, stop, seed=1)  # which has nothing to do, and must lose nothing
    resumed, loaded = run(tmp_path, 20, seed=2)
    assert loaded <= 4 * (20 - stop) + 12
    assert_identical(resumed, run(None, 20, seed=0)[0])


def test_a_loader_that_fails_without_a_signal_raises_its_own_error():
    with pytest.raises(ZeroDivisionError):
        trainer(None, lambda start: (1 / 0 for _ in range(1))).run()


def test_persistent_workers_resume_in_the_same_process(tmp_path):
    def loader():
        torch.manual_seed(0)
        return DataLoader(Counted(), 4, shuffle=True, num_workers=1, persistent_workers=True)

    def interrupt(model):
        os.kill(os.getpid(), signal.SIGINT)
        return {}

    kept = loader()
    with pytest.raises(TrainingInterrupted):
        trainer(tmp_path, kept, validate=interrupt, validate_every=7).run()
    assert_identical(trainer(tmp_path, kept).run(True), trainer(None, loader()).run())


SIGNALLED = """
import sys, torch
from torch.utils.data import DataLoader, TensorDataset
from torch_gmlm import GMLM, Trainer
from torch_gmlm.training import TrainingInterrupted

def trainer(run_dir, steps, **workers):
    torch.manual_seed(0)
    data = TensorDataset(torch.rand(4000, 5, 5).round(), torch.randn(4000, 1, 1))
    loader = DataLoader(data, 8, shuffle=True, **workers)
    return Trainer(GMLM((5, 5), (1, 1), "ising"), loader, steps=steps, run_dir=run_dir, sweeps=1,
                   persistent=True, checkpoint_every=5, progress=False)

if __name__ == "__main__":
    try:
        trainer(sys.argv[1], 10**6, num_workers=1, multiprocessing_context=sys.argv[2]).run()
    except TrainingInterrupted as stop:
        print(stop)
"""


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_signal_to_the_workers_too_resumes_bit_for_bit(tmp_path, method):
    (script := tmp_path / "script.py").write_text(SIGNALLED)
    chance = random.SystemRandom()
    number, delay = chance.choice([signal.SIGINT, signal.SIGTERM]), chance.uniform(0, 0.2)
    print(number, delay)
    command = [sys.executable, script, tmp_path / "run", method]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as job:
        try:
            while len(list(tmp_path.glob("run/checkpoints/*.pt"))) < 2:
                assert job.poll() is None
                time.sleep(0.01)
            time.sleep(delay)
            os.killpg(job.pid, number)
            step = int(job.communicate(timeout=60)[0].split(b";")[0].split()[-1])
        finally:
            job.kill()
    assert job.returncode == 0
    exec(SIGNALLED, names := {"__name__": "script"})
    checkpoint = tmp_path / f"run/checkpoints/step-{step:08d}.pt"
    resumed = names["trainer"](None, step + 5).run(checkpoint)
    assert_identical(resumed, names["trainer"](None, step + 5).run())


def test_a_trainer_that_the_second_release_pickled_goes_on_as_it_would_have():
    saved = torch.load(ROOT / "tests/formats/v1/release_2/trainer.pt", weights_only=False)
    assert saved["trainer"].step == 2
    torch.testing.assert_close(saved["trainer"].run().state_dict(), saved["finished"])
