"""A user's program, written against the first release. It uses every documented name.

Never change it: it stands for the programs that users hold. Run it in an empty folder, with a PGN
file of scored games as its argument.
"""

import sys
import warnings

import numpy as np
import torch
from torch.utils.data import DataLoader, TensorDataset

import torch_gmlm
from torch_gmlm import (
    GMLM,
    ConvergenceWarning,
    InputError,
    ManifoldWarning,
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
)
from torch_gmlm.chess import PositionDataset, PositionFilter, Scorer, encode, prepare
from torch_gmlm.cli import main
from torch_gmlm.estimator import GMLMReducer
from torch_gmlm.fitting import FitResult
from torch_gmlm.inference import Entries, Inference, RankSelection
from torch_gmlm.penalties import Penalty, Ridge, Smoothness
from torch_gmlm.training import TrainingDiverged, TrainingInterrupted

generator = torch.Generator().manual_seed(0)
y = torch.randn(300, generator=generator, dtype=torch.float64)
truth = torch.outer(torch.tensor([1.0, 0, -1]), torch.tensor([1.0, 1, 0, 0])).double()
x = torch.randn(300, 3, 4, generator=generator, dtype=torch.float64) + y[:, None, None] * truth
z = (x[:, :2, :2] > 0).double()
f = y.reshape(-1, 1, 1)


def response_bases():
    assert bases.Polynomial(shape=(2, 2))(y).shape == (300, 2, 2)
    assert bases.Fourier(shape=(2, 1), period=3.0)(y).shape == (300, 2, 1)
    assert bases.Indicators(shape=(1, 1)).fit(y > 0)(y > 0).shape == (300, 1, 1)
    assert bases.Slices(count=5, shape=(2, 2))(y).shape == (300, 2, 2)
    assert isinstance(bases.Function(function=torch.sin, shape=(1, 1)), bases.Basis)


def sets_of_matrices():
    for manifold in (
        manifolds.Euclidean(),
        manifolds.FullRank(),
        manifolds.FixedRank(rank=1),
        manifolds.Stiefel(),
        manifolds.Orthogonal(),
        manifolds.SpecialOrthogonal(),
        manifolds.Sphere(),
        manifolds.Symmetric(),
        manifolds.PositiveDefinite(),
        manifolds.ScaledIdentity(),
        manifolds.Band(width=1, zero_diagonal=False),
        manifolds.AutoRegressive(),
        manifolds.ARPrecision(1),
        manifolds.Affine(directions=torch.ones(3, 3), offset=torch.eye(3)),
    ):
        member = manifold.project(torch.eye(3).double() + 0.3 * x[0, :, :3].abs())
        assert isinstance(manifold, manifolds.Manifold)
        assert manifold.contains(member)
        assert len(manifold.tangent_basis(member)) == manifold.dim((3, 3))
        assert {manifold.is_cone, manifold.is_spherical} <= {True, False}
    assert manifolds.kronecker_dim([manifolds.Euclidean()] * 2, [(3, 1), (4, 1)]) == 6


def normal_model():
    model = GMLM(
        shape=(3, 4),
        reduced_shape=(1, 1),
        family="normal",
        groups=None,
        terms=None,
        beta_manifolds=manifolds.Euclidean(),
        omega_manifolds=[manifolds.Band(1), manifolds.PositiveDefinite()],
        intercept=True,
        center_f=True,
    ).double()
    result = fit(
        model=model,
        x=x,
        f=f,
        method="auto",
        shrinkage="auto",
        penalty=None,
        restarts=1,
        max_iterations=500,
        tolerance=1e-10,
        generator=generator,
    )
    assert isinstance(result, FitResult)
    assert result.converged
    assert result.iterations == len(result.history)
    assert 0 <= result.shrinkage <= 1
    assert abs(result.log_likelihood - model.log_prob(x, f).mean()) < 1e-6
    assert subspace_distance(a=model.reduction_matrix(), b=truth.flatten()) < 0.2
    assert model(x).shape == (300, 1, 1)
    assert model.sample(f, generator).shape == model.conditional_mean(f).shape == x.shape
    assert (len(model.betas), len(model.omegas)) == (2, 2)
    assert model.intercept.shape == model.x_mean.shape == model.shape
    assert model.f_mean.shape == model.reduced_shape
    model.save("model.pt")
    assert torch.equal(GMLM.load("model.pt")(x), model(x))

    found = inference.infer(model, x, f, generator=generator)
    assert isinstance(found, Inference)
    assert isinstance(found.B[0, 0], Entries)
    assert found.aic < found.bic
    assert str(found.rank) in found.summary(level=0.9, max_rows=3)
    low, high = found.Omega[0, 0].confidence_interval(level=0.9)
    assert low < found.Omega[0, 0].estimate < high
    assert found.B[:].estimable.all()
    assert (found.B[:].standard_error > 0).all()
    ranks = inference.select_ranks(model, x, f, criterion="bic", candidates=[(1, 1)], restarts=0)
    assert isinstance(ranks, RankSelection)
    assert ranks.scores.keys() == {ranks.ranks}
    assert ranks.model.shape == (3, 4)

    both = Ridge(weight=0.01) + Smoothness(weight=0.01, mode=1, order=1)
    assert isinstance(both, Penalty)
    assert penalties.Ridge(1.0)(model) > 0
    assert fit(model.like(terms=(2, None)), x, f, shrinkage=0.1, penalty=both).shrinkage == 0.1
    assert fit(model.like(), x, f, "paper").converged
    stacked = model.like(groups=2)
    fit(stacked, torch.stack([x, x], 1), f)
    assert stacked.group(1)(x).shape == (300, 1, 1)


