"""Write the reference from the code: `python docs/generate.py`.

Each page of `TABLES` ends in a part that is generated, and that is committed so that it can be read
in the repository. The pages of the docstrings, from `api_pages`, exist only in the site.
"""

import argparse
import importlib
import inspect
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter

from torch_gmlm.chess import PositionFilter
from torch_gmlm.chess.runs.config import Config
from torch_gmlm.cli.arguments import build_parser
from torch_gmlm.families import FAMILIES
from torch_gmlm.model.support import OPTIONS, refusal

DOCS = Path(__file__).resolve().parent
MARK = "<!-- The rest is written by `python docs/generate.py`. Edit the code, not this page. -->"
# The title of each part, and its module.
PARTS = {
    "Estimators": "torch_gmlm.estimator",
    "Tables": "torch_gmlm.tables",
    "Plots": "torch_gmlm.plots",
    "Models and fitting": "torch_gmlm",
    "Response bases": "torch_gmlm.bases",
    "Penalties": "torch_gmlm.penalties",
    "Manifolds": "torch_gmlm.manifolds",
    "Statistics": "torch_gmlm.statistics",
    "Inference": "torch_gmlm.inference",
    "Chess": "torch_gmlm.chess",
    "Results of a fit": "torch_gmlm.fitting",
    "Errors in training": "torch_gmlm.training",
    "Multilinear algebra": "torch_gmlm.multilinear",
}
_MAIN = {"GMLM", "fit", "to_tensor", "infer", "Manifold", "Statistic"}
_SPECIAL_METHODS = {"__add__", "__call__", "__getitem__"}
_NO_LIMIT = 2**63
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def public_names() -> dict[str, dict[str, Any]]:
    """By module, its classes and functions. One that several export stands in the first."""
    found: dict[str, dict[str, Any]] = {}
    for path in PARTS.values():
        module = importlib.import_module(path)
        own = [name for name, v in vars(module).items() if getattr(v, "__module__", "") == path]
        listed = [thing for things in found.values() for thing in things.values()]
        found[path] = {
            name: thing
            for name in sorted(getattr(module, "__all__", own), key=_rank)
            if name[0] != "_" and callable(thing := getattr(module, name)) and thing not in listed
        }
    return found


def _rank(name: str) -> tuple[bool, bool, str]:
    """The main names come first, and errors last."""
    return name not in _MAIN, name.endswith(("Error", "Warning")), name


def api_pages() -> dict[str, str]:
    """By module, a page of autodoc's directives."""
    names, pages = public_names(), {}
    public = [thing for things in names.values() for thing in things.values()]
    for title, path in PARTS.items():
        blocks = [f"{title}\n{'=' * len(title)}", f".. automodule:: {path}"]
        for name, thing in names[path].items():
            if not inspect.isclass(thing):
                blocks.append(f".. autofunction:: {name}")
                continue
            blocks.append(f".. autoclass:: {name}")
            if bases := [base.__name__ for base in thing.__mro__[1:] if base in public]:
                blocks.append(f"   This class has the methods of `{bases[0]}`.")
            blocks += [f"   .. auto{kind}:: {member}" for kind, member in _members(thing, public)]
        pages[path] = "\n\n".join(blocks) + "\n"
    return pages


def _members(cls: type, public: list[Any]) -> Iterator[tuple[str, str]]:
    """Those whose docstring is ours, and does not already stand under a public base class."""
    for name, member in inspect.getmembers(cls):
        function = getattr(member, "fget", getattr(member, "func", member))
        is_public = name[0] != "_" or name in _SPECIAL_METHODS
        if not (is_public and inspect.isroutine(function) and _is_ours(function)):
            continue
        owners = [base for base in cls.__mro__ if getattr(vars(base).get(name), "__doc__", None)]
        if owners and _is_ours(owners[0]) and (owners[0] is cls or owners[0] not in public):
            yield "method" if callable(member) else "attribute", name


def _is_ours(thing: Any) -> bool:
    return getattr(thing, "__module__", "").startswith("torch_gmlm")


def names() -> Iterator[str]:
    found = public_names()
    for title, path in PARTS.items():
        yield f"## {title}\n\nImport these from `{path}`."
        rows = [(f"`{name}`", thing.__doc__.split("\n")[0]) for name, thing in found[path].items()]
        yield _table(("name", "summary"), rows)


def configuration() -> Iterator[str]:
    sections = {
        name: field for name, field in Config.model_fields.items() if _is_table(field.default)
    }
    yield _keys(Config, [name for name in Config.model_fields if name not in sections])
    for name, field in sections.items():
        yield f"## `[{name}]`\n\nThese keys set {_one_line(field.description)}."
        yield _keys(type(field.default), type(field.default).model_fields)
    yield "## Filter keys\n\nThey stand in `[data.train_filter]` and `[data.evaluation_filter]`."
    yield _keys(PositionFilter, PositionFilter.model_fields)


