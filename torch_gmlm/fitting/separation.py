"""Separation: binary data on which the likelihood rises without end as B grows."""

from dataclasses import dataclass

from torch_gmlm.fitting.result import FitResult


@dataclass(frozen=True)
class Separated(FitResult):
    """The result of a fit that has no finite estimate. `fit` gives `reason` as a warning."""

    reason: str = ""
