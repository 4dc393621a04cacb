import io
import json
import re
import shutil
import subprocess
import sys

import chess
import chess.engine
import chess.pgn
import numpy as np
import pandas as pd
import pytest

from tests.browser import HOSTILE
from tests.engines import STOCKFISH, asked, fake_engine, needs_stockfish
from tests.games import (
    EVERYTHING,
    is_quiet,
    passes_paper_filter,
    prepared,
    row,
    sample_text,
    store_rows,
)
from torch_gmlm.chess import PositionFilter, label
from torch_gmlm.chess.data import preparation
from torch_gmlm.chess.data.overlap import repeated_games
from torch_gmlm.chess.data.selection import Selection
from torch_gmlm.chess.engines import labelling
from torch_gmlm.chess.positions.boards import Score, have_moves, records_of, snapshot
from torch_gmlm.chess.readers import pgn

WITH_MATES = EVERYTHING.model_copy(update={"mate_score": 99.0})
SPECIAL = [
    "6k1/5ppp/8/8/8/8/8/R3K3 w Q - 0 30",  # White mates
    "r3k3/8/8/8/8/8/5PPP/6K1 b q - 0 30",  # Black mates
    "7k/8/6K1/8/8/8/8/R7 b - - 0 30",  # Black is to move, and will be mated
    "r7/8/8/8/8/6k1/8/7K w - - 0 30",  # and White
    "R5k1/5ppp/8/8/8/8/8/4K3 b - - 0 30",  # checkmate
    "4k3/8/8/8/8/8/5PPP/r5K1 w - - 0 30",
    "7k/5Q2/6K1/8/8/8/8/8 b - - 0 30",  # stalemate
    "4k3/8/8/3pP3/8/8/8/4K3 w - d6 0 30",
]


def unscored(games):
    return re.sub(r"\{[^}]*\}", "", sample_text(games))


def games_in(text):
    stream = io.StringIO(text)
    return list(iter(lambda: chess.pgn.read_game(stream), None))


def boards_of(game):
    board = game.board()
    for move in game.mainline_moves():
        board.push(move)
        board.halfmove_clock = 0
        yield chess.Board(board.fen())


def boards_in(text):
    return [board for game in games_in(text) for board in boards_of(game)]


def lead(board):
    return len(chess.SquareSet(board.occupied_co[True])) - len(
        chess.SquareSet(board.occupied_co[False])
    )


def labelled(folder, content, keep=EVERYTHING, out="labelled", **options):
    path = folder / "unscored"
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    options = {"workers": 1, "overwrite": True} | options
    options["engine"] = options.get("engine") or fake_engine(folder)
    return label(path, folder / out, keep, **options)


def files_of(store):
    return {path.name: path.read_bytes() for path in store.path.iterdir()}


@needs_stockfish
@pytest.mark.parametrize("limit", [{"depth": 6}, {"nodes": 2000}], ids=str)
def test_searches_agree_with_python_chess_in_any_order(tmp_path, limit):
    boards = [*map(chess.Board, SPECIAL), *boards_in(unscored(1))[10:50:3]]
    with chess.engine.SimpleEngine.popen_uci(STOCKFISH) as engine:
        scores = [
            engine.analyse(board, chess.engine.Limit(**limit), game=object())["score"].white()
            for board in boards[::-1]
        ][::-1]
        name = engine.id["name"]
    pawns = [
        np.sign(score.score(mate_score=1000)) * 99 if score.is_mate() else score.score() / 100
        for score in scores
    ]
    assert pawns[:7] == [99, -99, 99, -99, 99, -99, 0]
    fens = "\n".join(board.fen() for board in boards)
    store = labelled(tmp_path, fens, WITH_MATES, engine=STOCKFISH, workers=2, **limit)
    assert store_rows(store) == list(map(row, boards, pawns))
    assert store.engine == {"name": name, "limit": "{} {}".format(*limit, *limit.values())}


