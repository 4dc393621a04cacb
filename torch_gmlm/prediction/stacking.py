"""The weights with which several methods' predictions are averaged (Breiman 1996)."""

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor

_DRAWS = 30


def stack_weights(predictions: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
    """Least squares on held-out predictions (methods, outputs, n), with weights that sum to 1.

    They are averaged over a Bayesian bootstrap, so that a lead by luck does not take them all.
    """
    residuals = predictions - targets.mT
    products = torch.einsum("aon,bon->nab", residuals, residuals)
    draws = torch.from_numpy(np.random.default_rng(0).exponential(size=(_DRAWS, len(weights))))
    grams = torch.tensordot(draws.to(weights) * weights, products, 1)
    size = grams.diagonal(0, 1, 2).mean(1)[:, None, None] + 1e-300
    # The small ridge shares the weight among methods that predict alike.
    roots = torch.linalg.cholesky(
        grams / size + 1e-4 * torch.eye(len(residuals)).to(grams), upper=True
    )
    # Both parts are homogeneous, so asking for a sum near 1 gives the right proportions.
    aim = np.r_[np.zeros(len(residuals)), 1]
    found = np.array(
        [nnls(np.vstack([root, np.ones(len(root))]), aim)[0] for root in roots.numpy()]
    )
    return torch.from_numpy((found / found.sum(1, keepdims=True)).mean(0))
