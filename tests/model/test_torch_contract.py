"""Each kind of model, through all that torch users do to a module."""

import copy
import pickle

import pytest
import torch
from torch.testing import assert_close

from tests.oracles import randomised
from torch_gmlm import GMLM, BayesRule, MixedGMLM, gibbs_sample
from torch_gmlm.estimator import GMLMClassifier


def gmlm(family="normal", shape=(2, 3), **keywords):
    return randomised(GMLM(shape, (1, 2), family, **keywords), scale=0.3)


def predictor():
    x, y = torch.randn(40, 2, 3), torch.arange(40) % 2
    whole = GMLMClassifier().fit(x + y.view(-1, 1, 1), y).predictor_.float()
    whole.rules, whole.weights = whole.rules[:2], whole.weights[:2]  # more only take longer
    return whole


KINDS = {
    "normal": lambda: gmlm(groups=2),
    "ising": lambda: gmlm("ising", terms=2),
    "gibbs": lambda: gmlm("ising", (9, 8)),
    "pairs": lambda: gmlm("ising", pair_terms=2),
    "classes": lambda: gmlm(basis_size=2, classes=2),
    "spikes": lambda: gmlm(covariance_rank=1, classes=2, class_rank=1),
    "covariates": lambda: gmlm(covariates=2),
    "ising covariates": lambda: gmlm("ising", covariates=2, pair_terms=1),
    "mixed": lambda: MixedGMLM(gmlm(), gmlm("ising")),
    "rule": lambda: BayesRule(gmlm("ising", pair_terms=2), torch.randn(3, 1, 2)),
    "predictor": predictor,
}


def inputs(module, count):
    if isinstance(module, MixedGMLM):
        return torch.randn(count, 2, 3), torch.rand(count, 2, 3).round()
    shape = module.x_mean.shape if isinstance(module, GMLM) else (2, 3)
    return ((torch.rand(count, *shape) < 0.1).float(),)  # sparse, for the pairs' other path


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_every_form_of_a_module_equals_the_eager_one(kind):
    torch.compiler.reset()
    module = KINDS[kind]()
    example, batch = inputs(module, 4), inputs(module, 7)
    expected, dynamic = module(*batch), [{0: torch.export.Dim("n")}] * len(batch)
    blank = copy.deepcopy(module)
    for parameter in blank.parameters():
        parameter.data.zero_()
    blank.load_state_dict(module.state_dict())
    forms = {
        "export": torch.export.export(module, example, dynamic_shapes=dynamic).module(),
        "trace": torch.jit.trace(module, example, check_trace=False),
        "vmap": lambda *xs: torch.vmap(module)(*(x[:, None] for x in xs))[:, 0],
        "compile": torch.compile(module, fullgraph=True, backend="eager"),
        "deepcopy": copy.deepcopy(module),
        "pickle": pickle.loads(pickle.dumps(module)),
        "state_dict": blank,
    }
    assert_close(
        {name: form(*batch) for name, form in forms.items()}, dict.fromkeys(forms, expected)
    )
    with torch.autocast("cpu"):
        assert_close(module(*batch).float(), expected, atol=0.02, rtol=0.02)
    first, *rest = example
    jacobian = torch.autograd.functional.jacobian(lambda x: module(x, *rest), first)
    assert_close(torch.func.jacrev(module)(*example), jacobian)


@pytest.mark.parametrize("kind", list(KINDS)[:-2])
def test_every_form_of_the_loss_has_the_eager_gradient(kind):
    torch.compiler.reset()
    model = KINDS[kind]()
    loss, f_shape = model.as_loss(), (2,) if kind == "classes" else (1, 2)
    batch, parameters = (*inputs(model, 5), torch.randn(5, *f_shape)), dict(loss.named_parameters())
    given = {"covariates": torch.randn(5, 2)} if "covariates" in kind else {}

    def gradient(function):
        torch.manual_seed(1)
        return torch.autograd.grad(function(*batch, **given), list(parameters.values()))

    expected = gradient(model.loss)
    backend = "aot_eager" if kind == "gibbs" else "eager"
    assert_close(gradient(torch.compile(model.loss, fullgraph=True, backend=backend)), expected)
    assert_close(gradient(torch.autocast("cpu")(model.loss)), expected)
    torch.manual_seed(1)
    by_func = torch.func.grad(lambda p: torch.func.functional_call(loss, p, batch, given))(
        parameters
    )
    assert_close(tuple(by_func.values()), expected)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
@pytest.mark.parametrize("kind", ["normal", "spikes"])
def test_a_normal_model_in_half_precision_computes_its_density_in_float32(kind, dtype):
    model = KINDS[kind]().to(dtype).project_()
    x, f = *inputs(model, 5), torch.randn(5, 1, 2).to(dtype)
    assert_close(model.loss(x, f), copy.deepcopy(model).float().loss(x, f))
    assert model.sample(f).dtype == dtype


def test_the_torch_sampler_ignores_autocast():
    def draw():
        torch.manual_seed(0)
        field = torch.randn(9, 2, 3)
        return gibbs_sample(field > 0, field, [torch.ones(2, 2), torch.eye(3)], backend="torch")

    assert torch.equal(torch.autocast("cpu")(draw)(), draw())
