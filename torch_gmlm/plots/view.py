"""One view of a GMLM, a reducer, a classifier or a regressor: what the pictures need of each."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm.model import GMLM
from torch_gmlm.multilinear import mode_scatter, unfold
from torch_gmlm.prediction.blocks import from_blocks
from torch_gmlm.prediction.components import linear_components
from torch_gmlm.solvers.whitening import outer

_DRAWS = 2000


class View:
    def __init__(self, fitted: Any, data: Any = None) -> None:
        model = fitted if isinstance(fitted, GMLM) else getattr(fitted, "model_", None)
        if not isinstance(model, GMLM):
            raise InputError(
                f"plots take a GMLM or a fitted estimator, and this {type(fitted).__name__} is "
                "neither. Of a MixedGMLM, plot `continuous` or `binary`"
            )
        self.model: GMLM = model
        if model.spec.groups:
            raise InputError("plots take one group at a time; pass model.group(number)")
        self._predictor = getattr(getattr(fitted, "estimator_", fitted), "predictor_", None)
        self.shape = self._predictor.shape if self._predictor else self.model.shape
        names = data if data is not None else getattr(fitted, "layout_", None)
        self.modes = list(names.modes) if names else [f"mode {k}" for k in range(len(self.shape))]
        self.levels = names.levels if names else [range(size) for size in self.shape]
        if (found := tuple(map(len, self.levels))) != self.shape:
            raise InputError(f"data has samples of shape {found}, but the model has {self.shape}")

    def mode(self, given: int | str) -> int:
        if given in self.modes:
            return self.modes.index(given)
        if given not in range(len(self.modes)):
            raise InputError(
                f"mode is {given!r}, but must be a number from 0 or one of {self.modes}"
            )
        return int(given)

    @torch.no_grad()
    def slopes(self) -> np.ndarray:
        """(components, *shape): the columns of B, or an estimator's linear components.

        The latter are for each standard deviation of an entry, so that units do not hide any.
        """
        if not self._predictor:
            return self.model.reduction_matrix().mT.unflatten(1, self.shape).numpy(force=True)
        rows = linear_components(self._predictor.component_weights, self.model.spec.sites)
        marginal = self._predictor.preparation.marginal
        variances = outer([omega.inverse().diagonal() for omega in marginal.omegas])
        deviations = (variances + marginal.spikes.square().sum(0)).sqrt()
        slopes = from_blocks(rows.unflatten(1, self.model.shape) * deviations, self.shape)
        return slopes.masked_fill(self._predictor.preparation.is_unknown, 0).numpy(force=True)

    def loadings(self, mode: int) -> np.ndarray:
        """(levels, patterns): a factor of B, or the leading patterns of `slopes` along the mode."""
        if not self._predictor and not self.model.spec.terms[0]:
            return self.model.betas[mode].numpy(force=True)
        fibres = unfold(torch.from_numpy(self.slopes()), mode)
        vectors, values, _ = torch.linalg.svd(fibres, full_matrices=False)
        patterns = (vectors * values)[:, values >= values[0] / 10].numpy()
        return patterns * np.sign(np.take_along_axis(patterns, abs(patterns).argmax(0)[None], 0))

    @torch.no_grad()
    def correlations(self, mode: int) -> np.ndarray:
        """Between the levels, given the response."""
        if self.shape != self.model.shape:
            raise InputError("the model cut a long mode into blocks, so plot model_ instead")
        if self.model.family == "normal" and not (
            self.model.relaxations or self.model.spec.terms[1]
        ):
            return _standardised(self.model.omegas[mode].inverse())
        # Other covariances have no closed factor for a mode, so they are read off draws.
        count = max(_DRAWS * 64 // max(self.model.spec.sites // self.shape[mode], 64), 50)
        f = self.model.f_mean[None] if self.model.by_class is None else self.model.by_class.f
        f = f.repeat_interleave(-(-count // len(f)), 0)
        generator = torch.Generator(f.device).manual_seed(0)
        noise = self.model.sample(f, generator) - self.model.sample(f, generator)
        return _standardised(mode_scatter(noise / noise.std(0).clamp(min=1e-30), mode))


def _standardised(covariance: Tensor) -> np.ndarray:
    deviations = covariance.diagonal().sqrt()
    return (covariance / deviations.outer(deviations)).nan_to_num(0).numpy(force=True)
