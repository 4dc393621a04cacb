"""The compiled readers of FENs, against python-chess on seeded random input."""

import functools
import random

import chess
import numpy as np
import pytest

from tests.chess.readers.test_pgn import assert_both_paths_agree
from tests.games import EVERYTHING, prepared
from torch_gmlm.chess.readers import rows
from torch_gmlm.chess.readers.fast import line_scanner, scanner
from torch_gmlm.chess.readers.fast.line_reader import LineReader
from torch_gmlm.chess.readers.rows import Syntax
from torch_gmlm.chess.readers.tabular import lines

RESULTS = {"0.0": "0-1", "0.5": "1/2-1/2", "1.0": "1-0"}
FORMS = {
    "csv": ("FEN,Evaluation,Move\n", "{fen},{score},{word}"),
    "quoted": ("A title\n\nid,fen,note,cp\n", '{noise},"{fen}","{word}, {noise}", "{score}"'),
    "pawns": ("fen;eval;result\n", "{epd};{pawns};{spelled}"),
    "depths": ("fen\tline\tdepth\tcp\tmate\n", "{epd}\t{word}\t{depth}\t{cp}\t{mate}"),
    "bars": ("", "{fen} | {score} | {result}"),
    "brackets": ("", "{fen} [{result}] {cp}"),
    "epd": ("", '{epd} bm {word}; ce {cp}; id "a;ce {noise}"; c9 "{spelled}";'),
    "fmvn": ("", "{fen} acn {noise}; ce {cp}; fmvn {depth}; c9 {spelled}"),
    "plain": ("", "fen {fen}\nmove {word}\nscore {cp}\nply {depth}\nresult {signed}\ne"),
}
COMMENTS = [
    *("{score}/{depth} 0.2s", "{score}/{depth} 0.2s, White wins by adjudication", "book"),
    *("{score} {depth}/24 160 35602", "(Nf3) {score}/{depth} 12s", "(d4) {score}/{depth}"),
]
DAMAGE = [*"\"',;|\t\n /-.#01789wbKkqPe3é\0", "", "  ", "\n\n", "\ne\n", "ce ", " 0 1", "，"]


@functools.cache
def played_fens():
    rng, fens = random.Random(0), []
    for _ in range(8):
        board = chess.Board()
        while len(board.move_stack) < 90 and (moves := list(board.legal_moves)):
            board.push(rng.choice(moves))
            fens.append(board.fen(en_passant="fen"))
    return fens


def scattered_fen(rng):
    """Few pieces anywhere, so that checks, pins and impossible boards are common."""
    board, passed = chess.Board(None), "-"
    board.turn = rng.random() < 0.5
    for symbol in rng.choices("PNBRQpnbrq", k=rng.randint(0, 9)) + ["B"] * rng.choice(
        [0] * 9 + [9]
    ):
        board.set_piece_at(rng.randrange(4, 60), chess.Piece.from_symbol(symbol))
    for symbol, home in zip("KkRRrr", (4, 60, 0, 7, 56, 63), strict=True):
        if rng.random() < (0.98 if symbol in "Kk" else 0.3):
            square = home if rng.random() < 0.4 else rng.randrange(64)
            board.set_piece_at(square, chess.Piece.from_symbol(symbol))
    if rng.random() < 0.4:
        file, rank = rng.randrange(1, 7), 4 if board.turn else 3
        board.set_piece_at(8 * rank + file, chess.Piece(chess.PAWN, not board.turn))
        board.set_piece_at(8 * rank + file + rng.choice((-1, 1)), chess.Piece(1, board.turn))
        passed = chess.FILE_NAMES[file] + "36"[board.turn]
    rights = rng.choice(["-"] * 12 + ["K", "Q", "k", "q", "Kq", "H"])
    return f"{board.board_fen()} {'bw'[board.turn]} {rights} {passed} 3 {rng.randrange(40)}"


def random_rows(rng, template):
    played = played_fens()
    fens = played[:250] + rng.sample(played, 150) + [scattered_fen(rng) for _ in range(60)]
    for fen in fens:
        for _ in range(rng.choice([1, 1, 1, 3]) if "depth" in template else 1):
            cp, result = 45 * rng.randint(-9, 9), rng.choice(list(RESULTS))
            yield template.format(
                fen=fen if rng.random() < 0.9 else fen.rsplit(" ", 1)[0] + " 1",
                epd=" ".join(fen.split()[:4]),
                cp=rng.choice([cp] * 30 + [31995]),
                score=rng.choice([cp] * 20 + ["#+2", "#-0", "#0", "", "nan"]),
                pawns=f"{cp / 100}".replace(".", ","),
                mate=rng.choice([""] * 9 + ["-3"]),
                depth=rng.randint(8, 11),
                result=result,
                spelled=RESULTS[result],
                signed=round(2 * float(result) - 1),
                word=rng.choice(["e2e4", "Nf3", "O-O"]),
                noise=rng.randrange(10**6),
            )


def damaged(rng, row):
    at = rng.choice([rng.randrange(len(row)), len(row) - rng.randrange(25)])
    return row[:at] + rng.choice(DAMAGE) + row[at + rng.randrange(2) :]


def assert_alike(quick, slow):
    assert (quick.faults, quick.lines) == (slow.faults, slow.lines)
    assert quick.records.tobytes() == slow.records.tobytes()
    assert quick.notes.tolist() == slow.notes.tolist()
    assert quick.lengths.tolist() == slow.lengths.tolist()


