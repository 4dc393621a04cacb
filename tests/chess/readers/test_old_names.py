"""Modules that were merged, or became packages, still offer their names."""

import importlib

import pytest


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("columns", "BOARD COUNTERS Columns POSITION fen_columns result_columns score_column"),
        ("conventions", "Conventions"),
        ("formats", "read"),
        ("pgn", "MAX_GAME_BYTES parse_quickly parse_slowly read_pgn"),
        ("syntax", "Syntax"),
    ],
)
def test_an_old_module_offers_its_names(module, names):
    assert set(names.split()) <= set(
        dir(importlib.import_module(f"torch_gmlm.chess.readers.{module}"))
    )