@needs_stockfish
def test_static_scores_are_those_that_stockfish_prints(cli, tmp_path):
    text = unscored(2)
    boards = [board for board in boards_in(text) if not board.is_check()]
    commands = "".join(f"position fen {board.fen()}\neval\n" for board in boards)
    output = subprocess.run([STOCKFISH], input=commands, capture_output=True, text=True).stdout
    pawns = [float(line.split()[2]) for line in output.splitlines() if line.startswith("NNUE eval")]
    store = labelled(tmp_path, text, engine=STOCKFISH)
    assert store_rows(store) == [row(*pair) for pair in zip(boards, pawns, strict=True)]
    assert store.manifest["skipped"] == {"in_check": len(boards_in(text)) - len(boards)}
    assert store.engine["limit"] == "static"

    queen_up = "rnb1kbnr/pppppppp/8/8/8/8/PPPPPPPP/RNBQKBNR {} KQkq - 0 9\n"
    store = labelled(tmp_path, queen_up.format("w") + queen_up.format("b"), engine=STOCKFISH)
    assert [score > 3 for *_, score in store_rows(store)] == [True, True]


def as_lines(form):
    return lambda games: "".join(form(b) + "\n" for game in games for b in boards_of(game))


def moves_of(game):
    return " ".join(node.san() for node in game.mainline())


def as_parquet(games):
    fens = [board.fen() for game in games for board in boards_of(game)]
    return pd.DataFrame({"fen": fens}).to_parquet()


