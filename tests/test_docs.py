import doctest
import importlib
import re
import tomllib

import pytest

import torch_gmlm
from docs import generate
from tests.games import ROOT
from tests.test_docstrings import PUBLIC
from torch_gmlm.chess.runs.config import Config

PAGES = [
    *sorted(ROOT.glob("*.md")),
    ROOT / "data/README.md",
    *sorted(page for page in ROOT.glob("docs/**/*.md") if page.parent.name != "copies"),
]


@pytest.mark.parametrize("page", [p for p in PAGES if ">>>" in p.read_text()], ids=lambda p: p.name)
def test_the_examples_run(page):
    failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert attempted
    assert not failed


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda p: str(p.relative_to(ROOT)))
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    folders = "torch_gmlm|scripts|benchmarks|configs|tests|examples|docs"
    for path in re.findall(rf"[` ]((?:{folders})/[\w./-]*[\w/])", text):
        assert (ROOT / path).exists(), path


def test_the_architecture_lists_the_parts_in_their_order():
    listing = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").split("```")[1]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    contracts = project["tool"]["importlinter"]["contracts"][:2]
    for indent, contract in zip(("", "  "), contracts, strict=True):
        layers = [layer for layer in reversed(contract["layers"]) if layer != "__main__"]
        listed = re.findall(rf"^{indent}(\w+)(?:/|\.py)  ", listing, re.MULTILINE)
        assert listed == [part for layer in layers for part in layer.split(" | ")]


def test_the_pages_that_code_and_configs_name_exist():
    patterns = "torch_gmlm/**/*.py", "scripts/*.py", "benchmarks/*.py", "configs/*.toml"
    for file in (file for pattern in patterns for file in ROOT.glob(pattern)):
        for page in re.findall(r"\bdocs/[\w/-]+\.md", file.read_text(encoding="utf-8")):
            assert (ROOT / page).exists(), f"{file} names {page}"


@pytest.mark.parametrize("page", generate.TABLES, ids=lambda p: p.name)
def test_the_generated_tables_are_up_to_date(page):
    is_current = page.read_text(encoding="utf-8") == generate.regenerated(page)
    assert is_current, "run `python docs/generate.py`"


def test_the_reference_has_every_public_docstring():
    shown = []
    for path, page in generate.api_pages().items():
        for indent, name in re.findall(r"^( *)\.\. auto(?!module)\w+:: (\w+)", page, re.MULTILINE):
            if not indent:
                owner = getattr(importlib.import_module(path), name)
            shown.append((getattr(owner, name) if indent else owner).__doc__)
    assert [name for name, thing in PUBLIC.items() if thing.__doc__ not in [None, *shown]] == []


def test_the_reference_gives_every_config_key_with_its_default():
    text = (ROOT / "docs/reference/configuration.md").read_text(encoding="utf-8")
    written = {}
    for part in text.split("\n## ")[:-1]:
        section = re.match(r"`\[(\w+)", part)
        keys = written.setdefault(section[1], {}) if section else written
        keys |= tomllib.loads(
            "\n".join(re.findall(r"^\| `(\w+ = .*?)` \| [^(]", part, re.MULTILINE))
        )
    without_default = {"train", "test", "cache", "train_filter", "evaluation_filter"}
    assert written == Config().model_dump(exclude={"data": without_default})


def test_the_version_is_the_same_everywhere(cli, capsys):
    with pytest.raises(SystemExit):
        cli("--version")
    assert capsys.readouterr().out == f"torch-gmlm {torch_gmlm.__version__}\n"
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {torch_gmlm.__version__}\n" in citation
