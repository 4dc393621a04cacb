"""Tuning sets, results, and the containers that engine authors hold."""

import csv
import io
import json

import chess
import chess.pgn
import pyarrow
import pyarrow.parquet
import pytest

from tests.games import EVERYTHING, finished_text, prepared, python_chess_rows, row, store_rows
from torch_gmlm import InputError
from torch_gmlm.chess import prepare
from torch_gmlm.chess.readers.fen_list import read_fens

RESULTS = {"1-0": 1.0, "1/2-1/2": 0.5, "0-1": 0.0}


def games(count):
    stream = io.StringIO(finished_text(count))
    return [chess.pgn.read_game(stream) for _ in range(count)]


@pytest.fixture(scope="module")
def positions():
    """Every eleventh scored position of some games, with each way to write its values."""
    found = []
    for game in games(14):
        result = RESULTS[game.headers["Result"]]
        for node in list(game.mainline())[3::11]:
            if node.eval() and (cp := node.eval().white().score()) is not None:
                board = node.board()
                sign = 1 if board.turn else -1
                found.append(
                    {"board": board, "fen": board.fen(), "epd": board.epd(), "ply": board.ply()}
                    | {"cp": cp, "pawns": cp / 100, "own_cp": sign * cp, "own": sign * cp / 100}
                    | {"r": result, "text": game.headers["Result"], "twice": int(2 * result)}
                    | {"signed": int(2 * result - 1), "own_signed": sign * int(2 * result - 1)}
                    | {"w": int(result == 1), "d": int(result == 0.5), "l": int(result == 0)}
                )
    return found


def values(store):
    return [found[1:] for found in store_rows(store)]


LINES = {
    "{fen} | {cp} | {r}": "both",
    "{fen} | {own_cp} | {r}": "both",
    "{fen}|{own_cp}|{own_signed}": "both",
    "{fen} [{r}] {cp}": "both",
    "{fen} [{r}]; {pawns}": "both",
    "{fen}; [{r}] {cp}": "both",
    "{epd} {cp} {twice}": "both",
    "{fen};{text};{cp}": "both",
    "fen,result,eval\n{fen},{signed},{pawns}": "both",
    '{epd} ce {own_cp}; c9 "{text}";': "both",
    "fen {fen}\nmove a1a2\nscore {own_cp}\nply {ply}\nresult {own_signed}\ne": "both",
    '{{"FEN": "{fen}", "score": {{"cp": {cp}}}, "result": "{text}"}}': "both",
    "{fen} {r}": "result",
    "{fen} [{r}]": "result",
    "{epd} [{text}]": "result",
    "{fen} {text}": "result",
    '{epd} "{text}";': "result",
    "{fen}; {text}": "result",
    "{fen}\t{r:g}": "result",
    '{epd} c9 "{text}";': "result",
    '{fen} c0 "a - b"; c1 {text};': "result",
    '{epd} c2 "{r:.3f}";': "result",
    "fen,wdl\n{fen},{r}": "result",
    "fen,score\n{fen},{r}": "result",
    "fen,wins,draws,losses\n{fen},{w},{d},{l}": "result",
    '{{"fen": "{fen}", "wdl": [{w}, {d}, {l}]}}': "result",
    "{epd} ; cdb eval: {own_cp}; PV length: 9": "score",
    "{epd} bm e4; eval {own};": "score",
    "{epd} ce {cp};": "score",
    '{epd} c0 "score: {own_cp}";': "score",
    '{{"position": "{fen}", "evaluation": {own}}}': "score",
    '{{"fen": "{fen}", "eval": {{"type": "cp", "value": {cp}}}}}': "score",
}


@pytest.mark.parametrize("form", LINES)
def test_lists_of_positions(tmp_path, positions, form):
    header, line = form.split("\n") if form.startswith("fen,") else ("", form)
    text = "\n".join([header, *(line.format(**position) for position in positions)])
    for response, key in (("score", "pawns"), ("result", "r")):
        if LINES[form] in (response, "both"):
            store = prepared(tmp_path, text, response=response)
            assert values(store) == [row(p["board"], p[key])[1:] for p in positions]
            assert store.manifest["response"] == response
        else:
            with pytest.raises(InputError, match="--response result" if key != "r" else "result"):
                prepared(tmp_path, text, response=response, unit="pawns")


def as_parquet(rows):
    content = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(rows), content)
    return content.getvalue()


def as_csv(rows):
    text = io.StringIO()
    csv.writer(text).writerows([list(rows[0]), *(fields.values() for fields in rows)])
    return text.getvalue()


def as_lines(rows):
    return "\n".join(map(json.dumps, rows))


def as_indented(rows):
    return json.dumps({"data": rows}, indent=2)


CONTAINERS = [as_csv, as_parquet, as_lines, json.dumps, as_indented]


@pytest.mark.parametrize("container", CONTAINERS)
def test_positions_and_games_in_any_container(tmp_path, positions, container):
    rows = [{"id": n, "fen": p["fen"], "eval": p["cp"]} for n, p in enumerate(positions)]
    expected = [row(p["board"], p["pawns"]) for p in positions]
    assert store_rows(prepared(tmp_path, container(rows))) == expected

    two = games(2)
    for cell in (str, lambda game: str(game.mainline_moves())):
        rows = [{"white": "a, b", "result": g.headers["Result"], "game": cell(g)} for g in two]
        assert store_rows(prepared(tmp_path, container(rows))) == python_chess_rows(
            finished_text(2)
        )

    winners = {"1-0": "white", "0-1": "black", "1/2-1/2": "draw"}
    rows = [
        {"winner": winners[g.headers["Result"]], "san": " ".join(n.san() for n in g.mainline())}
        for g in two
    ]
    assert store_rows(prepared(tmp_path, container(rows), response="result")) == result_rows(two)


def result_rows(some):
    return [row(n.board(), RESULTS[g.headers["Result"]]) for g in some for n in g.mainline()]


def test_any_pgn_gives_its_results(tmp_path):
    unfinished = '[Result "*"]\n\n1. e4 *\n\n[Result "1-0"]\n\n1. e4 0-1\n\n'
    text = finished_text(3).replace("1/2-1/2", "0.5-0.5")
    store = prepared(tmp_path, unfinished + text, response="result")
    assert store_rows(store) == result_rows(games(3))
    assert store.manifest["skipped"] == {"no_result": 2}
    with pytest.raises(InputError, match="--response result"):
        prepared(tmp_path, unfinished)


def test_the_lichess_api_gives_its_results(tmp_path):
    ends = [{"winner": "black"}, {"status": "draw"}, {"status": "started"}]
    text = as_lines([{"players": {}, "moves": "e4"} | end for end in ends])
    assert [r[3] for r in store_rows(prepared(tmp_path, text, response="result"))] == [0, 0.5]


def test_positions_to_predict_may_have_opcodes(tmp_path):
    board = chess.Board("8/5k2/8/8/8/8/3R4/4K3 b - - 3 40")
    lines = [f'{board.epd()} bm Kf6; id "a; b";', f'{board.fen()} c9 "1-0";']
    (tmp_path / "list").write_text("\n".join(lines))
    assert [fen for fen, _ in read_fens(str(tmp_path / "list"))] == [board.epd(), board.fen()]


def test_the_files_from_the_field(tmp_path, real_data, caplog):
    folder = real_data / "field"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        for key, wanted in expected.items():
            store = prepare(folder / name, tmp_path / name / key, EVERYTHING, response=key[:-1])
            assert [found[3] for found in store_rows(store)] == wanted, name
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
