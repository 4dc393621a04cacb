"""What the user says about a table, checked and in one form."""

import dataclasses
import datetime
import functools
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm._support.files import user_path
from torch_gmlm.tables.spelling import column_key, level_key, spell
from torch_gmlm.tables.table import heading_of

AGGREGATES = ("mean", "median", "sum", "min", "max", "first", "last")


@dataclass
class Options:
    """The arguments of `to_tensor`, which describes them."""

    sample: list[str] = field(default_factory=list)
    modes: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    response: str | None = None
    aggregate: str | None = None
    response_aggregate: str | None = None
    name_separator: str | None = None
    pattern: str | None = None
    missing: list[str] = field(default_factory=list)
    not_missing: list[str] = field(default_factory=list)
    day_first: bool | None = None
    match_case: bool = False
    covariates: list[str] = field(default_factory=list)
    groups: str | Literal[False] | None = None
    metadata: Any = None
    bins: dict[str, list[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.sample, self.modes = _names(self.sample), _names(self.modes)
        self.values = _names(self.values)
        self.missing, self.not_missing = _names(self.missing), _names(self.not_missing)
        self.covariates, self.response = _names(self.covariates), _name("response", self.response)
        self.groups = False if self.groups is False else _name("groups", self.groups)
        self.bins = _bins(self.bins)
        self.pattern = getattr(self.pattern, "pattern", self.pattern)
        for name in ("aggregate", "response_aggregate"):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), AGGREGATES)

    @property
    def columns(self) -> list[str]:
        """All that was named, by which a header, a sheet or an array can be found."""
        single = [name for name in (self.response, self.groups) if name]
        return [*self.sample, *self.modes, *self.values, *self.covariates, *single]

    def to_data(self) -> dict[str, Any]:
        """As plain data. A path of metadata is made absolute, and a frame is not kept."""
        is_path = isinstance(self.metadata, str | os.PathLike) and str(self.metadata) != "-"
        path = str(user_path(self.metadata).absolute()) if is_path else None
        return dataclasses.asdict(dataclasses.replace(self, metadata=path))

    def bins_of(self, mode: str) -> list[Any] | None:
        return next(
            (e for name, e in self.bins.items() if column_key(name) == column_key(mode)), None
        )

    def says_missing(self, name: str) -> bool | None:
        """Whether the user called this spelling missing, or None if they did not say."""
        return self._said.get(level_key(name)) if self._said else None

    @functools.cached_property
    def _said(self) -> dict[str, bool]:
        said = dict.fromkeys(map(level_key, self.missing), True)
        return said | dict.fromkeys(map(level_key, self.not_missing), False)


def _bins(given: Any) -> dict[str, list[Any]]:
    """From a mapping, or from texts such as "day=0,30,90"."""
    if not isinstance(given, Mapping):
        given = {text.rpartition("=")[0]: text.rpartition("=")[2] for text in _names(given)}
    bins = {}
    for mode, edges in given.items():
        try:
            cells = list(map(spell, edges.split(",") if isinstance(edges, str) else edges))
            found = _edges(cells)
        except (TypeError, ValueError):
            found = []
        if not spell(mode) or len(found) < 2 or sorted(set(found)) != found:
            raise InputError(
                "bins needs a mode and at least two rising numbers, as in day=0,30,90, or dates "
                f"such as 2024-01-31, but has {f'{mode}=' if spell(mode) else ''}{edges}"
            )
        bins[spell(mode)] = found
    return bins


def _edges(cells: list[str]) -> list[Any]:
    """Floats, of which the first and the last may be left open, or dates as ISO text."""
    if all(re.match(r"\d{4}-\d\d-\d\d", cell) for cell in cells):
        return [spell(datetime.datetime.fromisoformat(cell)) for cell in cells]
    ends = {0: "-inf", len(cells) - 1: "inf"}
    edges = [float(cell or ends.get(k, "")) for k, cell in enumerate(cells)]
    return [] if any(map(math.isnan, edges)) else edges


def _name(option: str, given: Any) -> str | None:
    names = _names(given)
    if len(names) > 1:
        raise InputError(f"{option} names {len(names)} columns, but must name one")
    return names[0] if names else None


def _names(names: Any) -> list[str]:
    if names is None:
        return []
    if isinstance(names, str) or not isinstance(names, Iterable):
        names = [names]
    spelled = ("_".join(heading_of(n)) if isinstance(n, tuple) else spell(n) for n in names)
    return [name for name in spelled if name]
