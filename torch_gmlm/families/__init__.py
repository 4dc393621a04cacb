"""The distributions of x given the response, and their starting values."""

from torch_gmlm.families.base import Constraints, Drive, Estimate, Family
from torch_gmlm.families.ising import Ising
from torch_gmlm.families.normal import Normal

FAMILIES: dict[str, type[Family]] = {"normal": Normal, "ising": Ising}

__all__ = ["FAMILIES", "Constraints", "Drive", "Estimate", "Family", "Ising", "Normal"]