def _keys(model: type[BaseModel], names: Iterable[str]) -> str:
    rows = []
    for name in names:
        field = model.model_fields[name]
        key, meaning = f"`{name}`", field.description or _argument(model, name)
        if _is_table(field.default):
            values = "a table of [filter keys](#filter-keys)"
        else:
            values = _values(TypeAdapter(field.rebuild_annotation()).json_schema())
            if field.default not in (None, []):
                key = f"`{name} = {json.dumps(field.default)}`"
        rows.append((key, f"{meaning} ({values})"))
    return _table(("key and default", "meaning and values"), rows)


def _is_table(default: Any) -> bool:
    return isinstance(default, BaseModel)


def _argument(cls: type, name: str) -> str:
    """What the class's docstring says of an argument."""
    entry = re.search(rf"^    {name}: (.+(?:\n {{8}}.+)*)", inspect.getdoc(cls) or "", re.MULTILINE)
    assert entry, f"{cls.__name__}.{name} has no description"
    return entry[1].removesuffix(".")


def _values(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return ", or ".join(_values(each) for each in schema["anyOf"] if each["type"] != "null")
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{value}`" for value in schema.get("enum") or [schema["const"]])
    if schema["type"] == "array":
        return f"a list{' of two' * (schema.get('maxItems') == 2)}: {_values(schema['items'])}"
    bounds = [
        f"{sign}\xa0{schema[key]:,.7g}"
        for key, sign in _BOUNDS.items()
        if schema.get(key, _NO_LIMIT) < _NO_LIMIT
    ]
    return f"{schema['type']} {' and '.join(bounds)}".strip()


def commands() -> Iterator[str]:
    (choice,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in choice.choices.items():
        summary = _one_line(parser.description)
        yield f"## `{name}`\n\n{summary[0].upper()}{summary[1:]}{'.' * (summary[-1] != '…')}"
        needed = [_usage(a) for a in parser._actions if a.required or not a.option_strings]
        more = ["[options]"] * (len(parser._actions) - len(needed) > 1)
        yield f"```text\n{' '.join(['torch-gmlm', name, *needed, *more])}\n```"
        positional, optional, *groups = parser._action_groups
        plain = positional._group_actions + optional._group_actions
        if plain := [action for action in plain if action.dest != "help"]:
            yield _options(plain)
        for group in groups:
            yield f"**{(group.title or '').capitalize()}.** {group.description or ''}".strip()
            yield _options(group._group_actions)


def _options(actions: Sequence[argparse.Action]) -> str:
    rows = [(f"`{_usage(action)}`", (action.help or "") % vars(action)) for action in actions]
    return _table(("argument", "meaning"), rows)


def _usage(action: argparse.Action) -> str:
    choices = "{" + ", ".join(action.choices) + "}" if action.choices else ""
    form = {"+": "{}...", "*": "[{}...]", "?": "[{}]"}.get(str(action.nargs), "{}")
    return f"{', '.join(action.option_strings)} {form.format(action.metavar or choices)}".strip()


def combinations() -> Iterator[str]:
    rows = []
    for key, option in OPTIONS.items():
        able = [cls.title for name, cls in FAMILIES.items() if not refusal(key, name)]
        reasons = [option.of_family] * (len(able) < len(FAMILIES)) + [*option.of_kind.values()]
        why = "; ".join(dict.fromkeys(reasons))
        rows.append((option.name, ", ".join(able), ", ".join(option.of_kind), why))
    yield _table(("option", "the families that have it", "but not with", "why not"), rows)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(text: str) -> str:
    """Outside code, Markdown would read * and < as markup."""
    escaped = re.sub(r"(`.*?`)|([*<](?!\xa0))", lambda m: m[1] or f"\\{m[2]}", _one_line(text))
    return escaped.replace("|", r"\|")


def _one_line(text: str | None) -> str:
    return re.sub(r"\s*\n\s*", " ", text or "")


TABLES = {
    DOCS / "reference/index.md": names,
    DOCS / "reference/configuration.md": configuration,
    DOCS / "reference/commands.md": commands,
    DOCS / "reference/combinations.md": combinations,
}


def regenerated(page: Path) -> str:
    opening = page.read_text(encoding="utf-8").partition(MARK)[0].rstrip()
    return "\n\n".join([opening, MARK, *TABLES[page]()]) + "\n"


if __name__ == "__main__":
    for page in TABLES:
        page.write_text(regenerated(page), encoding="utf-8")
