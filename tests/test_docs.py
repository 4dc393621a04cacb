import doctest
import re
import tomllib

import pytest

from tests.games import ROOT
from torch_gmlm.chess.runs.config import Config

PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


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
    folders = "torch_gmlm|scripts|benchmarks|configs|tests"
    for path in re.findall(rf"[` ]((?:{folders})/[\w./]*[\w/])", text):
        assert (ROOT / path).exists(), path


def test_the_first_screen_of_the_architecture_lists_the_parts_in_their_order():
    lines = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").splitlines()
    screen = "\n".join(lines[:50])
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    contracts = project["tool"]["importlinter"]["contracts"][:2]
    for indent, contract in zip(("", "  "), contracts, strict=True):
        layers = [layer for layer in reversed(contract["layers"]) if layer != "__main__"]
        listed = re.findall(rf"^{indent}(\w+)(?:/|\.py)  ", screen, re.MULTILINE)
        assert listed == [part for layer in layers for part in layer.split(" | ")]


def test_every_config_key_is_documented():
    text = (ROOT / "docs/configuration.md").read_text(encoding="utf-8")
    for section, values in Config().model_dump().items():
        for key in (
            [f"{section}.{name}" for name in values] if isinstance(values, dict) else [section]
        ):
            assert f"`{key}`" in text