def ising_model():
    model = GMLM((2, 2), (1, 1), "ising", self_interaction=False, interaction_mask=np.ones((4, 4)))
    for method in ("auto", "pseudo"):
        assert fit(model, z, f, method, restarts=0).converged
    values, errors = model.log_prob(z, f, return_error=True, generator=generator)
    assert values.shape == errors.shape == (300,)
    for method in ("auto", "paper", "flat"):
        model.initialize(z, f, method=method, generator=generator)
    optimizer = torch.optim.SGD(model.parameters(), lr=0.01)
    handle = model.attach(optimizer)
    for method in ("auto", "exact", "gibbs", "pseudo"):
        model.loss(z, f, method=method, state=z.clone(), sweeps=2, generator=generator).backward()
        optimizer.step()
    handle.remove()

    loader = DataLoader(TensorDataset(z, f), batch_size=50)
    options = {"run_dir": "trained", "learning_rate": 0.01, "smoothing": 0.9, "epsilon": 1e-8}
    options |= {"schedule": "constant", "sweeps": 2, "persistent": False, "loss_method": "auto"}
    options |= {"penalty": Ridge(0.1), "validate": lambda _: {"figure": 1.0}, "validate_every": 5}
    options |= {"checkpoint_every": 5, "seed": 1, "config": {"a": 1}, "identity": {"b": 2}}
    options |= {"progress": False, "tensorboard": False}
    Trainer(model.project_(), loader, steps=10, **options).run(resume=False)
    trainer = Trainer(model, loader, steps=15, **options)
    assert trainer.run(resume=True) is model
    assert trainer.step == 15

    field, omegas = torch.zeros(5, 2, 2), [torch.zeros(2, 2)] * 2
    for backend in ("auto", "numba", "torch"):
        assert gibbs_sample(field, field, omegas, 2, generator, backend).shape == (5, 2, 2)
    assert torch.allclose(ising_moments(field, omegas, method="exact")[0], field + 0.5)


def mixed_model():
    blocks = GMLM((3, 2), (1, 1)).double(), GMLM((2, 2), (1, 1), "ising")
    model, part = MixedGMLM(continuous=blocks[0], binary=blocks[1]), x[:, :, 2:]
    assert model.fit(part, z, f, restarts=0).converged
    assert torch.isclose(model.loss(part, z, f), -model.log_prob(part, z, f).mean())
    assert [block.shape for block in model.project_().sample(f)] == [part.shape, z.shape]
    assert model.reduction_matrix().shape == (10, 1)
    assert model.interaction_matrix().shape == (6, 4)
    model.save("mixed.pt")
    assert torch.equal(MixedGMLM.load("mixed.pt")(part, z), model(part, z))


def reducer():
    arguments = {"family": "normal", "basis": "auto", "shape": (3, 4), "terms": None}
    arguments |= {"beta_manifolds": None, "omega_manifolds": None, "method": "auto"}
    arguments |= {"shrinkage": "auto", "penalty": None, "max_iterations": 500, "random_state": 0}
    fitted = GMLMReducer(reduced_shape=(1, 1), **arguments).fit(x=x.flatten(1).numpy(), y=y.numpy())
    assert fitted.transform(x.flatten(1).numpy()).shape == (300, 1)
    assert fitted.components_.shape == (1, 12)
    assert fitted.result_.converged
    assert isinstance(fitted.model_, GMLM)


def chess_positions(games):
    keep = PositionFilter(
        turn="both", min_ply=10, max_score=5.0, mate_score=0.0, quiet=True, settled=False
    )
    options = {"unit": "auto", "perspective": "white", "max_games": 150, "workers": 1}
    prepare([games], "store", keep, overwrite=False, progress=False, **options)
    dataset = PositionDataset("store", batch_size=8, steps=2, mirror=True, seed=1)
    assert [planes.shape for planes, _ in dataset.loader(start=0, workers=0)] == [(8, 12, 8, 8)] * 2
    settings = ["run.dir=run", "data.train=store", "train.steps=20", "heads.names=['linear']"]
    assert main(["train", *(part for each in settings for part in ("--set", each))]) == 0
    fen = "8/5k2/7p/8/8/8/3R4/4K3 w - - 3 40"
    assert encode([fen]).sum() == 4
    assert Scorer.load("run").predict([fen], head="linear").shape == (1,)


def errors_and_warnings():
    assert issubclass(InputError, ValueError)
    assert issubclass(TrainingDiverged, ArithmeticError)
    assert issubclass(TrainingInterrupted, KeyboardInterrupt)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(GMLM((3, 4), (1, 1)), x, f, max_iterations=1)
        GMLM((3, 4), (1, 1), omega_manifolds=manifolds.AutoRegressive())
    assert {warning.category for warning in caught} == {ConvergenceWarning, ManifoldWarning}
    assert torch_gmlm.GMLM is GMLM


if __name__ == "__main__":
    response_bases()
    sets_of_matrices()
    normal_model()
    ising_model()
    mixed_model()
    reducer()
    chess_positions(sys.argv[1])
    errors_and_warnings()
    print("all of release 1 works")
