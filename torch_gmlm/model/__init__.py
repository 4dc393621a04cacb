"""The model as a torch module: its arguments, its first state, and `GMLM` itself."""

from torch_gmlm.model.gmlm import GMLM

__all__ = ["GMLM"]
