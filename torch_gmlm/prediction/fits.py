"""All candidate models of one training sample. They share their decompositions."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from torch import Tensor

from torch_gmlm.model import GMLM
from torch_gmlm.model.relaxed_state import class_state, common_state
from torch_gmlm.multilinear import multi_mode_product
from torch_gmlm.prediction import encodings
from torch_gmlm.prediction.bayes import BayesRule, LinearBayesRule
from torch_gmlm.prediction.encodings import Encoding
from torch_gmlm.prediction.posterior import NormalPrior, Prior, weighted_median
from torch_gmlm.prediction.settings import Settings
from torch_gmlm.solvers.class_covariances import KroneckerByClass, LowRankByClass
from torch_gmlm.solvers.covariance import log_ratios
from torch_gmlm.solvers.relaxed import LeastSquares, Shrunk, Standardised, Whitened
from torch_gmlm.solvers.subclasses import bisected

# Beyond these ranks, the eigenvalues of a sample's covariance are replaced by their mean.
COVARIANCE_RANK, CLASS_RANK = 256, 48
_NOISE_SAMPLES = 128


class Likelihoods(NamedTuple):
    """`table` is (states, n), up to a term for each sample.

    `noise` is the typical squared distance of a held-out sample from the nearest mean.
    `own_prior` is a table too, of how each sample's covariates change the log of the prior.
    """

    prior: Prior
    table: Tensor
    noise: float
    own_prior: Tensor | None = None


class Fits:
    """Work is shared between successive candidates, so keep those of one basis together."""

    def __init__(self, x: Tensor, targets: Tensor, weights: Tensor) -> None:
        self.sample = Standardised(x, weights)
        self._targets, self._weights = targets, weights
        self._subclasses = [targets.argmax(1).unique(return_inverse=True)[1]]
        self._basis: tuple[str, int] | None = None
        self._by_shrinkage: dict[float, Whitened] = {}
        self._by_weight: dict[float, Shrunk] = {}
        self._along_axes: Tensor | None = None

    def likelihoods(
        self, candidates: Sequence[Settings], x: Tensor, weights: Tensor
    ) -> Iterator[Likelihoods]:
        """Those of held-out samples, for each candidate in turn."""
        standardised = self.sample(x)
        for _, alike in itertools.groupby(candidates, lambda s: (s.basis, s.pieces, s.shrinkage)):
            group = list(alike)
            z = self._whitened(group[0])(standardised)
            self._along_axes = None
            for _, same in itertools.groupby(group, _all_but_common_weight):
                settings = list(same)
                for table in self._tables(settings, z):
                    noise = self._noise(settings[0], table, z, weights)
                    table = table + self._offsets(noise)[:, None] if noise else table
                    yield Likelihoods(self._encoding.prior, table, noise)

    def rule(self, settings: Settings, temperature: float, noise: float) -> BayesRule:
        model, prior = self._model(settings), self.encoding(settings).prior
        rule = LinearBayesRule if isinstance(prior, NormalPrior) else BayesRule
        return rule(
            model, prior.f, prior.probabilities, prior.values, temperature, self._offsets(noise)
        )

    def encoding(self, settings: Settings) -> Encoding:
        if self._basis != (settings.basis, settings.pieces):
            self._basis = settings.basis, settings.pieces
            self._by_shrinkage, self._by_weight = {}, {}
            self._encoding = self._encoded(*self._basis)
            self._regression = LeastSquares(self.sample, self._encoding.f)
        return self._encoding

    def _encoded(self, basis: str, pieces: int) -> Encoding:
        response = self._targets, self._weights
        if basis == "linear":
            return encodings.linear(*response)
        if basis == "spline":
            return encodings.spline(pieces, *response)
        if basis == "slices":
            return encodings.indicators(encodings.slices(pieces, *response), *response)
        x, levels = self.sample.x.flatten(1), self._subclasses
        while len(levels) < pieces.bit_length():
            levels.append(bisected(x, levels[0], levels[-1], self._weights))
        return encodings.indicators(levels[pieces.bit_length() - 1], *response)

    def _whitened(self, settings: Settings) -> Whitened:
        self.encoding(settings)
        if (shrinkage := settings.shrinkage) not in self._by_shrinkage:
            self._by_shrinkage, self._by_weight = {}, {}  # each holds a copy of the sample
            shrinkages = [shrinkage] * self.sample.mean.ndim
            self._by_shrinkage[shrinkage] = Whitened(self._regression, shrinkages)
        return self._by_shrinkage[shrinkage]

    def _shrunk(self, settings: Settings) -> Shrunk:
        whitened, weight = self._whitened(settings), settings.kronecker_weight
        if weight not in self._by_weight:
            self._by_weight[weight] = Shrunk(whitened, weight, COVARIANCE_RANK)
        return self._by_weight[weight]

    def _tables(self, candidates: Sequence[Settings], z: Tensor) -> Iterator[Tensor]:
        settings, shrunk = candidates[0], self._shrunk(candidates[0])
        slope = shrunk.free_slope
        if settings.rank != "full":
            slope = multi_mode_product(*shrunk.tucker(_ranks(settings, shrunk))).flatten(1)
        states = self._encoding.prior.f - self._regression.f_mean
        if settings.class_covariance == "common":
            # By the normal equations, the sample's means may stand in for the fitted ones.
            yield log_ratios(z, states @ shrunk.whitened.slopes, states @ slope)
            return
        labels = self._encoding.labels
        by_class = (
            LowRankByClass(shrunk, labels, CLASS_RANK)
            if settings.class_covariance == "low_rank"
            else KroneckerByClass(shrunk, labels)
        )
        means = states @ shrunk.covariance.power(slope, 1)
        weights = z.new_tensor([s.common_weight for s in candidates])
        yield from by_class.log_likelihoods(z, means, weights)

    def _noise(self, settings: Settings, table: Tensor, z: Tensor, weights: Tensor) -> float:
        if not settings.has_free_means:
            return 0.0
        z, table, weights = z[:_NOISE_SAMPLES], table[:, :_NOISE_SAMPLES], weights[:_NOISE_SAMPLES]
        covariance = self._shrunk(settings).covariance
        forms = z.norm(dim=1).square()
        if len(covariance.axes):  # they are the same for every weight
            if self._along_axes is None:
                self._along_axes = (z @ covariance.axes.mT).square_()
            forms -= self._along_axes @ (covariance.excess / (covariance.scale + covariance.excess))
        distances = forms / covariance.scale - 2 * table.amax(0)
        return float(weighted_median(distances[None], weights))

    def _offsets(self, noise: float) -> Tensor:
        """The error in a mean of n samples adds 1 / (n + 1) of each squared distance from it.

        With many entries, that would count heavily against small classes.
        """
        return noise / 2 / (self._encoding.prior.probabilities * self.sample.count + 1)

    def _model(self, settings: Settings) -> GMLM:
        shrunk, encoding = self._shrunk(settings), self._encoding
        classes = None if settings.class_covariance == "common" else len(encoding.prior.f)
        class_rank = min(
            CLASS_RANK, self.sample.mean.numel(), int(encoding.labels.bincount().max())
        )
        model = GMLM(
            shrunk.whitened.shape,
            _ranks(settings, shrunk),
            basis_size=encoding.f.shape[1],
            covariance_rank=len(shrunk.covariance.axes) or None,
            classes=classes,
            class_rank=class_rank if settings.class_covariance == "low_rank" else None,
        ).to(encoding.f)
        state = common_state(model.spec, shrunk)
        if classes:
            weights = encoding.f.new_full((classes,), settings.common_weight)
            state |= class_state(model.spec, shrunk, encoding.prior.f, encoding.labels, weights)
        model.load_state_dict(state)
        return model


def _ranks(settings: Settings, shrunk: Shrunk) -> list[int]:
    return settings.ranks(shrunk.slope_ranks)


def _all_but_common_weight(settings: Settings) -> tuple[object, ...]:
    return settings.kronecker_weight, settings.rank, settings.class_covariance
