"""Asymptotic inference on the parameter manifold."""

from torch_gmlm.inference.covariance import Entries
from torch_gmlm.inference.ranks import RankSelection, select_ranks
from torch_gmlm.inference.results import Inference, infer

__all__ = ["Entries", "Inference", "RankSelection", "infer", "select_ranks"]
