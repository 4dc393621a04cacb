import json
import os
import signal

import pytest
import torch
from torch.testing import assert_close
from torch.utils.data import DataLoader, TensorDataset

from tests.oracles import randomised
from torch_gmlm import GMLM, InputError, Trainer
from torch_gmlm.training import TrainingDiverged, TrainingInterrupted


def new_model(shape=(5, 5)):
    torch.manual_seed(1)
    return randomised(GMLM(shape, (1, 2), "ising"), scale=0.3)


def batch(step, shape=(5, 5)):
    generator = torch.Generator().manual_seed(step)
    return torch.rand(8, *shape, generator=generator).round(), torch.randn(
        8, 1, 2, generator=generator
    )


def trainer(run_dir, batches=lambda start: map(batch, range(start, 99)), **keywords):
    settings = {"steps": 12, "checkpoint_every": 4, "schedule": "cosine", "persistent": True}
    return Trainer(new_model(), batches, run_dir=run_dir, progress=False, **settings | keywords)


def assert_identical(first, second):
    assert_close(first.state_dict(), second.state_dict(), rtol=0, atol=0)


def test_the_default_step_is_the_papers_rmsprop():
    model, (x, f) = new_model((2, 3)).double(), batch(0, (2, 3))
    by_hand = new_model((2, 3)).double()
    averages = [torch.zeros_like(p) for p in by_hand.parameters()]
    for _ in range(3):
        gradients = torch.autograd.grad(by_hand.loss(x, f), list(by_hand.parameters()))
        with torch.no_grad():
            for p, average, gradient in zip(by_hand.parameters(), averages, gradients, strict=True):
                average.copy_(0.9 * average + 0.1 * gradient**2)
                p -= 1e-3 * gradient / (average.sqrt() + 1.49e-8)
    Trainer(model, [(x, f)], steps=3, progress=False).run()
    assert_close(model.state_dict(), by_hand.state_dict())


def test_metrics_hold_the_schedule_and_the_validation(tmp_path):
    trainer(tmp_path, validate=lambda model: {"r2": 0.5}, validate_every=6).run()
    rows = [json.loads(line) for line in (tmp_path / "metrics.jsonl").read_text().splitlines()]
    assert [(row["step"], row["r2"]) for row in rows] == [(6, 0.5), (12, 0.5)]
    assert rows[0]["learning_rate"] == pytest.approx(1e-3 * 0.629409)  # (1 + cos(5π / 12)) / 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_the_run_resumes_exactly(tmp_path, number):
    def interrupted(start):
        for step in range(start, 99):
            if step == 5:
                os.kill(os.getpid(), number)
            yield batch(step)

    with pytest.raises(TrainingInterrupted, match="step 6") as stop:
        trainer(tmp_path, interrupted).run()
    assert stop.value.signal_number == number
    checkpoint = torch.load(tmp_path / "checkpoints/step-00000006.pt", weights_only=True)
    assert {
        "model",
        "optimizer",
        "schedule",
        "chains",
        "random_state",
        "step",
        "config",
    } <= checkpoint.keys()
    assert_identical(trainer(tmp_path).run(resume=True), trainer(None).run())


def test_a_plain_data_loader_is_repeated_and_resumed(tmp_path):
    loader = DataLoader(TensorDataset(*batch(0)), batch_size=3)
    unbroken = trainer(tmp_path, loader).run()
    resumed = trainer(tmp_path, loader).run(resume=tmp_path / "checkpoints/step-00000004.pt")
    assert_identical(resumed, unbroken)
    assert (tmp_path / "checkpoints/step-00000012.pt.unused").exists()


def test_a_loss_that_is_not_finite_leaves_the_last_good_checkpoint(tmp_path):
    penalties = iter([0.0] * 6 + [torch.nan])
    with pytest.raises(TrainingDiverged, match=r"not finite at step 7.*step-00000004.pt"):
        trainer(tmp_path, penalty=lambda model: torch.tensor(next(penalties))).run()
    assert_identical(trainer(tmp_path).run(resume=True), trainer(None).run())


def test_a_directory_with_a_run_is_refused(tmp_path):
    trainer(tmp_path).run()
    with pytest.raises(InputError, match="already holds a run"):
        trainer(tmp_path).run()


def test_batches_that_run_out_are_an_error():
    with pytest.raises(InputError, match="ran out after 2 of 12"):
        trainer(None, iter([batch(0), batch(1)])).run()


def test_tensorboard_gets_the_metrics(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    batches = [(torch.randn(20, 3), torch.randn(20, 1))]
    trainer = Trainer(GMLM(3, 1), batches, steps=200, run_dir=tmp_path, tensorboard=True)
    trainer.run()
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("objective")
    assert [event.step for event in events] == [100, 200]
    assert [e.value for e in events] == pytest.approx([row["objective"] for row in trainer.history])
