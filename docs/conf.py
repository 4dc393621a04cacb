"""The settings of the site, which `make docs` builds. The build fetches nothing."""

import sys
from pathlib import Path

import torch_gmlm

sys.path.insert(0, str(Path(__file__).parent))

project = "torch-gmlm"
author = copyright = "The torch-gmlm contributors"
release = torch_gmlm.__version__

extensions = [
    "markup",
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
default_role = "py:obj"
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only, since "auto" in a docstring is code

autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "image_srcset": ["2x"],
    "thumbnail_size": (640, 280),
}

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
