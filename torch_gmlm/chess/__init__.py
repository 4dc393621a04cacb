"""The GMLM on chess positions: from games to piece-square tables."""

import lazy_loader

# The names in __init__.pyi load on first use, so that `prepare` starts without torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
