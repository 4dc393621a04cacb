"""One view of a GMLM, a reducer, a classifier or a regressor: what the pictures need of each."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm.estimator.parts import Part, named_axes, parts
from torch_gmlm.model import GMLM
from torch_gmlm.multilinear import mode_scatter, unfold
from torch_gmlm.prediction.blocks import LONGEST_MODE, from_blocks
from torch_gmlm.prediction.components import linear_components
from torch_gmlm.solvers.whitening import outer
from torch_gmlm.statistics.base import Axis
from torch_gmlm.statistics.matrices import pair_axis

_DRAWS = 2000


class View:
    """The models of one statistic of x, or a plain `model` if there is no `part`."""

    def __init__(self, model: GMLM, of_x: list[Axis], part: Part | None = None) -> None:
        self.model, self.part, self.of_x = model, part, of_x
        self._predictor: Any = part and part.predictor
        self.axes = part.axes(of_x) if part else of_x
        self.modes = [name for name, _ in self.axes]
        self.levels = [levels for _, levels in self.axes]
        self.shape = tuple(map(len, self.levels))

    @property
    def title(self) -> str:
        """It is empty where there is nothing but x itself."""
        if self.part is None or (self.part.name, self.part.share) == ("raw", 1):
            return ""
        return f"{self.part.name}: {self.part.share:.0%} of the predictions"

    def nodes(self) -> Axis | None:
        """If the statistic's last mode lists the pairs of some levels, those levels."""
        name, pairs = self.axes[-1]
        count = math.isqrt(2 * len(pairs))
        if self.axes[-1] in self.of_x or count * (count + 1) != 2 * len(pairs):
            return None
        diagonal = np.flatnonzero(np.equal(*np.triu_indices(count)))
        nodes = name.removesuffix(" pair"), [pairs[place] for place in diagonal.tolist()]
        return nodes if pair_axis(*nodes) == (name, pairs) else None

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
        slopes = self._from_blocks(rows.unflatten(1, self.model.shape) * deviations)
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
        if self.shape != self.model.shape and self.shape[mode] > LONGEST_MODE:
            raise InputError(
                f"{self.modes[mode]} has {self.shape[mode]:,} levels, but correlations are drawn "
                f"for at most {LONGEST_MODE:,}"
            )
        if self.model.family == "normal" and not (
            self.model.relaxations or self.model.spec.terms[1] or self.shape != self.model.shape
        ):
            return _standardised(self.model.omegas[mode].inverse())
        # Other covariances have no closed factor for a mode, so they are read off draws.
        count = max(_DRAWS * 64 // max(self.model.spec.sites // self.shape[mode], 64), 50)
        f = self.model.f_mean[None] if self.model.by_class is None else self.model.by_class.f
        f = f.repeat_interleave(-(-count // len(f)), 0)
        generator = torch.Generator(f.device).manual_seed(0)
        noise = self._from_blocks(self.model.sample(f, generator) - self.model.sample(f, generator))
        return _standardised(mode_scatter(noise / noise.std(0).clamp(min=1e-30), mode))

    def _from_blocks(self, x: Tensor) -> Tensor:
        if not self._predictor:
            return x
        return from_blocks(x, self.shape, self._predictor.preparation.longest)


def views(fitted: Any, data: Any = None, statistic: str | None = None) -> list[View]:
    """That of the `statistic`, or else one for each, the one of most weight first."""
    model = fitted if isinstance(fitted, GMLM) else getattr(fitted, "model_", None)
    if not isinstance(model, GMLM):
        raise InputError(
            f"plots take a GMLM or a fitted estimator, and this {type(fitted).__name__} is "
            "neither. Of a MixedGMLM, plot `continuous` or `binary`"
        )
    if model.spec.groups:
        raise InputError("plots take one group at a time; pass model.group(number)")
    searched = getattr(fitted, "estimator_", fitted)
    has_parts = hasattr(searched, "predictor_")
    shape = searched.predictor_.shape if has_parts else model.shape
    of_x = named_axes(getattr(fitted, "layout_", None) if data is None else data, shape)
    if (given := tuple(len(levels) for _, levels in of_x)) != shape:
        raise InputError(f"data has samples of shape {given}, but the model has {shape}")
    if has_parts:
        found = {p.name: View(p.predictor.best.model, of_x, p) for p in parts(searched)}
    else:
        found = {"raw": View(model, of_x)}
    if statistic is None:
        return list(found.values())
    check_choice("statistic", statistic, tuple(found))
    return [found[statistic]]


def view_of_mode(
    fitted: Any, mode: int | str | None, data: Any, statistic: str | None
) -> tuple[View, int]:
    """The first view that has the mode, and the mode's number in it."""
    found = views(fitted, data, statistic)
    if mode is None:
        return found[0], 0
    # Unless a statistic is named, a number must not change its meaning with the search's choice.
    numbered = [name for name, _ in (found[0].of_x if statistic is None else found[0].axes)]
    name = numbered[int(mode)] if mode in range(len(numbered)) else mode
    for view in found:
        if name in view.modes:
            is_in_place = name != mode and view.modes == numbered  # two may share a name
            return view, int(mode) if is_in_place else view.modes.index(name)
    names = list(dict.fromkeys(name for view in found for name in view.modes))
    raise InputError(
        f"mode is {mode!r}, but must be a number from 0 to {len(numbered) - 1} or one of {names}"
    )


def _standardised(covariance: Tensor) -> np.ndarray:
    deviations = covariance.diagonal().sqrt()
    return (covariance / deviations.outer(deviations)).nan_to_num(0).numpy(force=True)
