"""Ending a family of processes while it still grows."""

import os
from contextlib import suppress

import psutil
import pytest

from edgemarket.system.processes import end, with_descendants
from tests.helpers import alive, background, wait_for

pytestmark = pytest.mark.processes
# It goes on starting children, as a raylet starts workers. Left alone, all are gone within a minute.
SPAWNER = "(for i in $(seq 500); do sleep 30 & sleep 0.002; done; wait) & wait"


def in_session(leader):
    """Orphans keep their session, so this finds them too."""
    members = []
    for process in psutil.process_iter():
        with suppress(ProcessLookupError):
            members += [process] * (os.getsid(process.pid) == leader.pid)
    return alive(members)


@pytest.mark.parametrize("orphaned", [False, True])
def test_children_born_since_a_family_was_listed_are_ended_too(orphaned):
    with background(["sh", "-c", SPAWNER], start_new_session=True) as leader:
        wait_for(leader.children, "the spawner")
        listed = with_descendants([leader])
        if orphaned:
            leader.kill()
            leader.wait()
        wait_for(lambda: len(in_session(leader)) > len(listed) + 5, "more children", 20)
        end(listed)
        assert not in_session(leader)
