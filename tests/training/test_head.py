"""Training a model together with a head, and stopping on validation."""

import copy

import pytest
import torch
from torch import nn

from torch_gmlm import GMLM, InputError, Trainer
from torch_gmlm.manifolds import Sphere


def problem():
    torch.manual_seed(0)
    x = torch.randn(8, 16, 3, 4)
    batches = list(zip(x, x[:, :, 0, 0] - x[:, :, 1, 0], strict=True))
    return GMLM((3, 4), (1, 2), beta_manifolds=Sphere()), nn.Linear(2, 1), batches


def test_it_equals_a_loop_written_by_hand():
    model, head, batches = problem()
    own_model, own_head = copy.deepcopy((model, head))
    optimizer = torch.optim.AdamW([*own_model.parameters(), *own_head.parameters()])
    for step, (x, y) in enumerate(batches):
        optimizer.param_groups[0]["lr"] = 0.1 * (1 - step / 8)
        optimizer.zero_grad()
        (own_head(own_model(x).flatten(1))[:, 0] - y).square().mean().backward()
        optimizer.step()
        own_model.project_()
    settings = {"learning_rate": 0.1, "schedule": "linear", "optimizer": torch.optim.AdamW}
    Trainer(model, batches, steps=8, head=head, progress=False, **settings).run()
    torch.testing.assert_close(model.state_dict(), own_model.state_dict())
    torch.testing.assert_close(head.weight, own_head.weight)


def test_it_stops_early_keeps_the_best_and_resumes_to_the_same(tmp_path):
    def run(folder, steps, resume=False):
        model, head, batches = problem()
        seen = {}

        def validate(model):
            seen[trainer.step] = head.weight.clone()
            return {"fit": -abs(trainer.step - 4)}

        stopping = {"validate": validate, "validate_every": 2, "keep_best": "fit", "patience": 3}
        trainer = Trainer(model, batches, steps=steps, run_dir=folder, head=head, **stopping)
        trainer.run(resume)
        return trainer.step, head.weight, seen

    step, weight, seen = run(tmp_path / "whole", 100)
    assert step == 10
    assert torch.equal(weight, seen[4])
    assert not torch.equal(weight, seen[10])
    rest = run(tmp_path / "parts", 6) and run(tmp_path / "parts", 100, resume=True)
    assert torch.equal(rest[2][10], seen[10])
    again = run(tmp_path / "parts", 100, resume=True)
    assert (again[0], again[2]) == (10, {})
    assert torch.equal(again[1], weight)
    model, _, batches = problem()
    with pytest.raises(InputError, match="only one has a head"):
        Trainer(model, batches, steps=100, run_dir=tmp_path / "parts").run(resume=True)
