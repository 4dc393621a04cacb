"""The coverage of nominal 95% intervals: in the paper's settings 1a and 2a, or with covariates."""

import argparse

import numpy as np
import torch
from tqdm import trange

from torch_gmlm import GMLM, fit
from torch_gmlm.inference import infer
from torch_gmlm.multilinear import kron
from torch_gmlm.studies.coverage import coverage


def true_model(family: str) -> GMLM:
    """Matrices of 3 × 2 entries. The first covariate moves them much as the response does."""
    model = GMLM((3, 2), (1, 1), family, covariates=3).double().requires_grad_(False)
    model.betas[0].copy_(torch.tensor([[0.8], [-0.5], [0.6]]))
    model.betas[1].copy_(torch.tensor([[1.0], [0.7]]))
    for omega in model.omegas:
        levels = torch.arange(len(omega))
        omega.copy_(0.5 ** (levels[:, None] - levels).abs() * (1 if family == "normal" else 0.6))
    assert model.gamma is not None
    assert model.w_mean is not None
    model.x_mean.fill_(0.5)
    model.gamma.normal_(std=0.3, generator=torch.Generator().manual_seed(0))
    model.gamma[..., 0] = model.reduction_matrix().view(3, 2) / 10
    model.w_mean.copy_(torch.tensor([55, 0.5, 0]))
    return model


def coverage_with_covariates(family: str, n: int, seed: int) -> dict[str, float]:
    """The share of the entries that are covered, in one sample of cases and controls.

    Cases are ten years older, and more often of one sex. The third covariate is unrelated.
    """
    generator, truth = torch.Generator().manual_seed(seed), true_model(family)
    y = (torch.rand(n, generator=generator) < 0.5).double()
    age, other = torch.randn(2, n, generator=generator).double()
    sex = torch.bernoulli(0.35 + 0.3 * y, generator=generator)
    w, f = torch.stack([50 + 10 * (y + age), sex, other], dim=1), (y - 0.5).view(n, 1, 1)
    x, model = truth.sample(f, generator, covariates=w), truth.like()
    fit(model, x, f, covariates=w)
    found = infer(model, x, f, covariates=w)
    ignoring = truth.like(covariates=None)
    fit(ignoring, x, f)

    slope, shares = truth.reduction_matrix(), {}
    for label, estimate, values in (
        ("B", found.B, slope),
        ("Gamma", found.gamma, truth.gamma),
        ("Omega", found.Omega, kron(list(truth.omegas))),
        ("B, ignoring them", infer(ignoring, x, f).B, slope),
    ):
        assert estimate is not None
        assert values is not None
        low, high = estimate[:].confidence_interval()
        shares[label] = float(((low <= values) & (values <= high)).double().mean())
    return shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=750)
    parser.add_argument("--repetitions", type=int, help="500, or 100 with --covariates")
    parser.add_argument("--covariates", action="store_true", help="ones that go with the response")
    args = parser.parse_args()
    torch.set_num_threads(1)
    simulate = coverage_with_covariates if args.covariates else coverage
    count = args.repetitions or (100 if args.covariates else 500)
    for name in ("normal", "ising") if args.covariates else ("1a", "2a"):
        rows = [simulate(name, args.n, seed) for seed in trange(count, desc=name)]
        for label in rows[0]:
            shares = [row[label] for row in rows]
            error = np.std(shares) / np.sqrt(len(shares))
            print(f"{name}  {label:<20}{np.mean(shares):.1%} ± {error:.1%}")


if __name__ == "__main__":
    main()
