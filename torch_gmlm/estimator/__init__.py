"""The GMLM as scikit-learn estimators."""

from torch_gmlm.estimator.reducer import GMLMReducer

__all__ = ["GMLMReducer"]
