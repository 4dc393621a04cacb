import csv
import io
import json
import re
import sys

import chess
import numpy as np
import pytest

from tests.games import passes_paper_filter, python_chess_rows

FENS = [
    "r1bqkb1r/pppp1ppp/2n5/4p3/2B1P3/5N2/PPP2PPP/RNBQK2R b KQkq - 0 5",
    "8/5k2/7p/8/8/8/3R4/4K3 w - - 3 40",
]
COUNTING_ENGINE = """
import sys
print("id name Counter")
for line in sys.stdin:
    if line.startswith("position"):
        board = line.split()[2]
    elif line.startswith("eval"):
        worth = dict(P=1, N=3, B=3, R=5, Q=9)
        lead = sum(v * (board.count(p) - board.count(p.lower())) for p, v in worth.items())
        print(f"Final evaluation       {lead:+.2f} (white side) [with scaled NNUE, ...]")
"""


def test_json_and_c_hold_the_csv_in_centipawns_from_a1(finished_run):
    tables = json.loads((finished_run / "psqt.json").read_text())["tables"]
    header = (finished_run / "psqt.h").read_text()
    arrays = re.findall(r"static const int psqt_(\w+)\[64\] = \{([-\d,\s]+)\};", header)
    assert {name: [int(v) for v in body.split(",")[:-1]] for name, body in arrays} == tables
    assert "a1 = 0, b1 = 1" in header
    for row in csv.DictReader(io.StringIO((finished_run / "psqt.csv").read_text())):
        entry = tables[row["piece"]][chess.parse_square(row["square"])]
        assert entry == pytest.approx(100 * float(row["value"]), abs=0.51)


@pytest.mark.parametrize("fen", FENS)
def test_a_share_is_what_the_score_loses_without_the_piece(cli, finished_run, tmp_path, fen):
    def predict(fens, *options):
        (tmp_path / "fens").write_text("\n".join(fens))
        status, out, _ = cli("predict", finished_run, tmp_path / "fens", *options)
        assert status == 0
        return list(csv.DictReader(io.StringIO(out)))

    rows = predict([fen], "--explain")
    score = float(predict([fen], "--head", "linear")[0]["prediction"])
    assert sum(float(row["share"]) for row in rows) == pytest.approx(score, abs=2e-3)
    assert len(rows) == len(chess.Board(fen).piece_map()) + 1
    removable, fens = [row for row in rows if row["piece"] not in ("K", "k", "constant")], []
    for row in removable:
        board = chess.Board(fen)
        assert board.remove_piece_at(chess.parse_square(row["square"])).symbol() == row["piece"]
        fens.append(board.fen())
    lost = [score - float(row["prediction"]) for row in predict(fens, "--head", "linear")]
    assert lost == pytest.approx([float(row["share"]) for row in removable], abs=2e-3)


def test_an_engine_is_scored_on_the_same_positions(cli, finished_run, games_file, tmp_path):
    engine = tmp_path / "my engine"
    engine.write_text(f"#!{sys.executable}\n{COUNTING_ENGINE}")
    engine.chmod(0o755)
    status, out, _ = cli("evaluate", finished_run, games_file, "--engine", engine, "--json")
    rows = python_chess_rows(games_file.read_text(), passes_paper_filter)
    worth = dict(zip("PNBRQpnbrq", [1, 3, 3, 5, 9, -1, -3, -3, -5, -9], strict=True))
    leads = np.clip([sum(worth.get(letter, 0) for letter in row[1]) for row in rows], -5, 5)
    expected = np.corrcoef(leads, [row[3] for row in rows])[0, 1] ** 2
    result = json.loads(out)["engine"]
    assert (status, result["name"]) == (0, "Counter")
    assert expected - 0.05 < result["evaluations"]["Final"]["linear"]["r2"] < expected + 0.005

    engine.write_text(f"#!{sys.executable}\n")
    status, _, error = cli("evaluate", finished_run, games_file, "--engine", engine)
    assert (status, "needs a Stockfish" in error) == (2, True)
