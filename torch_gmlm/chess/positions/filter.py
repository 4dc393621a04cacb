"""Which positions count. The defaults are the paper's."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from torch_gmlm._support.errors import InputError
from torch_gmlm.chess.positions import records as rec


class PositionFilter(BaseModel):
    """Says which chess positions to keep. The defaults are the paper's.

    The arguments are keywords, and can be read back as attributes but not changed.

    Args:
        turn: the side that must be to move: "white" (the default), "black" or "both".
        min_ply: the least number of half-moves played, by default 10. A position whose ply is
            unknown passes.
        max_score: the largest absolute score in pawns, by default 5. It may be `inf`.
        mate_score: if above 0, forced mates are kept, and scored as this many pawns. The default,
            0, drops them.
        quiet: whether to keep only positions whose side to move is not in check and has no legal
            capture, as it does by default.
        settled: whether to keep settled positions as well as quiet ones. After those, the game's
            next two moves capture nothing and keep the score within 1.5 pawns. It is off by
            default, and has no effect without `quiet`.

    Example:
        >>> from torch_gmlm.chess import PositionFilter
        >>> PositionFilter(turn="both", max_score=3.0).as_flags()
        '--turn both --max-score 3.0'
    """

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    turn: Literal["white", "black", "both"] = "white"
    min_ply: Annotated[int, Field(ge=0, lt=rec.UNKNOWN_PLY)] = 10
    max_score: Annotated[float, Field(gt=0)] = 5.0
    mate_score: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    quiet: bool = True
    settled: bool = False

    def failures(self, records: np.ndarray) -> dict[str, np.ndarray]:
        """Apply each of the filter's tests.

        Args:
            records: positions as a store holds them, in a structured array of shape (n,).

        Returns:
            For each test, under the name that a manifest counts it by, booleans of shape (n,) that
            are true where it fails.
        """
        black, mate = rec.has_flag(records, rec.BLACK_TO_MOVE), rec.has_flag(records, rec.MATE)
        calm = rec.has_flag(records, rec.QUIET | rec.SETTLED * self.settled)
        return {
            "other_side_to_move": (black != (self.turn == "black")) & (self.turn != "both"),
            "before_min_ply": records["ply"] < self.min_ply,
            "mate_score": mate & (self.mate_score == 0),
            "beyond_max_score": ~mate & (np.abs(records["score"]) > min(self.max_score, 1e38)),
            "not_quiet": ~calm & self.quiet,
        }

    def passes(self, records: np.ndarray) -> np.ndarray:
        """Find the positions that pass every test.

        Args:
            records: positions as a store holds them, in a structured array of shape (n,).

        Returns:
            Booleans of shape (n,).
        """
        return ~np.logical_or.reduce(list(self.failures(records).values()))

    def score_mates(self, records: np.ndarray) -> np.ndarray:
        """Give each forced mate the score ±`mate_score`, in place, unless that is 0.

        Args:
            records: positions as a store holds them, in a structured array of shape (n,).

        Returns:
            The same array.
        """
        if self.mate_score:
            mate = rec.has_flag(records, rec.MATE)
            records["score"][mate] = np.copysign(self.mate_score, records["score"][mate])
        return records

    def union(self, other: "PositionFilter") -> "PositionFilter":
        """Combine two filters into the one to prepare a store with for both of them.

        Args:
            other: the other filter.

        Returns:
            A new filter with the wider `turn`, `min_ply`, `max_score` and `quiet` of the two. It
            has this one's `mate_score` unless that is 0. It has `settled`, which widens a `quiet`
            filter, if this one does, or if `other` does and both are `quiet`.
        """
        return PositionFilter(
            turn=self.turn if self.turn == other.turn else "both",
            min_ply=min(self.min_ply, other.min_ply),
            max_score=max(self.max_score, other.max_score),
            mate_score=self.mate_score or other.mate_score,
            quiet=self.quiet and other.quiet,
            settled=self.settled or (self.quiet and other.quiet and other.settled),
        )

    def check_covers(self, asked: "PositionFilter", store: object) -> None:
        """Check that a store which was prepared with this filter can serve another filter.

        Args:
            asked: the filter that is asked of the store.
            store: the store's name or path, for the message.

        Raises:
            InputError: if the store is too narrow. The message says how to prepare it again.
        """
        needed = self.union(asked)
        gaps = [name for name, value in needed if value != getattr(self, name)]
        if gaps:
            have, want = (
                ", ".join(f"{n} = {getattr(f, n)!r}" for n in gaps) for f in (self, asked)
            )
            raise InputError(
                f"the store {store} is narrower than the filter asked of it: it was prepared with "
                f"{have}, not {want}. Prepare it again with: {needed.as_flags()}"
            )

    def as_flags(self) -> str:
        """Return the options of `torch-gmlm prepare` that give this filter, as one string."""
        default, switches = PositionFilter(), {"quiet": "--no-quiet", "settled": "--settled"}
        flags = [
            switches.get(name, f"--{name.replace('_', '-')} {value}")
            for name, value in self
            if value != getattr(default, name)
        ]
        return " ".join(flags) or "no filter options"

    def to_json(self) -> dict[str, object]:
        """Return the fields as a dict for JSON, in which an infinite `max_score` is None."""
        return self.model_dump() | ({"max_score": None} if np.isinf(self.max_score) else {})

    @classmethod
    def from_json(cls, data: dict[str, object]) -> "PositionFilter":
        """Rebuild a filter from the result of `to_json`.

        Args:
            data: the fields by name. A `max_score` of None means no limit.

        Returns:
            The filter.
        """
        return cls.model_validate(data | {"max_score": data["max_score"] or np.inf})
