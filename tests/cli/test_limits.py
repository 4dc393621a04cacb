"""Input past a limit, and damaged stores, are refused with one message."""

import json
import shutil

import pytest

from tests.games import ROOT, sample_text, zstd
from torch_gmlm import InputError
from torch_gmlm.chess import prepare
from torch_gmlm.chess.data import store as stores
from torch_gmlm.chess.runs.config_file import config_as_toml, load_config

TABLE = b"fen,cp,id,y\n8/5k2/8/8/8/8/3R4/4K3 w - - 3 40,350,1,1\n"
PAST_A_LIMIT = {
    "commas": (lambda: TABLE + b"," * 10**6, "50,000 empty cells"),
    "cells": (lambda: TABLE + b"1," * 500_000, "[0-9,]+ cells"),
    "blank": (lambda: zstd.compress(TABLE) + zstd.compress(b"\n" * 2**24) * 64, "4 MiB of blank"),
}


@pytest.mark.parametrize("kind", PAST_A_LIMIT)
def test_prepare_and_fit_refuse_what_is_past_a_limit(cli, tmp_path, kind):
    content, limit = PAST_A_LIMIT[kind]
    (path := tmp_path / "input").write_bytes(content())
    with pytest.raises(InputError, match=f"past the limit of {limit}"):
        prepare(path, tmp_path / "store")
    columns = ("--sample", "id", "--values", "cp", "--response", "y")
    status, _, error = cli("fit", path, "--out", tmp_path / "fit", *columns)
    assert (status, "past the limit" in error) == (2, True)


def test_endless_nonsense_is_refused(tmp_path):
    (path := tmp_path / "input").write_bytes(TABLE * 600 + b"x\n" * 60_000)
    with pytest.raises(InputError, match="input is past the limit of 50,000 unreadable"):
        prepare(path, tmp_path / "store")


@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ("{a=", "}"), ("{a.", "")])
def test_a_deep_config_is_refused(tmp_path, opening, closing):
    text = f"seed = {opening * 10**5}1{closing * 10**5}"
    (path := tmp_path / "deep.toml").write_text(text)
    for arguments in ([path], [None, [text]]):
        with pytest.raises(InputError, match="nested past the limit"):
            load_config(*arguments)


def test_only_a_first_release_run_forgets_its_perspective(tmp_path):
    assert load_config(ROOT / "tests/formats/v1/run/config.toml").data.perspective == "auto"
    given = load_config(None, ["data.perspective=white"])
    for text in (config_as_toml(given), '[data]\nperspective = "white"'):
        (tmp_path / "config.toml").write_text(text)
        assert load_config(tmp_path / "config.toml").data.perspective == "white"


def flip(path, place):
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("is_old", "shard", "place"),
    [(False, "positions", 24), (False, "games", -1), (True, "positions", 24), (True, "games", 2)],
)
def test_a_flipped_bit_stops_training(
    cli, tmp_path, small_store, train_arguments, is_old, shard, place
):
    source = ROOT / "tests/formats/v1/store" if is_old else small_store
    store = shutil.copytree(source, tmp_path / "store")
    flip(store / f"shard-00000.{shard}", place)
    for arguments in (train_arguments(tmp_path / "run", f"data.train={store}"), ["export", store]):
        status, out, error = cli(*arguments)
        assert (status, out, f"shard-00000.{shard}" in error) == (2, "", True)


def test_the_damaged_one_of_several_shards_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(stores, "POSITIONS_PER_SHARD", 1)
    for name in "abc":
        (tmp_path / f"{name}.pgn").write_text(sample_text(10))
    store = prepare(sorted(tmp_path.iterdir()), tmp_path / "store")
    store.verify()
    flip(store.path / "shard-00001.positions", 3)
    with pytest.raises(InputError, match=r"damaged: \S*shard-00001.positions is not"):
        stores.Store(store.path).verify()
    del store.manifest["shard_checksums"]
    (store.path / "manifest.json").write_text(json.dumps(store.manifest))
    with pytest.raises(InputError, match=r"shard-00001\.positions or"):
        stores.Store(store.path).verify()
