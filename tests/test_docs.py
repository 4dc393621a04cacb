import doctest
import re

import pytest

from tests.games import ROOT
from torch_gmlm.chess.runs.config import Config

PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", [p for p in PAGES if ">>>" in p.read_text()], ids=lambda p: p.name)
def test_the_examples_run(page):
    failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert attempted
    assert not failed


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_every_config_key_is_documented():
    text = (ROOT / "docs/configuration.md").read_text(encoding="utf-8")
    for section, values in Config().model_dump().items():
        for key in (
            [f"{section}.{name}" for name in values] if isinstance(values, dict) else [section]
        ):
            assert f"`{key}`" in text
