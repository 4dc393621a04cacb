"""A model of one group as a `ParameterVector`, scaled by the diagonal of its information."""

import functools
import math
from collections.abc import Collection

import torch
from torch import Tensor

from torch_gmlm.families import FAMILIES
from torch_gmlm.manifolds import Euclidean
from torch_gmlm.model import GMLM
from torch_gmlm.multilinear import multi_mode_product, unfold
from torch_gmlm.solvers.parameter_vector import Constraint, ParameterVector

ALL_PARTS = ("betas", "omegas", "intercept")


def parameter_vector(
    model: GMLM, x: Tensor, f: Tensor, parts: Collection[str] = ALL_PARTS
) -> ParameterVector:
    spec = model.spec
    constraints = {
        f"betas.{mode}": Constraint(manifold.project, manifold.project_tangent)
        for mode, manifold in enumerate(spec.beta_manifolds)
        if type(manifold) is not Euclidean
    }
    for mode, manifold in enumerate(spec.omega_manifolds):
        project = functools.partial(FAMILIES[spec.family].project_omega, manifold)
        constraints[f"omegas.{mode}"] = Constraint(project, manifold.project_tangent)
    moved = {name: p for name, p in model.named_parameters() if name.split(".")[0] in parts}
    variance = max(float(x.var(0).mean()), 1 / len(x))

    def scales() -> list[Tensor]:
        by_name = _scales(model, f - model.f_mean, variance)
        return [by_name[name] for name in moved]

    return ParameterVector(list(moved.values()), [constraints.get(name) for name in moved], scales)


def _scales(model: GMLM, f: Tensor, variance: float) -> dict[str, Tensor]:
    """All terms take the units of the first, which is the largest."""
    betas, omegas = (
        [m.reshape(-1, *m.shape[-2:])[0] for m in factors]
        for factors in (model.betas, model.omegas)
    )
    if model.family == "normal":
        spreads = [m.diagonal().sqrt() for m in omegas]
        betas = [
            torch.linalg.solve(torch.linalg.cholesky(m), b)
            for m, b in zip(omegas, betas, strict=True)
        ]
        omega_scales = [s.outer(s) * math.sqrt(2 * len(s) / model.spec.sites) for s in spreads]
        variance = 1.0
    else:
        spreads = [m.new_ones(len(m)) for m in omegas]
        norms = [m.norm().clamp(min=1e-2) for m in omegas]
        omega_scales = [norm / (math.prod(norms) * 2 * variance) for norm in norms]
    scales = {"intercept": f.new_tensor(variance**-0.5)}
    for mode, spread in enumerate(spreads):
        power = unfold(multi_mode_product(f, betas, skip=mode), mode).square().sum(1) / len(f)
        # A column that f never reaches has no gradient, so any scale serves.
        column_scales = torch.where(power > 0, power * variance, 1).rsqrt()
        scales[f"betas.{mode}"] = spread.outer(column_scales)
        scales[f"omegas.{mode}"] = omega_scales[mode]
    return scales
