"""Every cell of the table of options runs, or is refused with its reason."""

import itertools
import re
import warnings

import pytest
import torch
from torch.testing import assert_close

from tests.oracles import randomised
from torch_gmlm import GMLM, InputError, MixedGMLM, Trainer, fit, inference, manifolds, penalties
from torch_gmlm.families import FAMILIES, Family
from torch_gmlm.model.support import KINDS, OPTIONS, refusal

SHAPE, COUNT = (3, 2), 90
ARGUMENTS = {
    "groups": {"groups": 2},
    "terms": {"terms": 2},
    "covariates": {"covariates": 2},
    "basis_size": {"basis_size": 3},
    "covariance_rank": {"covariance_rank": 2},
    "classes": {"classes": 3},
    "pair_terms": {"pair_terms": 2},
    "interaction_mask": {"interaction_mask": torch.ones(6, 6).tril(2).triu(-2)},
    "manifolds": {
        "beta_manifolds": [manifolds.Sphere(), manifolds.Euclidean()],
        "omega_manifolds": manifolds.Band(1),
    },
}
COLUMNS = [
    (family, kinds)
    for family in FAMILIES
    for kinds in [(), *((kind,) for kind in KINDS if not refusal(kind, family))]
]


def given(model):
    """The keyword for any covariates, of which the first goes with the class."""
    if not model.spec.covariates:
        return {}
    w = torch.randn(COUNT, 2, generator=torch.Generator().manual_seed(1)).double()
    w[2::3, 0] += 1
    return {"covariates": w}


def sample_for(model):
    """Three classes, of which the last raises the first row of x."""
    y = torch.arange(COUNT) % 3
    x = torch.randn(COUNT, *model.x_mean.shape).double()
    x[y == 2, ..., 0, :] += 1
    f = torch.eye(3).double()[y]
    return (x > 0).double() if model.family == "ising" else x, (
        f if model.spec.basis_size else f[:, 1:, None]
    )


def fitted(model, x, f, **options):
    """A short fit must beat the model that knows only the means."""
    result = fit(model, x, f, **{"restarts": 0, "max_iterations": 12} | options | given(model))
    x = x if model.family == "ising" else model.impute(x, f, **given(model))
    plain = GMLM(SHAPE, (2, 1), model.family, groups=model.spec.groups).double()
    plain.omegas[0].data *= model.family == "normal"
    assert model.loss(x, f, **given(model)) < plain.loss(x, torch.zeros(COUNT, 2, 1))
    return result


def trained(model, batch, **options):
    model.initialize(*batch, **given(model))
    if "head" in options:
        batch = batch[0], batch[1].flatten(1)[:, -1]
    trainer = Trainer(
        model, [(*batch, *given(model).values())], steps=20, progress=False, **options
    )
    before = trainer.take_step(*batch, **given(model))["loss"]
    trainer.run()
    assert trainer.history[-1]["objective"] < before


def use(option, model, x, f):
    match option:
        case "penalty":
            free, penalty = model.like(), penalties.Ridge(0.3) + penalties.Smoothness(0.1)
            fitted(free, x, f)
            fitted(model, x, f, penalty=penalty)
            assert penalty(model) < penalty(free) / 2
        case "GroupLasso":
            fitted(model, x, f, penalty=penalties.GroupLasso(0.2, 0), max_iterations=40)
            assert (model.whole_slope().level_squares(0) == 0).any()
        case "shrinkage":
            assert fitted(model, x, f, shrinkage=0.4).shrinkage == 0.4
        case "missing entries":
            x.view(-1)[::17] = torch.nan
            fitted(model, x, f, max_iterations=2)
        case "paper":
            fitted(model, x, f, method=option, max_iterations=150)
        case "pseudo" | "gibbs":
            fitted(model, x, f, method=option, max_iterations=12 if option == "pseudo" else 1)
        case "Trainer":
            trained(model, (x, f))
        case "head":
            inputs = model(x)[0].numel() + (model.spec.covariates or 0)
            trained(model, (x, f), head=torch.nn.Linear(inputs, 1).double())
        case "MixedGMLM":
            family = "ising" if model.family == "normal" else "normal"
            shared = {
                key: getattr(model.spec, key) for key in ("groups", "basis_size", "covariates")
            }
            other = GMLM(SHAPE, (2, 1), family, **shared).double()
            pairs = [(model, x), (other, sample_for(other)[0])][:: 1 if family == "ising" else -1]
            blocks, samples = zip(*pairs, strict=True)
            mixed = MixedGMLM(*blocks)
            before = mixed.loss(*samples, f, **given(model))
            mixed.fit(*samples, f, restarts=0, max_iterations=3, tolerance=1e-3, **given(model))
            assert mixed.loss(*samples, f, **given(model)) < before
        case "infer":
            fitted(model, x, f)
            assert inference.infer(model, x, f, **given(model)).B[0, 0].standard_error > 0
        case _:
            assert option in (*ARGUMENTS, "fit"), f"no test for {option}"
            fitted(model, x, f)
            factors = [*model.betas, *model.omegas]
            sets = (*model.spec.beta_manifolds, *model.spec.omega_manifolds)
            assert all(s.contains(m).all() for s, m in zip(sets, factors, strict=True))