FORMS = {
    "scored PGN": lambda games: sample_text(len(games)),
    "PGN": lambda games: unscored(len(games)),
    "moves": lambda games: " *\n".join(g.board().variation_san(g.mainline_moves()) for g in games),
    "table of games": lambda games: "id,moves\n" + "".join(f"a,{moves_of(g)}\n" for g in games),
    "lichess API": lambda games: "\n".join(json.dumps({"moves": moves_of(g)}) for g in games),
    "FENs": as_lines(chess.Board.fen),
    "EPD": as_lines(lambda b: f'{b.epd()} id "a, b"; fmvn {b.fullmove_number};'),
    "scored EPD": as_lines(lambda b: f"{b.epd()} ce 900; fmvn {b.fullmove_number};"),
    "table": lambda games: "id,fen\n" + as_lines(lambda b: f"a,{b.fen()}")(games),
    "scores of an unclear unit": as_lines(lambda b: f"{b.fen()},3"),
    "JSON": as_lines(lambda b: json.dumps({"fen": b.fen()})),
    "lichess evaluations": as_lines(
        lambda b: json.dumps({"fen": b.fen(), "evals": [{"depth": 9, "pvs": [{"cp": 5}]}]})
    ),
    "plain": as_lines(lambda b: f"fen {b.fen()}\nmove a1a1\nscore 7\nply {b.ply()}\nresult 0\ne"),
    "Parquet": as_parquet,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_all_its_positions(tmp_path, form):
    text = unscored(2)
    store = labelled(tmp_path, FORMS[form](games_in(text)))
    assert store_rows(store) == [row(board, lead(board)) for board in boards_in(text)]


def test_the_compiled_readers_give_the_same_positions(tmp_path, monkeypatch):
    text = (unscored(5) + '[Event "bad"]\n\n1. e4 e4 1-0\n\n' + unscored(1)).encode()
    quick, slow = pgn.parse_quickly(text, "none"), pgn.parse_slowly(text, "none")
    quick.records["score"] = 0
    assert (quick.records.tobytes(), quick.faults) == (slow.records.tobytes(), slow.faults)

    monkeypatch.setattr("torch_gmlm.chess.readers.tabular.lines._WORTH_COMPILING", 0)
    for form in ("FENs", "EPD", "table", "plain"):
        test_every_format_gives_all_its_positions(tmp_path, form)


def test_the_engine_is_asked_only_what_can_pass(tmp_path):
    text, engine = unscored(5), fake_engine(tmp_path)
    store = labelled(tmp_path, text, PositionFilter(max_score=0.5), engine=engine, depth=1)
    candidates = [board for board in boards_in(text) if passes_paper_filter(board, 0)]
    assert asked(engine) == [board.fen() for board in candidates if any(board.legal_moves)]
    assert store_rows(store) == [row(board, 0) for board in candidates if not lead(board)]


def test_settled_positions_go_by_the_scores_of_the_next_two(tmp_path):
    engine = fake_engine(tmp_path, "if word == 'eval': lead = fen.count('1') / 2")
    expected, text = [], unscored(5)
    for game in games_in(text):
        boards = list(boards_of(game))
        scores = [board.fen().count("1") / 2 for board in boards]
        for k, board in enumerate(boards):
            is_settled = k + 2 < len(boards) and all(
                len(boards[j].piece_map()) == len(board.piece_map())
                and abs(scores[j] - scores[k]) <= 1.5
                for j in (k + 1, k + 2)
            )
            if board.turn and board.ply() >= 10 and (is_quiet(board) or is_settled):
                expected.append(row(board, scores[k]))
    keep = PositionFilter(settled=True, max_score=99.0)
    assert store_rows(labelled(tmp_path, text, keep, engine=engine)) == expected


@pytest.mark.parametrize("max_games", [None, 7])
def test_workers_change_nothing(tmp_path, monkeypatch, max_games):
    monkeypatch.setattr(labelling, "_STATIC_SHARE", 50)
    one = labelled(tmp_path, unscored(12), out="one", max_games=max_games)
    assert files_of(labelled(tmp_path, None, workers=3, max_games=max_games)) == files_of(one)
    assert one.manifest["games"] == (max_games or 12)


@pytest.mark.parametrize("victim", ["os.getpid()", "os.getppid()"], ids=["engine", "command"])
def test_it_continues_after_a_kill(tmp_path, monkeypatch, victim):
    trigger = tmp_path / "trigger"
    fault = f"if count == 150 and os.path.exists({str(trigger)!r}): os.kill({victim}, 9); break"
    engine, keep = fake_engine(tmp_path, fault), PositionFilter(turn="both", quiet=False)
    whole = labelled(tmp_path, unscored(6), keep, out="whole", engine=engine, depth=1)
    everything = asked(engine)

    trigger.touch()
    options = f"--engine {engine} --depth 1 --turn both --no-quiet --workers 1"
    command = f"label {tmp_path}/unscored --out {tmp_path}/labelled {options}".split()
    code = (
        f"import {preparation.__name__} as p; p._SECONDS_PER_SYNC = 0\n"
        f"from torch_gmlm.cli import main; raise SystemExit(main({command}))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode in (2, -9)
    assert not (tmp_path / "labelled").exists()
    trigger.unlink()
    asked(engine)

    assert files_of(labelled(tmp_path, None, keep, engine=engine, depth=1)) == files_of(whole)
    again = asked(engine)
    assert 0 < len(again) < len(everything)
    assert again == everything[-len(again) :]


def test_a_game_is_known_again_under_other_scores(tmp_path):
    mate = (
        '[Event "?"]\n\n1. f3 { [%eval -0.5] } e5 { [%eval -0.6] } 2. g4 { [%eval #-1] } Qh4# *\n\n'
    )
    scored = prepared(tmp_path, mate + sample_text(6))
    store = labelled(tmp_path, mate + unscored(3), PositionFilter(min_ply=0))
    assert scored.engine is None
    assert store.games[0]["key"].tolist() == scored.games[0]["key"][:4].tolist()
    repeated = repeated_games(Selection([scored]), [store], is_part=False)
    assert repeated.tolist() == [True] * 4 + [False] * 3


def test_training_takes_a_narrower_store_and_the_report_names_the_engine(
    cli, tmp_path, train_arguments
):
    games, store, run = tmp_path / "games.pgn", tmp_path / "store", tmp_path / "run"
    games.write_text(unscored(40))
    engine = fake_engine(tmp_path, name=HOSTILE.replace('"', '\\"'))
    status, out, _ = cli("label", games, "--engine", engine, "--out", store, "--workers", 1)
    assert status == 0
    assert f"scores: {HOSTILE}, static" in out
    wider = ("data.train_filter.turn=both", "data.train_filter.settled=true")
    status, _, messages = cli(*train_arguments(run, f"data.train={store}", *wider))
    assert status == 0
    assert "labelled with turn = 'white', settled = False, so it has fewer" in messages

    page = (run / "report.html").read_text(encoding="utf-8")
    assert "<p>&lt;img" in page
    assert HOSTILE not in page

    shutil.rmtree(run)
    as_test = (f"data.test={store}", "data.evaluation_filter.turn=both")
    assert "is narrower" in cli(*train_arguments(run, *as_test))[2]


def test_which_positions_have_moves():
    only_en_passant = "7k/5K2/6P1/8/3pP3/3P4/8/8 b - e3 0 30"
    boards = [*map(chess.Board, [*SPECIAL, only_en_passant]), *boards_in(unscored(2))]
    records = records_of([snapshot(board, Score(0.0)) for board in boards])
    assert have_moves(records).tolist() == [any(board.legal_moves) for board in boards]
