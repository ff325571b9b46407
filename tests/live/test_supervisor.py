import socket
from pathlib import Path

import psutil
import pytest

from edgemarket.live.controller.local_caches import ANY_PORT
from edgemarket.live.controller.supervisor import ProcessSpec, Supervisor, free_port
from tests.helpers import alive


def test_a_port_that_was_given_out_goes_to_nobody_else_and_can_be_listened_on():
    """By chance alone, so many would have a dozen repeats."""
    given = [free_port(ANY_PORT) for _ in range(500)]
    assert len(set(given)) == len(given)
    with socket.create_server(given[0].socket_address) as server:
        assert server.getsockname()[1] == given[0].port


@pytest.mark.processes
def test_a_process_is_still_known_after_the_clock_is_set(monkeypatch):
    first = Supervisor(Path())
    first.start(ProcessSpec("sleeper", ["sleep", "100"], ANY_PORT, Path("log"), ""))
    (sleeper,) = Supervisor(Path()).processes()
    created_s = psutil.Process.create_time
    monkeypatch.setattr(psutil.Process, "create_time", lambda process: created_s(process) + 3600)
    assert Supervisor(Path()).is_running("sleeper")
    Supervisor(Path()).end()
    assert (alive([sleeper]), first.has_died("sleeper")) == ([], True)
