import torch

from torch_gmlm import GMLM, fit
from torch_gmlm._support import progress


def test_short_work_shows_nothing(capsys):
    assert list(progress.progress("abc", "reading")) == ["a", "b", "c"]
    fit(GMLM(3, 1, "ising"), torch.rand(50, 3).round(), torch.randn(50))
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
