"""A model's first state, from a sample: the means, then each group's and each term's factors."""

import functools
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm.manifolds import Manifold
from torch_gmlm.model.relaxed_state import estimated_state, mode_shrinkages
from torch_gmlm.model.specification import Specification
from torch_gmlm.multilinear import multi_mode_product
from torch_gmlm.solvers import initial_values
from torch_gmlm.solvers.factors import Estimate
from torch_gmlm.solvers.regression import exact_mean

_FURTHER_TERM_SIZE = 0.05


class CentredSample:
    """A checked sample with the centring that an estimator of `spec` works under.

    With an intercept, both x and f are centred, whether or not the model itself centres f.
    """

    def __init__(self, spec: Specification, x: Tensor, f: Tensor) -> None:
        if len(x) < 2:
            raise InputError(f"too few samples: a fit needs at least 2, and there are {len(x)}")
        self.spec = spec
        self.x_mean, f_mean = exact_mean(x), exact_mean(f)
        if not (f - f_mean).any() and (spec.intercept or (spec.center_f and f.any())):
            raise InputError(
                "f is the same for all samples: a constant response says nothing about x. "
                "For a model without a response, use intercept=False and f = 0"
            )
        if spec.family == "normal" and torch.equal(x[0], x[-1]) and (x == x[0]).all():
            raise InputError("x is the same for all samples")
        self.f_mean = f_mean * spec.center_f
        self._f_shift = f_mean * spec.intercept - self.f_mean * spec.intercept
        self.f = f - self.f_mean - self._f_shift
        self._x = x

    @functools.cached_property
    def groups(self) -> Sequence[Tensor]:
        is_centred = self.spec.family == "normal" and self.spec.intercept
        x = self._x - self.x_mean if is_centred else self._x
        return x.unbind(1) if self.spec.groups else (x,)

    def state(self, estimates: Sequence[Estimate], generator: torch.Generator) -> dict[str, Tensor]:
        """A model's state dict, from one estimate for each group."""
        spec = self.spec
        state = {"x_mean": self.x_mean, "f_mean": self.f_mean}
        if spec.intercept:
            state["intercept"] = torch.stack(
                [self._intercept(x, e) for x, e in zip(self.groups, estimates, strict=True)]
            ).reshape(self.x_mean.shape)
        for name, terms, manifolds in (
            ("betas", spec.terms[0], spec.beta_manifolds),
            ("omegas", spec.terms[1], spec.omega_manifolds),
        ):
            by_group = [balanced(getattr(estimate, name), manifolds) for estimate in estimates]
            for mode, factors in enumerate(zip(*by_group, strict=True)):
                factor = torch.stack(factors) if spec.groups else factors[0]
                if terms:
                    factor = self._with_further_terms(factor, terms, name, generator)
                state[f"{name}.{mode}"] = factor
        return state

    def _intercept(self, x: Tensor, estimate: Estimate) -> Tensor:
        level = initial_values.marginal_log_odds(x) if self.spec.family == "ising" else 0
        return level - multi_mode_product(self._f_shift[None], estimate.betas)[0]

    def _with_further_terms(
        self, first: Tensor, terms: int, name: str, generator: torch.Generator
    ) -> Tensor:
        """Further terms are small and random, since zero would be a stationary point."""
        further = first.new_empty(terms - 1, *first.shape).normal_(generator=generator)
        if name == "omegas" and self.spec.family == "normal":
            root = torch.linalg.cholesky(first) @ further
            further = first + root @ root.mT / first.shape[-1]
        size = _FURTHER_TERM_SIZE ** (1 / len(self.spec.shape))
        norms = [torch.linalg.matrix_norm(m, keepdim=True) for m in (first, further)]
        return torch.cat([first[None], further * size * norms[0] / norms[1]])


def starting_state(
    spec: Specification, x: Tensor, f: Tensor, method: str, generator: torch.Generator | None
) -> dict[str, Tensor]:
    methods = ("auto", "paper", "flat") if spec.family == "ising" else ("auto", "paper")
    is_relaxed = spec.family == "normal" and spec.relaxations
    check_choice("method", method, ("auto",) if is_relaxed else methods)
    generator = generator or fixed_generator(x.device)
    sample = CentredSample(spec, x, f)
    if is_relaxed:
        return estimated_state(spec, x, f, mode_shrinkages(spec, len(x)))

    def start(x: Tensor) -> Estimate:
        if method == "flat":
            return initial_values.flat_start(x, sample.f, generator)
        of_family = (
            initial_values.ising_start if spec.family == "ising" else initial_values.normal_start
        )
        return of_family(x, sample.f, spec.constraints, method, generator)

    return sample.state([start(group) for group in sample.groups], generator)


def fixed_generator(device: torch.device) -> torch.Generator:
    """For starts and restarts: without a generator, the same data give the same fit."""
    return torch.Generator(device).manual_seed(0)


def balanced(factors: Sequence[Tensor], manifolds: Sequence[Manifold]) -> list[Tensor]:
    """The same Kronecker product, with entries of one size in all factors that can be rescaled."""
    sizes = {
        mode: float(m.square().mean().sqrt())
        for mode, m in enumerate(factors)
        if manifolds[mode].is_cone and m.any()
    }
    common = math.prod(size ** (1 / len(sizes)) for size in sizes.values())
    return [m * (common / sizes[mode]) if mode in sizes else m for mode, m in enumerate(factors)]
