import subprocess
import sys

import pytest


@pytest.mark.processes
def test_kernels_are_compiled_once():
    script = "import edgemarket as e; e.clear_market([[1]]); print(len(e.models.auction._clear.stats.cache_misses))"
    assert [subprocess.check_output([sys.executable, "-c", script], text=True) for _ in range(2)][1] == "0\n"
