"""Whether samples resemble each other as the repeats of one subject do."""

import numpy as np
from scipy import stats

from torch_gmlm.evaluation.study import SEED, Study

_MOST_SAMPLES, _MOST_ENTRIES, _LEAST_ENTRIES, _ROTATIONS = 500, 4000, 4, 8
# The likeness must be both clear, in standard errors, and large, as a share of the distance.
_CLEAR, _LARGE = 5, 0.08


def has_copies(study: Study) -> bool:
    """Whether the samples lie too near to their nearest neighbours, or to the next in order.

    Chance is given by random rotations of the samples, which keep the covariance of the entries.
    """
    rng = np.random.default_rng(SEED)
    scores = _normal_scores(study, rng)
    if scores.shape[1] < _LEAST_ENTRIES:
        return False
    # Samples may well resemble each other through their response.
    design = np.column_stack([study.targets - study.targets.mean(0), np.ones(len(study.x))])
    design = design[: len(scores)]
    scores -= design @ np.linalg.lstsq(design, scores)[0]
    gram = scores @ scores.T
    rotations = stats.ortho_group.rvs(len(gram), _ROTATIONS, random_state=rng)
    by_chance = np.hstack([_distances(each @ gram @ each.T) for each in rotations])
    nearer = by_chance.mean(1) - _distances(gram).mean(1)
    errors = by_chance.std(1) * (2 / len(gram)) ** 0.5  # neighbours come in pairs
    return bool((nearer > np.maximum(_CLEAR * errors, _LARGE * by_chance.mean(1))).any())


def _normal_scores(study: Study, rng: np.random.Generator) -> np.ndarray:
    """With ties broken at random, so that neither skewness nor zeros pass for clusters."""
    flat = study.x[:_MOST_SAMPLES].reshape(-1, study.x[0].size)
    varying = np.flatnonzero(np.fmax.reduce(flat) > np.fmin.reduce(flat))
    values = flat[:, rng.permutation(varying)[:_MOST_ENTRIES]]
    ranks = np.lexsort((rng.random(values.shape), values), axis=0).argsort(0)
    return np.nan_to_num(stats.norm.ppf((ranks + 0.5) / (~np.isnan(values)).sum(0)))


def _distances(gram: np.ndarray) -> np.ndarray:
    """One less the cosine of each sample with its nearest neighbour, and with the next sample."""
    norms = np.sqrt(gram.diagonal().clip(1e-300))
    cosines = gram / norms / norms[:, None] - 2 * np.eye(len(gram))
    return 1 - np.stack([cosines.max(1), np.roll(cosines, -1, 1).diagonal()])
