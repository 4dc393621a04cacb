import os

import chess
import pytest

from tests.engines import fake_engine
from tests.games import store_rows
from torch_gmlm._support.errors import InputError
from torch_gmlm.chess import PositionFilter, label
from torch_gmlm.chess.engines import uci
from torch_gmlm.chess.scoring.engine import static_evaluations

FEN = "4k3/8/8/8/8/8/4P3/4K3 w - - 0 40"
SILENT = "print('thinking', flush=True); time.sleep(99)"
FLOOD = "[print('x' * 5000) for _ in iter(int, 1)]"
DYING = "sys.exit('out of memory')"


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(uci, "PATIENCE", 1.0)


@pytest.fixture
def fens(tmp_path):
    (tmp_path / "fens").write_text(f"{FEN}\n")
    return tmp_path / "fens"


@pytest.mark.parametrize(
    ("fault", "limit", "words"),
    [
        (DYING, [], ["status 1", "`uci`", "out of memory"]),
        ("print('what?', flush=True); continue", [], ["speaks UCI", "within 1 s", "what?"]),
        ("time.sleep(99)", [], ["`uci` within", "printed nothing"]),
        (FLOOD, [], ["`uci` within", "xxx"]),
        ("if word == 'eval': continue", [], ["no final evaluation", "--depth"]),
        (f"if count == 2: {SILENT}", [], [f"`eval` for {FEN} within", "thinking"]),
        (f"if count == 2: {DYING}", [], ["status 1", FEN, "out of memory"]),
        (f"if word == 'go': {SILENT}", ["--depth", 3], ["`go depth 3`", "thinking"]),
        ("if word == 'go': continue", ["--depth", 3], ["`go depth 3`", "within"]),
        ("if word == 'go': os.kill(os.getpid(), 9)", ["--nodes", 3], ["signal 9", FEN]),
        (
            "if word == 'go': print('bestmove e1d1', flush=True); continue",
            ["--nodes", 3],
            ["no score"],
        ),
    ],
)
def test_a_faulty_engine_is_named_and_ended(cli, tmp_path, fens, fault, limit, words):
    pid = tmp_path / "pid"
    noted = f"if word == 'uci': open({str(pid)!r}, 'w').write(str(os.getpid()))\n    "
    engine, out = fake_engine(tmp_path, noted + fault), tmp_path / "out"
    status, _, error = cli("label", fens, "--engine", engine, "--out", out, "--workers", 1, *limit)
    assert status == 2
    assert all(word in error for word in [str(engine), *words]), error
    assert len(error) < 1500
    assert not list(tmp_path.glob("out*"))
    with pytest.raises(ProcessLookupError):
        os.kill(int(pid.read_text()), 0)


@pytest.mark.parametrize(
    ("name", "problem"), [("absent", "is no file"), (".", "is a folder"), ("fens", "be started")]
)
def test_what_is_no_program(tmp_path, fens, name, problem):
    with pytest.raises(InputError, match=problem):
        label(fens, tmp_path / "out", engine=tmp_path / name)


@pytest.mark.parametrize("options", [{"depth": 0}, {"depth": 999}, {"depth": 1, "nodes": 1}])
def test_bad_limits(tmp_path, fens, options):
    with pytest.raises(InputError, match=r"^depth"):
        label(fens, tmp_path / "out", engine=fake_engine(tmp_path), **options)


def test_a_long_search_is_awaited_and_only_its_best_line_counts(tmp_path, fens):
    steps = "(print(f'info depth {d} score cp 7', flush=True), time.sleep(0.4)) for d in range(6)"
    end = "info multipv 2 score cp 1\\ninfo string score cp 2\\nbestmove e1d1"
    engine = fake_engine(
        tmp_path, f"if word == 'go': [{steps}]; print('{end}', flush=True); continue"
    )
    store = label(fens, tmp_path / "out", PositionFilter(), engine=engine, depth=5, workers=1)
    assert store_rows(store)[0][-1] == 0.07


@pytest.mark.parametrize(("fault", "words"), [(SILENT, "within.*thinking"), (DYING, "memory")])
def test_the_yardstick_gives_up_too(tmp_path, fault, words):
    with pytest.raises(InputError, match=words):
        static_evaluations(str(fake_engine(tmp_path, fault)), [chess.STARTING_FEN] * 5000)
