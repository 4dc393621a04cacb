"""Which positions count. The defaults are the paper's."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from torch_gmlm._support.errors import InputError
from torch_gmlm.chess.positions import records as rec


class PositionFilter(BaseModel):
    """
    Attributes:
        turn: the side to move.
        min_ply: half-moves played, at least. A position whose ply is unknown passes.
        max_score: the largest absolute score, in pawns; may be `inf`.
        mate_score: if above 0, forced mates are kept, scored as this many pawns.
        quiet: only positions whose side to move is not in check and has no legal capture.
        settled: with `quiet`, also positions after which the game went on calmly for two moves.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    turn: Literal["white", "black", "both"] = "white"
    min_ply: Annotated[int, Field(ge=0, lt=rec.UNKNOWN_PLY)] = 10
    max_score: Annotated[float, Field(gt=0)] = 5.0
    mate_score: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    quiet: bool = True
    settled: bool = False

    def failures(self, records: np.ndarray) -> dict[str, np.ndarray]:
        """For each test, by the name under which it is counted, the records that fail it."""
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
        return ~np.logical_or.reduce(list(self.failures(records).values()))

    def score_mates(self, records: np.ndarray) -> np.ndarray:
        """Give the mates among `records` this filter's score, in place."""
        if self.mate_score:
            mate = rec.has_flag(records, rec.MATE)
            records["score"][mate] = np.copysign(self.mate_score, records["score"][mate])
        return records

    def union(self, other: "PositionFilter") -> "PositionFilter":
        """The narrowest filter that keeps all that either keeps."""
        return PositionFilter(
            turn=self.turn if self.turn == other.turn else "both",
            min_ply=min(self.min_ply, other.min_ply),
            max_score=max(self.max_score, other.max_score),
            mate_score=self.mate_score or other.mate_score,
            quiet=self.quiet and other.quiet,
            settled=self.settled or (self.quiet and other.quiet and other.settled),
        )

    def check_covers(self, asked: "PositionFilter", store: object) -> None:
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
        """The options of `torch-gmlm prepare` that give this filter."""
        default, switches = PositionFilter(), {"quiet": "--no-quiet", "settled": "--settled"}
        flags = [
            switches.get(name, f"--{name.replace('_', '-')} {value}")
            for name, value in self
            if value != getattr(default, name)
        ]
        return " ".join(flags) or "no filter options"

    def to_json(self) -> dict[str, object]:
        """JSON has no infinity, so no limit is null."""
        return self.model_dump() | ({"max_score": None} if np.isinf(self.max_score) else {})

    @classmethod
    def from_json(cls, data: dict[str, object]) -> "PositionFilter":
        return cls.model_validate(data | {"max_score": data["max_score"] or np.inf})
