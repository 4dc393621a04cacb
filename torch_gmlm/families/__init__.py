"""The distributions of x given the response."""

from torch_gmlm.families.base import Family, LinearPredictor
from torch_gmlm.families.ising import Ising
from torch_gmlm.families.normal import Normal

FAMILIES: dict[str, type[Normal | Ising]] = {"normal": Normal, "ising": Ising}

__all__ = ["FAMILIES", "Family", "Ising", "LinearPredictor", "Normal"]
