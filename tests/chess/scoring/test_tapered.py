import csv
import io
import json
import re
import shutil
import subprocess

import chess
import numpy as np
import pytest
from scipy.special import expit

from tests.games import sample_text
from torch_gmlm.chess import prepare
from torch_gmlm.chess.data.selection import Selection
from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.runs.config_file import load_config
from torch_gmlm.chess.runs.inputs import open_splits
from torch_gmlm.chess.runs.tables import ALL_SCORES, table_positions
from torch_gmlm.chess.scoring.tapered import fit_tables

PHASES = ("middlegame", "endgame")
FENS = [
    "r1bqkb1r/pppp1ppp/2n5/4p3/2B1P3/5N2/PPP2PPP/RNBQK2R",
    "8/5k2/7p/8/8/8/3R4/4K3",
    "rnbqkbnr/1ppppppp/8/8/3Q4/8/PPPPPPP1/RNBQKBNR",
]


def blended(tables, fen):
    """The published formula, for tables of shape (2, 6, 64)."""
    pieces = chess.BaseBoard(fen).piece_map()
    phase = min(
        24, sum(fen.lower().count(p) * w for p, w in zip("nbrq", (1, 1, 2, 4), strict=True))
    )
    sums = sum(
        tables[:, p.piece_type - 1, s] if p.color else -tables[:, p.piece_type - 1, s ^ 56]
        for s, p in pieces.items()
    )
    return (phase * sums[0] + (24 - phase) * sums[1]) / 24


@pytest.fixture(scope="module")
def sample(tmp_path_factory, games_file):
    store = prepare(games_file, tmp_path_factory.mktemp("wide") / "store", ALL_SCORES)
    return Selection([store]).sample(10**6)


@pytest.mark.parametrize("move_weight", [0, 10])
def test_known_tables_are_recovered_without_the_bonus_for_the_move(sample, move_weight):
    levels = np.array([[0.8, 3.4, 3.6, 4.7, 10, 0], [1.4, 2.8, 3, 5.5, 9, 0]])
    by_rank = np.array([[0.02, 0.05, 0, 0.03, 0, -0.1], [0.15, 0, 0.02, 0, 0.04, 0.1]])
    truth = levels[..., None] + by_rank[..., None] * (np.arange(64) // 8 - 3.5)
    fens = rec.board_fens(rec.unpack(sample.records))
    values = np.array([blended(truth, fen) for fen in fens])
    bonus = np.where(sample.records["ply"] % 2, -0.3, 0.3)
    expected = expit((values + bonus) / 2)
    tables = fit_tables(sample, expected, scale=2, smoothness=0.01, move_weight=move_weight)
    found = [blended(tables.reshape(2, 6, 64), fen) for fen in fens[::20]]
    assert found == pytest.approx(values[::20], abs=0.1)
    assert np.isnan(tables).sum() == np.isnan(tables[:, 0, [0, 7]]).sum() == 32


def test_results_of_games_are_a_target_even_if_material_decides_them_all(sample):
    results = (np.sign(rec.material(rec.unpack(sample.records))) + 1) / 2
    tables, again = (fit_tables(sample, results, move_weight=0) for _ in range(2))
    np.testing.assert_array_equal(tables, again)
    for pawn, knight, _, rook, queen, _ in np.nanmean(tables, (2, 3)):
        assert 0 < pawn < knight < rook < queen < 100


@pytest.mark.parametrize("has_test_file", [False, True])
def test_the_positions_have_all_scores_and_no_held_out_game(tmp_path, games_file, has_test_file):
    (tmp_path / "test.pgn").write_text(sample_text(220).removeprefix(sample_text(200)))
    settings = [f"run.dir={tmp_path / 'run'}", f"data.train={games_file}"]
    config = load_config(None, settings + [f"data.test={tmp_path / 'test.pgn'}"] * has_test_file)
    splits = open_splits(config)
    (records, _), has_all_scores = table_positions(config, splits)
    used, train, validation, test = (
        set(rec.board_fens(rec.unpack(part[part["ply"] > 20])))
        for part in (records, *(split.sample(10**6).records for split in vars(splits).values()))
    )
    assert has_all_scores
    assert train < used
    assert not used & (validation | test)
    assert {-20, 20} < set(records["score"].tolist())


def exported(run):
    content = json.loads((run / "psqt.json").read_text())
    return np.array([[content[phase][name] for name in chess.PIECE_NAMES[1:]] for phase in PHASES])


def test_the_csv_holds_the_json_in_pawns(finished_run):
    rows = list(csv.DictReader(io.StringIO((finished_run / "psqt_tapered.csv").read_text())))
    tables = exported(finished_run)
    assert len(rows) == 384
    for row in rows:
        piece, square = chess.PIECE_NAMES.index(row["piece"]) - 1, chess.parse_square(row["square"])
        pawns = [float(row[phase]) for phase in PHASES]
        assert tables[:, piece, square] / 100 == pytest.approx(pawns, abs=0.0051)
        assert int(row["phase"]) == [0, 1, 1, 2, 4, 0][piece]


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_header_blends_by_the_formula(finished_run, tmp_path):
    def call(fen):
        pieces = chess.BaseBoard(fen).piece_map().items()
        board = ", ".join(f"[{s}] = {p.piece_type * (2 * p.color - 1)}" for s, p in pieces)
        return f'printf("%d ", psqt_evaluate((int[64]){{{board}}}));'

    program = (
        f'#include <stdio.h>\n#include "psqt.h"\nint main(void) {{{"".join(map(call, FENS))}}}'
    )
    (tmp_path / "main.c").write_text(program)
    command = ["cc", "-Wall", "-Werror", "-I", finished_run, "-o", tmp_path / "main"]
    subprocess.run([*command, tmp_path / "main.c"], check=True)
    found = list(map(int, subprocess.check_output([tmp_path / "main"]).split()))
    assert found == [int(blended(exported(finished_run), fen)) for fen in FENS]


def test_a_run_without_tapered_tables_is_still_reported(cli, finished_run, tmp_path):
    run = shutil.copytree(finished_run, tmp_path / "run")
    assert "<h3>Endgame</h3>" in (run / "report.html").read_text("utf-8")
    for name, keys in {"psqt": PHASES, "evaluation": ("tapered_tables", "overlap")}.items():
        content = json.loads((run / f"{name}.json").read_text())
        (run / f"{name}.json").write_text(
            json.dumps({k: content[k] for k in content.keys() - keys})
        )
    assert cli("report", run)[0] == 0
    assert not re.search("<h.>(Endgame|Middlegame)", (run / "report.html").read_text("utf-8"))
    (run / "psqt.json").write_text('{"middlegame": 1}')
    status, _, error = cli("report", run)
    assert (status, "psqt.json is damaged" in error) == (2, True)
