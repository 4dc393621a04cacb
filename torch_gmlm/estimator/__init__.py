"""The GMLM as scikit-learn estimators."""

from torch_gmlm.estimator.classifier import GMLMClassifier
from torch_gmlm.estimator.reducer import GMLMReducer
from torch_gmlm.estimator.regressor import GMLMRegressor

__all__ = ["GMLMClassifier", "GMLMReducer", "GMLMRegressor"]
