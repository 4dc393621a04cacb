"""A program written against the second release, commit d1809d9. Do not adapt it to later changes.

`figures()` gives its numbers by name. Run as a script, it compares them with those of that release.
Of a fit it keeps only what the data determine, since the factors themselves are not unique.
"""

from pathlib import Path

import numpy as np
import torch

from torch_gmlm import (
    GMLM,
    BayesRule,
    InputError,
    MixedGMLM,
    Trainer,
    bases,
    fit,
    gibbs_sample,
    inference,
    ising_moments,
    manifolds,
    penalties,
    subspace_distance,
    tables,
)
from torch_gmlm.estimator import GMLMClassifier, GMLMReducer, GMLMRegressor

FOLDER = Path(__file__).parents[1] / "formats/v1/release_2"
DATA = {name: torch.from_numpy(a).double() for name, a in np.load(FOLDER / "data.npz").items()}
X, Z, Y, LABELS = DATA["x"], DATA["z"], DATA["y"], DATA["labels"].long()
STATES = torch.eye(3).double()
POWERS, CLASSES = torch.stack([Y, Y**2], 1)[:, None], STATES[LABELS]
GAPPY = X.where(torch.arange(X.numel()).view_as(X) % 11 != 3, torch.nan)

# The arguments of each model, and its sample.
MODELS = {
    "plain": ({}, X, POWERS),
    "groups": ({"groups": 2}, torch.stack([X, X.flip(1) * 2], 1), POWERS),
    "terms": ({"terms": 2}, X, POWERS),
    "basis_size": ({"basis_size": 3}, X, CLASSES),
    "covariance_rank": ({"covariance_rank": 1}, X, POWERS),
    "classes": ({"basis_size": 3, "classes": 3}, X, CLASSES),
    "class_rank": ({"basis_size": 3, "classes": 3, "class_rank": 1}, X, CLASSES),
    "all_relaxations": (
        {"basis_size": 3, "covariance_rank": 1, "classes": 3, "class_rank": 1},
        X,
        CLASSES,
    ),
    "ising": ({"family": "ising"}, Z, POWERS),
    "ising_groups_terms": (
        {"family": "ising", "groups": 2, "terms": (2, 2), "self_interaction": False},
        torch.stack([Z, 1 - Z], 1),
        POWERS,
    ),
    "pair_terms": ({"family": "ising", "pair_terms": 2}, Z, POWERS),
    "pair_manifolds": (
        {"family": "ising", "pair_terms": 1, "pair_manifolds": manifolds.Toeplitz()},
        Z,
        POWERS,
    ),
}
UNIQUE_FITS = ("plain", "groups", "basis_size", "covariance_rank", "classes", "class_rank", "ising")


def seeded():
    return torch.Generator().manual_seed(0)


def new_model(name):
    arguments, x, _ = MODELS[name]
    return GMLM(x.shape[-2:], (1, 2), **arguments).double()


def new_mixed():
    return MixedGMLM(new_model("plain"), new_model("ising"))


def new_trainer(name, steps, run_dir=None, head=False):
    _, x, f = MODELS[name]
    model = new_model(name).initialize(x, f, generator=seeded())
    options = {"penalty": penalties.Ridge(0.01)} if name == "ising" else {}
    if head:
        layer, f = torch.nn.Linear(2, 1).double(), Y[:, None]
        for parameter in layer.parameters():
            torch.nn.init.constant_(parameter, 0.1)
        options = {
            "head": layer,
            "optimizer": torch.optim.AdamW,
            "validate": lambda model: {"fit": -(layer(model(x)[:, 0]) - f).square().mean().item()},
            "validate_every": 5,
            "keep_best": "fit",
        }
    batches = list(zip(x.split(100), f.split(100), strict=True))
    return Trainer(model, batches, steps=steps, run_dir=run_dir, progress=False, **options)


def fits():
    for name in UNIQUE_FITS:
        model, (_, x, f) = new_model(name), MODELS[name]
        result = fit(model, x, f, generator=seeded())
        assert result.converged, name
        yield f"{name} loss", model.loss(x, f)
        yield f"{name} log_prob", model.log_prob(x[:5], f[:5])
        yield f"{name} conditional_mean", model.conditional_mean(f[:5])
        yield f"{name} log_likelihood", result.log_likelihood / len(x)

    model = new_model("plain")
    fit(model, X, POWERS, penalty=penalties.Ridge(0.1) + penalties.Smoothness(0.1, mode=0))
    yield "penalised", model.reduction_matrix()
    model = model.like(omega_manifolds=[manifolds.Band(1), manifolds.ScaledIdentity()])
    fit(model, X, POWERS, shrinkage=0.0, restarts=1, max_iterations=500)
    yield "constrained", model.reduction_matrix()

    mixed = new_mixed()
    assert mixed.fit(X, Z, POWERS).converged
    yield "mixed", mixed.log_prob(X[:5], Z[:5], POWERS[:5])
    yield "mixed interactions", mixed.interaction_matrix()
    assert [block.shape for block in mixed.sample(POWERS, seeded())] == [X.shape, Z.shape]


