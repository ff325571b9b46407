"""Finding the user's own modules, so that their text can travel to the hosts."""

from collections.abc import Iterable
from pathlib import Path

from edgemarket import limits, plugins
from edgemarket.readers.files import File
from edgemarket.readers.text import read_text


def module_sources(class_names: Iterable[str], folder: Path) -> dict[str, str]:
    """The text of each `module:Class` found in `folder` or the current one. Others must be installed on every host."""
    sources = {}
    for module in filter(None, map(plugins.module_of, class_names)):
        paths = [place / f"{module.replace('.', '/')}.py" for place in (folder, Path.cwd())]
        if path := next((path for path in paths if path.is_file()), None):
            sources[module] = read_text(File(str(path)), limits.SETTINGS_BYTES)
    return sources
