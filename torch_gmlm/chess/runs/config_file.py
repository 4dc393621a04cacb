"""Configs as TOML files and `--set` options, with errors that name the source and the key."""

import difflib
import itertools
import json
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.text import wide_encoding
from torch_gmlm.chess.runs.config import Config

_PATH_KEYS = ("run.dir", "data.train", "data.test", "data.cache")
_MAX_BYTES, _MAX_NESTING = 2**20, 32
_TEXT = re.compile(r""" "(?:[^"\\\n]|\\.)*+"? | '[^'\n]*+'? | \#.* """, re.VERBOSE)
# Only the config.toml that a run writes spells all of these out.
_KEYS_OF_A_RUN = {
    "data.unit",
    "data.split_seed",
    "data.test_share",
    "train.tensorboard",
    "train.epsilon",
}


def load_config(path: Path | None, overrides: Sequence[str] = ()) -> Config:
    """The defaults, then the file, then each `key=value`."""
    values = flattened(_read_toml(path)) if path else {}
    if values.keys() >= _KEYS_OF_A_RUN and "data.response" not in values:
        # The first release wrote "white" if none was given, and applied any to tables alone.
        values.pop("data.perspective", None)
    sources = dict.fromkeys(values, str(path))
    for override in overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        if not equals or not key:
            raise InputError(f"--set {override}: expected key=value, such as train.steps=1000")
        _check_nesting("--set", key)
        given = flattened({key: _parse_value(key, text)})
        values |= given
        sources |= dict.fromkeys(given, f"--set {override}")

    known = list(_keys(Config))
    for key in values.keys() - known:
        raise InputError(f"{sources[key]}: {_describe_unknown(key, known)}")
    try:
        return Config.model_validate(_nested(values))
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(part for part in problem["loc"] if isinstance(part, str))
        rule = problem["msg"].replace("Input should", "it must").removeprefix("Value error, ")
        shown = json.dumps(values.get(key, problem["input"]), ensure_ascii=False, default=str)
        raise InputError(
            f"{sources.get(key, path)}: {key} is {shown}, but {rule[0].lower()}{rule[1:]}"
        ) from None


def config_as_toml(config: Config) -> str:
    return tomli_w.dumps(config.model_dump(exclude_none=True))


def flattened(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        is_table = isinstance(value, dict)
        flat |= flattened(value, f"{prefix}{key}.") if is_table else {prefix + key: value}
    return flat


def _nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        *sections, name = key.split(".")
        table = tree
        for section in sections:
            table = table.setdefault(section, {})
        table[name] = value
    return tree


def _read_toml(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise InputError(f"{path}: no such config file")
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is past the limit of {_MAX_BYTES >> 20} MiB for a config")
    try:
        text = data.decode(wide_encoding(data) or "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\x1a", "")
    try:
        return _loads(str(path), text)
    except tomllib.TOMLDecodeError as error:
        hint = "; write a path with backslashes between single quotes" if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None


def _loads(source: str, text: str) -> dict[str, Any]:
    _check_nesting(source, text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except (RecursionError, ValueError):  # the latter for a number of thousands of digits
        raise InputError(f"{source} has a value that is past the limits of TOML's parser") from None


def _check_nesting(source: str, text: str) -> None:
    """The parser recurses into brackets, and its time grows with the square of a key's parts."""
    bare = _TEXT.sub("", text)
    depths = itertools.accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare))
    parts = (key.count(".") for key in re.split("[,=\n]", bare))
    if max(itertools.chain(depths, parts)) > _MAX_NESTING:
        raise InputError(f"{source} is nested past the limit of {_MAX_NESTING} levels")


def _parse_value(key: str, text: str) -> Any:
    """TOML if it is that, and otherwise the bare text. A path stays text, even one like `2024`."""
    try:
        value = _loads(f"--set {key}", f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    return text if key in _PATH_KEYS and not isinstance(value, str | list) else value


def _keys(section: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in section.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from _keys(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name


def _describe_unknown(key: str, known: Sequence[str]) -> str:
    if inside := [other for other in known if other.startswith(f"{key}.")]:
        return f"{key} is a section, not a value; its keys are {', '.join(inside)}"
    section, _, name = key.rpartition(".")
    close = [other for other in known if other.endswith(f".{name}") or other == name]
    close = close or difflib.get_close_matches(key, known, n=1, cutoff=0.75)
    siblings = [other.rpartition(".")[2] for other in known if other.rpartition(".")[0] == section]
    sections = dict.fromkeys(other.rpartition(".")[0] for other in known if "." in other)
    allowed = f"[{section}] allows {', '.join(siblings)}" if section and siblings else ""
    allowed = allowed or f"Besides seed, the sections are {', '.join(sections)}"
    return f"unknown key {key}{f'; did you mean {close[0]}?' if close else '.'} {allowed}"
