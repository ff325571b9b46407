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


def test_children_born_while_a_family_is_ended_go_too():
    with background(["sh", "-c", SPAWNER], start_new_session=True) as leader:
        wait_for(lambda: len(in_session(leader)) > 5, "the first children", 20)
        end([leader])
        assert not in_session(leader)


def test_so_do_the_children_that_an_orphan_has_had_since_it_was_listed():
    with background(["sh", "-c", SPAWNER], start_new_session=True) as leader:
        wait_for(leader.children, "the spawner")
        listed = with_descendants([leader])
        leader.kill()
        leader.wait()
        wait_for(lambda: len(in_session(leader)) > len(listed) + 5, "more children", 20)
        end(listed)
        assert not in_session(leader)


def test_the_rest_of_a_session_that_another_began_is_left_alone():
    with background(["sh", "-c", "sleep 30 & sleep 30 & wait"], start_new_session=True) as leader:
        wait_for(lambda: len(leader.children()) == 2, "both children")
        one, other = leader.children()
        end([one])
        assert alive([leader, one, other]) == [leader, other]
