"""What the classifier and the regressor share."""

import numbers
import warnings
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, column_or_1d
from torch import Tensor

from torch_gmlm._support import checks
from torch_gmlm._support.errors import InputError, InputWarning, check_choice
from torch_gmlm._support.files import PathLike, user_path
from torch_gmlm.estimator import choices, inputs, storage
from torch_gmlm.estimator import covariates as coding
from torch_gmlm.estimator.summary import Summary, summarise
from torch_gmlm.estimator.training_set import TrainingSet
from torch_gmlm.model import GMLM
from torch_gmlm.prediction.components import Sample
from torch_gmlm.prediction.selection import Plan, Selection, select
from torch_gmlm.prediction.settings import CLASS_COVARIANCES
from torch_gmlm.tables import LabelledTensor

_ENTRIES_AT_ONCE = 2**21


@dataclass(eq=False, repr=False)
class GMLMEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Subclasses document the arguments, add their own, and say how y becomes the targets."""

    _score_name: ClassVar[str]

    n_components: int | None = None
    _: KW_ONLY
    shape: Sequence[int] | None = None
    statistics: Any = "auto"
    ordered: Any = "auto"
    rank: int | Sequence[int] | str = "auto"
    shrinkage: float | str = "auto"
    kronecker_weight: float | str = "auto"
    class_covariance: str = "auto"
    common_weight: float | str = "auto"
    temperature: float | str = "auto"
    ensemble_size: int = 8
    cv: Any = None
    random_state: Any = 0
    progress: bool = True
    n_jobs: int | None = None

    @inputs.unfitted_on_error
    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
        covariates: Any = None,
    ) -> Self:
        """Choose the settings on inner folds, and fit the chosen models to all samples.

        Args:
            X: samples, of shape (n, p_0, p_1, …), or (n, p) if `shape` was given. NaN is an entry
                that is missing at random. Every method also takes the samples by the keyword `x`.
                A result of `tables.to_tensor` serves too, and its levels are then matched by name.
                So does a list of series, whose last axes may differ in length.
            y: their responses, of shape (n,). By default they are the table's. Samples whose
                response is missing are left out.
            sample_weight: a weight for each sample, of shape (n,). By default all weigh the same.
            groups: a label for each sample, such as the patient that it comes from. Samples with
                the same label share an inner fold, so there are no more folds than groups. By
                default they are the table's, or else each sample is its own group.
            covariates: what else is known of each sample, such as age and site, as a data frame or
                an array (n, k). They may be numbers or categories, and may have gaps. The models
                then keep what x says about y beyond them, and predictions need and use both. By
                default they are the table's.

        Returns:
            The estimator itself. If the fit fails, the estimator is left unfitted.
        """
        y = inputs.response(self, X, y)
        groups = X.groups if groups is None and isinstance(X, LabelledTensor) else groups
        X, any_length = inputs.padded(X)
        x = inputs.samples(self, X)
        table = coding.table_of(X, covariates, len(x))
        y = _responses(y, len(x))
        checks.check_finite("x", x, allow_nan=True)
        fixed = self._fixed_settings(x.ndim - 1)
        training = TrainingSet.of(x, y, inputs.sample_weights(sample_weight, len(x)), groups)
        targets = self._targets(training.y, y)
        table = None if table is None else table.iloc[training.rows]
        self.covariates_ = {} if table is None else coding.learned(table)
        w = None if table is None else coding.encoded(table, self.covariates_)
        self._groups = set() if training.groups is None else set(training.groups.tolist())
        seed = int(check_random_state(self.random_state).randint(2**31))
        ensemble_size = checks.check_count("ensemble_size", self.ensemble_size)
        plan = Plan(
            statistics=choices.statistics(self.statistics, ensemble_size),
            ordered=choices.ordered(self.ordered, x.ndim - 1, self.layout_, any_length),
            any_length=any_length,
            fixed=fixed,
            temperature=self._fixed("temperature", _positive),
            ensemble_size=ensemble_size,
            components=self._component_count(x[0].numel()),
            n_jobs=self.n_jobs,
            show_progress=bool(self.progress),
        )
        sample, splits = (
            Sample(training.x, targets, training.weights),
            training.splits(self.cv, targets, seed),
        )
        selection = select(sample, w, training.group_numbers, splits, plan)
        for name, value in fixed.items():
            if value not in selection.table[name]:
                message = f"{name}={value!r} has no effect beside the other arguments; leave it out"
                warnings.warn(message, InputWarning, stacklevel=4)
        self.predictor_, self.cv_results_ = selection.predictor, selection.table
        self.constant_score_, self.tried_statistics_ = selection.constant_score, selection.tried
        self.n_samples_, self.n_left_out_ = len(training.x), len(y) - len(training.x)
        self._finish(selection, sample)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Reduce samples to components, of which the first says the most about y.

        If the predictions rest on x itself, the components are the linear discriminants of
        `model_`, and also quadratic forms if its covariance depends on y. With other statistics,
        they are uncorrelated contrasts of the evidence for the classes, or the standardised
        prediction of a number. They are sorted by the share of their variance that y explains.
        They are functions of x alone, and keep what it says beyond any covariates. With both
        covariates and other statistics, they are only roughly uncorrelated and not standardised.

        Args:
            X: samples, each of the shape that `fit` was given.

        Returns:
            An array of shape (n, n_components).
        """
        x = self._new_samples(X)
        return _in_chunks(self.predictor_.reduce, x)

    def impute(self, X: Any) -> np.ndarray:
        """Replace each NaN by its conditional mean, given the sample's other entries.

        Args:
            X: samples, each of the shape that `fit` was given.

        Returns:
            An array shaped like `X`, or a list if the series differ in length. An entry that no
            training sample had stays NaN.
        """
        x = self._new_samples(X)
        filled = _in_chunks(self.predictor_.impute, x)
        return inputs.shaped_as(X, filled, may_be_flat=self.shape is not None)

    @property
    def model_(self) -> GMLM:
        """The best `GMLM` of x itself, with the effects of any covariates taken out of x."""
        check_is_fitted(self, "predictor_")
        return self.predictor_.best.model

    @property
    def statistics_(self) -> dict[str, float]:
        """The names of the statistics of x that were kept, and their weights."""
        check_is_fitted(self, "predictor_")
        return self.predictor_.statistics

    def summary(self) -> Summary:
        """Describe the settings that were chosen, and how the others scored.

        Returns:
            A string, which a notebook shows as tables.
        """
        check_is_fitted(self, "predictor_")
        return summarise(self, pd.DataFrame(self.cv_results_), self._score_name)

    def save(self, path: PathLike) -> None:
        """Write the fitted estimator to a file that holds no code.

        Args:
            path: the file to write. An existing one is replaced atomically.
        """
        check_is_fitted(self, "predictor_")
        storage.save(self, user_path(path))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read an estimator that `save` wrote.

        Args:
            path: the file.

        Returns:
            The fitted estimator. If its `cv` or `random_state` was an object, it is now None.
        """
        return storage.load(user_path(path), [cls])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return self.predictor_.component_count

    def _targets(self, y: np.ndarray, all_y: np.ndarray) -> Tensor:
        raise NotImplementedError

    def _finish(self, selection: Selection, sample: Sample) -> None:
        raise NotImplementedError

    def _scored(self, x: Any, y: Any, weights: Any, covariates: Any) -> tuple[np.ndarray, ...]:
        """The responses, predictions and weights of the samples that have a response."""
        predictions = self.predict(x, **({} if covariates is None else {"covariates": covariates}))
        groups = x.groups if isinstance(x, LabelledTensor) else None
        if groups is not None and getattr(self, "_groups", set()).intersection(groups.tolist()):
            message = (
                "these samples share groups with the training samples, so the score is no estimate "
                "for new groups; cross-validate with cv=GroupKFold() and groups=data.groups"
            )
            warnings.warn(message, InputWarning, stacklevel=4)
        y = _responses(inputs.response(self, x, y), len(predictions))
        known = pd.notna(y)
        return y[known], predictions[known], inputs.sample_weights(weights, len(y)).numpy()[known]

    def _predictions(self, given: Any, covariates: Any) -> np.ndarray:
        x = self._new_samples(given)
        if encoding := getattr(self, "covariates_", None):
            w = coding.encoded(coding.table_of(given, covariates, len(x)), encoding)
            return _in_chunks(self.predictor_, x, w)
        if covariates is not None:
            raise InputError("covariates were given, but the fit had none; pass them to fit too")
        return _in_chunks(self.predictor_, x)

    def _new_samples(self, given: Any) -> Tensor:
        check_is_fitted(self, "predictor_")
        if getattr(self.predictor_, "any_length", False):
            x = inputs.series(self, given)
        else:
            x = inputs.samples(self, given, self.predictor_.shape)
        checks.check_finite("x", x, allow_nan=True)
        return x

    def _fixed(self, name: str, check: Callable[[str, Any], Any]) -> Any:
        value = getattr(self, name)
        return None if isinstance(value, str) and value == "auto" else check(name, value)

    def _fixed_settings(self, modes: int) -> dict[str, Any]:
        settings = {
            "shrinkage": self._fixed("shrinkage", _share),
            "kronecker_weight": self._fixed("kronecker_weight", checks.check_fraction),
            "rank": self._fixed("rank", lambda name, rank: _rank(rank, modes)),
            "class_covariance": self._fixed("class_covariance", one_of(*CLASS_COVARIANCES)),
            "common_weight": self._fixed("common_weight", checks.check_fraction),
        }
        return {name: value for name, value in settings.items() if value is not None}

    def _component_count(self, entries: int) -> int | None:
        if self.n_components is None:
            return None
        if checks.check_count("n_components", self.n_components) > entries:
            raise InputError(
                f"n_components is {self.n_components}, but a sample has only {entries} entries"
            )
        return int(self.n_components)


@torch.no_grad()
def _in_chunks(function: Callable[..., Tensor], x: Tensor, *others: Tensor) -> np.ndarray:
    size = max(_ENTRIES_AT_ONCE // max(x[0].numel(), 1024), 1)
    chunks = zip(*(each.split(size) for each in (x, *others)), strict=True)
    return torch.cat([function(*chunk).to(x) for chunk in chunks]).numpy()


def _responses(given: Any, count: int) -> np.ndarray:
    y = checks.as_array("y", given)
    if isinstance(given, pd.Series) and y.ndim > 1 and isinstance(given.iloc[0], tuple):
        y = given.to_numpy()  # pairs as labels
    elif isinstance(given, list | tuple) and y.dtype.kind == "U" and pd.isna(list(given)).any():
        y = np.array(given, object)  # or NaN would become the class "nan"
    y = column_or_1d(y, warn=True)
    if len(y) != count:
        raise InputError(f"the numbers of samples differ: x has {count} and y has {len(y)}")
    return y


def one_of(*choices: str) -> Callable[[str, Any], str]:
    def check(name: str, value: Any) -> str:
        check_choice(name, value, ("auto", *choices))
        return value

    return check


def _share(name: str, value: Any) -> float:
    return 0.0 if value == 0 else checks.check_fraction(name, value)


def _positive(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not float(value) > 0:
        raise InputError(f"{name} is {value!r}, but must be 'auto' or a positive number")
    return float(value)


def _rank(rank: Any, modes: int) -> int | tuple[int, ...] | str:
    if isinstance(rank, str):
        return one_of("full")("rank", rank)
    if isinstance(rank, numbers.Number):
        return checks.check_count("rank", rank)
    if len(ranks := checks.as_shape("rank", rank)) != modes:
        raise InputError(f"rank has {len(ranks)} entries, but a sample has {modes} modes")
    return ranks
