import itertools

import numpy as np

from torch_gmlm.chess import PositionFilter
from torch_gmlm.chess.positions.records import RECORD


def test_a_union_keeps_exactly_what_either_filter_keeps():
    records = np.zeros(16, RECORD)
    records["flags"], records["ply"] = range(16), 20
    filters = [
        PositionFilter(quiet=quiet, settled=settled)
        for quiet, settled in itertools.product((False, True), repeat=2)
    ]
    for one, other in itertools.product(filters, repeat=2):
        either = one.passes(records) | other.passes(records)
        assert one.union(other).passes(records).tolist() == either.tolist()
