"""The distributions of x given the response."""

from torch_gmlm.families.base import Family
from torch_gmlm.families.ising import Ising
from torch_gmlm.families.normal import Normal
from torch_gmlm.families.predictor import LinearPredictor

FAMILIES: dict[str, type[Family]] = {"normal": Normal, "ising": Ising}

__all__ = ["FAMILIES", "Family", "Ising", "LinearPredictor", "Normal"]
