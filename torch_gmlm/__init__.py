"""Supervised dimension reduction of tensor-valued data by the generalized multi-linear model."""

import lazy_loader

from torch_gmlm._support.moved_modules import redirect_old_names
from torch_gmlm._support.version import VERSION

__version__ = VERSION

# The names in __init__.pyi load on first use, so that commands which need no torch start quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

redirect_old_names()
