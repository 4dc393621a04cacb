"""Long and wide tables, from pandas or from files, as tensors whose axes carry names."""

from torch_gmlm.tables.layout import Layout
from torch_gmlm.tables.tensor import LabelledTensor

__all__ = ["LabelledTensor", "Layout"]
