"""A model's first state, from a sample: the means, then each group's and each term's factors."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm._support.precision import moved_like
from torch_gmlm.manifolds import Manifold
from torch_gmlm.model.groups import joined
from torch_gmlm.model.pairs import PairTerms
from torch_gmlm.model.relaxed_state import estimated_state, mode_shrinkages
from torch_gmlm.model.specification import Specification
from torch_gmlm.multilinear import multi_mode_product
from torch_gmlm.solvers.covariates import Covariates
from torch_gmlm.solvers.factors import Estimate
from torch_gmlm.solvers.regression import exact_mean, response_span
from torch_gmlm.solvers.relaxed import LeastSquares, Shrunk, Standardised, Whitened

_FURTHER_TERM_SIZE = 0.05


class CentredSample:
    """A checked sample with the centring that an estimator of `spec` works under.

    With an intercept, both x and f are centred, whether or not the model itself centres f. Any
    `covariates` are taken out of f, and in the normal family out of x as well.
    """

    def __init__(self, spec: Specification, x: Tensor, f: Tensor, w: Tensor | None) -> None:
        if len(x) < 2:
            raise InputError(f"too few samples: a fit needs at least 2, and there are {len(x)}")
        self.spec = spec
        self.x_mean, f_mean = exact_mean(x), exact_mean(f)
        if not (f - f_mean).any() and (spec.intercept or (spec.center_f and f.any())):
            raise InputError(
                "f is the same for all samples: a constant response says nothing about x. "
                "For a model without a response, use intercept=False and f = 0"
            )
        if spec.family_type.is_gaussian and torch.equal(x[0], x[-1]) and (x == x[0]).all():
            raise InputError("x is the same for all samples")
        self.f_mean = f_mean * spec.center_f
        self._f_shift = f_mean * spec.intercept - self.f_mean * spec.intercept
        self.f = f - self.f_mean - self._f_shift
        self._x = x
        self.covariates = None if w is None else Covariates(w, spec.intercept)
        if self.covariates:
            _check_distinct(self.covariates, self.f, spec.intercept)
            self.f = self.covariates.removed_from(self.f)

    @functools.cached_property
    def groups(self) -> Sequence[Tensor]:
        is_gaussian = self.spec.family_type.is_gaussian
        x = self.covariates.removed_from(self._x) if is_gaussian and self.covariates else self._x
        x = x - self.x_mean if is_gaussian and self.spec.intercept else x
        return x.unbind(1) if self.spec.groups else (x,)

    def factors(self, estimate: Estimate) -> dict[str, Tensor]:
        spec = self.spec
        betas = balanced(estimate.betas, spec.beta_manifolds)
        omegas = balanced(estimate.omegas, spec.omega_manifolds)
        named = {f"betas.{mode}": m for mode, m in enumerate(betas)}
        return named | {f"omegas.{mode}": m for mode, m in enumerate(omegas)}

    def state(self, estimates: Sequence[Estimate], generator: torch.Generator) -> dict[str, Tensor]:
        """A model's state dict, from one estimate for each group."""
        return self.completed([self.factors(estimate) for estimate in estimates], generator)

    def completed(
        self, parts: Sequence[Mapping[str, Tensor]], generator: torch.Generator
    ) -> dict[str, Tensor]:
        """A model's state dict, from each group's parameters with one term in B and in Ω.

        Γ is zero, until `solve_gamma_` or a descent moves it.
        """
        spec = self.spec
        parts = [
            {**part, "intercept": self._intercept(x, part)}
            for x, part in zip(self.groups, parts, strict=True)
        ]
        state = joined(parts) if spec.groups else dict(parts[0])
        for name, terms in zip(("betas", "omegas"), spec.terms, strict=True):
            for key in (f"{name}.{mode}" for mode in range(len(spec.shape)) if terms):
                state[key] = self._with_further_terms(state[key], terms or 1, name, generator)
        if not spec.intercept:
            del state["intercept"]
        if covariates := self.covariates:
            state["gamma"] = self.x_mean.new_zeros(*self.x_mean.shape, len(covariates.mean))
            state |= {"w_mean": covariates.mean, "w_scale": covariates.scale}
        return state | {"x_mean": self.x_mean, "f_mean": self.f_mean}

    def _intercept(self, x: Tensor, part: Mapping[str, Tensor]) -> Tensor:
        betas = [part[f"betas.{mode}"] for mode in range(len(self.spec.shape))]
        shift = torch.tensordot(self._f_shift, part["core"], 1) if "core" in part else self._f_shift
        return self.spec.family_type.first_intercept(x) - multi_mode_product(shift[None], betas)[0]

    def _with_further_terms(
        self, first: Tensor, terms: int, name: str, generator: torch.Generator
    ) -> Tensor:
        """Further terms are small and random, since zero would be a stationary point."""
        further = first.new_empty(terms - 1, *first.shape).normal_(generator=generator)
        if name == "omegas" and self.spec.family_type.is_gaussian:
            root = torch.linalg.cholesky(first) @ further
            further = first + root @ root.mT / first.shape[-1]
        size = _FURTHER_TERM_SIZE ** (1 / len(self.spec.shape))
        norms = [torch.linalg.matrix_norm(m, keepdim=True) for m in (first, further)]
        return torch.cat([first[None], further * size * norms[0] / norms[1]])


