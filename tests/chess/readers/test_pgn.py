import io
import itertools
import random
import tracemalloc

import chess
import chess.pgn
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.games import EVERYTHING, prepared, python_chess_rows, sample_text, store_rows, zstd
from torch_gmlm.chess import PositionFilter, prepare
from torch_gmlm.chess.readers import pgn
from torch_gmlm.chess.readers.fast.scanner import UNSURE, scan

TAGS = '[Event "x"]\n[Result "1-0"]\n\n'
OPENING = "1. e4 e5 2. Nf3 Nc6 3. Bc4 Bc5 "
CLEAN = TAGS + OPENING + "4. O-O { [%eval 0.16] } 4... Nf6 { [%eval -2.5] } 1-0\n\n"
ROWS = python_chess_rows(CLEAN)

QUIRKS = {
    "no_blank_lines": CLEAN.replace("\n\n", "\n"),
    "one_line": CLEAN.replace("\n", " "),
    "no_event_tag": CLEAN.replace('[Event "x"]\n', ""),
    "no_tags": CLEAN.removeprefix(TAGS),
    "no_result": CLEAN.replace('[Result "1-0"]\n', "").replace(" 1-0", ""),
    "byte_order_mark_between_files": "\ufeff" + CLEAN,
    "wrapped_everywhere": TAGS + CLEAN.removeprefix(TAGS).replace(" ", "\n"),
    "depth": CLEAN.replace("-2.5", "-2.5,11"),
    "plus_and_three_decimals": CLEAN.replace("0.16", "+0.160"),
    "second_comment": CLEAN.replace("{", "{ (0.1 → 9.9) Blunder. } {"),
    "nested_variations": CLEAN.replace("4...", "(4. d3 {[%eval 9]} (4. c3 {) [%eval 8]}) d6) 4..."),
    "nags": CLEAN.replace("O-O", "O-O?! $6").replace("Nf6", "Nf6$1"),
    "line_comments": CLEAN.replace("4...", "; { [%eval 7] d6\n% Qh4 {\n4..."),
    "zeros_for_castling": CLEAN.replace("O-O", "0-0"),
    "no_spaces": CLEAN.replace(". ", ".").replace(" {", "{").replace("} ", "}"),
    "brackets_in_a_tag": CLEAN.replace('"x"', r'"a \"b\" [c] {d"'),
    "a_game_without_moves": TAGS + "1-0\n\n" + CLEAN,
    "engine_comments": CLEAN.replace("[%eval 0.16]", "+0.16/9 1s").replace(
        "[%eval -2.5]", "+2.50/9"
    ),
}


def assert_both_paths_agree(text):
    quick, slow = pgn.parse_quickly(text), pgn.parse_slowly(text)
    assert quick.records.tobytes() == slow.records.tobytes()
    assert quick.notes.tolist() == slow.notes.tolist()
    assert (quick.lengths.tolist(), quick.faults, quick.lines) == (
        slow.lengths.tolist(),
        slow.faults,
        slow.lines,
    )


@pytest.mark.parametrize("quirk", QUIRKS)
def test_a_quirk_gives_the_positions_of_a_clean_file(tmp_path, quirk):
    store = prepared(tmp_path, QUIRKS[quirk] * 3)
    assert (store_rows(store), store.manifest["games"]) == (ROWS * 3, 3)
    assert_both_paths_agree(QUIRKS[quirk].encode() * 3)


@pytest.mark.parametrize("counters", [" 2 39", ""])
def test_a_game_from_a_fen_takes_its_ply_from_the_move_number(tmp_path, counters):
    text = f'[FEN "8/4k3/8/8/8/8/3R4/4K3 b - -{counters}"]\n\n39... Kf7 {{ [%eval 4.5] }} *\n'
    assert store_rows(prepared(tmp_path, text)) == [(78, "8/5k2/8/8/8/8/3R4/4K3", "w", 4.5)]


def test_whole_centipawns_are_recognised(tmp_path, caplog):
    text = CLEAN.replace("0.16", "16,20").replace("-2.5", "-250,20") * 20
    assert store_rows(prepared(tmp_path, text, unit="centipawns")) == ROWS * 20
    assert store_rows(prepared(tmp_path, CLEAN, unit="centipawns")) == ROWS
    assert store_rows(prepared(tmp_path, text)) == ROWS * 20
    assert "unit" not in caplog.text


def test_a_utf_16_file_joined_to_others(tmp_path):
    joined = CLEAN.encode() + CLEAN.encode("utf-16") + CLEAN.encode()
    assert store_rows(prepared(tmp_path, joined)) == ROWS * 3
    assert_both_paths_agree(joined)


