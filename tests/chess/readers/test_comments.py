"""Scores in comments: every spelling, side, unit and wrapping gives pawns from White's side."""

import io
import itertools
import random

import chess
import chess.pgn
import numpy as np
import pytest

from tests.games import EVERYTHING, finished_text, prepared, store_rows, zstd
from torch_gmlm.chess.readers import pgn
from torch_gmlm.chess.readers.base import Rejected, TableOptions
from torch_gmlm.chess.readers.conventions import Conventions
from torch_gmlm.chess.readers.fast.scanner import UNSURE, scan
from torch_gmlm.chess.readers.pgn.comments import read_comment

MOVES = "e4 e5 Nf3 Nc6 Bb5 a6 Ba4 Nf6 O-O Be7 Re1 b5 Bb3 d6".split()  # noqa: SIM905
SPELLINGS = [
    *("[%eval {}]", " [%clk 0:01:00] [%eval {},20] ", " [%clk 0:01:00] {}/20 "),
    *("{}/20 0.70s", "(Nf3) {}/20 12s", "(e4 a6) {}/12 3", "{}/12 3 (e4 a6)", "{} 20/24 160 35602"),
    *("d=30, sd=44, pv=e4 e5, wv={}, R50=50, mb=+0+0+0+0+0,", "ev={}, d=20", "Eval: {}", " {} "),
    *("20:{}", "Stockfish 16: {}/20", "depth 20 {}", "{} (d=20)", "{}/20 1s, White resigns"),
]
UNITS = {
    "pawns": lambda cp: f"{cp / 100:.2f}",
    "signed pawns": lambda cp: f"{cp / 100:+.2f}",
    "centipawns": lambda cp: f"{cp:+d}",
    "marked centipawns": lambda cp: f"{cp}cp",
}
WRAPPINGS = {
    "none": lambda text, rng: text,
    "at spaces": lambda text, rng: text.replace(" ", "\n"),
    "anywhere": lambda text, rng: f"{text[: (k := rng.randrange(len(text)))]}\n{text[k:]}",
}


def game(comments, result="*", moves=MOVES):
    pairs = enumerate(zip(moves, comments, strict=False))
    words = (f"{'' if k % 2 else f'{k // 2 + 1}. '}{m} {{{c}}}" for k, (m, c) in pairs)
    return f'[Event "x"]\n[Result "{result}"]\n\n{" ".join(words)} {result}\n\n'


def walk(rng):
    sign, scores = rng.choice([-1, 1]), [rng.choice([60, 150, 1200])]
    while len(scores) < len(MOVES):
        scores.append(max(scores[-1] + rng.randint(-15, 15), 45))
    return [sign * score for score in scores]


def converted(games, **options):
    Conventions(TableOptions(**options)).apply(games)
    return np.rint(100 * games.records["score"]).reshape(-1, len(MOVES)).tolist()


def scores_of(folder, text, **options):
    store = prepared(folder, text, **options)
    return [found[3] for found in store_rows(store)], store.manifest


@pytest.mark.parametrize("wrapping", WRAPPINGS)
def test_every_combination_in_one_file_by_both_paths(wrapping):
    rng, texts, expected = random.Random(0), [], []
    for spelling, unit, side in itertools.product(SPELLINGS, UNITS.values(), (1, -1)):
        expected.append(walk(rng))
        comments = [spelling.format(unit(cp * side**k)) for k, cp in enumerate(expected[-1])]
        texts.append(game([WRAPPINGS[wrapping](comment, rng) for comment in comments]))
    text = "".join(texts).encode()
    quick, slow = pgn.parse_quickly(text), pgn.parse_slowly(text)
    assert [fault.message for fault in quick.faults + slow.faults] == []
    assert quick.records.tobytes() == slow.records.tobytes()
    assert quick.notes.tolist() == slow.notes.tolist()
    for written, found, wanted in zip(texts, converted(quick), expected, strict=True):
        assert found == wanted, written
    if wrapping == "none":
        assert np.mean(scan(text).games[:, 2] == UNSURE) < 0.05


def test_both_paths_give_the_same_results():
    text = (finished_text(6) + game(["x"], "0.5-0.5") + game(["x"]) + game(["x"], "0-1")).encode()
    quick, slow = pgn.parse_quickly(text, "result"), pgn.parse_slowly(text, "result")
    assert (quick.records.tobytes(), quick.faults) == (slow.records.tobytes(), slow.faults)
    assert UNSURE not in scan(text, every_move=True).games[:, 2]


@pytest.mark.parametrize(
    "mate", ["M5/20", "+M5/20 1s", "#5", "[%eval #5,20]", "wv=M5,", "score mate 5", "+327.62/9"]
)
def test_mates(tmp_path, mate):
    keep = EVERYTHING.model_copy(update={"mate_score": 50.0})
    assert store_rows(prepared(tmp_path, game([mate]), keep))[0][3] == 50


