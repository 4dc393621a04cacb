import csv
import io
import json

import chess
import pytest
import torch
from sklearn.metrics import r2_score

from tests.games import passes_paper_filter, python_chess_rows, sample_text
from torch_gmlm import GMLM
from torch_gmlm.chess import Scorer, encode

KNIGHT_UP = "r1bqkb1r/pppppppp/2n5/8/8/2N2N2/PPPPPPPP/R1BQKB1R w KQkq - 0 9"


def predictions(cli, run, folder, fens, *options):
    (folder / "fens").write_text("\n".join(fens))
    status, out, _ = cli("predict", run, folder / "fens", *options)
    rows = list(csv.DictReader(io.StringIO(out)))
    assert (status, [row["fen"] for row in rows]) == (0, fens)
    return [float(row["prediction"]) for row in rows]


def test_the_run_directory(finished_run):
    for name in ("config.toml", "metrics.jsonl", "evaluation.json", "psqt.csv"):
        assert (finished_run / name).stat().st_size
    assert (finished_run / "psqt.png").read_bytes().startswith(b"\x89PNG")
    assert "model" in torch.load(finished_run / "model.pt", weights_only=True)
    assert GMLM.load(finished_run / "model.pt")(encode(KNIGHT_UP)).shape == (1, 12, 2, 2)


@pytest.mark.parametrize("head", ["linear", "gam"])
def test_evaluate_reports_the_r2_of_predict(cli, finished_run, tmp_path, head):
    text = sample_text(260).removeprefix(sample_text(200))
    (tmp_path / "other.pgn").write_text(text)
    rows = python_chess_rows(text, passes_paper_filter)
    found = predictions(
        cli, finished_run, tmp_path, [f"{r[1]} w - -" for r in rows], "--head", head
    )
    result = json.loads(cli("evaluate", finished_run, tmp_path / "other.pgn", "--json")[1])
    r2, (low, high) = (result["heads"][head][key] for key in ("r2", "r2_interval"))
    assert result["positions"] == len(rows)
    assert r2 == pytest.approx(r2_score([r[3] for r in rows], found), abs=1e-3)
    assert 0 < low < r2 < high
    assert f"{r2:.3f}" in cli("evaluate", finished_run, tmp_path / "other.pgn")[1]


def test_predict_takes_either_side_to_move(cli, finished_run, tmp_path):
    white, black = predictions(
        cli, finished_run, tmp_path, [KNIGHT_UP, chess.Board(KNIGHT_UP).mirror().fen()]
    )
    assert white == -black > 0.5


def test_a_table_entry_is_what_the_piece_adds_for_both_colours(finished_run):
    rows = csv.DictReader(io.StringIO((finished_run / "psqt.csv").read_text()))
    table = {(row["piece"], row["square"]): float(row["value"]) for row in rows}
    kings = "4k3/8/8/8/8/8/8/4K3 w"
    white, black = "4k3/8/8/8/8/8/1R6/4K3 w", "4k3/1r6/8/8/8/8/8/4K3 w"
    base, with_white, with_black = (
        Scorer.load(finished_run).predict([kings, white, black], "linear").tolist()
    )
    assert len(table) == 384
    assert table["rook", "b2"] == pytest.approx(
        ((with_white - base) - (with_black - base)) / 2, abs=1e-3
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (f"{KNIGHT_UP}\n\nnonsense", [], "line 3: 'nonsense' is not a FEN"),
        ("8/8/8/8/8/8/8/4K3 w - -", [], "missing king"),
        (KNIGHT_UP, ["--head", "forest"], "'linear', 'gam'"),
    ],
)
def test_predict_names_a_mistake(cli, finished_run, tmp_path, text, options, message):
    (tmp_path / "fens").write_text(text)
    status, out, err = cli("predict", finished_run, tmp_path / "fens", *options)
    assert (status, out) == (2, "")
    assert message in err