def test_a_malformed_score_is_counted(tmp_path):
    store = prepared(tmp_path, CLEAN.replace("0.16", "0.16 20"))
    assert (store_rows(store), store.manifest["skipped"]) == (ROWS[1:], {"unreadable_score": 1})


FAULTS = [
    ("other_variant", '[Variant "Chess960"]\n' + CLEAN),
    ("other_variant", '[Variant "Atomic"]\n' + CLEAN),
    ("null_move", CLEAN.replace("Bc5", "--")),
    ("illegal_move", CLEAN.replace("Bc4", "d3")),
    ("illegal_move", CLEAN.replace(OPENING, "1. e3 b6 2. g3 Ba6 3. Bg2 e6 4. Nf3 d6 ")),
    ("unreadable_move", CLEAN.replace("Nc6", "Sc6")),
    ("impossible_board", '[FEN "8/8/8/8/8/8/8/K7 w - - 0 1"]\n' + CLEAN),
    ("unclosed_comment", CLEAN.replace("-2.5] }", "-2.5]")),
    ("unclosed_variation", CLEAN.replace("4...", "( 4...")),
    ("nested_too_deeply", CLEAN.replace("4...", "(" * 10_000 + ")" * 10_000)),
    ("too_long", CLEAN.replace("1. e4", "Nf3 Nf6 Ng1 Ng8\n" * 5001 + "1. e4")),
    ("too_long", CLEAN.replace("1. e4", "{" + "x" * 5 * 2**20 + "} 1. e4")),
    ("too_long", CLEAN.replace("1. e4", "{" + ("x" * 1023 + "\n") * 10 * 2**10 + "} 1. e4")),
]


@pytest.mark.parametrize(("reason", "game"), FAULTS, ids=[reason for reason, _ in FAULTS])
def test_a_bad_game_is_counted_and_named_and_spoils_no_other(tmp_path, caplog, reason, game):
    store = prepared(tmp_path, CLEAN + game + CLEAN)
    assert (store_rows(store), store.manifest["skipped"]) == (ROWS * 2, {reason: 1})
    assert "input, game 2 (line " in caplog.text
    assert_both_paths_agree((CLEAN + game + CLEAN).encode())


@pytest.mark.parametrize("score", ["nan", "-inf", "1e999"])
def test_a_score_that_is_not_finite_costs_only_its_position(tmp_path, score):
    store = prepared(tmp_path, CLEAN.replace("0.16", score))
    assert (store_rows(store), store.manifest["skipped"]) == (ROWS[1:], {"score_not_finite": 1})


def test_an_endless_line_is_refused_in_bounded_memory(tmp_path):
    endless = zstd.compress(CLEAN.encode()) + zstd.compress(b"x" * 2**24) * 100
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit on a line is 4 MiB"):
        prepared(tmp_path, endless)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * 2**20


