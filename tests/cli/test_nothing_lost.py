import errno
import os
import pathlib
import shutil
import subprocess
import sys

import pytest
import torch
from torch.testing import assert_close

from tests.games import EVERYTHING, sample_text
from torch_gmlm import GMLM, InputError
from torch_gmlm._support.archive import read_archive, write_archive
from torch_gmlm.chess import prepare
from torch_gmlm.chess.data.store import ShardWriter, Store
from torch_gmlm.cli import main

# Dies with no chance to clean up, after it has written a piece that its record does not hold.
KILLED_PREPARE = """
import os, sys
from torch_gmlm.chess.data import preparation
from torch_gmlm.chess.data import store
from torch_gmlm.cli import main
append, calls = store.ShardWriter.append, []
def dying(*arguments):
    calls.append(append(*arguments))
    if len(calls) == 3:
        os._exit(9)
store.ShardWriter.append, preparation._SECONDS_PER_SYNC = dying, 0
main(sys.argv[1:])
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def parameters(run_dir):
    return GMLM.load(run_dir / "model.pt").state_dict()


def full_disk(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_killed_prepare_harms_nothing_and_continues(cli, tmp_path, small_store):
    (games := tmp_path / "games.pgn").write_text(sample_text(3000))
    out = shutil.copytree(small_store, tmp_path / "store")
    arguments = ["prepare", games, "--out", out, "--overwrite"]
    assert subprocess.run([sys.executable, "-c", KILLED_PREPARE, *arguments]).returncode == 9
    assert contents(out) == contents(small_store)
    with pytest.raises(InputError, match="not a complete store"):
        Store(tmp_path / "store.partial")

    assert "continuing an interrupted preparation" in cli(*arguments)[2]
    assert contents(out) == contents(prepare(games, tmp_path / "unbroken").path)


def test_prepare_on_a_full_disk(cli, tmp_path, games_file, small_store, monkeypatch):
    old = shutil.copytree(small_store, tmp_path / "old")
    monkeypatch.setattr(ShardWriter, "sync", full_disk)
    for out in (old, tmp_path / "new"):
        status, _, error = cli("prepare", games_file, "--out", out, "--overwrite")
        assert (status, "No space left" in error) == (2, True)
    assert contents(old) == contents(small_store)
    assert not (tmp_path / "new").exists()


def test_a_store_that_was_copied_in_part_does_not_open(tmp_path, small_store):
    copy = shutil.copytree(small_store, tmp_path / "copy")
    os.truncate(copy / "shard-00000.positions", 320)
    with pytest.raises(InputError, match="damaged"):
        Store(copy)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory, train_arguments):
    run_dir = tmp_path_factory.mktemp("runs") / "unbroken"
    assert main(train_arguments(run_dir)) == 0
    return run_dir


@pytest.fixture
def run_dir(tmp_path, unbroken):
    return shutil.copytree(unbroken, tmp_path / "run")


def flipped(content, place):
    return content[:place] + bytes([content[place] ^ 1]) + content[place:][1:]


@pytest.mark.parametrize(
    "damage", [lambda b: b[:5000], lambda b: flipped(b, 20_000), lambda b: b""]
)
def test_resume_falls_back_from_a_damaged_checkpoint(
    cli, run_dir, unbroken, train_arguments, damage
):
    newest = run_dir / "checkpoints/step-00000060.pt"
    newest.write_bytes(damage(newest.read_bytes()))
    status, _, error = cli(*train_arguments(run_dir), "--resume")
    assert status == 0
    assert "step-00000060.pt is damaged" in error
    assert "resuming from step 40" in error
    assert_close(parameters(run_dir), parameters(unbroken), rtol=0, atol=0)


def test_any_flipped_byte_is_noticed(tmp_path):
    GMLM(2, 1).save(path := tmp_path / "model.pt")
    content = path.read_bytes()
    for place in range(len(content)):
        path.write_bytes(flipped(content, place))
        with pytest.raises(InputError, match="damaged"):
            read_archive(path)


def test_a_full_disk_keeps_the_earlier_checkpoints(cli, run_dir, train_arguments, monkeypatch):
    before, longer = contents(run_dir / "checkpoints"), train_arguments(run_dir, "train.steps=80")

    def fsync(descriptor):
        if list(run_dir.glob("checkpoints/.step-00000080*")):
            full_disk()

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        status, _, error = cli(*longer, "--resume")
    assert (status, "step-00000080.pt: No space left" in error) == (2, True)
    assert contents(run_dir / "checkpoints").keys() == before.keys()
    assert "resuming from step 60" in cli(*longer, "--resume")[2]


def test_raising_the_steps_extends_a_run(cli, tmp_path, train_arguments):
    def train(name, steps):
        settings = ("train.schedule=constant", f"train.steps={steps}")
        assert cli(*train_arguments(tmp_path / name, *settings), "--resume")[0] == 0
        return parameters(tmp_path / name)

    train("extended", 30)
    assert_close(train("extended", 50), train("whole", 50), rtol=0, atol=0)


def test_resuming_with_other_data_or_another_model_is_refused(
    cli, run_dir, train_arguments, tmp_path
):
    (games := tmp_path / "games.pgn").write_text(sample_text(150))
    other = prepare(games, tmp_path / "other", EVERYTHING).path
    before = contents(run_dir / "checkpoints"), (run_dir / "config.toml").read_text()
    for change, named in [
        (f"data.train={other}", "data.train was"),
        ("model.reduced_shape=[3, 2]", "model.reduced_shape was [2, 2], and is now [3, 2]"),
    ]:
        status, _, error = cli(*train_arguments(run_dir, change), "--resume")
        assert (status, named in error) == (2, True)
    assert (contents(run_dir / "checkpoints"), (run_dir / "config.toml").read_text()) == before


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return pathlib.Path.touch, (self.path,)


def test_nothing_is_unpickled(cli, run_dir, train_arguments, tmp_path):
    torch.save({"format_version": 1, "model": Touches(tmp_path / "ran")}, run_dir / "model.pt")
    for arguments in (
        ["report", run_dir],
        [*train_arguments(run_dir), "--resume", run_dir / "model.pt"],
    ):
        status, _, error = cli(*arguments)
        assert (status, "is not opened" in error) == (2, True)
    assert not (tmp_path / "ran").exists()


def test_files_of_a_newer_version_say_so(cli, run_dir, train_arguments, small_store, tmp_path):
    for path in (run_dir / "model.pt", run_dir / "checkpoints/step-00000060.pt"):
        write_archive(path, {"format_version": 2})
    manifest = shutil.copytree(small_store, tmp_path / "store") / "manifest.json"
    manifest.write_text('{"format_version": 2}')
    for arguments in (
        ["report", run_dir],
        [*train_arguments(run_dir), "--resume"],
        ["export", manifest.parent],
    ):
        status, _, error = cli(*arguments)
        assert (status, "has format version 2" in error, "Upgrade" in error) == (2, True, True)
