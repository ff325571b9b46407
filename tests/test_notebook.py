"""examples/tour.ipynb runs, and its stored outputs are those of today's code.

To store new outputs: `python -m tests.test_notebook`.
"""

import base64
import io
import re
import sys
from pathlib import Path

import matplotlib.image
import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

from tests.helpers import ROOT
from tests.results.shown import rows, words

TOUR = ROOT / "examples/tour.ipynb"


def stored():
    return nbformat.read(TOUR, as_version=4)


def executed():
    """The tour, run again. Pixels depend on the fonts at hand, so the plot's numbers are kept in its metadata."""
    notebook = stored()
    notebook.cells.append(nbformat.v4.new_code_cell("print(delay_s.round(1).to_dict('list'), end='')"))
    # With no folders to look in, `python3` is this interpreter, and not a kernel that the user installed.
    kernel = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    NotebookClient(notebook, km=kernel, timeout=400, record_timing=False).execute(cleanup_kc=True)
    notebook.metadata.plotted = "".join(output.text for output in notebook.cells.pop().outputs)
    notebook.metadata.language_info = {"name": "python"}  # The rest is of the machine.
    return notebook


def displays(notebook):
    """By cell. Each shows one thing, and prints nothing."""
    found = {}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Matplotlib says so on its first use, if that is slow.
            (output,) = [one for one in cell.outputs if "font cache" not in one.get("text", "")]
            found[cell.id] = output.data
    return found


@pytest.mark.campaign
@pytest.mark.processes
def test_the_tour_runs_and_shows_what_is_stored(monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(Path("ipython").absolute()))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = executed()
    fresh, old = displays(notebook), displays(stored())

    assert fresh["load"] == {"text/plain": "<Scenario 'demo': flow model, 8 stations>"}
    assert words(fresh["run"]["text/html"]).startswith("Run: demo policy market")
    stale = "Store new outputs with: python -m tests.test_notebook"
    for cell in ("load", "run", "table", "policy"):
        assert fresh[cell]["text/plain"] == old[cell]["text/plain"], stale
        assert words(fresh[cell].get("text/html", "")) == words(old[cell].get("text/html", "")), stale
    assert notebook.metadata.plotted == stored().metadata.plotted, stale
    picture = matplotlib.image.imread(io.BytesIO(base64.b64decode(fresh["plot"]["image/png"])))
    assert picture[..., 3].min() == 1  # Or its black labels would be lost in a dark theme.


def test_the_closing_words_agree_with_the_stored_figures():
    table = rows(displays(stored())["policy"]["text/html"])
    own, market = (
        dict(zip(table["policy"], map(float, table[name]), strict=True))
        for name in ("__main__:LocalFavourites", "market")
    )
    assert 0.98 < own["delay (s)"] / market["delay (s)"] < 1
    assert own["backhaul (Mbit/s)"] > market["backhaul (Mbit/s)"]
    assert own["prefetch"] > market["prefetch"]


def test_the_tour_is_short_and_has_nothing_of_the_machine_that_ran_it():
    notebook = stored()
    nbformat.validate(notebook)
    prose = " ".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert len(prose.split()) < 300
    assert TOUR.stat().st_size < 150_000
    assert not any(cell.metadata for cell in notebook.cells)
    texts = [text for shown in displays(notebook).values() for form, text in shown.items() if "text" in form]
    assert not re.search(
        rf"/(tmp|home|Users)/|{re.escape(sys.prefix)}|Folder:|0x[0-9a-f]{{6}}", " ".join(texts)
    )


if __name__ == "__main__":
    nbformat.write(executed(), TOUR)
