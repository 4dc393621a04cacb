"""The cost of an Ising model's second moment, exact and by Monte Carlo, as the sites grow."""

import functools
import timeit
from collections.abc import Sequence

import torch

from torch_gmlm.ising import ising_moments
from torch_gmlm.ising.enumeration import MAX_SITES
from torch_gmlm.studies.runner import Row

SITES = (2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 32, 48, 64, 96, 128)
DRAWS = 10_000


def time_moments(sites: Sequence[int], repeats: int) -> list[Row]:
    """Seconds, the best of `repeats`, and the root mean square error of the estimate's entries.

    `spread` estimates that error from the repeats alone, so it is known beyond enumeration too.
    """
    rows = []
    for count in sites:
        generator = torch.Generator().manual_seed(count)
        noise = torch.randn(count, count, generator=generator, dtype=torch.float64)
        omega = (noise + noise.mT) / (2 * count) ** 0.5 / 2
        moments = functools.partial(ising_moments, -omega.sum(0, keepdim=True), [omega])
        sampled = functools.partial(moments, "gibbs", draws=DRAWS, generator=generator)
        estimates = torch.stack([sampled()[1] for _ in range(repeats)])
        row = {
            "sites": count,
            "monte_carlo_seconds": min(timeit.repeat(sampled, number=1, repeat=repeats)),
            "exact_seconds": None,
            "error": None,
            "spread": float(estimates.var(0).mean().sqrt()),
        }
        if count <= MAX_SITES:
            row["exact_seconds"] = min(timeit.repeat(moments, number=1, repeat=repeats))
            row["error"] = float((estimates - moments()[1]).square().mean().sqrt())
        rows.append(row)
    return rows
