"""Whose side scores are from. Evidence is in log-odds that they are White's, and do not alternate.

Neighbouring scores agree under the right side and alternate under the wrong one. Where that says
little, material and the result count, and then the file's other games and the spelling's custom.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.readers.conventions import notes

_CUSTOM = np.zeros(notes.SPELLING + 1)
_CUSTOM[[notes.COMMAND, notes.ENGINE, notes.BARE, notes.COUNT]] = 5.0, -1.0, 0.5, 0.5
_CUSTOM_OF_CHESSBASE = 2.0
_SURE, _HINT, _DOUBT = 5.0, 0.8, 1.5
_OF_A_FILE_OF_ROWS = 12.0
# Each of two engines may rate itself this much ahead throughout, so smaller scores prove less.
_OPTIMISM = 0.25
_MOST_FROM_SMALL_SCORES = 4.0
_CLEAR_LEAD = 2
_SEVERAL = 3
_SIGNIFICANT = 2.6  # standard errors


class Scores(NamedTuple):
    """Records in pawns, their notes, and the rising number of the group that decides each."""

    records: np.ndarray
    notes: np.ndarray
    groups: np.ndarray
    size: int
    """The number of groups."""

    def total(self, values: np.ndarray) -> np.ndarray:
        """Several times as fast as `bincount`."""
        totals = np.zeros(self.size)
        if values.any():
            starts = self.groups.searchsorted(np.arange(self.size + 1))
            filled = np.flatnonzero(np.diff(starts))
            totals[filled] = np.add.reduceat(values, starts[filled], dtype=float)
        return totals

    def counts(self) -> np.ndarray:
        return np.diff(self.groups.searchsorted(np.arange(self.size + 1)))

    def where(self, mask: np.ndarray) -> "Scores":
        at = np.flatnonzero(mask)
        return Scores(self.records.take(at), self.notes[at], self.groups[at], self.size)

    def last(self) -> "Scores":
        """That of each group."""
        return self.where(np.diff(self.groups, append=-1) != 0)

    def pawns(self) -> np.ndarray:
        scores = self.records["score"].copy().clip(-5, 5)
        mates = np.flatnonzero(rec.has_flag(self.records, rec.MATE))
        scores[mates] = 5 * np.sign(scores[mates])
        return scores

    def black(self) -> np.ndarray:
        return rec.has_flag(self.records, rec.BLACK_TO_MOVE)


class Decision(NamedTuple):
    """For each group."""

    alternates: np.ndarray
    is_doubtful: np.ndarray


def of_games(scores: Scores, votes: Counter[str]) -> Decision:
    """`votes` counts what the file's games have shown, and is added to."""
    neighbours, is_consistent = _from_neighbours(scores)
    own = neighbours * is_consistent
    after_black = scores.where(~scores.black() & (scores.records["score"] != 0))
    own += _from_the_board(after_black.where(np.abs(own)[after_black.groups] < _SURE))

    spellings = scores.notes & notes.SPELLING
    is_command = scores.total(spellings == notes.COMMAND) > 0
    is_lichess = is_command & (scores.total(scores.notes & notes.CENTIPAWNS) == 0)
    custom = scores.total(_CUSTOM[spellings]) / np.maximum(scores.counts(), 1)
    custom[is_command & ~is_lichess] = _CUSTOM_OF_CHESSBASE

    others = np.zeros(scores.size)
    for kind, members in (("command", is_command), ("comment", ~is_command)):
        sure = _from_other_games(own[members], _SURE, votes, f"sure {kind}")
        hints = _from_other_games(own[members], _HINT, votes, f"hint {kind}")
        seen = votes[f"sure {kind} white"], votes[f"sure {kind} mover"]
        others[members] = sure if any(seen) else hints * ~is_lichess[members]
        if all(seen):  # custom says nothing of such a file, so all that a game shows must count
            custom[members] = 0
            own += neighbours * (members & ~is_consistent)
    odds = own + others + custom
    is_outvoted = (own * np.sign(odds) < -_SURE / 2) & (others == 0)
    is_doubtful = (np.abs(odds) < _DOUBT) | is_outvoted
    return Decision(odds < 0, is_doubtful & (after_black.counts() > 0))


def favour_the_next_to_move(scores: Scores, votes: Counter[str]) -> bool | None:
    """Whether scores that were taken for the mover's are all reversed. None if they may be."""
    last = scores.last()
    material, result = _by_material(last, least=1), _by_result(last)
    # In fifths of a game, since material alone is a weak witness.
    votes["for the mover"] += 5 * int((material + result > 0).sum())
    votes["against the mover"] += int(((material < 0) * np.where(result < 0, 5, result == 0)).sum())
    if votes["against the mover"] <= max(2 * votes["for the mover"], 1):
        return False
    return votes["against the mover"] > 5 or None