@pytest.mark.parametrize("compress", [bytes, zstd.compress], ids=["plain", "zst"])
def test_a_cut_off_file_keeps_its_whole_games(tmp_path, caplog, compress):
    content = compress(sample_text(200).encode())
    store = prepared(tmp_path, content[: len(content) * 2 // 3])
    assert 50 < store.manifest["games"] < 200
    assert store_rows(store) == python_chess_rows(sample_text(store.manifest["games"]))
    assert "cut off" in caplog.text


def random_game(rng, plies=120):
    """Play that favours the rare moves, with variations and scores."""
    game, board = chess.pgn.Game(), chess.Board()
    node = game
    while board.ply() < plies and (moves := list(board.legal_moves)):
        weights = [
            1
            + 60 * (board.is_castling(m) or board.is_en_passant(m))
            + 3 * (board.piece_type_at(m.from_square) == chess.PAWN)
            for m in moves
        ]
        move, other = rng.choices(moves, weights, k=2)
        parent, node = node, node.add_variation(move, nags=[4] * (rng.random() < 0.05))
        if rng.random() < 0.9:
            node.comments = [f"[%eval {rng.randint(-900, 900) / 100}] [%clk 0:01:00]"]
        if rng.random() < 0.05:
            parent.add_variation(other).comments = ["[%eval 7.77]"]
        board.push(move)
    return game


def as_text(game, columns=None):
    return game.accept(chess.pgn.StringExporter(columns=columns)) + "\n\n"


@given(st.integers(0, 2**32), st.sampled_from([None, 40, 80]), st.sampled_from(["\n", "\r\n"]))
def test_generated_games_agree_with_python_chess(tmp_path_factory, seed, columns, newline):
    rng = random.Random(seed)
    text = "".join(as_text(random_game(rng, 60), columns) for _ in range(2))
    store = prepared(tmp_path_factory.mktemp("generated"), text.replace("\n", newline))
    assert store_rows(store) == python_chess_rows(text)


@pytest.fixture(scope="module")
def generated():
    rng = random.Random(0)
    return [random_game(rng, 200) for _ in range(120)]


def test_the_compiled_path_reads_generated_games_itself(generated):
    text = "".join(map(as_text, generated)).encode()
    assert all(mark in text for mark in (b"O-O ", b"O-O-O", b"=N", b"=Q+", b"R1", b"Nbd", b"#"))
    assert UNSURE not in scan(text).games[:, 2]
    assert (scan(text).records["rights"] >> 4).any()  # en passant
    assert_both_paths_agree(text)


def test_the_compiled_path_takes_a_move_only_if_python_chess_does(generated):
    """Every move that ignores pins and checks, with each way to tell it from another piece's."""
    refused = 0
    for game, plies in zip(generated, itertools.cycle(range(20, 200, 7))):
        board, moves = chess.Board(), list(game.mainline_moves())[:plies]
        start = " ".join(board.san_and_push(move) for move in moves)
        attempts = {"O-O", "O-O-O"}
        for move in board.pseudo_legal_moves:
            origin, target = move.uci()[:2], move.uci()[2:4]
            piece = board.piece_at(move.from_square).symbol().upper()
            if piece == "P":
                san = target if origin[0] == target[0] else f"{origin[0]}x{target}"
                attempts |= {san, f"{san}=R"}
            else:
                attempts |= {piece + hint + target for hint in ("", *origin, origin)}
        attempts = sorted(attempts)
        text = "".join(f"1. {start} {san} {{[%eval 0.5]}} *\n\n" for san in attempts)
        for san, length in zip(attempts, scan(text.encode()).games[:, 2], strict=True):
            try:
                board.parse_san(san)
            except ValueError:
                refused += 1
                assert length == UNSURE, (board.fen(), san)
            else:
                assert length == 1, (board.fen(), san)
    assert refused > 500


PIECES = [*'{}()[]"\n ;%$.#+-=x*0145OKNe\\\0é', "1-0", "[%eval ", "\n[Event ", "\n\n1.", "1.5/3"]


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(st.integers(0, 2000), st.integers(0, 3), st.sampled_from(PIECES)), max_size=3
    )
)
def test_both_paths_agree_on_damaged_text(edits):
    text = QUIRKS["nested_variations"] + CLEAN.replace("%eval", "%clk") + CLEAN
    for place, removed, inserted in edits:
        place %= len(text)
        text = text[:place] + inserted + text[place + removed :]
    assert_both_paths_agree(text.encode())


@pytest.mark.parametrize("name", ["lichess/test", "formats/lichess_dump_slice"])
def test_both_paths_agree_on_real_games(real_data, name):
    text = zstd.decompress((real_data / f"{name}.pgn.zst").read_bytes())
    assert np.mean(scan(text).games[:, 2] == UNSURE) < 0.01
    assert_both_paths_agree(text)


def test_workers_change_nothing_and_max_games_stops_early(tmp_path):
    (source := tmp_path / "games.pgn").write_text(sample_text(3000) + FAULTS[3][1] + CLEAN)
    one, three = (prepare(source, tmp_path / str(n), EVERYTHING, workers=n) for n in (1, 3))
    assert one.manifest == three.manifest
    assert np.array_equal(one.games[0], three.games[0])
    first = prepare(source, tmp_path / "first", EVERYTHING, max_games=20)
    assert store_rows(first) == python_chess_rows(sample_text(20))


def test_settled_positions_are_those_before_two_calm_moves(tmp_path):
    keep = EVERYTHING.model_copy(update={"quiet": True, "settled": True})
    quiet = store_rows(
        prepared(tmp_path, sample_text(10), keep.model_copy(update={"settled": False}))
    )
    expected, stream = set(quiet), io.StringIO(sample_text(10))
    while game := chess.pgn.read_game(stream):
        nodes = list(game.mainline())
        for three in zip(nodes, nodes[1:], nodes[2:], strict=False):
            scores = [node.eval() and node.eval().white().score() for node in three]
            if None in scores or any("x" in node.san() for node in three[1:]):
                continue
            if max(abs(score - scores[0]) for score in scores) <= 150:
                board = three[0].board()
                expected.add((board.ply(), board.board_fen(), "bw"[board.turn], scores[0] / 100))
    assert set(store_rows(prepared(tmp_path, sample_text(10), keep))) == expected > set(quiet)
    assert PositionFilter().union(keep).as_flags().endswith("--settled")
