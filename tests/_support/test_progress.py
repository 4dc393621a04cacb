import io
import sys

import pytest
import torch
from tqdm import tqdm

from tests._support.test_compiled import python
from torch_gmlm import GMLM, Trainer, fit
from torch_gmlm._support import progress


def test_short_work_shows_nothing(capsys):
    assert list(progress.progress("abc", "reading")) == ["a", "b", "c"]
    fit(GMLM(3, 1, "ising"), torch.rand(50, 3).round(), torch.randn(50))
    Trainer(
        GMLM(3, 1), [(torch.randn(9, 3), torch.randn(9))], steps=2, validate=lambda _: {"a": 1}
    ).run()
    assert capsys.readouterr() == ("", "")


def test_long_work_shows_a_bar_on_stderr(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    assert list(progress.progress("abc", "hidden", enabled=False)) == ["a", "b", "c"]
    list(progress.progress("abc", "reading"))
    out, error = capsys.readouterr()
    assert (out, "reading" in error, "hidden" in error) == ("", True, False)


def test_a_long_fit_counts_its_steps(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0.01)
    fit(GMLM(4, 1, "ising"), torch.rand(50, 4).round(), torch.randn(50), "paper", tolerance=1e-4)
    assert "fitting: " in capsys.readouterr().err


def test_a_log_gets_a_few_plain_lines(capsys, monkeypatch):
    now = [0]
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    with progress.progress_bar("reading", total=200, delay=0, leave=True) as bar:
        for now[0] in range(1, 201):
            bar.update()
            if now[0] == 50:
                tqdm.write("a message", file=sys.stderr)
    lines = capsys.readouterr().err.split("\n")
    assert (lines.pop(3), lines.pop()) == ("a message", "")
    assert [line.split()[2] for line in lines] == [f"{n}/200" for n in (9, 18, 36, 72, 132, 192)]
    assert all(line.isprintable() and "|" not in line for line in lines)


@pytest.mark.parametrize("kind", [{"isatty": lambda _: True}, {"__module__": "ipykernel.iostream"}])
def test_a_terminal_or_a_notebook_gets_a_bar(kind, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := type("Stream", (io.StringIO,), kind)())
    progress.progress_bar("reading", total=3, delay=0).close()
    assert stream.getvalue().startswith("\rreading:   0%|")


def test_the_environment_can_hide_it():
    script = (
        "from torch_gmlm._support import progress as p; p._DELAY_SECONDS = 0; p.progress_bar('a')"
    )
    assert python("-c", script).stderr.startswith("a: ")
    assert not python("-c", script, TQDM_DISABLE="1").stderr
