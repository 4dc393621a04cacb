import math

import pytest

from torch_gmlm._support import numerals
from torch_gmlm.chess.readers.conventions.units import parse_cell
from torch_gmlm.tables.spelling import natural_order


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("0,5", 0.5), ("-.25", -0.25), ("1e3", 1000), ("(12)", -12), ("12-", -12)],
        *[("1 234", 1234), ("1'234.5", 1234.5), ("1.234,5", 1234.5), ("1,234.5", 1234.5)],
    ],
)
def test_chess_and_tables_read_a_number_alike(text, value):
    assert numerals.to_float(text) == parse_cell(text).value == value


@pytest.mark.parametrize("text", ["", "1_000", "1,5", " 1", "0x10", "١", "nan", "-Inf"])
def test_a_literal_is_stricter_than_float(text):
    assert numerals.literal(text) is None


def test_words_count_only_on_request():
    assert numerals.literal("-Inf", allow_words=True) == -math.inf


@pytest.mark.parametrize("names", [["+1.234", "2", "3,5"], ["-2", "−1.234", "0"]])
def test_a_sign_does_not_make_thousands_of_a_level(names):
    assert natural_order(names) == [0, 1, 2]
