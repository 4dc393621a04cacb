"""The Ising model P(x) ∝ exp(<x, field> + <x × omegas, x>) on arrays of zeros and ones."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_gmlm._support import checks
from torch_gmlm._support.checks import Array
from torch_gmlm._support.errors import InputError
from torch_gmlm._support.precision import without_autocast
from torch_gmlm.ising.moments import BURN_IN, DRAWS, moments
from torch_gmlm.ising.sweeps import run_chains
from torch_gmlm.manifolds import Symmetric
from torch_gmlm.multilinear import KroneckerSum

__all__ = ["gibbs_sample", "ising_moments"]


def gibbs_sample(
    state: Array,
    field: Array,
    omegas: Sequence[Array],
    sweeps: int = 10,
    generator: torch.Generator | None = None,
    backend: str = "auto",
    *,
    groups: int | None = None,
    terms: int | None = None,
) -> Tensor:
    """Advance a batch of Gibbs chains of the Ising model.

    The model is P(x) ∝ exp(<x, field> + <x × omegas, x>), where × applies one matrix along each
    mode. A site is one entry of x, and a sweep redraws every site once, given all others.

    Args:
        state: where the chains start, as zeros and ones of shape (n, [groups,] *shape). It is not
            changed.
        field: each chain's linear coefficients, shaped like `state`.
        omegas: one symmetric matrix for each mode, of shape ([terms,] [groups,] p_k, p_k).
        sweeps: the number of sweeps.
        generator: the source of the draws. The default is torch's global generator.
        backend: "numba", which needs the CPU, or "torch", which runs on any device. The default,
            "auto", is "numba" where that can run. Each is reproducible from `generator`, but the
            two draw different samples.
        groups: the number of independent models. By default there is one, and no such axis.
        terms: the number of Kronecker products that are summed to make the interactions. By default
            there is one, and no such axis.

    Returns:
        The chains after the sweeps, with the shape and dtype of `state`.

    Example:
        A strong field turns the first row on and the second row off.

        >>> import torch
        >>> from torch_gmlm import gibbs_sample
        >>> field = torch.tensor([[[20.0, 20.0, 20.0], [-20.0, -20.0, -20.0]]])
        >>> gibbs_sample(torch.zeros(1, 2, 3), field, [torch.eye(2), torch.eye(3)], backend="torch")
        tensor([[[1., 1., 1.],
                 [0., 0., 0.]]])
    """
    state, field = checks.as_tensor("state", state), checks.as_tensor("field", field)
    flat_field, omega = _checked_model(field, omegas, groups, terms)
    checks.check_batch_shape("state", state, tuple(field.shape[1:]))
    checks.check_same_length(state=state, field=field)
    flat_state = state.to(flat_field)
    checks.check_binary("state", flat_state)
    sweeps = checks.check_count("sweeps", sweeps, least=0)
    chains = run_chains(
        flat_state.reshape(flat_field.shape), flat_field, omega, sweeps, generator, backend
    )
    return chains.reshape(state.shape).to(state.dtype).contiguous()


def ising_moments(
    field: Array,
    omegas: Sequence[Array],
    method: str = "auto",
    *,
    groups: int | None = None,
    terms: int | None = None,
    draws: int = DRAWS,
    burn_in: int = BURN_IN,
    generator: torch.Generator | None = None,
) -> tuple[Tensor, Tensor]:
    """Compute the first and second moments of the Ising model.

    The model is P(x) ∝ exp(<x, field> + <x × omegas, x>), where × applies one matrix along each
    mode. One x has p entries, which are called sites.

    Args:
        field: the linear coefficients of n distributions, of shape (n, [groups,] *shape).
        omegas: one symmetric matrix for each mode, of shape ([terms,] [groups,] p_k, p_k).
        method: "exact" sums over all states, and serves up to 20 sites. "gibbs" estimates the
            moments by sampling. The default, "auto", is "exact" where that is possible.
        groups: the number of independent models. By default there is one, and no such axis.
        terms: the number of Kronecker products that are summed to make the interactions. By default
            there is one, and no such axis.
        draws: the least number of states that "gibbs" averages for each field.
        burn_in: the number of Gibbs sweeps that are discarded first.
        generator: the source of the draws. The default is torch's global generator.

    Returns:
        E[x] for each field, shaped like `field`, and E[x xᵀ] of the flattened x, averaged over the
        fields, of shape ([groups,] p, p). For one field's second moment, pass that field alone.

    Example:
        Without a field or interactions, the sites are independent fair coins.

        >>> import torch
        >>> from torch_gmlm import ising_moments
        >>> first, second = ising_moments(torch.zeros(1, 2), [torch.zeros(2, 2)])
        >>> first
        tensor([[0.5000, 0.5000]])
        >>> second
        tensor([[0.5000, 0.2500],
                [0.2500, 0.5000]])
    """
    field = checks.as_tensor("field", field)
    flat_field, omega = _checked_model(field, omegas, groups, terms)
    checks.check_count("the number of fields", len(field))
    draws = checks.check_count("draws", draws)
    burn_in = checks.check_count("burn_in", burn_in, least=0)
    with without_autocast(field):
        first, second = moments(
            flat_field, omega, method=method, draws=draws, burn_in=burn_in, generator=generator
        )
    return first.reshape(field.shape), second if groups else second[0]


def _checked_model(
    field: Tensor, omegas: Sequence[Array], groups: int | None, terms: int | None
) -> tuple[Tensor, KroneckerSum]:
    if not field.is_floating_point():
        field = field.to(torch.get_default_dtype())
    factors = [checks.as_tensor(f"omegas[{k}]", m).to(field) for k, m in enumerate(omegas)]
    checks.check_count("the number of omegas", len(factors))
    axes = {"terms": terms, "groups": groups}
    leading = tuple(checks.check_count(name, n) for name, n in axes.items() if n is not None)
    for mode, factor in enumerate(factors):
        name = f"omegas[{mode}]"
        if factor.shape != (*leading, *factor.shape[-1:] * 2) or factor.ndim < 2:
            expected = ", ".join([*map(str, leading), f"p_{mode}", f"p_{mode}"])
            raise InputError(
                f"{name} has shape {tuple(factor.shape)}, but with terms={terms} and "
                f"groups={groups} it must be ({expected})"
            )
        checks.check_finite(name, factor)
        if checks.has_values(factor) and not Symmetric().contains(factor.float()).all():
            raise InputError(f"{name} is not symmetric")
    shape = tuple(factor.shape[-1] for factor in factors)
    checks.check_batch_shape("field", field, (groups, *shape) if groups else shape)
    checks.check_finite("field", field)
    flat = field.flatten(-len(shape))
    return flat if groups else flat.unsqueeze(1), KroneckerSum.of(factors, terms, groups)
