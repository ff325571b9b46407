import signal
import subprocess

import matplotlib.font_manager  # noqa: F401  On a new machine it starts a process to list the fonts.
import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# A shell starts background jobs with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path / "ray-was-never-here"))


@pytest.fixture(autouse=True)
def _processes_only_if_marked(request, monkeypatch):
    """This keeps `make quick` free of them."""

    def refuse(*_, **__):
        pytest.fail("This test starts a process, so mark it with pytest.mark.processes.")

    if not request.node.get_closest_marker("processes"):
        monkeypatch.setattr(subprocess.Popen, "_execute_child", refuse)
        monkeypatch.setattr("edgemarket.engine.compiling.pool._start_workers", lambda *_: [])
