"""Every format gives pawns from White's side. Expected boards come from python-chess."""

import bz2
import csv
import gzip
import io
import json
import lzma
import re
import zipfile

import chess
import chess.pgn
import pyarrow
import pyarrow.parquet
import pytest

from tests.games import (
    EVERYTHING,
    prepared,
    python_chess_rows,
    row,
    sample_text,
    store_rows,
    zstd,
)
from torch_gmlm import InputError
from torch_gmlm.chess import PositionFilter, prepare
from torch_gmlm.chess.data.export import csv_chunks

SICILIAN = "rnbqkbnr/pp1ppppp/8/2p5/4P3/5N2/PPPP1PPP/RNBQKB1R b KQkq - 1 2"
ENDGAME = "8/5k2/8/8/8/8/3R4/4K3 w - - 3 40"
ROWS = [row(chess.Board(SICILIAN), -0.35), row(chess.Board(ENDGAME), 11.55)]


def without_ply(rows):
    return [(None, *rest) for _, *rest in rows]


def short(fen):
    return " ".join(fen.split()[:4])


TABLES = {
    "plain": "FEN,Evaluation\n{a},-35\n{b},+1155\n",
    "no_header": "{a},-35\n{b},1155\n",
    "tabs": "fen\tscore\n{a}\t-0.35\n{b}\t11.55\n",
    "pipes": "{a} | -35\n{b} | 1155\n",
    "spaces": "{a} -0.35\n{b} 11.55\n",
    "semicolons_and_decimal_commas": "fen;score\n{a};-0,35\n{b};11,55\n",
    "quotes": '"fen","score"\n"{a}","-0,35"\n"{b}","11,55"\n',
    "thousands": 'fen,score\n{a},-35\n{b},"1,155"\n',
    "title": "sep=,\nPositions, May 2024\n\nfen,eval,depth\n{a},-35,20\n{b},1155,21\n",
    "empty_rows": "fen,score\n\n{a},-35\n,\n  \n{b},1155\n,,\n",
    "other_order_and_case": ",SCORE,Move,Fen\n0,-35,d6,{a}\n1,1155,Rd7,{b}\n",
    "score_first_no_header": "-0,35;{a}\n11,55;{b}\n",
    "unicode_minus": "fen,score\n{a},−35\n{b},1155\n",
    "wide_digits_and_colours": "fen,score\n\x1b[32m{a}\x1b[0m,–３５\n{b},1\u202f155\n",
    "centipawns_with_three_decimals": "fen,cp\n{a},-35.000\n{b},1155.000\n",
    "hyphen_in_centipawns": "fen,Evaluation (centi-pawns)\n{a},-35\n{b},1155\n",
    "other_numbers": "Unnamed: 0,fen,eval_depth,sf16\n0,{a},35,-35\n1,{b},35,1155\n",
    "two_fens": "before,fen,score\n{b},{a},-35\n{a},{b},1155\n",
    "moves_that_look_like_epd": "{a}; e2e4 e7e5; -35\n{b}; a1a2 a3a4; 1155\n",
    "title_that_looks_like_pgn": "1. e4 openings\n{a},-35\n{b},1155\n",
    "whole_floats": "fen,score\n{a},-35.0\n{b},1155.0\n",
    "joined_files": "fen,score\n{a},-35\n\ufefffen,score\n{b},1155\n",
    "stray_quote": 'fen,score,note\n{a},-35,"open\n{b},1155,\n',
    "deepest_row": "fen,depth,cp,mate\n{a},9,50,\n{a},30,-35,\n{a},30,10,\n{b},5,1155,\n",
}


@pytest.mark.parametrize("quirk", TABLES)
def test_tables(tmp_path, quirk):
    store = prepared(tmp_path, TABLES[quirk].format(a=SICILIAN, b=ENDGAME))
    assert (store_rows(store), store.manifest["skipped"]) == (ROWS, {})


def test_without_move_numbers_the_ply_is_not_tested_and_the_manifest_says_so(tmp_path):
    keep = EVERYTHING.model_copy(update={"min_ply": 10})
    store = prepared(tmp_path, f"{short(SICILIAN)},-35\n{short(ENDGAME)},1155\n", keep)
    assert store_rows(store) == without_ply(ROWS)
    assert store.manifest["filter_not_applied"] == {"min_ply": 2}


