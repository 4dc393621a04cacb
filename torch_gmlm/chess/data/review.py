"""What to record and to tell the user about a file's scores, once it has been read."""

import logging
from typing import Any

import numpy as np

from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.readers.conventions import Conventions

logger = logging.getLogger(__name__)

_SIGN_SAMPLE = 20_000
_MUCH = 0.1
_DECISIONS = {
    "perspective": ("white", "side-to-move", "next-to-move"),
    "unit": ("pawns", "centipawns"),
}
_DOUBTS = {
    "perspective": ("side_in_doubt", "it is ambiguous whose side the values are from"),
    "unit": ("unit_in_doubt", "the unit of the whole numbers is ambiguous"),
}


def review(source: dict[str, Any], conventions: Conventions) -> None:
    """Add what was decided to the source's entry in the manifest, and say what is in doubt."""
    decided, name = conventions.decided, source["name"]
    described = {}
    for key, choices in _DECISIONS.items():
        source[key] = {choice: decided[choice] for choice in choices if decided[choice]}
        described[key] = ", ".join(f"{choice} in {n:,}" for choice, n in source[key].items())
    if source["perspective"].keys() - {"white"} or len(source["unit"]) > 1:
        parts = [f"the {key} is {text}" for key, text in described.items() if text]
        logger.info("%s: of its games or blocks of rows, %s", name, ", and ".join(parts))
    for key, (counter, problem) in _DOUBTS.items():
        if decided[counter]:
            source.setdefault("ambiguous", {})[key] = decided[counter]
            options = " or ".join(f"--{key} {choice}" for choice in _DECISIONS[key][:2])
            logger.warning(
                "%s: %s in %s of its games or blocks of rows; in all, it was taken to be %s. "
                "Settle it with %s (data.%s in a config)",
                *(name, problem, f"{decided[counter]:,}", described[key], options, key),
            )
    lost, read = source["values_lost"], source["values_read"]
    if lost > _MUCH * (lost + read):
        logger.warning(
            "%s: %s of its %s scores or results cannot be read, and are lost. "
            "docs/reference/chess-files.md lists the spellings that can",
            *(name, f"{lost:,}", f"{lost + read:,}"),
        )


class ScoreCheck:
    """Looks at a file's first scores for a wrong unit or sign."""

    def __init__(self) -> None:
        self._records = np.empty(0, rec.RECORD)

    def add(self, records: np.ndarray) -> None:
        if room := _SIGN_SAMPLE - len(self._records):
            self._records = np.concatenate([self._records, records[:room]])

    def warn(self, name: str) -> None:
        records = self._records[~rec.has_flag(self._records, rec.MATE)]
        scores = records["score"][records["score"] != 0]
        if len(scores) >= 30 and (scores == scores.round()).all():
            logger.warning(
                "%s: every score is a whole number of pawns. If they are centipawns, pass --unit "
                "centipawns (data.unit); in PGN, what follows a comma is a depth",
                name,
            )
        lead = rec.material(rec.unpack(records))
        agreement = np.sign(lead) * np.sign(records["score"]) * (np.abs(lead) >= 2)
        black = rec.has_flag(records, rec.BLACK_TO_MOVE)
        for side, to_move in (("White", ~black), ("Black", black)):
            against = np.count_nonzero(agreement[to_move] < 0)
            cast = np.count_nonzero(agreement[to_move])
            # A few tactics run against material too, but then with either side to move.
            least = 50 if agreement[~to_move].sum() < 0 else 8
            if against >= max(least, 0.65 * cast):
                logger.warning(
                    "%s: with %s to move, the scores run against material in %d of %d unbalanced "
                    "positions, so their sign may be wrong. --perspective "
                    "(data.perspective) says whose side they are from",
                    *(name, side, against, cast),
                )