def of_rows(scores: Scores, votes: Counter[str]) -> Decision:
    """The first rows decide for the file. A run of rows may still prove to be otherwise."""
    own = np.multiply(*_from_neighbours(scores))
    if "rows" not in votes:
        is_usual = bool(((scores.notes & notes.SPELLING) == notes.ROW_FOR_WHITE).any())
        usual = 1 if is_usual else -1
        contrary = _against_custom(scores, usual, float(own.sum()))
        votes["rows"], votes["rows in doubt"] = -usual if contrary else usual, contrary is None
    odds = own + _OF_A_FILE_OF_ROWS * votes["rows"]
    return Decision(odds < 0, np.full(scores.size, bool(votes["rows in doubt"])))


def _against_custom(scores: Scores, usual: int, neighbours: float) -> bool | None:
    if abs(neighbours) >= 2 * _SURE:
        return neighbours * usual < 0
    lead, signs = rec.material(rec.unpack(scores.records)), np.sign(scores.records["score"])
    leader, winner = np.sign(lead) * (np.abs(lead) >= _CLEAR_LEAD), _winner(scores)
    if (leader * winner)[scores.black()].sum() <= 0:
        winner[:] = 0  # the results may be from the side to move themselves
    ballots = signs * np.stack([leader, winner])
    agree = {}
    for side, rows in (("white", ~scores.black()), ("black", scores.black())):
        # The rows of one game repeat each other, so a run of them counts once.
        is_new = np.diff(lead[rows], prepend=99) != 0
        cast = ballots[:, rows][:, is_new]
        agree[side] = cast[cast != 0]
    white, against = agree["white"], -usual * agree["black"]
    if against.sum() < 2 or against.mean() < 0.3:
        return None if neighbours * usual < -_SURE else False
    if white.sum() < 0:
        return False  # tactics run against material with either side to move
    support = (white.sum() + against.sum()) / math.sqrt(len(white) + len(against))
    is_clear = against.sum() >= max(3, 1.7 * math.sqrt(len(against)))
    return True if is_clear and support >= _SIGNIFICANT else None


def _from_neighbours(scores: Scores) -> tuple[np.ndarray, np.ndarray]:
    """Also whether they point one way so steadily that chance is ruled out."""
    pawns, black, occupied = scores.pawns(), scores.black(), scores.records["occupied"]
    is_pair = (np.diff(scores.groups) == 0) & (black[1:] != black[:-1])
    is_pair &= np.bitwise_count(occupied[1:] ^ occupied[:-1]) <= 6
    is_pair &= scores.records["ply"][1:] >= scores.records["ply"][:-1]
    sizes, directions = np.abs(pawns), np.sign(pawns)
    low, high = np.minimum(sizes[:-1], sizes[1:]), np.maximum(sizes[:-1], sizes[1:])
    signs = is_pair * directions[:-1] * directions[1:] * np.sqrt(low / np.maximum(high, 1e-9))
    small = signs * np.minimum(low / _OPTIMISM, 1)
    large = signs * (3 * (low - _OPTIMISM)).clip(0, 1)
    pairs = scores._replace(groups=scores.groups[1:])
    of_small, of_large, most = map(pairs.total, (small, large, np.abs(small + large)))
    # Blunders alternate too, but not throughout.
    is_consistent = np.abs(of_small + of_large) >= 0.6 * most
    bound = _MOST_FROM_SMALL_SCORES
    return (of_small.clip(-bound, bound) + of_large).astype(float), is_consistent


def _from_the_board(after_black: Scores) -> np.ndarray:
    """Only the scores of Black's moves differ between the two readings."""
    agreement = _by_material(after_black, _SEVERAL) + _by_result(after_black)
    return 2 * agreement * (after_black.counts() >= _SEVERAL)


def _by_material(scores: Scores, least: int) -> np.ndarray:
    """From −1 to 1: how well clear scores agree with a clear lead."""
    lead, pawns = rec.material(rec.unpack(scores.records)), scores.pawns()
    ballots = np.sign(lead * pawns) * (np.abs(lead) >= _CLEAR_LEAD) * (np.abs(pawns) >= 1)
    return scores.total(ballots) / np.maximum(scores.total(np.abs(ballots)), least)


def _by_result(scores: Scores) -> np.ndarray:
    """1 if the last score clearly favours the winner, and −1 if the loser."""
    last = scores.last()
    return last.total(_winner(last) * np.sign(last.pawns()) * (np.abs(last.pawns()) >= 1.5))


def _winner(scores: Scores) -> np.ndarray:
    return np.array([0, -1, 0, 1])[scores.notes >> notes.RESULT_SHIFT & 3]


def _from_other_games(own: np.ndarray, least: float, votes: Counter[str], key: str) -> np.ndarray:
    white, mover = own >= least, own <= -least
    votes[f"{key} white"] += int(white.sum())
    votes[f"{key} mover"] += int(mover.sum())
    others = votes[f"{key} white"] - white, votes[f"{key} mover"] - mover
    return np.log((others[0] + 0.05) / (others[1] + 0.05))
