"""The settings of one candidate model, and the grid of candidates that a search tries."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

_Bases = dict[tuple[str, int], tuple[float, ...]]

KRONECKER_WEIGHTS = (1.0, 0.7, 0.3, 0.1, 0.02, 0.003, 3e-4)
RANKS = (1, 2, 4, 8)
COMMON_WEIGHTS = (0.9, 0.6, 0.25, 0.05)
CLASS_COVARIANCES = ("common", "low_rank", "kronecker")
# Each basis and number of pieces, with the shrinkages that it is tried with.
CLASS_BASES = {("classes", 1): (1.0, 0.2, 0.03), ("classes", 8): (1.0,)}
CONTINUOUS_BASES = {
    ("linear", 1): (1.0, 0.2, 0.03),
    ("spline", 3): (0.2,),
    ("slices", 3): (1.0,),
    ("slices", 8): (1.0,),
}
# On statistics, the rest of the grid hardly ever wins, nor does a Kronecker product by class.
CLASS_BASES_OF_STATISTIC: _Bases = {("classes", 1): (1.0, 0.2)}
CONTINUOUS_BASES_OF_STATISTIC: _Bases = {
    ("linear", 1): (1.0, 0.2),
    ("spline", 3): (1.0,),
    ("slices", 8): (1.0,),
}
_MOST_ENTRIES_FOR_TWO_SHRINKAGES = 500

# A Kronecker product for each class costs the cube of a mode's size, for each class.
_LONGEST_MODE_BY_CLASS = 256
# A further subclass or slice is tried only if each would hold about this many samples.
_SAMPLES_PER_STATE = 12


@dataclass(frozen=True)
class Settings:
    """See `GMLMClassifier`. `pieces` counts a class's subclasses, or the intervals of y."""

    basis: str
    pieces: int
    shrinkage: float
    kronecker_weight: float = 1.0
    rank: int | tuple[int, ...] | str = "full"
    class_covariance: str = "common"
    common_weight: float = 1.0

    @property
    def has_free_means(self) -> bool:
        """Whether the model is discriminant analysis, with each state's own sample mean."""
        is_discrete = self.basis in ("classes", "slices")
        return is_discrete and self.rank == "full" and self.class_covariance == "common"

    def ranks(self, shape: Sequence[int]) -> list[int]:
        if isinstance(self.rank, str):
            return list(shape)
        wanted = (self.rank,) * len(shape) if isinstance(self.rank, int) else self.rank
        return list(map(min, wanted, shape))


def candidates(
    shape: Sequence[int],
    count: float,
    class_counts: Sequence[float],
    fixed: dict[str, Any],
    of_statistic: bool = False,
) -> list[Settings]:
    """The grid for `count` samples, with the `fixed` settings in place of its own.

    `class_counts` is empty for a continuous response.
    """
    bases = CLASS_BASES if class_counts else CONTINUOUS_BASES
    if of_statistic:
        bases = CLASS_BASES_OF_STATISTIC if class_counts else CONTINUOUS_BASES_OF_STATISTIC
        most = 1 if math.prod(shape) > _MOST_ENTRIES_FOR_TWO_SHRINKAGES else 2
        bases = {pair: shrinkages[:most] for pair, shrinkages in bases.items()}
    first, *others = (pair for pair in bases if fixed.get("basis", pair[0]) == pair[0])
    largest = max(class_counts, default=count)
    others = [pair for pair in others if largest >= _SAMPLES_PER_STATE * min(pair[1], 4)]
    plain = (Settings(*pair, shrinkage) for pair in (first, *others) for shrinkage in bases[pair])
    varied = (settings for start in plain for settings in _variations(start, shape))
    varied = (s for s in varied if not (of_statistic and s.class_covariance == "kronecker"))
    grid = (dataclasses.replace(settings, **fixed) for settings in varied)
    valid = (_normalised(settings, fixed) for settings in grid)
    return list(dict.fromkeys(settings for settings in valid if settings))


def _variations(plain: Settings, shape: Sequence[int]) -> Iterator[Settings]:
    """Each relaxation varies by itself. Their combinations cost much time and gain nothing."""
    for weight in KRONECKER_WEIGHTS:
        yield dataclasses.replace(plain, kronecker_weight=weight)
    if plain.basis != "classes" or plain.pieces == 1:
        yield from (dataclasses.replace(plain, rank=rank) for rank in RANKS if rank < max(shape))
    # With a single mode, the Kronecker product is the sample's covariance.
    is_tensor = sum(size > 1 for size in shape) > 1 and max(shape) <= _LONGEST_MODE_BY_CLASS
    for kind in ("low_rank", "kronecker") if is_tensor and plain.pieces == 1 else ("low_rank",):
        for weight in COMMON_WEIGHTS:
            yield dataclasses.replace(plain, class_covariance=kind, common_weight=weight)


def _normalised(settings: Settings, fixed: dict[str, Any]) -> Settings | None:
    """None if the settings contradict each other."""
    if settings.basis == "linear":
        settings = dataclasses.replace(settings, pieces=1)
    if settings.class_covariance == "common":
        return dataclasses.replace(settings, common_weight=1.0)
    if settings.basis not in ("classes", "slices"):
        return None
    return settings if settings.common_weight < 1 or "common_weight" in fixed else None
