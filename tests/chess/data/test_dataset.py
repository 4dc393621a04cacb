import chess
import pytest
import torch
from torch.utils.data import DataLoader

from tests.games import prepared, sample_text, store_rows
from torch_gmlm import InputError
from torch_gmlm.chess import PositionDataset, PositionFilter, encode
from torch_gmlm.chess.data import store
from torch_gmlm.chess.data.selection import Selection
from torch_gmlm.chess.runs.config_file import load_config
from torch_gmlm.chess.runs.inputs import open_splits


@pytest.fixture(scope="module")
def numbered(tmp_path_factory):
    """Game g has the scores g + 0.1, g + 0.2 and g + 0.3."""
    games = (
        f"1. e4 {{[%eval {g}.1]}} e5 {{[%eval {g}.2]}} 2. Nf3 {{[%eval {g}.3]}} *\n\n"
        for g in range(40)
    )
    return prepared(tmp_path_factory.mktemp("numbered"), "".join(games)).path


def test_a_batch_takes_each_position_from_another_game_across_ranks(numbered):
    ranks = [PositionDataset(numbered, 16, steps=60, rank=r, world_size=2) for r in range(2)]
    seen = set()
    for (planes, first), (_, second) in zip(
        *(DataLoader(d, batch_size=None) for d in ranks), strict=True
    ):
        scores = torch.cat([first, second])
        assert planes.shape == (16, 12, 8, 8)
        assert len(scores.floor().unique()) == 32
        seen |= set(scores.tolist())
    assert len(seen) == 120


def test_a_mirrored_board_has_the_opposite_score(numbered):
    keep = PositionFilter(min_ply=0, max_score=99, quiet=False)
    planes, scores = PositionDataset(numbered, 8, position_filter=keep, mirror=True, sort=True)[0]
    board = encode("rnbqkbnr/pppp1ppp/8/4p3/4P3/8/PPPP1PPP/RNBQKBNR")
    assert (scores[:4] < 0).all()
    assert (scores[4:] > 0).all()
    assert torch.equal(planes, board.expand(8, -1, -1, -1))  # this board is its own mirror image


def test_a_batch_depends_on_seed_and_step_alone(small_store):
    dataset = PositionDataset(small_store, 8, steps=6, seed=3, mirror=True)
    plain = list(dataset.loader())
    torch.testing.assert_close(list(dataset.loader(start=2, workers=2)), plain[2:], rtol=0, atol=0)
    assert not torch.equal(PositionDataset(small_store, 8, seed=4)[0][1].abs(), plain[0][1].abs())


def test_too_few_games_for_a_batch(numbered):
    with pytest.raises(InputError, match="only 40 games"):
        PositionDataset(numbered, 41)


def test_a_store_narrower_than_the_filter_is_refused(small_store):
    with pytest.raises(InputError, match=r"narrower.*quiet = True.*--turn both --no-quiet"):
        PositionDataset(small_store, 8, position_filter=PositionFilter(quiet=False))


def test_narrowing_many_shards_equals_preparing_with_that_filter(tmp_path_factory, monkeypatch):
    narrow = prepared(tmp_path_factory.mktemp("a"), sample_text(40), PositionFilter())
    monkeypatch.setattr(store, "POSITIONS_PER_SHARD", 500)
    monkeypatch.setattr("torch_gmlm._support.sources.BLOCK_BYTES", 8000)
    monkeypatch.setattr("torch_gmlm.chess.data.preparation._BATCH_POSITIONS", 100)
    wide = prepared(tmp_path_factory.mktemp("b"), sample_text(40))
    assert len(wide.shards) > 2
    found, expected = (
        Selection([wide], PositionFilter()).sample(9999),
        Selection([narrow]).sample(9999),
    )
    assert found.records.tobytes() == narrow.shards[0].tobytes()
    assert (found.games == expected.games).all()


def test_splits_share_no_game_even_if_games_come_twice(small_store):
    config = load_config(
        None, [f"data.train=['{small_store}', '{small_store}']", "data.train_filter.turn=both"]
    )
    splits = open_splits(config)
    train, validation, test = (set(part.hashes(0).tolist()) for part in vars(splits).values())
    assert not train & (validation | test)
    assert not validation & test
    assert len(train) > 6 * len(validation) > 60


def test_stores_from_different_machines_serve_as_one(tmp_path):
    first, whole = sample_text(30), sample_text(60)
    stores = []
    for name, text in {"a": first, "b": whole.removeprefix(first), "whole": whole}.items():
        (tmp_path / name).mkdir()
        stores.append(prepared(tmp_path / name, text).path.rename(tmp_path / f"moved-{name}"))
    apart, together = (PositionDataset(paths, 50)[3] for paths in (stores[:2], stores[2]))
    assert all(map(torch.equal, apart, together))


def test_orienting_and_flipping_keep_board_and_score_together(tmp_path):
    rows = store_rows(store := prepared(tmp_path, sample_text(20)))
    allowed = set()
    for _, fen, turn, score in rows:
        board = chess.BaseBoard(fen) if turn == "w" else chess.BaseBoard(fen).mirror()
        for flipped, seen in enumerate((board, board.transform(chess.flip_horizontal))):
            allowed.add((flipped, encode(seen).numpy().tobytes(), score if turn == "w" else -score))
    planes, scores = PositionDataset(store.path, 20, white_to_move=True, flip_files=True)[0]
    for number, (board, score) in enumerate(zip(planes, scores.tolist(), strict=True)):
        assert (number >= 10, board.numpy().tobytes(), round(score, 2)) in allowed