@pytest.mark.parametrize(
    "prose",
    [
        *(
            "book, mb=+0+0-1+0+0,",
            "0.52s",
            "1/2-1/2",
            "12/05/2020",
            "match score: 3.5",
            "Kasparov, 1985",
            "1-0",
        ),
        *(
            "[%clk 0:01:00.5]",
            "0:03:12",
            "better was 12. Nf3",
            "40/120",
            "Draw by 3-fold repetition",
        ),
    ],
)
def test_prose_has_no_score(prose):
    assert read_comment(prose) is None


@pytest.mark.parametrize("comment", ["about +0.31 here", "(0.32 → 1.50)", "Mate in 3", "[%eval]"])
def test_what_only_looks_like_a_score_is_a_fault(comment):
    with pytest.raises(Rejected):
        read_comment(comment)


def test_lost_scores_are_counted_named_and_warned_of(tmp_path, caplog):
    scores, manifest = scores_of(tmp_path, game(["+0.31/20", *["about +0.35 here"] * 5]))
    assert (scores, manifest["skipped"]) == ([0.31], {"unreadable_score": 5})
    assert "game 1 (line 4): the score in {about +0.35 here}" in caplog.text
    assert "5 of its 6 scores or results cannot be read" in caplog.text


def test_book_zeros_and_seconds_are_no_scores(tmp_path):
    comments = ["+0.00/1 0s", "0.00/0", "0", "12", "+0.00/24 9s", "-0.40/20", "+0.45/20"]
    scores, manifest = scores_of(tmp_path, game(comments))
    assert (scores, manifest["skipped"]) == ([0, 0.4, 0.45], {"book_move": 2, "stray_number": 2})


def test_scores_around_variations_and_in_a_list(tmp_path):
    text = "1. e4 {+0.31/20} (1. d4 {+9.00/9}) e5 ({-0.35/20} 1... e5 2. d4) "
    text += "2. Nf3 ({+0.90/9} 2. f4) *\n\n"
    scores, manifest = scores_of(tmp_path, text)
    assert (scores, manifest["skipped"]) == ([0.31, 0.35], {"unreadable_score": 1})
    text = "{[%evp 0,4,20,3\n1,32767,28,29997]} 1. e4 e5 2. Nf3 Nc6 *\n"
    assert scores_of(tmp_path, text)[0] == [0.31, 0.28]


def test_a_short_game_follows_the_others_and_the_manifest_says_so(tmp_path, caplog):
    short, long = game(["+0.05/9", "-0.04/9"]), game(["+0.80/9"] * 14)
    scores, manifest = scores_of(
        tmp_path, short + long * 2 + game(["+3/9", "+4/9"]) + game(["+80/9"] * 3)
    )
    assert scores[:2] == [0.05, -0.04]
    assert manifest["sources"][0]["perspective"] == {"white": 5}


def test_doubt_names_the_option_and_the_option_overrules(tmp_path, caplog):
    text = game(["", "+0.35/20"])
    scores, manifest = scores_of(tmp_path, text)
    assert (scores, manifest["sources"][0]["ambiguous"]) == ([-0.35], {"perspective": 1})
    assert "--perspective white" in caplog.text
    assert scores_of(tmp_path, text, perspective="white")[0] == [0.35]
    text = game(["[%eval 3]", "[%eval 4]"])
    assert scores_of(tmp_path, text)[0] == [3, 4]
    assert "--unit centipawns" in caplog.text
    assert scores_of(tmp_path, text, unit="centipawns", perspective="side-to-move")[0] == [
        0.03,
        -0.04,
    ]


def rewritten(count, sign, plies=slice(None)):
    """The sample's games with engine comments, and the scores that they should give."""

    stream, text, expected = io.StringIO(finished_text(count)), "", []
    while played := chess.pgn.read_game(stream):
        nodes = list(played.mainline())
        for node in nodes:
            cp = node.eval() and node.eval().white().score()
            node.comments = []
            if cp is not None and node in nodes[plies]:
                node.comments = [f"{sign(node.turn()) * cp / 100:+.2f}/20"]
                expected.append(cp / 100)
        text += f"{played}\n\n"
    return text, expected


@pytest.mark.parametrize(
    ("sign", "plies"),
    [
        (lambda turn: 1, slice(1, None, 2)),
        (lambda turn: -1 if turn == chess.WHITE else 1, slice(1, None, 2)),
        (lambda turn: 1 if turn == chess.WHITE else -1, slice(None)),
    ],
    ids=["only Black's, for White", "only Black's, for the mover", "for the next to move"],
)
def test_material_and_the_result_decide_where_neighbours_cannot(tmp_path, sign, plies):
    text, expected = rewritten(6, sign, plies)
    assert scores_of(tmp_path, text)[0] == expected


def test_no_real_game_is_reversed_for_its_blunders(real_data):
    games = pgn.parse_quickly(zstd.decompress((real_data / "lichess/train.pgn.zst").read_bytes()))
    written = games.records["score"].copy()
    Conventions(TableOptions()).apply(games)
    assert np.array_equal(games.records["score"], written)
