import subprocess
import sys

import pytest

SCRIPT = """
from operator import attrgetter
import numpy as np
from edgemarket.runtime.ray.tasks import run_jobs
print(dict(run_jobs(attrgetter("flags.writeable"), [("small", np.zeros(3)), ("large", np.zeros(10**6))], True)))
"""


@pytest.mark.processes
@pytest.mark.campaign
def test_a_job_on_ray_gets_the_arrays_that_kernels_were_compiled_for():
    said = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True, timeout=300)
    assert "'small': True" in said
    assert "'large': True" in said
