"""Heads: regressions of the score on the reduction, and on nothing else."""

from torch_gmlm.chess.heads.base import Examples, Head, r_squared
from torch_gmlm.chess.heads.gam import GamHead
from torch_gmlm.chess.heads.linear import LinearHead
from torch_gmlm.chess.heads.mlp import MlpHead

HEADS: dict[str, type[Head]] = {"linear": LinearHead, "gam": GamHead, "mlp": MlpHead}

__all__ = ["HEADS", "Examples", "Head", "LinearHead", "r_squared"]
