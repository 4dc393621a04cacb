import json
import shutil

import pytest

from tests.browser import HOSTILE, needs_chromium, rendered


@pytest.fixture
def run_dir(cli, tmp_path, games_file, train_arguments):
    games = shutil.copy(games_file, tmp_path / f"{HOSTILE}.pgn")
    coupled = ("model.coupled=true", "model.interaction_terms=2", "model.start=smooth")
    assert cli(*train_arguments(tmp_path / HOSTILE, f"data.train={games}", *coupled))[0] == 0
    return tmp_path / HOSTILE


def test_report_writes_the_same_page_again_without_the_games(cli, run_dir):
    page = (run_dir / "report.html").read_text(encoding="utf-8")
    (run_dir / "report.html").unlink()
    shutil.rmtree(run_dir.parent / "prepared")
    assert cli("report", run_dir)[0] == 0
    assert (run_dir / "report.html").read_text(encoding="utf-8") == page
    assert "<img src=x" not in page
    assert cli("report", run_dir.parent)[0] == 2


@needs_chromium
def test_the_page_in_a_browser(run_dir, tmp_path):
    linear = json.loads((run_dir / "evaluation.json").read_text())["heads"]["linear"]
    for width in (360, 1300):
        seen = rendered(run_dir / "report.html", width, tmp_path)
        text = seen.pop("text")
        assert seen == {
            "overflow": 0,
            "drawn": [True] * 4,
            "boards": 24,
            "outside": 0,
            "clipped": 0,
        }
        assert text.count(HOSTILE) == 4  # the title, the file, and two keys of the config
        assert all(f"{linear[key]:.3f}" in text for key in ("r2", "piece_counts_r2", "margin"))
