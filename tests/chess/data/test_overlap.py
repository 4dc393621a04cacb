import io
import json
import shutil
import tracemalloc

import chess.pgn
import pytest

from tests.games import (
    EVERYTHING,
    ROOT,
    passes_paper_filter,
    python_chess_rows,
    sample_text,
    store_rows,
)
from torch_gmlm.chess import PositionFilter, prepare
from torch_gmlm.chess.data.overlap import repeated_games
from torch_gmlm.chess.data.selection import Selection
from torch_gmlm.chess.data.store import Store
from torch_gmlm.chess.runs.config_file import load_config
from torch_gmlm.chess.runs.inputs import open_splits, unseen_games

GAMES = [f"[Event {game}" for game in sample_text(230).split("[Event ")[1:]]
SEEN, FRESH = GAMES[10:30], GAMES[200:]  # `small_store` holds the first 200


def written(path, games):
    path.write_text("".join(games))
    return path


def splits_of(folder, train, test=None, *more):
    tests = [f"data.test={test}"] if test else []
    return open_splits(
        load_config(None, [f"run.dir={folder / 'run'}", f"data.train={train}", *tests, *more])
    )


def scores(selection):
    return sorted(round(float(s), 2) for s in selection.sample(10**6).records["score"])


def paper_scores(games):
    return sorted(row[3] for row in python_chess_rows("".join(games), passes_paper_filter))


def edited(text, change):
    game = chess.pgn.read_game(io.StringIO(text))
    change(list(game.mainline()))
    return f"{game}\n\n"


def cut_at(ply):
    return lambda nodes: nodes[min(ply, len(nodes)) - 1].variations.clear()


def rescore(nodes):
    for node in nodes:
        if node.eval() and not node.eval().is_mate():
            node.comment = f"[%eval {node.eval().white().score() / 100 * 0.97 + 0.13:.2f}]"


@pytest.mark.parametrize("form", ["file", "wider store", "other scores"])
def test_repeated_games_are_left_out(tmp_path, small_store, caplog, form):
    seen = [game for game in SEEN if paper_scores([game])]
    if form == "other scores":  # which must not bring a position within the filter
        within = "data.evaluation_filter.max_score=4.5"
        test = written(tmp_path / "test.pgn", [edited(game, rescore) for game in SEEN] + FRESH)
        expected = [score for score in paper_scores(FRESH) if abs(score) <= 4.5]
        assert scores(splits_of(tmp_path, small_store, test, within).test) == expected
        return
    test = written(tmp_path / "test.pgn", [*FRESH[:9], *reversed(SEEN), *FRESH[9:]])
    if form == "wider store":
        test = prepare(test, tmp_path / "store", EVERYTHING).path
    assert scores(splits_of(tmp_path, small_store, test).test) == paper_scores(FRESH)
    assert caplog.records[-1].levelname == "WARNING"
    assert caplog.messages[-1].startswith(f"{len(seen)} of ")


def test_a_store_of_format_1_is_searched(tmp_path):
    test = written(tmp_path / "test.pgn", GAMES[20:60])
    splits = splits_of(tmp_path, ROOT / "tests/formats/v1/store", test)
    assert scores(splits.test) == paper_scores(GAMES[40:60])


def has_late_position(game):
    rows = python_chess_rows(game, passes_paper_filter)
    return any(60 <= ply <= 76 and sum(map(str.isalpha, fen)) >= 10 for ply, fen, *_ in rows)


def test_a_game_that_was_cut_short_is_found(tmp_path, small_store):
    cut = [edited(game, cut_at(76)) for game in GAMES[:99] if has_late_position(game)]
    splits = splits_of(tmp_path, small_store, written(tmp_path / "test.pgn", cut + FRESH))
    assert splits.test.overlap.games == len(cut) > 2
    assert scores(splits.test) == paper_scores(FRESH)


def test_a_shared_opening_is_no_repetition(tmp_path, small_store, caplog):
    openings = [edited(game, cut_at(52)) for game in SEEN]
    splits = splits_of(tmp_path, small_store, written(tmp_path / "test.pgn", openings))
    assert scores(splits.test) == paper_scores(openings) != []
    assert not caplog.messages


def test_rows_of_a_table_are_found(tmp_path, small_store):
    rows = [
        f"{fen} {turn} - - 0 {ply // 2 + 1},{score}\n"
        for ply, fen, turn, score in store_rows(Store(small_store))[:300]
    ]
    table = prepare(written(tmp_path / "rows.csv", ["fen,score\n", *rows]), tmp_path / "store")
    assert repeated_games(Selection([table]), [Store(small_store)], is_part=False).mean() > 0.8


def test_a_shortened_copy_does_not_cross_the_internal_split(tmp_path):
    games = [game for game in GAMES[:150] if has_late_position(game)]
    train = written(tmp_path / "train.pgn", GAMES[150:] + games)
    assert splits_of(tmp_path, train).test.overlap is None
    written(train, GAMES[150:] + games + [edited(game, cut_at(76)) for game in games])
    splits = splits_of(tmp_path, train, None, "data.test_share=0.3")
    trained, tested = (
        {row.tobytes()[:24] for row in part.sample(10**6).records if row["ply"] >= 60}
        for part in (splits.train, splits.test)
    )
    assert splits.test.overlap.games
    assert not trained & tested


def test_a_run_that_tests_on_its_training_file_reports_the_validation_games(
    cli, tmp_path, small_store, train_arguments
):
    status, _, error = cli(*train_arguments(tmp_path, f"data.test={small_store}", "train.steps=1"))
    evaluation = json.loads((tmp_path / "evaluation.json").read_text())
    assert (status, "on the validation games" in error) == (0, True)
    assert evaluation["positions"] == evaluation["splits"]["validation"]["positions"]
    assert "also occur in the training data" in (tmp_path / "report.html").read_text("utf-8")


def test_a_finished_run_knows_its_games_while_their_store_is_cached(tmp_path, games_file):
    splits_of(tmp_path, games_file)
    run = tmp_path / "run"
    run.mkdir()
    (run / "config.toml").write_text(f"[data]\ntrain = '{games_file}'")
    mixed, seen = (
        Selection([prepare(written(tmp_path / f"{name}.pgn", games), tmp_path / name)])
        for name, games in {"mixed": SEEN + FRESH, "seen": SEEN}.items()
    )
    assert scores(unseen_games(run, mixed)) == paper_scores(FRESH)
    assert scores(unseen_games(run / "model.pt", seen)) == paper_scores(SEEN)
    shutil.rmtree(tmp_path / "prepared")
    assert scores(unseen_games(run, mixed)) == paper_scores(SEEN + FRESH)


def test_memory_does_not_grow_with_the_stores(small_store):
    store, peaks = Store(small_store), []
    for copies in (2, 100):
        tracemalloc.start()
        repeated_games(Selection([store], PositionFilter()), [store] * copies, is_part=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 2**18


def test_human_games_raise_no_false_alarm(real_data, tmp_path):
    train, test = (
        prepare(real_data / f"lichess/{name}.pgn.zst", tmp_path / name, EVERYTHING)
        for name in ("train", "test")
    )
    for keep in (PositionFilter(), EVERYTHING):
        assert not repeated_games(Selection([test], keep), [train], is_part=False).any()
        # Two of these games share 52 plies, and then part.
        own = Selection([train], keep)
        halves = (own.subset(own.hashes(seed) % 2 == 0) for seed in range(4))
        assert not any(repeated_games(half, [train], is_part=True).any() for half in halves)
