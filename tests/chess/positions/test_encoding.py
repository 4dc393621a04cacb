import chess
import pytest

from torch_gmlm import InputError
from torch_gmlm.chess import encode


@pytest.mark.parametrize(
    ("positions", "message"),
    [([chess.Board(), None], r"positions\[1\] is None"), (3, "positions is 3"), (b"8", "is b'8'")],
)
def test_what_is_no_position_is_named(positions, message):
    with pytest.raises(InputError, match=message + ", but must be a FEN"):
        encode(positions)
