"""Build the manual as a site: `sphinx-build -W docs site`, with the `docs` extra."""

import os
from pathlib import Path

import dsgpu

os.environ.setdefault("MPLBACKEND", "Agg")

project = "dsgpu"
release = dsgpu.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
    "sphinxarg.ext",
]
exclude_patterns = ["examples"]
templates_path = ["templates"]
default_role = "literal"
highlight_language = "none"
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings give the types, in words
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}
html_theme = "furo"
html_title = f"dsgpu {release}"
html_show_copyright = False


def _summary(title: str, names: list[str]) -> str:
    listed = "".join(f"   dsgpu.{name}\n" for name in names)
    return f"{title}\n{'-' * len(title)}\n\n.. autosummary::\n   :toctree: generated\n   :nosignatures:\n\n{listed}\n"


def _reference() -> str:
    """Every public name, so that none can be forgotten."""
    text = _summary("Functions", [name for name in dsgpu.__all__ if name.islower()])
    text += _summary("Classes", [name for name in dsgpu.__all__ if not name.islower()])
    for module in ("implicit", "plot", "generators", "decompositions", "distributed"):
        text += _summary(
            f"dsgpu.{module}", [f"{module}.{name}" for name in getattr(dsgpu, module).__all__ if name.islower()]
        )
    return text


_HEADING = (
    "Functions and classes\n=====================\n\nThe :doc:`conventions <conventions>` hold for all of these.\n\n"
)
Path(__file__).with_name("reference.rst").write_text(_HEADING + _reference(), encoding="utf-8")
