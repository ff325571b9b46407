from unittest import mock

import pytest

from edgemarket.runtime.host import Host
from tests.helpers import SHARDED, run


@pytest.mark.parametrize("actors", [1, 3])
def test_work_counts_every_host_and_span_the_busiest_of_each_round(actors):
    """By a clock that stands still, but for as many seconds as a host's number in each of its steps."""
    now_s, steps, step = [0.0], {}, Host.step

    def slow_step(host, request):
        number = host._mailbox._host
        steps.setdefault(request.round, []).append(number)
        now_s[0] += number
        return step(host, request)

    with (
        mock.patch("time.process_time", lambda: now_s[0]),
        mock.patch.object(Host, "step", slow_step),
        mock.patch("edgemarket.engine.run._compile_kernels"),
    ):
        summary = run(SHARDED, actors=actors).summary
    assert summary["work_s"] == sum(map(sum, steps.values()))
    assert summary["span_s"] == sum(map(max, steps.values()))
    assert summary["driver_cpu_s"] == 0
    assert (summary["span_s"] < summary["work_s"]) == (actors > 1)
