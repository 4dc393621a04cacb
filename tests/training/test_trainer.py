import json
import os
import signal

import pytest
import torch
from torch.testing import assert_close
from torch.utils.data import DataLoader, TensorDataset

from tests.oracles import randomised
from torch_gmlm import GMLM, InputError, Trainer
from torch_gmlm._support.errors import InputWarning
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
    settings = {"steps": 12, "schedule": "cosine", "persistent": True}
    settings |= {"checkpoint_every": 4} if run_dir else {}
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


@pytest.fixture
def handle(request):
    def until_the_test_ends(number, handler):
        previous = signal.signal(number, handler)
        request.addfinalizer(lambda: signal.signal(number, previous))

    return until_the_test_ends


def test_a_hang_up_stays_ignored_under_nohup(handle):
    handle(signal.SIGHUP, signal.SIG_IGN)
    run = trainer(
        None, validate=lambda _: os.kill(os.getpid(), signal.SIGHUP) or {}, validate_every=2
    )
    run.run()
    assert run.step == 12


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT])
def test_a_signal_saves_and_the_run_resumes_exactly(tmp_path, number, handle):
    handle(number, signal.SIG_DFL)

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


@pytest.mark.parametrize(
    ("family", "keywords", "message"),
    [
        ("ising", {"loss_method": "psuedo"}, "loss_method is 'psuedo'"),
        ("normal", {"loss_method": "gibbs"}, "loss_method is 'gibbs'"),
        ("ising", {"loss_method": "pseudo", "head": torch.nn.Identity()}, "leave out loss_method"),
        ("ising", {"criterion": torch.nn.functional.l1_loss}, "needs a head"),
        ("ising", {"sweeps": 0}, "sweeps"),
    ],
)
def test_a_misleading_argument_is_refused_at_once(family, keywords, message):
    with pytest.raises(InputError, match=message):
        Trainer(GMLM(30, 1, family), [], steps=1, **keywords)


@pytest.mark.parametrize(
    ("sites", "family", "idle", "others"),
    [
        (30, "normal", {"persistent": True}, {}),
        (3, "ising", {"sweeps": 2}, {}),
        (30, "ising", {"sweeps": 2}, {"loss_method": "pseudo"}),
        (30, "ising", {"persistent": True}, {"head": torch.nn.Identity()}),
        (3, "normal", {"smoothing": 0.5, "epsilon": 0.1}, {"optimizer": torch.optim.Adam}),
        (3, "normal", {"tensorboard": True, "config": {"a": 1}, "checkpoint_every": 2}, {}),
        (3, "normal", {"patience": 0}, {"keep_best": "a", "validate": dict}),
        (3, "ising", {}, {"loss_method": "gibbs", "sweeps": 2, "persistent": True, "epsilon": 0.1}),
    ],
)
def test_just_the_idle_arguments_are_warned_of(sites, family, idle, others, recwarn):
    Trainer(GMLM(sites, 1, family), [], steps=1, **idle, **others)
    warned = [str(w.message).split()[0] for w in recwarn if w.category is InputWarning]
    assert warned == list(idle)