def test_an_ambiguous_unit_names_the_option_that_settles_it(tmp_path):
    text = f"fen,score\n{SICILIAN},3\n{ENDGAME},-12\n"
    with pytest.raises(InputError, match=r"ambiguous.*--unit pawns or --unit centipawns"):
        prepared(tmp_path, text)
    for unit, scores in [("pawns", [3, -12]), ("centipawns", [0.03, -0.12])]:
        assert [r[3] for r in store_rows(prepared(tmp_path, text, unit=unit))] == scores
    with pytest.raises(InputError, match="several columns could be the score"):
        prepared(tmp_path, f"{SICILIAN},-35,70\n{ENDGAME},1155,90\n")


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("fen,note,score (1/100 pawn)", "ambiguous"),
        ("fen,white_pawns,stockfish", "several columns could be the score"),
        ("fen,move,rating", "no column holds a score"),
    ],
)
def test_a_doubtful_column_is_not_guessed(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        prepared(tmp_path, f"{header}\n{SICILIAN},8,170\n{ENDGAME},0,1155\n")


@pytest.mark.parametrize(
    "table", ["fen,type,value\n{},mate,-3", "fen,cp,mate\n{},0,-3", "fen,cp\n{},Mate in -3"]
)
def test_mates_in_tables(tmp_path, table):
    keep = EVERYTHING.model_copy(update={"mate_score": 50.0})
    assert store_rows(prepared(tmp_path, table.format(ENDGAME), keep, unit="pawns"))[0][3] == -50


def game_table(games, sign=lambda board: 1):
    """The lines of a table, and each one's game."""
    stream, lines, numbers = io.StringIO(sample_text(games)), [], []
    for number in range(games):
        for node in chess.pgn.read_game(stream).mainline():
            if node.eval() and (score := node.eval().white().score()) is not None:
                board = node.board()
                lines.append(f"{board.fen()},{score * sign(board)}\n")
                numbers.append(number)
    return "".join(lines), numbers


def test_scores_for_the_side_to_move_are_noticed_and_can_be_read(tmp_path, caplog):
    text, _ = game_table(12, lambda board: 1 if board.turn else -1)
    store = prepared(tmp_path, text, perspective="side-to-move")
    assert store_rows(store) == python_chess_rows(sample_text(12))
    assert "against material" not in caplog.text
    assert store_rows(prepared(tmp_path, text)) == python_chess_rows(sample_text(12))
    assert "against material" not in caplog.text
    prepared(tmp_path, text, perspective="white")
    assert "with Black to move, the scores run against material" in caplog.text
    assert "with White to move" not in caplog.text


def test_the_rows_of_one_game_stay_together(tmp_path):
    text, games = game_table(12)
    lines = "".join(csv_chunks(prepared(tmp_path, text))).splitlines()[1:]
    pairs = {(game, line.split(",")[0]) for game, line in zip(games, lines, strict=True)}
    assert len(pairs) == 12
    assert len({run for _, run in pairs}) >= 10


def test_an_export_can_be_prepared_again(tmp_path):
    store = prepared(tmp_path, sample_text(3))
    rows, text = store_rows(store), "".join(csv_chunks(store))
    assert store_rows(prepared(tmp_path, text)) == rows


def test_bad_rows_are_counted_and_named(tmp_path, caplog):
    bad = [f"{ENDGAME},nan", f"{ENDGAME},inf", f"{ENDGAME},", f"{ENDGAME},x", f"{ENDGAME},0,25"]
    bad += ["8/8/8/8/8/8/8/KK6 w - - 0 1,50", "no fen,50", f"{ENDGAME},#-3"]
    store = prepared(tmp_path, "\n".join(["fen,cp", f"{SICILIAN},-35", *bad, f"{ENDGAME},1155"]))
    assert store_rows(store) == ROWS
    assert store.manifest["skipped"] == {
        "score_not_finite": 2,
        "no_scores": 1,
        "unreadable_score": 1,
        "unreadable_row": 1,
        "impossible_board": 1,
        "unreadable_fen": 1,
        "mate_score": 1,
    }
    assert re.search(r"input, line 8: 8/8/8/8/8/8/8/KK6.* is impossible", caplog.text)


def test_epd(tmp_path):
    store = prepared(
        tmp_path,
        f'{short(SICILIAN)} c0 "no; ce 7;"; bm d6; ce +35; fmvn 2;\n'
        f"{short(ENDGAME)} ce 32762;\n{short(ENDGAME)} bm Rd7;\n{ENDGAME} acd 9; ce 1155;\n",
    )
    assert store_rows(store) == ROWS
    assert store.manifest["skipped"] == {"mate_score": 1, "no_scores": 1}


def test_lichess_api(tmp_path):
    analysis = [{"eval": 20}, {"mate": 9}, {"eval": -35}]
    games = [
        {"variant": "standard", "moves": "e4 c5 Nf3 d6", "analysis": analysis},
        {"variant": "standard", "moves": "d4"},
        {"variant": "atomic", "moves": "e4", "analysis": analysis},
        {"moves": 7, "analysis": analysis},
        {
            "variant": "fromPosition",
            "initialFen": "8/4k3/8/8/8/8/3R4/4K3 b - - 2 39",
            "moves": "Kf7",
            "analysis": [{"eval": 1155}],
        },
    ]
    store = prepared(tmp_path, "\n".join(map(json.dumps, games)) + '\n{"moves": "e')
    assert store_rows(store)[1:] == ROWS
    expected = {"mate_score": 1, "no_scores": 1, "other_variant": 1, "unreadable_json": 2}
    assert store.manifest["skipped"] == expected


def test_the_evaluation_database_as_json_lines_and_as_parquet(tmp_path):
    depths = {short(SICILIAN): {9: [50], 30: [-35, 10], 20: [5]}, short(ENDGAME): {5: [1155]}}
    lines = [
        {"fen": fen, "evals": [{"depth": d, "pvs": [{"cp": cp} for cp in e[d]]} for d in e]}
        for fen, e in depths.items()
    ]
    assert store_rows(prepared(tmp_path, "\n".join(map(json.dumps, lines)))) == without_ply(ROWS)

    rows = [
        {"fen": fen, "line": "a1a2", "depth": depth, "knodes": 1, "cp": cp, "mate": None}
        for fen, evaluations in depths.items()
        for depth, scores in evaluations.items()
        for cp in scores
    ]
    rows.append(rows[0] | {"cp": None, "mate": -2})
    content = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(rows), content, row_group_size=2)
    for packed in (content.getvalue(), gzip.compress(content.getvalue())):
        store = prepared(tmp_path, packed)
        assert store_rows(store) == without_ply(ROWS)
        assert store.manifest["skipped"] == {"mate_score": 1}
    with pytest.raises(InputError, match="cut off or damaged"):
        prepared(tmp_path, content.getvalue()[:-20])


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._games", b"\0\5")
        archive.writestr("README.txt", "Some games")
        archive.writestr("folder/games", content)
    return buffer.getvalue()