def _check_distinct(covariates: Covariates, f: Tensor, has_intercept: bool) -> None:
    if not covariates.explain_part_of(f):
        return
    if response_span(f).shape[1] + covariates.rank + has_intercept > len(f):
        raise InputError(
            f"too few samples: {len(f)} cannot tell the effects of f from those of the covariates"
        )
    raise InputError(
        "the covariates determine f, or a part of it, so their effects cannot be told apart. Is "
        "the response among them, or does one of their categories coincide with a class?"
    )


@torch.no_grad()
def solve_gamma_(model: Any, x: Tensor, f: Tensor, w: Tensor | None) -> None:
    """Set a normal model's Γ by least squares, on what B leaves of x. Other families keep theirs.

    Under a common covariance, that is the likeliest Γ for the present B and Ω.
    """
    if w is None or not model.spec.family_type.is_gaussian:
        return
    family = model.distribution(moved_like(f, model.x_mean))
    mean = family.mean(None)
    residuals = x.reshape(mean.shape) - moved_like(mean, x)
    shifts = moved_like(Covariates(w, model.spec.intercept).coefficients(residuals), mean)
    model.gamma.copy_(family.common.solve(shifts.transpose(0, 1)).mT.reshape_as(model.gamma))


def starting_state(
    spec: Specification,
    x: Tensor,
    f: Tensor,
    w: Tensor | None,
    method: str,
    generator: torch.Generator | None,
) -> dict[str, Tensor]:
    starts = spec.family_type.starts
    check_choice("method", method, ("auto",) if spec.has_closed_form else starts)
    random, sample = generator or fixed_generator(x.device), CentredSample(spec, x, f, w)

    def start(x: Tensor) -> dict[str, Tensor]:
        if spec.has_closed_form:
            return estimated_state(spec, x, f, mode_shrinkages(spec, len(x)), w=w)
        core = {"core": _first_core(spec, x, sample.f)} if spec.basis_size else {}
        grid = torch.tensordot(sample.f, core["core"], 1) if core else sample.f
        return core | sample.factors(starts[method](x, grid, spec.constraints, random))

    state = sample.completed([start(group) for group in sample.groups], random)
    if spec.pair_terms:
        pairs = PairTerms(spec, spec.pair_terms).to(x)
        pairs.reset_parameters(generator)
        state |= pairs.state_dict(prefix="pairs.")
    return state


def _first_core(spec: Specification, x: Tensor, f: Tensor) -> Tensor:
    """That of a normal fit, scaled so that it gives entries of about the size 1."""
    whitened = Whitened(
        LeastSquares(Standardised(x, x.new_ones(len(x))), f), [1.0] * len(spec.shape)
    )
    core = Shrunk(whitened, 1, 0).tucker(spec.reduced_shape)[0]
    return core / (float(torch.tensordot(f, core, 1).square().mean().sqrt()) or 1)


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
