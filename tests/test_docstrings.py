"""`help()` names every argument of every public callable, and its examples run."""

import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import re
import types

import pytest
from pydantic import BaseModel

import torch_gmlm

# Every other part is found by itself. These are used through the command line, or by other parts.
INTERNAL_PARTS = {"cli", "families", "solvers", "studies"}
SPECIAL_METHODS = {"__add__", "__call__", "__getitem__"}


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] == "torch_gmlm"


def exports(module):
    """What `__all__` lists or, without one, the public names that the module itself defines."""
    if hasattr(module, "__all__"):
        return [getattr(module, name) for name in module.__all__]
    return [
        value
        for name, value in vars(module).items()
        if not name.startswith("_") and getattr(value, "__module__", None) == module.__name__
    ]


def members(cls):
    """The public methods and properties, but not those inherited from another library."""
    for name, member in inspect.getmembers(cls):
        function = member.fget if isinstance(member, property) else getattr(member, "func", member)
        is_public = not name.startswith("_") or name in SPECIAL_METHODS
        if is_public and inspect.isroutine(function) and is_ours(function):
            yield function


def arguments(thing):
    if inspect.isclass(thing) and not (is_ours(thing.__init__) or is_record(thing)):
        return []
    return [name for name in inspect.signature(thing).parameters if name not in ("self", "cls")]


def is_record(thing):
    return inspect.isclass(thing) and (
        dataclasses.is_dataclass(thing) or issubclass(thing, BaseModel)
    )


def public_callables():
    parts = {part.name for part in pkgutil.iter_modules(torch_gmlm.__path__)} - INTERNAL_PARTS
    pending = [torch_gmlm]
    pending += [importlib.import_module(f"torch_gmlm.{p}") for p in parts if not p.startswith("_")]
    found = {}
    while pending:
        thing = pending.pop()
        if inspect.ismodule(thing):
            pending += exports(thing)
        elif callable(thing) and is_ours(thing) and hasattr(thing, "__qualname__"):
            found[f"{thing.__module__}.{thing.__qualname__}"] = thing
            pending += members(thing) if inspect.isclass(thing) else []
    return dict(sorted(found.items()))


def docstring(thing):
    """A method may inherit its docstring, as in `help()`. A class needs its own."""
    if not inspect.isclass(thing):
        return inspect.getdoc(thing) or ""
    text = inspect.cleandoc(thing.__doc__ or "")
    is_generated = text.startswith(f"{thing.__name__}(")  # as `dataclass` does
    return "" if is_generated else text


def entries(text, heading):
    """The names that have a description in the section under `heading`."""
    section = re.search(rf"^{heading}:\n((?: +.*\n?|\n)*)", text, re.MULTILINE)
    return set(re.findall(r"^    \*{0,2}(\w+): +\S", section[1] if section else "", re.MULTILINE))


def faults(thing):
    text = docstring(thing)
    if not text:
        return ["there is no docstring"]
    taken, listed = arguments(thing), entries(text, "Args")
    # The fields of a result are read and not passed, so they may be listed as attributes.
    described = listed | (entries(text, "Attributes") if is_record(thing) else set())
    missing = [f"{name} is left out" for name in taken if name not in described]
    return missing + [f"{name} is not an argument" for name in sorted(listed - set(taken))]


PUBLIC = public_callables()
WITH_EXAMPLE = [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]


def failed_examples(name, text):
    """The doctest report, which is empty if all is well. Examples make their own imports."""
    report = []
    test = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    runner.run(test, out=report.append)
    return "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_names_every_argument(name):
    assert faults(PUBLIC[name]) == []


@pytest.mark.parametrize("name", WITH_EXAMPLE)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if report := failed_examples(name, docstring(PUBLIC[name])):
        pytest.fail(report, pytrace=False)


def test_the_search_finds_our_functions_classes_and_methods_and_no_others():
    names = {thing.__qualname__ for thing in PUBLIC.values()}
    assert names >= {"fit", "prepare", "mode_product", "Band", "GMLMReducer", "Ridge.__call__"}
    assert names >= {"GMLM.forward", "GMLM.load", "GMLM.sample", "Inference.aic", "Scorer.predict"}
    assert not {name.rpartition(".")[2] for name in names} & {"state_dict", "get_params"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Scale.\n\nArgs:\n    x: a number.\n    **options: more.", []),
        (None, ["there is no docstring"]),
        ("Scale x by the options.", ["x is left out", "options is left out"]),
        ("Scale.\n\nArgs:\n    x: a number, and\n        options: more.", ["options is left out"]),
        ("Scale.\n\nArgs:\n    x: a.\n\nReturns:\n    options: b.", ["options is left out"]),
        ("Scale.\n\nArgs:\n    x:\n    options: more.", ["x is left out"]),
        ("Scale.\n\nArgs:\n    x: a.\n    y: b.\n    options: c.", ["y is not an argument"]),
    ],
)
def test_the_check_finds_what_a_docstring_lacks(text, expected):
    def scale(x, **options): ...

    scale.__doc__ = text
    assert faults(scale) == expected


def test_a_class_cannot_pass_on_an_inherited_or_generated_docstring():
    inheriting = types.new_class("Inheriting", (torch_gmlm.GMLM,))
    generated = dataclasses.make_dataclass("Generated", ["size"])
    assert faults(inheriting) == faults(generated) == ["there is no docstring"]


def test_a_wrong_example_is_reported():
    assert "Expected" in failed_examples("wrong", ">>> 1 + 1\n3")
