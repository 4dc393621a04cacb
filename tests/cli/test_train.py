import json
import signal
import subprocess
import sys
import time

import pytest
import torch
from torch.testing import assert_close

from tests.games import ROOT, sample_text

LONG = ("train.steps=500", "train.persistent=true")


def start(arguments):
    command = [sys.executable, ROOT / "scripts/train_chess.py", *arguments[1:]]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def wait_for_step(process, run_dir, step):
    deadline = time.monotonic() + 120
    while not any(int(path.stem[5:]) >= step for path in run_dir.glob("checkpoints/step-*.pt")):
        assert process.poll() is None, process.communicate()[1]
        assert time.monotonic() < deadline
        time.sleep(0.01)


def parameters(run_dir):
    return torch.load(run_dir / "model.pt", weights_only=True)["model"]


def contents(run_dir):
    return {p: p.read_bytes() for p in run_dir.rglob("*") if p.is_file() and p.name != ".lock"}


def test_a_killed_run_resumes_bit_for_bit(cli, tmp_path, train_arguments):
    run_dir = tmp_path / "killed"
    arguments = train_arguments(run_dir, *LONG)
    for step, number, status, extra in [
        (40, signal.SIGKILL, -9, ["--set", "train.workers=1"]),
        (160, signal.SIGTERM, 143, ["--resume", "--set", "train.workers=2"]),
    ]:
        process = start([*arguments, *extra])
        wait_for_step(process, run_dir, step)
        process.send_signal(signal.SIGSTOP)
        assert "in use by another process" in cli(*arguments, "--resume")[2]
        process.send_signal(number)
        process.send_signal(signal.SIGCONT)
        assert process.wait(60) == status
        assert not (run_dir / "model.pt").exists()
    assert "Continue with --resume" in process.communicate()[1]

    assert (
        cli(*arguments, "--resume")[0] == cli(*train_arguments(tmp_path / "whole", *LONG))[0] == 0
    )
    assert_close(parameters(run_dir), parameters(tmp_path / "whole"), rtol=0, atol=0)
    assert (run_dir / "metrics.jsonl").read_text() == (tmp_path / "whole/metrics.jsonl").read_text()


def test_a_run_is_not_overwritten(cli, finished_run, train_arguments):
    before = contents(finished_run)
    status, _, err = cli(*train_arguments(finished_run, "seed=5"))
    assert status == 2
    assert "--resume" in err
    assert contents(finished_run) == before


def test_a_diverging_run_says_so(cli, tmp_path, train_arguments):
    status, _, err = cli(*train_arguments(tmp_path, "train.learning_rate=1e30"))
    assert status == 1
    assert "not finite" in err
    assert "step-00000000.pt" in err


def test_raw_files_are_prepared_once_until_they_change(cli, tmp_path, train_arguments):
    games = tmp_path / "games.pgn"
    games.write_text(sample_text(60))

    def stores_after_a_run(name):
        assert (
            cli(*train_arguments(tmp_path / name, f"data.train={games}", "train.steps=1"))[0] == 0
        )
        return {p: p.stat().st_mtime_ns for p in tmp_path.glob("prepared/*/manifest.json")}

    assert stores_after_a_run("a") == stores_after_a_run("b") != {}
    games.write_text(sample_text(70))
    assert len(stores_after_a_run("c")) == 2


@pytest.mark.parametrize("name", ["lichess", "paper"])
def test_a_missing_dump_is_explained(cli, tmp_path, name):
    settings = ["--set", f"run.dir={tmp_path}", "--set", f"data.train={tmp_path}/dump.pgn.zst"]
    status, _, err = cli("train", "--config", ROOT / f"configs/{name}.toml", *settings)
    assert status == 2
    assert "data/README.md" in err


def test_the_embedded_sample_teaches_the_order_of_the_pieces(cli, tmp_path):
    status, out, _ = cli(
        "train", "--set", f"run.dir={tmp_path / 'run'}", "--set", "train.steps=600"
    )
    heads = json.loads((tmp_path / "run/evaluation.json").read_text())["heads"]
    rows = [line.split(",") for line in (tmp_path / "run/psqt.csv").read_text().splitlines()[1:]]
    pawn, knight, bishop, rook, queen = (
        sum(float(value) for piece, _, value in rows if piece == name)
        for name in ("pawn", "knight", "bishop", "rook", "queen")
    )
    assert status == 0
    assert "engine-made" in out
    assert heads["linear"]["r2"] > 0.4
    assert queen > rook > max(knight, bishop) >= min(knight, bishop) > pawn > 0
    assert (ROOT / "torch_gmlm/chess/data/sample.pgn.zst").stat().st_size <= 3_000_000
