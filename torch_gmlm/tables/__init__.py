"""Long and wide tables, from pandas or from files, as tensors whose axes carry names."""

from torch_gmlm.tables.convert import read_tensor, to_tensor
from torch_gmlm.tables.frames import read_table
from torch_gmlm.tables.simulated import example
from torch_gmlm.tables.tensor import LabelledTensor, Layout

__all__ = ["LabelledTensor", "Layout", "example", "read_table", "read_tensor", "to_tensor"]
