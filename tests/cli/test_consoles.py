import io
import sys

import pytest

from torch_gmlm.cli import main


@pytest.mark.parametrize("encoding", ["cp1251", "cp932", "ascii"])
def test_a_console_without_superscripts_gets_them_spelled(
    encoding, finished_run, games_file, monkeypatch
):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), encoding))
    assert main(["evaluate", str(finished_run), str(games_file)]) == 0
    assert b"R^2" in written.getvalue()
