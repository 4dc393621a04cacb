"""Separation: binary data on which the likelihood rises without end as B grows."""

import math
from dataclasses import dataclass

import numpy as np

from torch_gmlm.fitting.result import FitResult

_NAMED_SITES = 3
_MARGIN = 1e-6
_SCREENED_ROWS = 1000


@dataclass(frozen=True)
class Separated(FitResult):
    """The result of a fit that has no finite estimate. `fit` gives `reason` as a warning."""

    reason: str = ""


def separated_sites(
    x: np.ndarray,
    design: np.ndarray,
    slope: np.ndarray,
    coupling: np.ndarray,
    pairs: np.ndarray | None = None,
) -> list[int]:
    """The sites that the response predicts without exception, and whose slope has followed it.

    Both are needed. A strong effect is sound if the sample has exceptions to it, and a site that
    is constant in one class does no harm while the Kronecker structure holds its slope in. The
    fields are `design @ slope.T`, and the first column of `design` is constant. With `pairs`,
    each of its next columns, which are f's, also adds a matrix to the couplings. Covariates come
    last, and count as a part of the response.
    """
    limit = math.log(2 * len(x))  # the log-odds of half an occurrence
    effects = np.ptp(design @ slope.T, axis=0)
    sites = []
    for site in range(x.shape[1]):
        by_response = design[:, 1:]
        if pairs is not None:
            f = by_response[:, : len(pairs)]
            linked = x[:, np.ptp(2 * f @ pairs[:, site], axis=0) > limit]
            by_response = np.hstack([by_response, *(f * z[:, None] for z in linked.T)])
        if effects[site] <= limit and by_response.shape[1] < design.shape[1]:
            continue
        others = np.c_[design[:, 0], _partners(x, site, 2 * abs(coupling[site]) > limit)]
        # What the partners alone predict is a matter for Ω, and says nothing about B.
        open_ = ~_predicted(x[:, site], others)
        if _predicted(x[open_, site], np.c_[others, by_response][open_]).any():
            sites.append(site)
    return sites


def _partners(x: np.ndarray, site: int, is_coupled: np.ndarray) -> np.ndarray:
    """The columns of x that may separate together with `site`. Their couplings grow along with B.

    There are none if one of them makes a degenerate pair with it, since `Bounds` then stops that.
    """
    partners = x[:, np.setdiff1d(np.flatnonzero(is_coupled), site)]
    patterns = 2 * partners + x[:, [site]]
    is_free = all((patterns == pattern).any(0).all() for pattern in range(4))
    return partners if is_free else partners[:, :0]


def _predicted(site: np.ndarray, design: np.ndarray) -> np.ndarray:
    """The samples that some linear rule gets strictly right, while it gets none wrong."""
    size = abs(design).max(0, initial=0)
    design = design / np.where(size > 0, size, 1)
    # A least-squares fit within (0, 1) rules one out: a rule would correlate with its residuals.
    if (abs(design @ np.linalg.lstsq(design, site)[0] - 0.5) < 0.5 - _MARGIN).all():
        return np.zeros(len(site), bool)
    signed = (2 * site - 1)[:, None] * design
    rows, row_of_sample = np.unique(signed, return_inverse=True, axis=0)
    found = np.zeros(len(rows), bool)
    # Exceptions among a part of the rows settle it, and far more quickly.
    stride = len(rows) // _SCREENED_ROWS
    if stride < 2 or _strictly_right(rows[::stride]).any():
        while not found.all() and (strict := _strictly_right(rows[~found])).any():
            found[~found] = strict
    return found[row_of_sample.ravel()]


def _strictly_right(rows: np.ndarray) -> np.ndarray:
    from scipy.optimize import linprog  # here, so that the trainer loads without SciPy

    options = {"presolve": False}  # its time grows with the square of the number of rows
    best = linprog(-rows.sum(0), -rows, np.zeros(len(rows)), bounds=(-1, 1), options=options)
    return rows @ best.x > _MARGIN if best.success else np.zeros(len(rows), bool)


def explanation(sites: list[int], shape: tuple[int, ...], has_covariates: bool) -> str:
    indices = [str([int(i) for i in np.unravel_index(site, shape)]) for site in sites]
    more = f" and {len(sites) - _NAMED_SITES} more" if len(sites) > _NAMED_SITES else ""
    causes, slope = ("responses or covariates", "B or Γ") if has_covariates else ("responses", "B")
    return (
        f"the data are separated at {'site' if len(sites) == 1 else 'sites'} "
        f"{', '.join(indices[:_NAMED_SITES])}{more}: some {causes} never occur with one of a "
        f"site's values, so the data set no limit to {slope}, and its size is arbitrary. The "
        f"reduction can still predict well. For a finite {slope}, pass a penalty such as "
        "penalties.Ridge(1 / n)"
    )
