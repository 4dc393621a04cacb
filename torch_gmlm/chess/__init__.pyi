from .data.dataset import PositionDataset as PositionDataset
from .data.preparation import prepare as prepare
from .engines.labelling import label as label
from .positions.encoding import encode as encode
from .positions.filter import PositionFilter as PositionFilter
from .scoring.scorer import Scorer as Scorer
