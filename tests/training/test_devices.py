"""The meta device stands in for a GPU."""

import pytest
import torch
from torch._subclasses import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from torch_gmlm import GMLM, Trainer, gibbs_sample, manifolds, penalties
from torch_gmlm._support.precision import moved_like
from torch_gmlm.ising import enumeration

MODELS = [
    {"family": "normal", "beta_manifolds": manifolds.Stiefel()},
    {"family": "ising", "groups": 2},
    {"family": "ising", "terms": 2, "omega_manifolds": manifolds.Band(1)},
    {"family": "ising", "self_interaction": False, "interaction_mask": torch.ones(24, 24)},
]


class AsStrictAsGpu(TorchDispatchMode):
    """Meta tensors often mix with the CPU's without complaint. On a GPU, only copies may."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        tensors = [a for a in tree_leaves((args, kwargs)) if torch.is_tensor(a) and a.ndim]
        assert "copy" in str(operation) or len({t.device for t in tensors}) <= 1, operation
        return operation(*args, **kwargs or {})


@pytest.mark.filterwarnings("ignore:.* without Gibbs sampling")
@pytest.mark.parametrize("keywords", MODELS)
def test_a_training_step_stays_on_the_models_device(keywords):
    model = GMLM((4, 6), (2, 2), **keywords).to("meta")
    x, f = torch.zeros(5, *model.x_mean.shape), torch.zeros(5, 2, 2)  # as a loader gives them
    trainer = Trainer(model, [], steps=1, sweeps=1, persistent=True, penalty=penalties.Ridge(1))
    with AsStrictAsGpu():
        results = [trainer.take_step(x, f)["loss"], model(x), model.sample(f, sweeps=1)]
    gradients = [parameter.grad for parameter in model.parameters()]
    assert {tensor.device.type for tensor in results + gradients} == {"meta"}


class AsStrictAsMps(TorchDispatchMode):
    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **kwargs or {})
        tensors = [a for a in tree_leaves((args, result)) if torch.is_tensor(a)]
        on_device, wide = any(t.is_mps for t in tensors), {t.dtype for t in tensors}
        assert not (on_device and torch.float64 in wide), operation
        return result


def test_float64_never_meets_a_device_that_lacks_it():
    with FakeTensorMode():
        field, coupling = torch.zeros(5, 1, 6, device="mps"), torch.zeros(1, 6, 6, device="mps")
        with AsStrictAsMps():
            assert enumeration.log_partition(field, coupling).is_mps
            assert moved_like(torch.zeros(3, dtype=torch.float64), field).is_mps


def test_the_sampler_follows_its_inputs():
    field = torch.zeros(3, 2, 2, device="meta")
    assert gibbs_sample(field, field, [torch.eye(2)] * 2, sweeps=1).is_meta


def test_a_device_that_is_not_there_is_explained(cli, tmp_path, train_arguments):
    status, _, error = cli(*train_arguments(tmp_path / "run", "train.device=cuda:99"))
    assert (status, "the device 'cuda:99' cannot be used" in error) == (2, True)
