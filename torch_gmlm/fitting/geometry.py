"""A model of one group as a `ParameterVector`, scaled by the diagonal of its information."""

import functools
import math
from collections.abc import Collection, Iterable, Sequence

import torch
from torch import Tensor

from torch_gmlm.manifolds import Euclidean, Manifold
from torch_gmlm.model import GMLM
from torch_gmlm.model.levels import Levels, projected
from torch_gmlm.multilinear import kron, multi_mode_product, unfold
from torch_gmlm.solvers.parameter_vector import Constraint, ParameterVector
from torch_gmlm.solvers.whitening import outer

ALL_PARTS = ("betas", "core", "omegas", "intercept", "gamma", "pairs")


def parameter_vector(
    model: GMLM,
    x: Tensor,
    f: Tensor,
    parts: Collection[str] = ALL_PARTS,
    sparse_modes: Collection[int] = (),
) -> ParameterVector:
    """`parts` are the beginnings of the names of the parameters that are to move."""
    spec, constraints = model.spec, {}
    for mode, manifold in enumerate(spec.omega_manifolds):
        project = functools.partial(spec.family_type.project_omega, manifold)
        for name in ("omegas", "by_class.omegas"):
            constraints[f"{name}.{mode}"] = Constraint(project, manifold.project_tangent)
    slope = {"betas": spec.beta_manifolds, "pairs.factors": spec.pair_manifolds}
    for number, (name, manifolds) in enumerate(slope.items()):
        for mode, manifold in enumerate(manifolds):
            if mode in sparse_modes:
                constraints[f"{name}.{mode}"] = _holding_zeros(
                    manifold, Levels(model, mode), number
                )
            elif type(manifold) is not Euclidean:
                constraints[f"{name}.{mode}"] = Constraint(
                    manifold.project, manifold.project_tangent
                )
    moved = {name: p for name, p in model.named_parameters() if name.startswith(tuple(parts))}
    variance = max(float(x.var(0).mean()), 1 / len(x))

    def scales() -> list[Tensor]:
        by_name = _scales(model, f - model.f_mean, variance)
        return [by_name[name.removeprefix("by_class.")] for name in moved]

    return ParameterVector(list(moved.values()), [constraints.get(name) for name in moved], scales)


def _holding_zeros(manifold: Manifold, levels: Levels, number: int) -> Constraint:
    def tangent(m: Tensor, direction: Tensor) -> Tensor:
        held = levels.entries(levels.are_zero())[number]
        return manifold.project_tangent(m, direction.masked_fill(held, 0)).masked_fill(held, 0)

    return Constraint(functools.partial(projected, manifold), tangent)


def _scales(model: GMLM, f: Tensor, variance: float) -> dict[str, Tensor]:
    """All terms take the units of the first, which is the largest."""
    betas, omegas = _first_terms(model.betas), _first_terms(model.omegas)
    if model.spec.family_type.is_gaussian:
        spreads = [m.diagonal().sqrt() for m in omegas]
        betas = [
            torch.linalg.solve(torch.linalg.cholesky(m), b)
            for m, b in zip(omegas, betas, strict=True)
        ]
        omega_scales = [s.outer(s) * math.sqrt(2 * len(s) / model.spec.sites) for s in spreads]
        variance = 1.0
    else:
        spreads = [m.new_ones(len(m)) for m in omegas]
        omega_scales = _product_scales(omegas, 2 * variance)

    def inverse_root(power: Tensor) -> Tensor:
        # What f never reaches has no gradient, so any scale serves.
        return torch.where(power > 0, power * variance, 1).rsqrt()

    scales = {"intercept": f.new_tensor(variance**-0.5)}
    if model.w_scale is not None:
        scales["gamma"] = outer([*spreads, inverse_root(model.w_scale.square())])
    if model.core is not None:
        columns = kron([m.square().sum(0, keepdim=True) for m in betas])[0]
        scales["core"] = inverse_root(f.square().mean(0).outer(columns)).view_as(model.core)
        f = torch.tensordot(f, model.core, 1)
    for mode, spread in enumerate(spreads):
        power = unfold(multi_mode_product(f, betas, skip=mode), mode).square().sum(1) / len(f)
        scales[f"betas.{mode}"] = spread.outer(inverse_root(power))
        scales[f"omegas.{mode}"] = omega_scales[mode]
    if model.pairs is not None:
        parts = [model.pairs.core[0], *_first_terms(model.pairs.factors)]
        sizes = _product_scales(parts, 2 * variance * (float(f.square().mean().sqrt()) or 1))
        names = [name for name, _ in model.pairs.named_parameters("pairs")]
        scales |= dict(zip(names, sizes, strict=True))
    return scales


def _first_terms(factors: Iterable[Tensor]) -> list[Tensor]:
    return [m.reshape(-1, *m.shape[-2:])[0] for m in factors]


def _product_scales(factors: Sequence[Tensor], spread: float) -> list[Tensor]:
    """For the factors of a coupling, whose statistic has this `spread`."""
    norms = [m.norm().clamp(min=1e-2) for m in factors]
    return [norm / (math.prod(norms) * spread) for norm in norms]
