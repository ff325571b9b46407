import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.kernels.cache import transfers

HUB_LINK = np.array([3, 3, -1])


def naive_arrivals_s(byte_s, events):
    """Every transfer keeps the seconds that it still needs on each link."""
    jobs, queues, arrived_s, now_s = [], [[], [], []], {}, 0.0

    def join(station, size, fetch):
        for link in {station, HUB_LINK[station]} - {-1}:
            jobs.append({"link": link, "left_s": size * byte_s[link], "fetch": fetch, "station": station})

    for time_s, station, size, fetch in [*events, (np.inf, 0, 0, None)]:
        while jobs and now_s < time_s:
            sharing = np.bincount([job["link"] for job in jobs])
            step_s = min(time_s - now_s, *(job["left_s"] * sharing[job["link"]] for job in jobs))
            now_s += step_s
            for job in jobs:
                job["left_s"] -= step_s / sharing[job["link"]]
            jobs[:] = [job for job in jobs if job["left_s"] > 1e-12]
            for fetcher, queue in enumerate(queues):
                if queue and all(job["fetch"] != queue[0][1] for job in jobs):
                    arrived_s[queue.pop(0)[1]] = now_s
                    if queue:
                        join(fetcher, *queue[0])
        now_s = time_s
        if fetch is not None:
            queues[station].append((size, fetch))
        if fetch is None or len(queues[station]) == 1:
            join(station, size, fetch)
    return [arrived_s[fetch] for fetch in sorted(arrived_s)]


@given(st.integers(0, 2**32))
def test_arrivals_equal_those_of_a_naive_simulation(seed):
    random = np.random.default_rng(seed)
    byte_s, events = random.uniform(0.05, 0.3, 4), []
    links = transfers.new_links(byte_s, HUB_LINK, 0.25)
    for time_s in random.exponential(0.7, 40).cumsum():
        station, size, fetch = int(random.integers(3)), int(random.integers(1, 9)), None
        if random.random() < 0.4:
            fetch = transfers.order(links, station, time_s, size)
        else:
            transfers.run_until(links, time_s)
            transfers.carry(links, station, time_s, size, size)
        events.append((time_s, station, size, fetch))
    transfers.run_until(links, np.inf)
    assert np.array(links.arrived_s) - 0.25 == pytest.approx(naive_arrivals_s(byte_s, events))
