"""The GMLM on chess positions: from games to piece-square tables."""

from typing import TYPE_CHECKING

from torch_gmlm.lazy import lazy_attributes

if TYPE_CHECKING:
    from torch_gmlm.chess.dataset import PositionDataset
    from torch_gmlm.chess.encoding import encode
    from torch_gmlm.chess.filter import PositionFilter
    from torch_gmlm.chess.preparation import prepare
    from torch_gmlm.chess.scorer import Scorer
else:
    __getattr__ = lazy_attributes(
        __name__,
        {
            "PositionDataset": "dataset",
            "PositionFilter": "filter",
            "Scorer": "scorer",
            "encode": "encoding",
            "prepare": "preparation",
        },
    )

__all__ = ["PositionDataset", "PositionFilter", "Scorer", "encode", "prepare"]


def __dir__() -> list[str]:
    return __all__
