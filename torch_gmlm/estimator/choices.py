"""The estimators' arguments `statistics` and `ordered`, checked."""

import numbers
from collections.abc import Iterable
from typing import Any

from torch_gmlm._support.errors import InputError
from torch_gmlm.prediction.proposals import NAMES
from torch_gmlm.statistics import Statistic


def statistics(given: Any, ensemble_size: int) -> list[str | Statistic] | None:
    """None leaves the choice to the search. A single model is one of x itself, as `model_` is."""
    if isinstance(given, str) and given == "auto":
        return ["raw"] if ensemble_size == 1 else None
    listed = _listed(given) or [given]
    for each in listed:
        if not isinstance(each, Statistic) and not (isinstance(each, str) and each in NAMES):
            raise InputError(
                f"statistics has {each!r}, but must be 'auto', or one or more modules of "
                f"torch_gmlm.statistics or of the names {', '.join(map(repr, NAMES))}"
            )
        if isinstance(each, Statistic) and getattr(each, "name", "raw") == "raw":
            raise InputError(f"{type(each).__name__} needs an attribute name, other than 'raw'")
    return list(dict.fromkeys(listed))


def ordered(given: Any, modes: int, layout: Any, any_length: bool) -> list[int] | None:
    """None leaves it to the data. A mode that varies in length is time."""
    if isinstance(given, str) and given == "auto":
        return [modes - 1] if any_length else None
    names = list(layout.modes) if layout else []
    found = []
    for mode in [] if given is None else _listed(given):
        number = names.index(mode) if mode in names else mode
        if (
            isinstance(number, bool)
            or not isinstance(number, numbers.Integral)
            or not -modes <= int(number) < modes
        ):
            named = f", or by the names {names}" if names else ""
            raise InputError(
                f"ordered has {mode!r}, but must be 'auto' or list modes by their numbers from 0 "
                f"to {modes - 1}{named}"
            )
        found.append(int(number) % modes)
    return found


def _listed(given: Any) -> list[Any]:
    given = given.tolist() if hasattr(given, "tolist") else given
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
