"""Heads: regressions of the score on the reduction, and on nothing else."""

from torch_gmlm.chess.scoring.heads.base import Examples, Head, r_squared
from torch_gmlm.chess.scoring.heads.gam import GamHead
from torch_gmlm.chess.scoring.heads.linear import LinearHead
from torch_gmlm.chess.scoring.heads.mlp import MlpHead

HEADS: dict[str, type[Head]] = {"linear": LinearHead, "gam": GamHead, "mlp": MlpHead}

__all__ = ["HEADS", "Examples", "Head", "LinearHead", "r_squared"]
