"""How Sphinx builds the manual: `make docs`."""

import re
from importlib import metadata

from sphinx.application import Sphinx

project = "edgemarket"
release = metadata.version(project)
extensions = ["myst_parser"]
myst_heading_anchors = 3  # The anchors that a git host makes, so that one link serves both.
highlight_language = "text"
html_theme = "furo"
html_show_copyright = False


def add_sidebar(_: Sphinx, page: str, source: list[str]) -> None:
    """Make the sidebar from the index's own lists, so that no page needs more than plain Markdown."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = "\n".join(re.findall(r"\]\(([\w/-]+)\.md\)", section))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
