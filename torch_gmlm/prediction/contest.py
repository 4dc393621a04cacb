"""The candidates for one statistic, from their first fold to the refit of the best."""

import dataclasses
import functools
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from torch_gmlm._support.chunks import most_samples
from torch_gmlm.prediction.adjustment import Adjustment
from torch_gmlm.prediction.components import Sample, component_weights
from torch_gmlm.prediction.fits import Fits, Likelihoods
from torch_gmlm.prediction.folds import response
from torch_gmlm.prediction.predictor import Predictor
from torch_gmlm.prediction.preparation import Preparation
from torch_gmlm.prediction.search import Split, Validation, calibrated, errors_behind
from torch_gmlm.prediction.settings import Settings

# In standard errors behind the best, after the first fold.
_HOPELESS = 2.0
# Larger samples choose their settings on a part, and only the refit sees all of them.
_TRAINING_ENTRIES, _LEAST_TRAINING_SAMPLES = 5_000_000, 240


@dataclass
class Contest:
    """The `sample` has passed the `preparation`. `held_out` and `refit` may run elsewhere."""

    sample: Sample
    covariates: Tensor | None
    preparation: Preparation
    candidates: list[Settings]
    temperature: float | None
    ensemble_size: int
    components: int | None
    _folds: list[tuple[Tensor, list[Likelihoods]]] = field(default_factory=list)
    _validation: Validation | None = None

    @torch.no_grad()
    def held_out(self, split: Split) -> list[Likelihoods]:
        """Fit all candidates to the first part of the split, and score its second part."""
        (train, test), (x, targets, weights) = split, self.sample
        most = most_samples(x, _TRAINING_ENTRIES, _LEAST_TRAINING_SAMPLES)
        if len(train) > most:  # evenly through the responses, so that each keeps its share
            train = train[response(targets[train]).argsort(stable=True)]
            train = train[torch.linspace(0, len(train) - 1, most).round().long()]
        seen, new, w = x[train], x[test], self.covariates
        if w is not None:
            adjustment = Adjustment.fitted(seen, w[train], targets[train], weights[train])
            seen, new = adjustment(seen, w[train]), adjustment(new, w[test])
        fits = Fits(seen, targets[train], weights[train])
        del seen
        found = list(fits.likelihoods(self.candidates, new, weights[test]))
        if w is None:
            return found
        # Candidates with one basis share its tensor of values.
        ratios = functools.cache(lambda values: adjustment.prior.log_ratios(values, w[test]).mT)
        return [each._replace(own_prior=ratios(each.prior.values)) for each in found]

    def add(self, split: Split, likelihoods: list[Likelihoods]) -> None:
        self._folds.append((split[1], likelihoods))
        self._validation = None

    @property
    def validation(self) -> Validation:
        if self._validation is None:
            response = self.sample.targets, self.sample.weights
            self._validation = calibrated(self.candidates, self._folds, *response, self.temperature)
        return self._validation

    def predictions(self) -> Tensor:
        """Those of the weighted best candidates for the held-out samples: (outputs, n)."""
        shares = self.validation.ensemble(self.ensemble_size)
        return torch.tensordot(shares, self.validation.predictions, 1)

    def drop_hopeless(self, all_but_best: bool) -> None:
        found = self.validation
        behind = errors_behind(found.predictions, found.targets, found.weights)
        kept = (
            [int(behind.argmin())]
            if all_but_best
            else (behind < _HOPELESS).nonzero()[:, 0].tolist()
        )
        self.candidates = [self.candidates[i] for i in kept]
        self._folds = [(test, [each[i] for i in kept]) for test, each in self._folds]
        self._validation = None

    @torch.no_grad()
    def refit(self) -> Predictor:
        sample, w, adjustment = self.sample, self.covariates, None
        if w is not None:
            adjustment = Adjustment.fitted(sample.x, w, sample.targets, sample.weights)
            sample = sample._replace(x=adjustment(sample.x, w))
        found, fits = self.validation, Fits(*sample)
        shares, errors = found.ensemble(self.ensemble_size), found.errors()
        rules = {
            i: fits.rule(self.candidates[i], float(found.temperatures[i]), float(found.noises[i]))
            for i in shares.nonzero()[:, 0].tolist()
        }
        del fits
        order = sorted(rules, key=lambda i: (-float(shares[i]), float(errors[i])))
        reduction = component_weights(rules[order[0]], *sample, self.components)
        chosen = [rules[i] for i in order]
        return Predictor(self.preparation, chosen, shares[order], *reduction, adjustment)

    def rows(self, statistic: str, share: float) -> list[dict[str, Any]]:
        """For each candidate, its settings and its results."""
        found = self.validation
        results = {
            "temperature": found.temperatures.tolist(),
            "score": found.scores().tolist(),
            "error": found.errors().tolist(),
            "weight": (share * found.ensemble(self.ensemble_size)).tolist(),
        }
        return [
            {"statistic": statistic, **dataclasses.asdict(settings)}
            | {name: column[i] for name, column in results.items()}
            for i, settings in enumerate(self.candidates)
        ]
