"""The GMLM as scikit-learn estimators.

They take arrays of shape (n, *shape), and labelled tensors from `tables`. If an earlier step of a
pipeline flattens the samples, pass their original `shape`. All three pass scikit-learn's
`check_estimator`.

The classifier and the regressor also take a list of series whose last axes differ in length. One
that was fitted to such a list takes series of any length, and one that was fitted to a single
length takes only that.
"""

from torch_gmlm.estimator.classifier import GMLMClassifier
from torch_gmlm.estimator.reducer import GMLMReducer
from torch_gmlm.estimator.regressor import GMLMRegressor

__all__ = ["GMLMClassifier", "GMLMReducer", "GMLMRegressor"]
