"""Gibbs sweeps against dwave-samplers, on the same models, in the same run.

Needs the `benchmark` extra. The share of sites that each sampler leaves on is printed too: the
rates are comparable only because these agree.
"""

import argparse
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import dimod
import numba
import numpy as np
import torch
from dwave.samplers import SimulatedAnnealingSampler
from timing import best_times, processor
from torch import Tensor

from torch_gmlm import gibbs_sample
from torch_gmlm.ising.lanes import WIDTH, load, store
from torch_gmlm.multilinear import kron

PEAK_ROUNDS = 20_000_000
CHESS_LIKE, HALF_FULL = 0.02, 0.5
MODELS = [
    ((8, 8), CHESS_LIKE),
    ((8, 8), HALF_FULL),
    ((4, 4), HALF_FULL),
    ((16, 16), CHESS_LIKE),
    ((12, 8, 8), CHESS_LIKE),
]


def make_model(shape: tuple[int, ...], share_on: float) -> tuple[Tensor, list[Tensor]]:
    """Dense couplings of both signs, and a field that keeps about `share_on` of the sites on."""
    generator = torch.Generator().manual_seed(0)
    scale = (0.5 / math.sqrt(math.prod(shape))) ** (1 / len(shape))
    noise = [torch.randn(size, size, generator=generator) for size in shape]
    omegas = [scale * (m + m.T) / math.sqrt(2) for m in noise]
    coupling = kron(omegas)
    pull = coupling.diagonal() + 2 * share_on * (coupling.sum(1) - coupling.diagonal())
    return (math.log(share_on / (1 - share_on)) - pull).reshape(shape), omegas


@numba.njit(nogil=True)
def multiply_and_add(rows: np.ndarray) -> None:
    """The machine's limit: independent fused multiply-adds that touch no memory."""
    a, b, c, d = load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3)
    for _ in range(PEAK_ROUNDS):
        a, b, c, d = a * 0.5 + 1.0, b * 0.5 + 1.0, c * 0.5 + 1.0, d * 0.5 + 1.0
    store(rows, 0, a + b + c + d)


def at_peak(threads: int) -> None:
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(multiply_and_add, np.zeros((threads, 4, WIDTH), np.float32)))


def operations_per_update(shape: tuple[int, ...]) -> int:
    """The kernel's contractions, and a count of the rest: 11 for the random number, 13 for the
    exponential, and 8 for the decision and its bookkeeping.
    """
    return sum(shape) + 32


def dwave_sweeps(
    field: Tensor, omegas: list[Tensor], state: Tensor, sweeps: int
) -> Callable[[], tuple[float, float]]:
    """A run of the peer. It gives the seconds of the C++ loop alone, and the share of sites on."""
    coupling = kron(omegas).double().numpy()
    linear = field.flatten().numpy() + coupling.diagonal()
    model = dimod.BinaryQuadraticModel(-linear, -2 * np.triu(coupling, 1), 0.0, "BINARY")
    start = (state.flatten(1).numpy().astype(np.int8), list(range(len(linear))))
    spins = model.change_vartype("SPIN", inplace=False)

    def run() -> tuple[float, float]:
        result = SimulatedAnnealingSampler().sample(
            spins,
            initial_states=(2 * start[0] - 1, start[1]),
            beta_schedule_type="custom",
            beta_schedule=np.ones(sweeps),
            proposal_acceptance_criteria="Gibbs",
        )
        return result.info["timing"]["sampling_ns"] / 1e9, (result.record.sample > 0).mean()

    return run


def compare(
    shape: tuple[int, ...], share_on: float, chains: int, updates: float, repeats: int
) -> str:
    sweeps = max(round(updates / chains / math.prod(shape)), 1)
    field, omegas = make_model(shape, share_on)
    fields = field.expand(chains, *shape).contiguous()
    state = gibbs_sample(torch.zeros_like(fields), fields, omegas, 20)
    # The peer runs one chain after another, so fewer of them give the same rate in less time.
    peer_chains = max(chains // 32, 1)
    peer, peer_runs = dwave_sweeps(field, omegas, state[:peer_chains], sweeps), []

    def ours(backend: str, threads: int, count: int) -> Callable[[], Tensor]:
        def run() -> Tensor:
            torch.set_num_threads(threads)
            generator = torch.Generator().manual_seed(1)
            return gibbs_sample(state, fields, omegas, count, generator, backend)

        return run

    fewer = max(sweeps // 16, 1)
    contenders = {
        "numba": ours("numba", 1, sweeps),
        "two": ours("numba", 2, sweeps),
        "torch": ours("torch", 1, fewer),
        "peak": lambda: at_peak(1),
        "peak twice": lambda: at_peak(2),
    }
    seconds = best_times({**contenders, "peer": lambda: peer_runs.append(peer())}, repeats)
    samples = ours("numba", 1, sweeps)()
    if not torch.equal(samples, ours("numba", 2, sweeps)()):
        raise SystemExit("two threads drew other samples than one")

    peak = PEAK_ROUNDS * 4 * WIDTH / seconds["peak"]
    peer_seconds, peer_share = min(peer_runs)
    peer_rate = peer_chains * field.numel() * sweeps / peer_seconds
    rate = state.numel() * sweeps / seconds["numba"]
    tensor_rate = state.numel() * fewer / seconds["torch"]
    return (
        f"{' × '.join(map(str, shape)):<11}{samples.mean():>7.3f}{peer_share:>7.3f}"
        f"{peer_rate / 1e6:>9.1f}{rate / 1e6:>9.0f}{rate / peer_rate:>9.1f}×"
        f"{tensor_rate / peer_rate:>9.2f}×{seconds['numba'] / seconds['two']:>10.2f}×"
        f"{2 * seconds['peak'] / seconds['peak twice']:>9.2f}×"
        f"{rate * operations_per_update(shape) / peak:>10.0%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, default=3072)
    parser.add_argument("--updates", type=float, default=4e8, help="of sites, in one call")
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    print(
        f"{processor()}; {args.chains} chains, {args.updates:.0e} updates, best of {args.repeats}"
    )
    print(f"{'share on':>25}{'M updates/s':>18}{'over dwave':>20}{'2 threads over 1':>21}")
    samplers = "shape         ours  dwave    dwave    numba     numba     torch      numba"
    print(samplers, " FMA loop   of peak")
    for shape, share_on in MODELS:
        print(compare(shape, share_on, args.chains, args.updates, args.repeats), flush=True)


if __name__ == "__main__":
    main()
