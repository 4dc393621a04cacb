"""The state dict of a model with relaxations, from the closed-form estimates."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm.model.specification import Specification
from torch_gmlm.multilinear import multi_mode_product, symmetric_part
from torch_gmlm.solvers.class_covariances import KroneckerByClass, LowRankByClass
from torch_gmlm.solvers.covariance import triangular_inverse
from torch_gmlm.solvers.covariates import Covariates
from torch_gmlm.solvers.relaxed import LeastSquares, Shrunk, Standardised, Whitened, first_rows


def mode_shrinkages(spec: Specification, count: int, given: float | None = None) -> list[float]:
    return [
        _prior_weight(size, count * spec.sites / size) if given is None else given
        for size in spec.shape
    ]


def estimated_state(
    spec: Specification,
    x: Tensor,
    f: Tensor,
    shrinkages: Sequence[float],
    kronecker_weight: float | None = None,
    common_weight: float | None = None,
    w: Tensor | None = None,
) -> dict[str, Tensor]:
    """For one group, and one term in B and in Ω. It allows for the covariates, but lacks Γ."""
    copies, design = 1, f.flatten(1)
    if not spec.intercept:
        design = design - design.mean(0) * spec.center_f
    if w is not None:
        x, design = map(Covariates(w, spec.intercept).removed_from, (x, design))
    if not spec.intercept:  # beside its mirror image, a sample has the mean zero
        copies, x, design = 2, torch.cat([x, -x]), torch.cat([design, -design])
    whitened = Whitened(LeastSquares(Standardised(x, x.new_ones(len(x))), design), shrinkages)
    weight = kronecker_weight or _prior_weight(spec.sites, len(f))
    shrunk = Shrunk(whitened, weight, spec.covariance_rank or 0)
    if not spec.classes:
        return common_state(spec, shrunk)
    class_f, labels = f.unique(dim=0, return_inverse=True)
    if len(class_f) != spec.classes:
        raise InputError(
            f"the model has classes={spec.classes}, but f takes {len(class_f)} distinct values"
        )
    # Descending, so that the indicators of class c come c-th.
    class_f, labels = class_f.flip(0), len(class_f) - 1 - labels
    weights = [common_weight or _prior_weight(spec.sites, n) for n in labels.bincount().tolist()]
    by_class = class_state(spec, shrunk, class_f, labels.repeat(copies), x.new_tensor(weights))
    return common_state(spec, shrunk) | by_class


def _prior_weight(dimension: float, observations: float) -> float:
    """The default of a weight: that of a prior which is worth one sample for each dimension."""
    return dimension / (dimension + observations)


def common_state(spec: Specification, shrunk: Shrunk) -> dict[str, Tensor]:
    """All but the covariances of the classes."""
    regression, transforms = shrunk.whitened.regression, shrunk.whitened.transforms()
    state = {
        "x_mean": regression.sample.mean,
        "f_mean": regression.f_mean.view(spec.f_shape),
        "intercept": torch.zeros_like(regression.sample.mean),
    }
    if spec.basis_size:
        state["core"], factors = shrunk.tucker(spec.reduced_shape)
    else:
        factors = shrunk.kronecker(spec.reduced_shape)
    for mode, (transform, factor) in enumerate(zip(transforms, factors, strict=True)):
        state[f"betas.{mode}"] = transform.mT @ factor
        state[f"omegas.{mode}"] = transform.mT @ transform
    state["omegas.0"] /= shrunk.covariance.scale
    if spec.covariance_rank:
        spikes = first_rows(shrunk.covariance.spikes, spec.covariance_rank)
        state["spikes"] = _in_units_of_x(spikes, transforms)
    return state


def class_state(
    spec: Specification, shrunk: Shrunk, class_f: Tensor, labels: Tensor, weights: Tensor
) -> dict[str, Tensor]:
    state, transforms = {"f": class_f}, shrunk.whitened.transforms()
    if spec.class_rank:
        scales, spikes = LowRankByClass(shrunk, labels, spec.class_rank).estimate(weights)
        state["log_scales"] = scales.log()
        spikes = _in_units_of_x(spikes.flatten(0, 1), transforms)
        state["spikes"] = spikes.unflatten(0, (len(scales), -1))
    else:
        omegas = KroneckerByClass(shrunk, labels).estimate(weights)
        for mode, (transform, omega) in enumerate(zip(transforms, omegas, strict=True)):
            state[f"omegas.{mode}"] = symmetric_part(transform.mT @ omega @ transform)
    return {f"by_class.{name}": value for name, value in state.items()}


def _in_units_of_x(rows: Tensor, transforms: Sequence[Tensor]) -> Tensor:
    inverses = [triangular_inverse(m) for m in transforms]
    return multi_mode_product(rows.unflatten(1, [len(m) for m in transforms]), inverses)
