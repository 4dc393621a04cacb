"""How well an estimator predicts a study, beside its baselines, and what it finds in it."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from torch_gmlm._support.errors import InputWarning
from torch_gmlm.evaluation import copies, findings
from torch_gmlm.evaluation.cross_validation import (
    CONSTANT,
    COVARIATES,
    OURS,
    Fold,
    cross_validate,
    pooled,
    without_x,
)
from torch_gmlm.evaluation.findings import Importance, Subset
from torch_gmlm.evaluation.permutations import p_value
from torch_gmlm.evaluation.scores import Scorer
from torch_gmlm.evaluation.study import Study

__all__: list[str] = []  # users reach this through the command `fit`

_SAMPLES_TO_ALIGN = 500


@dataclass
class Evaluation:
    """What cross-validation found. Unless x `adds` something, the last three fields stay empty.

    Attributes:
        fold_numbers: the fold in which each sample of the `study` was held out, from 1.
        outputs: the estimator's held-out probabilities, or its predictions as a column.
        unweighted: the same before any class weights.
        tables: one for each metric, the headline first, with a row for each method. `score` has
            the 95% interval from `low` to `high`, and the estimator's `lead` over the method has
            that from `lead_low` to `lead_high`.
        has_copies: whether samples look like repeats of others, though no groups were given.
        permutations, p_value: those of the permutation test, if one was asked for.
        importances: for each statistic that the estimator kept, one for each mode.
        subsets: for some modes of x, the fewest levels that predict as well as all.
        components: the first components of the held-out samples.
    """

    study: Study
    fold_numbers: np.ndarray
    outputs: np.ndarray
    unweighted: np.ndarray
    tables: dict[str, pd.DataFrame]
    has_copies: bool = False
    permutations: int = 0
    p_value: float | None = None
    importances: dict[str, list[Importance]] = field(default_factory=dict)
    subsets: dict[str, Subset] = field(default_factory=dict)
    components: np.ndarray | None = None

    @property
    def measure(self) -> str:
        return next(iter(self.tables))

    @property
    def scores(self) -> pd.DataFrame:
        return self.tables[self.measure]

    @property
    def folds(self) -> int:
        return int(self.fold_numbers.max())

    @property
    def y(self) -> np.ndarray:
        labels, response = self.study.labels, self.study.response
        return response if labels is None else labels[response]

    @property
    def predictions(self) -> np.ndarray:
        labels = self.study.labels
        return self.outputs[:, 0] if labels is None else labels[self.outputs.argmax(1)]

    def beats(self, baseline: str) -> bool:
        return bool(self.scores.loc[baseline, "lead_low"] > 1e-9)

    @property
    def adds(self) -> bool:
        """Whether x clearly improves on what can be predicted without it."""
        return self.beats(CONSTANT) and (self.study.covariates is None or self.beats(COVARIATES))

    @property
    def findings(self) -> dict[str, list[str]]:
        """By mode, the levels that matter to the models of any statistic."""
        named: dict[str, dict[str, None]] = {}
        for each in (each for modes in self.importances.values() for each in modes):
            named.setdefault(each.mode.name, {}).update(dict.fromkeys(each.findings.index))
        return {mode: list(levels) for mode, levels in named.items() if levels}


def evaluate(
    estimator: Any,
    x: np.ndarray,
    y: np.ndarray,
    groups: np.ndarray | None = None,
    covariates: pd.DataFrame | None = None,
    permutations: int = 0,
) -> Evaluation:
    """The estimator has been fitted to these samples."""
    study = Study.of(x, y, is_classifier(estimator), groups, covariates)
    folds, predictions = cross_validate(estimator, study, estimator.progress)
    scorer, ours = Scorer(study, _class_weights(estimator, study)), predictions[OURS]
    numbers = pooled(folds, [np.full(len(fold.test), k) for k, fold in enumerate(folds, 1)])
    tables = {name: scorer.table(name, predictions) for name in scorer.names}
    found = Evaluation(study, numbers, scorer.weighted(ours), ours, tables)
    if groups is None and copies.has_copies(study):
        found.has_copies = True
        message = (
            "many samples look like copies or repeats of others. If several come from one "
            "subject or specimen, name it with --groups, or the scores will be too high"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    if permutations:
        found.permutations = permutations
        found.p_value = p_value(estimator, study, predictions, permutations)
    if found.adds:
        found.importances = findings.importances(estimator, folds, without_x(predictions))
        found.subsets = findings.smallest_sets(estimator, folds, found.importances, scorer, ours)
        found.components = _components(estimator, folds)
    return found


def _class_weights(estimator: Any, study: Study) -> np.ndarray | None:
    weights = estimator.predictor_.class_weights
    if weights is None or study.labels is None:
        return None
    return weights.numpy()[pd.Index(estimator._predicted_classes).get_indexer(study.labels)]


def _components(estimator: Any, folds: list[Fold]) -> np.ndarray:
    """Each fit has axes of its own. Its training samples show how they map to the estimator's."""
    x, aligned = folds[0].study.x, []
    # A fit with fewer components would put its samples on a line, which looks like a subgroup.
    count = min(2, *(fold.fitted.predictor_.component_count for fold in folds))
    final = estimator.transform(x)[:, :count]
    for fold in folds:
        seen = fold.train[:: -(-len(fold.train) // _SAMPLES_TO_ALIGN)]
        own = fold.fitted.transform(x[np.r_[seen, fold.test]])[:, : len(seen) // 10 + 2]
        own = np.column_stack([own, np.ones(len(own))])
        aligned.append(own[len(seen) :] @ np.linalg.lstsq(own[: len(seen)], final[seen])[0])
    return pooled(folds, aligned)
