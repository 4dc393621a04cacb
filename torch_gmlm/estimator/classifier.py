"""The GMLM as a scikit-learn classifier."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.base import ClassifierMixin
from torch import Tensor

from torch_gmlm._support import checks
from torch_gmlm._support.errors import InputError
from torch_gmlm.estimator.base import GMLMEstimator
from torch_gmlm.estimator.inputs import accepts_lowercase_x
from torch_gmlm.estimator.training_set import sorted_labels
from torch_gmlm.prediction.components import Sample
from torch_gmlm.prediction.selection import Selection


@accepts_lowercase_x
@dataclass(eq=False, repr=False, kw_only=True)
class GMLMClassifier(ClassifierMixin, GMLMEstimator):
    """Classify arrays by Bayes' rule, with normal GMLMs whose settings are chosen on inner folds.

    No argument is needed. Each one whose default is "auto" is chosen from the data, unless you give
    it a value. The probabilities are a weighted mean over the few models that predict best.

    Args:
        n_components: the number of columns that `transform` gives. By default it gives all that the
            model has. If you ask for more, principal components of the rest of x follow.
        shape: the shape of one sample, (p_0, p_1, …). Give it if x arrives flattened, as it does
            after most transformers. By default it is read from x.
        statistics: the functions of x to fit models to: a name, a module of `statistics`, or a list
            of them. The names are "raw" for x itself; "scores" for skewed values; "smooth",
            "spectrum", "covariance", "bands", "pooled" and "windows" for series; and "triangle",
            "degrees" and "logarithm" for symmetric matrices. "auto" tries those that suit the data.
        ordered: the numbers or names of the modes whose levels have an order, such as time. The
            longest of them is the one that the statistics of series run along. [] is none, and
            "auto" finds them from the data.
        class_weight: "balanced" to predict as if all classes were equally frequent, or a dict from
            labels to weights. The probabilities are multiplied by the weights, so they no longer
            say how often a class occurs. By default the classes keep their shares.
        subclasses: into how many clusters each class is cut, a power of two. Each cluster gets a
            mean of its own. Small classes get fewer.
        rank: the number of patterns along each mode through which y acts: one number for all modes,
            one for each, or "full" for no limit.
        shrinkage: how far each mode's covariance is pulled toward a multiple of the identity, from
            0 to 1.
        kronecker_weight: the weight of the Kronecker product in the covariance, above 0 and at most
            1. The sample's covariance has the rest.
        class_covariance: "common" for one covariance. With "low_rank" each class mixes in its own
            sample covariance, and with "kronecker" it has a Kronecker product of its own.
        common_weight: the weight of the common covariance in each class's, above 0 and at most 1.
        temperature: what the log-likelihoods are divided by. Above 1, it makes the predictions more
            cautious.
        ensemble_size: the greatest number of models of one statistic whose predictions are
            averaged. With 1, "auto" keeps to x itself, so the predictions are `model_`'s alone.
        cv: the inner folds: their number, a scikit-learn splitter, or pairs of index arrays. The
            default is four folds, drawn twice for small samples. Large ones use only the first. A
            splitter sees only the samples that are used, while indices count all that were passed.
        random_state: the seed of the inner folds: an integer, a NumPy `RandomState`, or None for
            NumPy's global one. The default, 0, makes fits repeatable.
        progress: whether a fit of more than a few seconds shows a progress bar.
        n_jobs: how many folds and statistics are fitted at a time, as in joblib. They run in
            threads, unless `joblib.parallel_config` names another back end. The default is one.

    Attributes:
        statistics_: the names of the statistics that were kept, with weights that add up to one.
        tried_statistics_: the names of all that were looked at.
        model_: the best `GMLM` of x itself.
        predictor_: a torch module that takes x and makes the predictions. Its `rules` hold the
            chosen models of x itself, and its `branches`, if any, those of the statistics.
        cv_results_: a dict of columns with a row for each candidate, the chosen ones first. It has
            the settings, the `score` and squared `error` on the inner folds, and the `weight`.
        constant_score_: the score of a constant guess on the inner folds.
        classes_: the sorted labels, in the order of the columns of `predict_proba`.
        covariates_: for each covariate's name, how it is turned into numbers.
        n_samples_: the number of samples that were used.
        n_left_out_: the number of samples that had no response, no weight or no entry.
        layout_: the names of the modes and levels if x was a labelled tensor, or else None.
        n_features_in_: the size of the second axis of the x that was given to `fit`.
        feature_names_in_: the names of the columns, if x was a data frame whose names are strings.

    Example:
        >>> import numpy as np
        >>> from torch_gmlm.estimator import GMLMClassifier
        >>> y = np.tile(["control", "patient"], 50)
        >>> x = np.random.default_rng(0).normal(size=(100, 3, 4))
        >>> x[y == "patient", 0] += 4
        >>> classifier = GMLMClassifier().fit(x[:80], y[:80])
        >>> classifier.predict(x[80:83]).tolist()
        ['control', 'patient', 'control']

    See also:
        `GMLMRegressor` predicts a number, and `GMLMReducer` only reduces. `tables.to_tensor` makes
        the samples from a table, and `plots` draws the fitted estimator.

    References:
        Kapla and Bura (2025). Generalized multi-linear models for sufficient dimension reduction on
        tensor valued predictors. arXiv:2502.20216.

        Friedman (1989). Regularized discriminant analysis. Journal of the American Statistical
        Association 84, 165–175.

        Hastie and Tibshirani (1996). Discriminant analysis by Gaussian mixtures. Journal of the
        Royal Statistical Society B 58, 155–176.
    """

    _score_name = "accuracy"

    subclasses: int | str = "auto"
    class_weight: str | dict[Any, float] | None = None

    def predict_proba(self, X: Any, covariates: Any = None) -> np.ndarray:
        """Compute the probability of each class.

        Args:
            X: samples, each of the shape that `fit` was given.
            covariates: the samples' own, if `fit` was given any. By default they are the table's.

        Returns:
            An array of shape (n, classes), with its columns in the order of `classes_`.
        """
        predictions = self._predictions(X, covariates)
        probabilities = np.zeros((len(predictions), len(self.classes_)), predictions.dtype)
        probabilities[:, self._columns] = predictions
        return probabilities

    def predict(self, X: Any, covariates: Any = None) -> np.ndarray:
        """Give the most probable class.

        Args:
            X: samples, each of the shape that `fit` was given.
            covariates: the samples' own, if `fit` was given any. By default they are the table's.

        Returns:
            An array of n labels.
        """
        best = self._predictions(X, covariates).argmax(1)
        return self._predicted_classes[best]

    def score(
        self, X: Any, y: Any = None, sample_weight: Any = None, covariates: Any = None
    ) -> float:
        """Compute the accuracy.

        Args:
            X: samples, each of the shape that `fit` was given.
            y: their labels, by default the table's. Samples without one are left out.
            sample_weight: a weight for each sample. By default all weigh the same.
            covariates: the samples' own, if `fit` was given any. By default they are the table's.

        Returns:
            The share of the samples that are classified correctly.
        """
        y, predictions, weights = self._scored(X, y, sample_weight, covariates)
        return float(np.average(y.astype(object) == predictions.astype(object), weights=weights))

    @property
    def _predicted_classes(self) -> np.ndarray:
        """The class of each of the predictor's outputs."""
        return self.classes_[self._columns]

    def _fixed_settings(self, modes: int) -> dict[str, Any]:
        pieces = self._fixed("subclasses", checks.check_count)
        if pieces and pieces.bit_count() > 1:
            raise InputError(f"subclasses is {pieces}, but must be a power of two")
        return super()._fixed_settings(modes) | ({"pieces": pieces} if pieces else {})

    def _targets(self, y: np.ndarray, all_y: np.ndarray) -> Tensor:
        # The classes are numbered as they occur, so that their names change nothing.
        codes, labels = pd.factorize(y)
        _check_labels(labels, len(y))
        self.classes_ = sorted_labels(all_y).astype(all_y.dtype)
        places = {label: place for place, label in enumerate(self.classes_.tolist())}
        self._columns = np.array([places[label] for label in labels.astype(y.dtype).tolist()])
        return torch.eye(len(labels), dtype=torch.float64)[codes]

    def _finish(self, selection: Selection, sample: Sample) -> None:
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            self.predictor_.class_weights = 1 / (sample.weights @ sample.targets)
        elif self.class_weight is not None:
            given = _class_weights(self.class_weight, self.classes_.tolist())
            self.predictor_.class_weights = given[self._columns]


def _class_weights(given: Any, labels: list[Any]) -> Tensor:
    """A label that no sample has is a slip, unless all are named: a fold may lack a class."""
    if not isinstance(given, dict):
        raise InputError(f"class_weight is {given!r}, but must be 'balanced', a dict or None")
    if (unknown := given.keys() - labels) and set(labels) - given.keys():
        raise InputError(f"class_weight names {unknown.pop()!r}, but the classes are {labels}")
    weights = checks.as_tensor("class_weight", [given.get(label, 1) for label in labels]).double()
    if not (weights.isfinite().all() and weights.min() >= 0 and weights.max() > 0):
        raise InputError("class_weight must hold finite numbers, none negative and not all zero")
    return weights


def _check_labels(labels: np.ndarray, count: int) -> None:
    if len(labels) < 2:
        raise InputError(f"y has only one class, {labels.tolist()[0]!r}, but a fit needs two")
    if labels.dtype.kind == "f":
        checks.check_finite("y", checks.as_tensor("y", labels))
        if len(labels) > count / 2 and (labels != labels.round()).any():
            raise InputError(
                f"Unknown label type: y looks continuous, with {len(labels)} distinct values in "
                f"{count} samples. Use GMLMRegressor"
            )
