"""Reports as single HTML files. Their templates extend `page.html.jinja`, which holds the style."""

from pathlib import Path
from typing import Any

import jinja2

from torch_gmlm._support.files import write_atomically
from torch_gmlm._support.pictures import data_url


def write_page(path: Path, package: str, values: dict[str, Any], **filters: Any) -> None:
    """Fill in the `report.html.jinja` of `package`. All values are escaped."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(p, ".") for p in (package, __package__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"png": data_url, "n": "{:,}".format} | filters
    page = environment.get_template("report.html.jinja").render(values)
    # A file name need not be valid Unicode.
    write_atomically(path, page.encode(errors="replace"))
