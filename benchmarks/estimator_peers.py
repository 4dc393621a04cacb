"""The methods that users would otherwise take. Each gets flat samples, with means in the gaps.

aeon and pyRiemann are imported only when their method is made, so the others run without them.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.linalg
from estimator_sets import Task
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.covariance import ledoit_wolf
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, RidgeClassifierCV, RidgeCV
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC, SVR

PENALTIES = np.logspace(-3, 5, 17)
SHORTEST_SERIES = 9  # the length of MiniRocket's kernels


class ShrinkageLDA(ClassifierMixin, BaseEstimator):
    """scikit-learn's `LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")`.

    This one solves by Cholesky's method, since an SVD is slow with thousands of entries.
    """

    def fit(self, x: np.ndarray, y: np.ndarray) -> Self:
        self.classes_, counts = np.unique(y, return_counts=True)
        priors, groups = counts / len(y), [x[y == label] for label in self.classes_]
        covariance = np.zeros((x.shape[1], x.shape[1]))
        for prior, group in zip(priors, groups, strict=True):
            scale = StandardScaler().fit(group).scale_
            covariance += np.outer(prior * scale, scale) * ledoit_wolf(group / scale)[0]
        means = np.array([group.mean(0) for group in groups])
        self.coef_ = scipy.linalg.cho_solve(scipy.linalg.cho_factor(covariance), means.T).T
        self.intercept_ = np.log(priors) - (means * self.coef_).sum(1) / 2
        return self

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.classes_[(x @ self.coef_.T + self.intercept_).argmax(1)]


def oas(series: np.ndarray) -> np.ndarray:
    """pyRiemann's "oas" covariances of (…, channel, time), without its slow loop over samples."""
    channels, length = series.shape[-2:]
    centred = series - series.mean(-1, keepdims=True)
    plain = centred @ centred.mT / length
    variance = plain.diagonal(0, -2, -1).mean(-1)[..., None, None]
    square = (plain**2).mean((-2, -1), keepdims=True)
    above, below = square + variance**2, (length + 1) * (square - variance**2 / channels)
    shrinkage = np.divide(above, below, out=np.ones_like(above), where=below > above)
    return (1 - shrinkage) * plain + shrinkage * variance * np.eye(channels)


def filled(*steps: Any) -> Any:
    return make_pipeline(SimpleImputer(keep_empty_features=True), *steps)


def as_series(task: Task, shortest: int = 1) -> Any:
    """A step from flat samples to channel × time, or to one channel if time is too short.

    Time is the longest mode. Of equally long ones, it is that whose neighbours differ least.
    """
    x = task.x.reshape(-1, *task.shape)
    longest = [axis for axis in range(1, x.ndim) if x.shape[axis] == max(task.shape)]
    time = min(longest, key=lambda axis: np.nanmean(np.diff(x, axis=axis) ** 2))

    def reshape(flat: np.ndarray) -> np.ndarray:
        if x.shape[time] < shortest:
            return flat[:, None]
        series = np.moveaxis(flat.reshape(-1, *task.shape), time, -1)
        return np.ascontiguousarray(series.reshape(len(flat), -1, x.shape[time]))

    return FunctionTransformer(reshape)


def ridge(task: Task) -> Any:
    return filled(StandardScaler(), (RidgeClassifierCV if task.is_class else RidgeCV)(PENALTIES))


def lda_or_pls(task: Task) -> Any:
    if task.is_class:
        return filled(StandardScaler(), ShrinkageLDA())
    return filled(GridSearchCV(PLSRegression(), {"n_components": [1, 2, 3, 5, 8, 12]}, cv=3))


def tuned_svm(task: Task) -> Any:
    grid = {"C": [0.1, 1, 10], "gamma": np.array([0.1, 1, 10]) / task.x.shape[1]}
    machine = GridSearchCV(SVC() if task.is_class else SVR(), grid, cv=3)
    if not task.is_class:
        machine = TransformedTargetRegressor(machine, transformer=StandardScaler())
    return filled(StandardScaler(), machine)


def extra_trees(task: Task) -> Any:
    return filled((ExtraTreesClassifier if task.is_class else ExtraTreesRegressor)(random_state=0))


def tangent_space(task: Task) -> Any:
    """A linear model in the tangent space. Inner folds choose plain or xDAWN covariances."""
    from pyriemann.estimation import Covariances, XdawnCovariances
    from pyriemann.tangentspace import TangentSpace

    plain = Covariances(oas)
    if not task.is_class:  # xDAWN needs classes
        return filled(as_series(task), plain, TangentSpace(), StandardScaler(), RidgeCV(PENALTIES))
    # The default of four filters a class is meant for two classes; more classes share those eight.
    filters = max(1, 8 // len(set(task.y)))
    evoked = XdawnCovariances(filters, estimator=oas, xdawn_estimator=oas)
    head = LogisticRegression(max_iter=1000)
    steps = Pipeline([("covariances", plain), ("tangent", TangentSpace()), ("head", head)])
    return filled(as_series(task), GridSearchCV(steps, {"covariances": [plain, evoked]}, cv=3))


def minirocket(task: Task) -> Any:
    from aeon.classification.convolution_based import MiniRocketClassifier
    from aeon.regression.convolution_based import MiniRocketRegressor

    kind = MiniRocketClassifier if task.is_class else MiniRocketRegressor
    return filled(as_series(task, SHORTEST_SERIES), kind(random_state=0))


# A peer with two forms gets the better score, picked afterwards, which flatters it.
PEERS: dict[str, list[Callable[[Task], Any]]] = {
    "linear": [ridge, lda_or_pls],
    "SVM": [tuned_svm],
    "trees": [extra_trees],
    "tangent": [tangent_space],
    "MiniRocket": [minirocket],
}
