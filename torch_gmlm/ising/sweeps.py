"""The two Gibbs back ends. Both take `state` and `field` as (n, groups, p), and visit the sites
in order. A site's log-odds are field_j + Ω_jj + 2 Σ_(l≠j) Ω_jl x_l.
"""

import itertools
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import torch
from torch import Tensor

from torch_gmlm._support.checks import has_values, is_traced
from torch_gmlm._support.compiled import load_kernels
from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm._support.precision import without_autocast
from torch_gmlm.multilinear import KroneckerSum

# Below this many site updates, a thread costs more to start than it saves.
_UPDATES_PER_THREAD = 2_000_000


@torch.no_grad()
def run_chains(
    state: Tensor,
    field: Tensor,
    omega: KroneckerSum,
    sweeps: int,
    generator: torch.Generator | None = None,
    backend: str = "auto",
) -> Tensor:
    """The chains after `sweeps` sweeps from `state`, which is left as it is."""
    check_choice("backend", backend, ("auto", "numba", "torch"))
    if is_traced():
        factors = [m.detach() for m in omega.factors]
        seed = _new_seed(generator, field.device)
        return _operator(state.detach(), field.detach(), factors, sweeps, seed, backend)
    return _run(state, field, omega, sweeps, generator, backend)


@torch.library.custom_op("torch_gmlm::gibbs_sweeps", mutates_args=())
def _operator(
    state: Tensor, field: Tensor, factors: list[Tensor], sweeps: int, seed: Tensor, backend: str
) -> Tensor:
    """A traced graph calls this and does not look inside, where numba and long loops are."""
    generator = torch.Generator(field.device).manual_seed(int(seed))
    chains = _run(state, field, KroneckerSum(factors), sweeps, generator, backend, int(seed))
    return chains.contiguous()


@_operator.register_fake
def _shape_of_chains(state: Tensor, field: Tensor, *_: object) -> Tensor:
    return field.new_empty(field.shape)


def _new_seed(generator: torch.Generator | None, device: torch.device) -> Tensor:
    if generator is None:
        return torch.randint(2**63 - 1, (), device=device)
    return torch.randint(2**63 - 1, (), generator=generator, device=device)


def _run(
    state: Tensor,
    field: Tensor,
    omega: KroneckerSum,
    sweeps: int,
    generator: torch.Generator | None,
    backend: str,
    seed: int | None = None,
) -> Tensor:
    kernels = None
    if backend != "torch" and field.device.type == "cpu" and (seed or has_values(field)):
        kernels = load_kernels("torch_gmlm.ising.kernel", "Gibbs sweeps by tensor operations")
    if backend == "numba" and kernels is None:
        raise InputError("backend='numba' needs tensors on the CPU and a numba that compiles")

    # Half precision would round small probabilities away.
    dtype = torch.promote_types(field.dtype, torch.float32)
    inputs = state.detach().to(dtype), field.detach().to(dtype), omega.map(lambda m: m.to(dtype))
    if kernels is None:
        with without_autocast(field):
            return _tensor_sweeps(*inputs, sweeps, generator).to(field.dtype)
    seed = int(_new_seed(generator, field.device)) if seed is None else seed
    return _compiled_sweeps(kernels, *inputs, sweeps, seed).to(field.dtype)


def _compiled_sweeps(
    kernels: ModuleType,
    state: Tensor,
    field: Tensor,
    omega: KroneckerSum,
    sweeps: int,
    seed: int,
) -> Tensor:
    outer, middle, inner = omega.with_order(3).factors
    if outer.shape[-1] == 1:
        middle = middle * outer
    result = state.new_empty(state.shape)
    tensors = state, field, omega.diagonal(), outer, middle, 2 * inner, result
    arrays = [tensor.detach().contiguous().numpy() for tensor in tensors]

    def run(blocks: tuple[int, int]) -> None:
        kernels.run_blocks(*arrays, sweeps, seed, *blocks)

    chains, groups, _ = state.shape
    blocks = groups * -(-chains // kernels.WIDTH)
    threads = min(torch.get_num_threads(), blocks, state.numel() * sweeps // _UPDATES_PER_THREAD)
    if threads <= 1:
        run((0, blocks))
    else:
        # More pieces than threads, so that a thread that is held up does not hold up the call.
        pieces = min(blocks, 8 * threads)
        bounds = [blocks * piece // pieces for piece in range(pieces + 1)]
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(run, itertools.pairwise(bounds)))
    return result


def _tensor_sweeps(
    state: Tensor,
    field: Tensor,
    omega: KroneckerSum,
    sweeps: int,
    generator: torch.Generator | None,
) -> Tensor:
    """Chains lie along the last dimension; what other rows add is computed once for a row."""
    across, along = omega.with_order(2).factors
    chains, groups, _ = state.shape
    rows, columns = across.shape[-1], along.shape[-1]

    def by_row(x: Tensor) -> Tensor:
        return x.permute(1, 2, 0).reshape(groups, rows, columns, chains).contiguous()

    def off_diagonal(m: Tensor) -> Tensor:
        return m.tril(-1) + m.triu(1)

    x, bias = by_row(state).clone(), by_row(field + omega.diagonal())
    other_rows = off_diagonal(across).permute(2, 1, 0, 3).contiguous()  # (row, group, term, row)
    spread = 2 * along.permute(1, 2, 0, 3).flatten(2)  # (group, column, term × column)
    own_row = 2 * torch.einsum("tgrr,tgjc->rjgc", across, off_diagonal(along)).unsqueeze(-2)
    # One 64-bit draw gives two sites their uniforms, in half the time of `torch.rand`.
    count = groups * columns * chains
    bits = x.new_empty((count + 1) // 2, dtype=torch.int64)
    halves = bits.view(torch.int32)[:count].view(groups, columns, chains)
    uniforms, margins = x.new_empty(halves.shape), x.new_empty(halves.shape)
    pairs = list(zip(margins.split(1, dim=1), uniforms.split(1, dim=1), strict=True))
    for _, row in itertools.product(range(sweeps), range(rows)):
        bits.random_(-(2**63), None, generator=generator)
        uniforms.copy_(halves.bitwise_and_(2**24 - 1)).mul_(2.0**-24)
        contracted = (other_rows[row] @ x.flatten(2)).reshape(groups, spread.shape[-1], chains)
        torch.baddbmm(bias[:, row], spread, contracted, out=margins)
        current = x[:, row]
        for (margin, uniform), weights, site in zip(
            pairs, own_row[row], current.split(1, dim=1), strict=True
        ):
            torch.lt(uniform, margin.baddbmm_(weights, current).sigmoid_(), out=site)
    return x.flatten(1, 2).permute(2, 0, 1)