def with_long_window(content):
    compressor = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 31})
    return compressor.compress(content) + compressor.flush()


SAVED = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": zipped,
    "zst_many_frames": lambda b: b"".join(
        zstd.compress(b[i : i + 50]) for i in range(0, len(b), 50)
    ),
    "zst_skippable_frame": lambda b: b"\x50\x2a\x4d\x18\4\0\0\0size" + zstd.compress(b),
    "zst_2_gb_window": with_long_window,
    "byte_order_mark": lambda b: b"\xef\xbb\xbf" + b,
    "utf_16": lambda b: b.decode().encode("utf-16"),
    "utf_16_be_unmarked": lambda b: b.decode().encode("utf-16-be"),
    "latin_1": lambda b: b.decode().encode("latin-1"),
    "crlf": lambda b: b.replace(b"\n", b"\r\n"),
    "cr": lambda b: b.replace(b"\n", b"\r"),
    "no_final_newline": bytes.rstrip,
}
CLEAN = {
    "pgn": '[White "Müller"]\n\n1. e4 c5 2. Nf3 { [%eval -0.35] } *\n',
    "table": f"fen,score,player\n{SICILIAN},-0.35,Müller\n",
    "epd": f'{SICILIAN} ce 35; id "Müller";\n',
    "json": '{"id": "Müller", "moves": "e4 c5 Nf3", "analysis": [{}, {}, {"eval": -35}]}\n',
}


