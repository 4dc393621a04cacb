"""The Trainer with a MixedGMLM."""

import subprocess

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from tests.games import ROOT
from tests.training.test_distributed import LOOPBACK, TORCHRUN
from torch_gmlm import GMLM, InputError, MixedGMLM, Trainer
from torch_gmlm.manifolds import Sphere
from torch_gmlm.penalties import Ridge

HALF_A_BATCH_EACH = """
import sys, torch, torch.distributed as dist
from tests.training.test_mixed_models import Trainer, problem
dist.init_process_group("gloo")
model, batch = problem()
half = [part[dist.get_rank() :: 2] for part in batch]
Trainer(model, [half], steps=10, run_dir=sys.argv[1], optimizer=torch.optim.SGD).run()
dist.destroy_process_group()
"""


def problem():
    torch.manual_seed(0)
    f = torch.randn(60, 1, 1).double()
    z = torch.randn(60, 2, 2) + f > 0
    x = torch.randn(60, 3, 2) + f + z[:, :1]
    blocks = GMLM((3, 2), (1, 1), beta_manifolds=Sphere()), GMLM((2, 2), (1, 1), "ising")
    return MixedGMLM(*blocks).double().initialize(x, z, f), (x, z, f)


@pytest.mark.parametrize("has_head", [False, True])
def test_it_equals_a_loop_written_by_hand(has_head):
    (model, (x, z, f)), (own, _), ridge = problem(), problem(), Ridge(0.3)
    head = nn.Flatten(0) if has_head else None
    own.attach(optimizer := torch.optim.Adam(own.parameters()))
    for _ in range(5):
        optimizer.zero_grad()
        loss = (own(x, z) - f).square().mean() if has_head else own.loss(x, z, f)
        (loss + ridge(own.continuous) + ridge(own.binary)).backward()
        optimizer.step()
    batches = [(x, z, f.flatten() if has_head else f)]
    Trainer(model, batches, steps=5, penalty=ridge, head=head, optimizer=torch.optim.Adam).run()
    assert_close(model.state_dict(), own.state_dict())


def test_chains_and_the_best_state_resume_exactly_and_checkpoints_load(tmp_path):
    def run(resume):
        model, batch = problem()
        settings = {"loss_method": "gibbs", "sweeps": 1, "persistent": True, "checkpoint_every": 4}
        settings |= {"validate": lambda _: {"fit": -abs(trainer.step - 8)}, "validate_every": 2}
        trainer = Trainer(model, [batch], steps=10, run_dir=tmp_path, keep_best="fit", **settings)
        return trainer.run(resume).state_dict()

    whole, folder = run(False), tmp_path / "checkpoints"
    assert_close(MixedGMLM.load(folder / "step-00000008.pt").state_dict(), whole, rtol=0, atol=0)
    assert_close(run(folder / "step-00000004.pt"), whole, rtol=0, atol=0)
    assert torch.load(folder / "step-00000004.pt")["chains"][0].shape == (60, 2, 2)
    model, (x, _, f) = problem()
    with pytest.raises(InputError, match="cannot resume: the model was"):
        Trainer(model.continuous, [(x, f)], steps=10, run_dir=tmp_path).run(resume=True)


def test_two_processes_match_one_with_the_whole_batch(tmp_path):
    (script := tmp_path / "script.py").write_text(HALF_A_BATCH_EACH)
    environment = LOOPBACK | {"PYTHONPATH": str(ROOT)}
    subprocess.run([*TORCHRUN, script, tmp_path / "run"], env=environment, check=True, timeout=200)
    model, batch = problem()
    shared = MixedGMLM.load(tmp_path / "run/checkpoints/step-00000010.pt")
    # RMSprop would blow up the rounding in a gradient that starts at zero.
    Trainer(model, [batch], steps=10, optimizer=torch.optim.SGD).run()
    assert_close(shared.state_dict(), model.state_dict())


def test_a_batch_with_the_wrong_parts_is_explained():
    model, (x, z, f) = problem()
    with pytest.raises(InputError, match="has 2 parts, but must have 3"):
        Trainer(model, [(x, f)], steps=1).run()
    with pytest.raises(InputError, match="has 3 parts, but must have 2"):
        Trainer(model.continuous, [(x, z, f)], steps=1).run()