def methods():
    model = new_model("plain")
    fit(model, X, POWERS)
    yield "forward", model(X[:5].numpy())
    yield "log_prob_table", model.log_prob_table(X[:5], POWERS[:3])
    yield "impute", model.impute(GAPPY[:5], POWERS[:5], tolerance=1e-10)
    yield "log_prob error", model.log_prob(X[:5], POWERS[:5], return_error=True)[1]
    yield "as_loss", model.as_loss()(X, POWERS)
    yield "from_data", GMLM.from_data(model.to_data())(X[:5])
    yield "slope", model.slope().dense
    yield "sample", model.sample(POWERS[:5], seeded())
    x, f = model.checked_sample(X.numpy(), POWERS.numpy())
    assert torch.equal(f, model.checked_f(POWERS))
    yield "distribution", model.distribution(f[:5]).log_prob(x[:5].view(5, 1, -1), None)[0]
    assert (model.shape, model.reduced_shape, model.family) == ((3, 4), (1, 2), "normal")
    assert model.relaxations == ()
    assert set(new_model("classes").relaxations) == {"basis_size", "classes"}

    found = inference.infer(model, X, POWERS)
    yield "standard errors", found.B[:].standard_error
    yield "criteria", [found.aic / len(X), found.bic / len(X), found.rank]
    yield "sandwich", inference.infer(model, X, POWERS, covariance="sandwich").B[:].standard_error
    yield "ranks", inference.select_ranks(model, X, POWERS, "bic").ranks

    both = model.like(groups=2)
    both.load_groups([model, model])
    yield "group", both.group(1)(X[:5])
    optimizer = torch.optim.SGD(model.parameters(), lr=0.01)
    model.attach(optimizer)
    model.loss(X[:50], POWERS[:50]).backward()
    optimizer.step()
    assert manifolds.PositiveDefinite().contains(model.project_().omegas[0].detach())
    assert not model.as_layer().omegas[0].requires_grad

    model = new_model("classes")
    fit(model, X[:400], CLASSES[:400])
    rule = BayesRule(model, STATES, prior=[1, 2, 1]).calibrate(X[400:], LABELS[400:])
    yield "Bayes' rule", rule(X[:5])
    try:
        model(X.mT)
    except InputError:
        return
    raise AssertionError("swapped modes were accepted")


def training():
    for name, head in [("plain", False), ("ising", False), ("pair_terms", False), ("ising", True)]:
        _, x, f = MODELS[name]
        model = new_trainer(name, 10, head=head).run()
        yield f"trained {name}{' with a head' * head}", model.log_prob(x[:5], f[:5])


def functions():
    omegas = [torch.eye(2).double() - 0.5, torch.eye(3).double() * 0.3 - 0.1]
    field = X[:5, :2, :3]
    yield "moments", torch.cat([part.flatten() for part in ising_moments(field, omegas)])
    assert gibbs_sample(Z[:5], field, omegas, 2, seeded(), backend="torch").shape == field.shape
    yield "distance", subspace_distance(X[0].mT[:, :2], X[1].mT[:, :2])
    for basis in (bases.Polynomial((2, 2)), bases.Fourier((2, 2)), bases.Slices(3)):
        yield type(basis).__name__, basis(Y)[:5]
    yield "Indicators", bases.Indicators()(LABELS)[:5]
    for manifold in (manifolds.FixedRank(1), manifolds.Stiefel(), manifolds.Toeplitz()):
        yield type(manifold).__name__, manifold.project(X[0, :, :3])


def estimators():
    """What they choose may improve, so only the paper's model has its numbers kept."""
    x, y, labels = X.numpy(), Y.numpy(), LABELS.numpy()
    yield "reducer", GMLMReducer((1, 2)).fit(x, y).transform(x[:5])
    classifier = GMLMClassifier(ensemble_size=1, cv=2).fit(GAPPY.numpy(), labels)
    assert classifier.score(x, labels) > 0.7
    assert classifier.predict_proba(x).shape == (600, 3)
    assert np.isfinite(classifier.impute(GAPPY.numpy())).all()
    assert isinstance(classifier.model_, GMLM)
    assert classifier.cv_results_
    assert classifier.summary()
    regressor = GMLMRegressor(shape=(3, 4), rank="full", n_components=1, ensemble_size=1, cv=2)
    flat = x.reshape(600, 12)
    regressor.fit(flat, y, sample_weight=1 + labels, groups=np.arange(600) // 2)
    assert regressor.score(flat, y) > 0.5
    assert regressor.transform(flat).shape == (600, 1)
    data = tables.example(patients=30)
    data = tables.to_tensor(data, "patient", "visit", ["albumin", "bilirubin"], "outcome")
    yield "table", np.nanmean(data.x, 0)
    assert len(GMLMReducer(search=True).fit(x[:100], labels[:100]).transform(x)) == 600


def figures():
    torch.manual_seed(0)
    return {
        name: torch.as_tensor(value, dtype=torch.float64).detach().numpy()
        for part in (fits, methods, training, functions, estimators)
        for name, value in part()
    }


if __name__ == "__main__":
    found = figures()
    for name, expected in np.load(FOLDER / "program.npz").items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-3, atol=2e-3, err_msg=name)
    print("all of release 2 works")
