"""Predicting the response from fitted models, and choosing the models that predict best."""

from torch_gmlm.prediction.bayes import BayesRule

__all__ = ["BayesRule"]
