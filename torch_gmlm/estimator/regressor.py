"""The GMLM as a scikit-learn regressor."""

import numbers
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from torch import Tensor

from torch_gmlm._support import checks
from torch_gmlm._support.errors import InputError, InputWarning
from torch_gmlm.estimator.base import GMLMEstimator, one_of
from torch_gmlm.estimator.inputs import accepts_lowercase_x
from torch_gmlm.prediction.components import Sample
from torch_gmlm.prediction.selection import Selection


@accepts_lowercase_x
@dataclass(eq=False, repr=False, kw_only=True)
class GMLMRegressor(RegressorMixin, GMLMEstimator):
    """Predict a number from arrays, with normal GMLMs whose settings are chosen on inner folds.

    No argument is needed. Each one whose default is "auto" is chosen from the data, unless you give
    it a value. The prediction is the mean of y given x, averaged over the few models that predict
    best.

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
        basis: how the mean of x depends on y: "linear", "spline" for a broken line, or "slices" for
            a step function. Only "linear" predicts beyond the range of the training responses, and
            only "slices" can have a `class_covariance`.
        pieces: the number of intervals of y, for a spline or slices.
        rank: the number of patterns along each mode through which y acts: one number for all modes,
            one for each, or "full" for no limit.
        shrinkage: how far each mode's covariance is pulled toward a multiple of the identity, from
            0 to 1.
        kronecker_weight: the weight of the Kronecker product in the covariance, above 0 and at most
            1. The sample's covariance has the rest.
        class_covariance: "common" for one covariance. With "low_rank" each slice mixes in its own
            sample covariance, and with "kronecker" it has a Kronecker product of its own.
        common_weight: the weight of the common covariance in each slice's, above 0 and at most 1.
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
        residuals_: the sorted errors on the inner folds, from which the intervals come.
        covariates_: for each covariate's name, how it is turned into numbers.
        n_samples_: the number of samples that were used.
        n_left_out_: the number of samples that had no response, no weight or no entry.
        layout_: the names of the modes and levels if x was a labelled tensor, or else None.
        n_features_in_: the size of the second axis of the x that was given to `fit`.
        feature_names_in_: the names of the columns, if x was a data frame whose names are strings.

    Example:
        >>> import numpy as np
        >>> from torch_gmlm.estimator import GMLMRegressor
        >>> generator = np.random.default_rng(0)
        >>> y = generator.normal(size=200)
        >>> x = generator.normal(size=(200, 3, 4)) + 2 * y[:, None, None]
        >>> GMLMRegressor().fit(x[:150], y[:150]).score(x[150:], y[150:]) > 0.95
        True

    See also:
        `GMLMClassifier` predicts a class, and `GMLMReducer` only reduces. `tables.to_tensor` makes
        the samples from a table, and `plots` draws the fitted estimator.

    References:
        Kapla and Bura (2025). Generalized multi-linear models for sufficient dimension reduction on
        tensor valued predictors. arXiv:2502.20216.

        Cook and Forzani (2008). Principal fitted components for dimension reduction in regression.
        Statistical Science 23, 485–501.
    """

    _score_name = "R²"

    basis: str = "auto"
    pieces: int | str = "auto"

    def predict(self, X: Any, covariates: Any = None) -> np.ndarray:
        """Compute the expected response.

        Args:
            X: samples, each of the shape that `fit` was given.
            covariates: the samples' own, if `fit` was given any. By default they are the table's.

        Returns:
            An array of n numbers.
        """
        return self._predictions(X, covariates)[:, 0]

    def predict_interval(self, X: Any, level: float = 0.9, covariates: Any = None) -> np.ndarray:
        """Give an interval for the response of each new sample.

        It adds quantiles of the errors on the inner folds to the prediction, as conformal
        prediction does. So it assumes no distribution, and leans the way that the errors do. All
        intervals have one width, and the level holds on average over new samples, not for each.

        Args:
            X: samples, each of the shape that `fit` was given.
            level: the share of new responses that are to lie in their intervals.
            covariates: the samples' own, if `fit` was given any. By default they are the table's.

        Returns:
            The lower and upper ends, as an array of shape (n, 2).
        """
        predictions = self._predictions(X, covariates)
        if not (isinstance(level, numbers.Real) and 0 < level < 1):
            raise InputError(f"level is {level!r}, but must lie between 0 and 1, as 0.9 does")
        if not hasattr(self, "residuals_"):
            raise InputError("the release that fitted this regressor kept no errors; fit it again")
        count, tail = len(self.residuals_), (1 - level) / 2
        if tail * (count + 1) < 1 - 1e-9:
            most = (count - 1) / (count + 1)
            message = f"with {count} held-out samples, the intervals cover at most {most:.0%}"
            warnings.warn(message, InputWarning, stacklevel=3)
        # Weibull's rule takes the rank p (n + 1), below which a new error falls with probability p.
        ends = np.quantile(self.residuals_, [tail, 1 - tail], method="weibull")
        return predictions + ends.astype(predictions.dtype)

    def score(
        self, X: Any, y: Any = None, sample_weight: Any = None, covariates: Any = None
    ) -> float:
        """Compute R², the share of the variance of y that the predictions explain.

        Args:
            X: samples, each of the shape that `fit` was given.
            y: their responses, by default the table's. Samples without one are left out.
            sample_weight: a weight for each sample. By default all weigh the same.
            covariates: the samples' own, if `fit` was given any. By default they are the table's.

        Returns:
            A number that is 1 for perfect predictions, and 0 for predicting the mean of y.
        """
        y, predictions, weights = self._scored(X, y, sample_weight, covariates)
        return float(r2_score(y.astype(float), predictions, sample_weight=weights))

    def _fixed_settings(self, modes: int) -> dict[str, Any]:
        own = {
            "basis": self._fixed("basis", one_of("linear", "spline", "slices")),
            "pieces": self._fixed("pieces", lambda name, n: checks.check_count(name, n, least=2)),
        }
        fixed = super()._fixed_settings(modes) | {name: own[name] for name in own if own[name]}
        if fixed.get("class_covariance", "common") == "common":
            return fixed
        if fixed.setdefault("basis", "slices") != "slices":
            raise InputError(f"class_covariance={self.class_covariance!r} needs basis='slices'")
        return fixed

    def _targets(self, y: np.ndarray, all_y: np.ndarray) -> Tensor:
        try:
            values = all_y.astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"y must be numbers: {error}. For labels, use GMLMClassifier"
            ) from None
        checks.check_finite("y", torch.from_numpy(values), allow_nan=True)
        targets = torch.from_numpy(y.astype(float))[:, None]
        if (targets == targets[0]).all():
            raise InputError(f"y is constant: it is {y[0]} for all samples")
        return targets

    def _finish(self, selection: Selection, sample: Sample) -> None:
        self.residuals_ = np.sort(selection.residuals[:, 0].numpy())
