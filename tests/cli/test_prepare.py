import json

import chess
import pytest

from tests.games import exported, is_quiet, passes_paper_filter, python_chess_rows, sample_text


@pytest.mark.parametrize(
    ("options", "keep"),
    [
        ("", passes_paper_filter),
        ("--turn both --min-ply 0 --max-score inf --no-quiet", lambda board, score: True),
        (
            "--turn black --min-ply 31 --max-score 1.1",
            lambda b, s: b.turn == chess.BLACK and b.ply() >= 31 and abs(s) <= 1.1 and is_quiet(b),
        ),
    ],
)
def test_the_filter_agrees_with_python_chess(cli, tmp_path, options, keep):
    (tmp_path / "games.pgn").write_text(sample_text(30))
    assert cli("prepare", tmp_path / "games.pgn", "--out", tmp_path / "s", *options.split())[0] == 0
    status, out, _ = cli("export", tmp_path / "s")
    manifest = json.loads((tmp_path / "s/manifest.json").read_text())
    assert (status, out.splitlines()[0]) == (0, "game,ply,board,turn,score")
    assert exported(out) == python_chess_rows(sample_text(30), keep)
    assert manifest["games"] == len({line.split(",")[0] for line in out.splitlines()[1:]})
    assert manifest["positions"] + sum(manifest["skipped"].values()) == sample_text(30).count(
        "%eval"
    )


def test_the_real_test_games(cli, tmp_path, real_data):
    cli("prepare", real_data / "lichess/test.pgn.zst", "--out", tmp_path / "s")
    rows = exported(cli("export", tmp_path / "s")[1])
    assert len(rows) == 3548
    assert sum(row[3] for row in rows) == pytest.approx(1046.33)


def test_mates_can_be_kept(cli, tmp_path):
    (tmp_path / "g").write_text("1. f3 e5 2. g4 {[%eval #-1]} Qh4# {[%eval #0]} 0-1")
    options = ["--turn", "both", "--min-ply", "0", "--no-quiet", "--mate-score", "10"]
    cli("prepare", tmp_path / "g", "--out", tmp_path / "s", *options)
    assert [row[3] for row in exported(cli("export", tmp_path / "s")[1])] == [-10, -10]


def test_mistakes_give_one_message_and_status_2(cli, tmp_path, games_file, small_store):
    (tmp_path / "notes.txt").write_text("mine")
    for arguments, message in [
        (["prepare", tmp_path / "none.pgn", "--out", tmp_path / "s"], "none.pgn: no such file"),
        (["prepare", games_file, "--out", small_store], "already holds a store"),
        (["prepare", games_file, "--out", tmp_path, "--overwrite"], "is not just a store"),
        (["prepare", games_file, "--out", tmp_path / "s", "--max-score", "-1"], "--max-score"),
        (["export", tmp_path], "not a complete store"),
    ]:
        status, out, err = cli(*arguments)
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