@pytest.fixture
def shares(monkeypatch):
    """Sends every piece down both paths. Gives the share of each that was read quickly."""
    found, parse, snapshot_of = [], LineReader.parse, rows.snapshot_of

    def both(self, text):
        calls = []
        monkeypatch.setattr(rows, "snapshot_of", lambda row: calls.append(row) or snapshot_of(row))
        quick = parse(self, text)
        found.append(1 - len(calls) / len(quick.records))
        assert_alike(quick, rows.parse_text(text, self._read))
        return quick

    monkeypatch.setattr(lines, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(LineReader, "parse", both)
    return found


@pytest.mark.parametrize(
    ("form", "response"),
    [(form, "score") for form in FORMS]
    + [(form, "result") for form in ("pawns", "brackets", "epd", "plain")],
)
def test_both_paths_agree_on_rows_of_which_some_are_damaged(tmp_path, shares, form, response):
    rng, (header, template) = random.Random(form + response), FORMS[form]
    body = [
        damaged(rng, row) if number > 30 and rng.random() < 0.15 else row
        for number, row in enumerate(random_rows(rng, template))
    ]
    unit = "pawns" if form == "pawns" else "centipawns"
    prepared(tmp_path, header + "\n".join(body), response=response, unit=unit, workers=1)
    assert min(shares) > 0.5


def test_a_board_is_taken_only_if_python_chess_finds_it_valid():
    rng = random.Random(1)
    fens = [scattered_fen(rng) for _ in range(6000)]
    scan = line_scanner.scan("".join(f"{fen}\n" for fen in fens).encode(), len(fens), Syntax())
    is_taken = scan.kinds != line_scanner.UNSURE
    is_valid = np.array([chess.Board(fen).is_valid() for fen in fens])
    assert not (is_taken & ~is_valid).any()
    assert 0.9 * is_valid.sum() < is_taken.sum() < 0.7 * len(fens)
    taken = [rows.Row(0, fen, rows.Score(0.0)) for fen in np.array(fens)[is_taken].tolist()]
    records = scan.records[is_taken]
    records["score"] = 0
    assert records.tobytes() == rows.parse_text(b"", lambda _: iter(taken)).records.tobytes()
    assert (records["rights"] >> 4 > 0).sum() > 100


def test_pieces_end_where_games_do(tmp_path, shares, monkeypatch):
    text = "fen,cp\n" + "".join(f"{fen},{n % 90 + 31}\n" for n, fen in enumerate(played_fens()))
    whole = prepared(tmp_path, text + "nonsense,3\n").manifest
    monkeypatch.setattr(lines, "_MOST_LINES", 300)
    assert prepared(tmp_path, text + "nonsense,3\n", workers=1).manifest == whole
    assert len(shares) > 3


def test_rows_are_read_without_numba(tmp_path, monkeypatch):
    text = "fen,cp\n" + "".join(f"{fen},{n + 31}\n" for n, fen in enumerate(played_fens()))
    monkeypatch.setattr(lines, "_WORTH_COMPILING", 0)
    compiled = prepared(tmp_path, text, EVERYTHING).manifest
    monkeypatch.setattr(lines, "_scanner", lambda: None)
    assert prepared(tmp_path, text, EVERYTHING).manifest == compiled


def match_game(rng, fen):
    board, words = chess.Board(fen), []
    while len(words) < 12 and (moves := list(board.legal_moves)):
        special = [m for m in moves if board.is_castling(m) or board.is_en_passant(m)]
        number = f"{board.fullmove_number}{'.' if board.turn else '...'}"
        score = rng.choice(
            [f"{rng.randint(-300, 300) / 100:+.2f}"] * 6 + ["+M5", "-M12", "M0", "0.00"]
        )
        comment = rng.choice(COMMENTS).format(score=score, depth=rng.randint(1, 30))
        words.append(f"{number} {board.san_and_push(rng.choice(special or moves))} {{{comment}}}")
    tag = rng.choice([fen, fen, fen + ";", " ".join(fen.split()[:4])])
    return f'[Event "x"]\n[FEN "{tag}"]\n[SetUp "1"]\n\n{" ".join(words)} 1-0\n\n'


def test_both_paths_agree_on_damaged_engine_comments():
    rng, games = random.Random(3), []
    for _ in range(3000):
        score = rng.choice(["+0.31", "-12.5", "0.00", "1.25", "-M3", "M7"])
        comment = rng.choice(COMMENTS).format(score=score, depth=rng.choice([1, 16, 245]))
        at = rng.randrange(len(comment))
        other = rng.choice([*" \n/.,-+019Ms()", "", " ev=1.5 "])
        games.append(f"1. e4 {{{comment[:at]}{other}{comment[at + rng.randrange(2) :]}}} *\n\n")
    assert_both_paths_agree("".join(games).encode())


def test_both_paths_agree_on_games_from_a_fen():
    rng = random.Random(2)
    fens = rng.sample(played_fens(), 100) + [scattered_fen(rng) for _ in range(200)]
    games = [match_game(rng, fen) for fen in fens if chess.Board(fen).is_valid()]
    assert np.mean(scanner.scan("".join(games).encode()).games[:, 2] == scanner.UNSURE) < 0.1
    assert_both_paths_agree("".join(games).encode())
    assert_both_paths_agree(
        "".join(damaged(rng, game[:130]) + game[130:] for game in games).encode()
    )