@pytest.mark.filterwarnings("ignore::torch_gmlm.ConvergenceWarning")
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize(("family", "kinds"), COLUMNS, ids=lambda v: "".join(v) or "plain")
def test_a_cell_runs_or_is_refused_with_its_reason(family, kinds, option):
    def run():
        chosen = [ARGUMENTS.get(name, {}).items() for name in (*kinds, option)]
        model = GMLM(SHAPE, (2, 1), family, **dict(itertools.chain(*chosen))).double()
        use(option, model, *sample_for(model))

    if reason := refusal(option, family, kinds):
        with pytest.raises(InputError, match=re.escape(reason)):
            run()
    else:
        run()


EVERYTHING = {
    "normal": {"basis_size": 3, "covariance_rank": 2, "classes": 3, "terms": 2},
    "low rank": {"basis_size": 3, "classes": 3, "class_rank": 2},
    "ising": {"basis_size": 3, "pair_terms": 2, "terms": 2, **ARGUMENTS["interaction_mask"]},
}


@pytest.mark.parametrize("kind", EVERYTHING)
def test_groups_of_any_kind_are_separate_models(kind):
    family = "ising" if kind == "ising" else "normal"
    model = GMLM(SHAPE, (2, 1), family, groups=2, **EVERYTHING[kind]).double()
    model, f = randomised(model), torch.eye(3).double().repeat(2, 1)
    x, singles = model.sample(f), [model.group(0), model.group(1)]

    def each(function):
        return [function(single, x[:, g]) for g, single in enumerate(singles)]

    assert_close(model(x), torch.stack(each(lambda m, x: m(x)), 1))
    assert_close(model.quadratic_forms(x), torch.stack(each(GMLM.quadratic_forms), 1))
    assert_close(
        model.conditional_mean(f), torch.stack(each(lambda m, _: m.conditional_mean(f)), 1)
    )
    assert_close(model.log_prob(x, f), sum(each(lambda m, x: m.log_prob(x, f))))
    assert_close(model.log_prob_table(x, f).diagonal(), model.log_prob(x, f))
    penalty = penalties.Smoothness(1) + penalties.GroupLasso(1, 1)
    assert_close(penalty(model), sum(map(penalty, singles)))


@pytest.mark.parametrize(("intercept", "center_f"), [(False, False), (False, True), (True, False)])
def test_a_relaxed_fit_without_centring_is_least_squares(intercept, center_f):
    f = torch.randn(60, 2).double() + 1
    x = torch.randn(60, *SHAPE).double() + 2 + f[:, :1, None]
    model = GMLM(SHAPE, SHAPE, basis_size=2, intercept=intercept, center_f=center_f).double()
    design = torch.cat([f - f.mean(0) * center_f, torch.ones(60, int(intercept))], 1)
    expected = design @ torch.linalg.lstsq(design, x.flatten(1)).solution
    assert_close(model.initialize(x, f).conditional_mean(f).flatten(1), expected)
    fit(model, x, f)
    assert_close(model.conditional_mean(f).flatten(1), expected)


def test_the_options_of_a_descent_act_on_a_relaxed_fit():
    f = torch.randn(200, 4).double()
    x = (f @ torch.randn(4, 6).double()).view(-1, *SHAPE) + torch.randn(200, *SHAPE)
    model = GMLM(SHAPE, (1, 1), basis_size=4).double()
    closed = fit(model, x, f)
    with pytest.warns(UserWarning, match="not converged in 1 iter"):
        short = fit(model, x, f, max_iterations=1, restarts=0)
    rough, fine = (fit(model, x, f, tolerance=t, restarts=0) for t in (1.0, 1e-12))
    assert closed.log_likelihood < short.log_likelihood < fine.log_likelihood
    assert rough.iterations < fine.iterations
    assert fit(model, x, f, restarts=3).log_likelihood > fine.log_likelihood - 1e-6
    gradients = torch.autograd.grad(model.loss(x, f), [*model.betas, model.core])
    assert max(g.abs().max() for g in gradients) < 1e-3


class Poisson(Family):
    """Independent counts. This is the family that docs/architecture.md shows."""

    title = "Poisson"

    def log_prob(self, x, generator):
        value = torch.distributions.Poisson(self.mean(generator)).log_prob(x).sum(-1)
        return value, torch.zeros_like(value)

    def mean(self, generator):
        return self.predictor.values().exp()

    def sample(self, sweeps, generator):
        return torch.poisson(self.mean(generator), generator)


def test_a_new_family_takes_one_class_and_one_entry(monkeypatch):
    monkeypatch.setitem(FAMILIES, "poisson", Poisson)
    truth = randomised(GMLM(SHAPE, (1, 1), "poisson", basis_size=2).double())
    f = torch.randn(3000, 2).double()
    x, model = truth.sample(f), truth.like()
    with warnings.catch_warnings(action="error"):
        fit(model, x, f, penalty=penalties.GroupLasso(1e-4, 0), restarts=1)
    assert_close(
        model.whole_slope().linear.dense, truth.whole_slope().linear.dense, atol=0.05, rtol=0
    )
    assert_close(model.log_prob_table(x[:3], f[:3]).diagonal(), model.log_prob(x[:3], f[:3]))
    trained(truth.like(), (x, f))
    with pytest.raises(InputError, match="needs the normal family"):
        GMLM(SHAPE, (1, 1), "poisson", classes=2)
