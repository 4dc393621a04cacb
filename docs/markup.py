"""A Sphinx extension that lets the pages stay plain Markdown, and the docstrings plain text."""

import os
import re
from pathlib import Path
from typing import Any

import generate
from generate import DOCS
from sphinx.application import Sphinx

ROOT = DOCS.parent
# The site has a copy of each of these pages, which lie outside docs/.
COPIES = {
    ROOT / "CONTRIBUTING.md": DOCS / "copies/contributing.md",
    ROOT / "data/README.md": DOCS / "copies/downloads.md",
}
_ITEM = re.compile(r"^- \[(.*?)\]\((.*?)\)", re.MULTILINE)
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#]+")


def write_pages(app: Sphinx) -> None:
    pages = {DOCS / f"api/{module}.rst": text for module, text in generate.api_pages().items()}
    for original, copy in COPIES.items():
        pages[copy] = _relinked(original.read_text(encoding="utf-8"), original, copy)
    for page, text in pages.items():
        page.parent.mkdir(exist_ok=True)
        page.write_text(text, encoding="utf-8")


def adapt_page(app: Sphinx, name: str, source: list[str]) -> None:
    page = Path(app.env.doc2path(name))
    if page.suffix != ".md":
        return
    text = _relinked(source[0], page, page)
    if name == "index":  # The sidebar lists the pages that begin an item of its lists.
        for title, body in re.findall(r"^## (.+)\n((?:(?!## ).*\n)*)", text, re.MULTILINE):
            text += _toctree([f"{label} <{link}>" for label, link in _ITEM.findall(body)], title)
    if name == "reference/index":
        opening, *parts = text.split("\n## ")
        for number, module in enumerate(generate.PARTS.values()):
            role = rf"| {{py:obj}}`~{module}.\1`"
            parts[number] = re.sub(r"^\| `(\w+)`", role, parts[number], flags=re.MULTILINE)
        text = "\n## ".join([opening, *parts])
        text += _toctree([f"/api/{module}.rst" for module in generate.PARTS.values()])
    source[0] = text


def _toctree(pages: list[str], caption: str = "") -> str:
    options = [":hidden:", *[f":caption: {caption}"] * bool(caption)]
    return "\n".join(["", "```{toctree}", *options, *pages, "```", ""]) if pages else ""


def _relinked(text: str, original: Path, page: Path) -> str:
    """Turn links that work from `original` in the repository into ones that work from `page`."""
    moved = COPIES | {
        ROOT / "README.md": DOCS / "index.md",
        ROOT / "examples": DOCS / "gallery/index.rst",
        **{path: DOCS / f"gallery/{path.stem}.rst" for path in ROOT.glob("examples/*.py")},
    }

    def relink(link: re.Match[str]) -> str:
        target = (original.parent / link[0]).resolve()
        return Path(os.path.relpath(moved.get(target, target), page.parent)).as_posix()

    return _LINK.sub(relink, text)


def escape_docstring(
    app: Sphinx, kind: str, name: str, thing: Any, _: Any, lines: list[str]
) -> None:
    """In prose, (n, *shape) and |i − j| are not markup. The example is each docstring's code."""
    in_example = False
    for number, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line))
        if lines[number - 1] == "Returns:" or (kind == "attribute" and number == 0):
            line = line.replace(": ", " – ")  # or napoleon takes the words before it for a type
        if not in_example:
            pattern = r"(`.*?`|^ +\*+\w+:)|([*|]|(?<=\w)_\b)"
            lines[number] = re.sub(pattern, lambda m: m[1] or f"\\{m[2]}", line)


def link_short_name(app: Sphinx, env: Any, node: Any, text: Any) -> Any:
    """Docstrings leave out the package's name, as in `inference.infer`."""
    if node.get("refdomain") != "py":
        return None
    target = f"torch_gmlm.{node['reftarget']}"
    domain = env.get_domain("py")
    return domain.resolve_xref(env, node["refdoc"], app.builder, "obj", target, node, text)


def setup(app: Sphinx) -> None:
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("builder-inited", write_pages)
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-docstring", escape_docstring, priority=400)  # before napoleon
    app.connect("missing-reference", link_short_name)