@pytest.mark.parametrize("way", SAVED)
def test_any_way_of_saving_gives_the_same_positions(tmp_path, way):
    for text in CLEAN.values():
        assert store_rows(prepared(tmp_path, SAVED[way](text.encode()))) == ROWS[:1]


def test_folders_standard_input_and_odd_paths(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    folder = tmp_path / "mes parties d'échecs"
    folder.mkdir()
    for name, text in CLEAN.items():
        (folder / name).write_text(text, encoding="utf-8")
    (folder / "README.md").write_text(f"Start from `{ENDGAME}` and score 1")
    (folder / "to_predict.txt").write_text(ENDGAME)
    pyarrow.parquet.write_table(pyarrow.table({"name": ["x"]}), folder / "players.parquet")
    piped = io.BytesIO(zstd.compress(CLEAN["pgn"].encode()))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(piped))
    store = prepare([f"~/{folder.name}", "-"], "~/a store", EVERYTHING)
    assert store_rows(store) == ROWS[:1] * 5
    assert store.manifest["skipped"]["unknown_file"] == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"FEN,Evaluation\n", "no row with a FEN"),
        (f"{ENDGAME}\n".encode(), "no column holds a score"),
        (b"<html>404</html>", "no format.*<html>"),
        (b"\x80\x04\x95 a pickle", "no format"),
        (b'["e4", "e5"]', "one whole object a line"),
        (b"1. e4 e5 1-0\n", "no_scores 1.*need engine scores"),
        (b"1. e4 {[%eval 0.2]} 1-0\n", "other_side_to_move 1.*filter can be widened"),
    ],
)
def test_a_file_without_positions_says_why(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        prepared(tmp_path, content, PositionFilter())
    assert [path.name for path in tmp_path.iterdir()] == ["input"]


def real_rows(path):
    text = (zstd.decompress if path.suffix == ".zst" else bytes)(path.read_bytes()).decode(
        "utf-8-sig"
    )
    return EXPECTED[path.suffix](text)


def engine_match_rows(text):
    stream = io.StringIO(text)
    while game := chess.pgn.read_game(stream):
        for node in game.mainline():
            if score := re.match(r"([+-]?\d+\.\d+)/", "".join(node.comments)):
                yield row(node.board(), float(score[1]) * (-1 if node.turn() else 1))


def api_rows(text):
    for game in map(json.loads, text.splitlines()):
        board = chess.Board()
        for san, entry in zip(game["moves"].split(), game.get("analysis", []), strict=False):
            board.push_san(san)
            if "eval" in entry:
                yield row(board, entry["eval"] / 100)


def database_rows(text):
    for position in map(json.loads, text.splitlines()):
        deepest = sorted(position["evals"], key=lambda e: e["depth"])[-1]
        yield None, *row(chess.Board(position["fen"]), deepest["pvs"][0]["cp"] / 100)[1:]


def kaggle_rows(text):
    for fen, score, *_ in csv.reader(text.splitlines()):
        if fen != "FEN" and "#" not in score:
            yield row(chess.Board(fen), int(score) / 100)


def epd_rows(text):
    for board, operations in map(chess.Board.from_epd, text.splitlines()):
        yield None, *row(board, operations["ce"] / (100 if board.turn else -100))[1:]


EXPECTED = {
    ".zst": python_chess_rows,
    ".pgn": engine_match_rows,
    ".ndjson": api_rows,
    ".jsonl": database_rows,
    ".csv": kaggle_rows,
    ".epd": epd_rows,
}


def test_the_real_files(tmp_path, real_data, caplog):
    paths = sorted((real_data / "formats").iterdir())
    assert {path.suffix for path in paths} == EXPECTED.keys()
    for path in paths:
        store = prepare(path, tmp_path / path.name, EVERYTHING)
        assert store_rows(store) == list(real_rows(path)), path.name
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
