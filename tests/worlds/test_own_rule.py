from pathlib import Path

import numpy as np
import pytest

import edgemarket
from edgemarket.studies.one_cache import replay_one_cache
from tests.helpers import LEARNING, LINKS, ROOT, load, news_trace, run

OUTAGE = {"faults.outages": [{"agent": "*/s2", "first_epoch": 1, "return_epoch": 2}]}


@pytest.fixture(autouse=True)
def _the_example():
    Path("recent.py").write_text((ROOT / "examples/recent.py").read_text())


def sized_trace():
    trace = news_trace()
    return trace.assign(size_mb=np.linspace(0.3, 6, 150)[trace["id"] * 37 % 150])


@pytest.mark.parametrize("settings", [{}, LINKS, OUTAGE, {"model": "queue"}])
def test_a_users_own_lru_gives_just_what_the_built_in_one_does(settings):
    scenario = load(LEARNING | settings, trace=sized_trace())
    figures = edgemarket.compare(scenario, ["lru", "recent:Recent"], runtime="local").summary["policies"]
    for key in ("misses", "mean_delay_s", "backhaul_mb"):
        assert figures["recent:Recent"][key] == figures["lru"][key]


@pytest.mark.parametrize("size", [(7, None), (None, 9)])
def test_it_does_so_in_one_cache_too(size):
    trace = load({}, trace=sized_trace()).requests
    assert replay_one_cache(trace, "recent:Recent", *size) | {"policy": "lru"} == replay_one_cache(
        trace, "lru", *size
    )


def test_what_does_not_fit_is_not_kept():
    Path("mine.py").write_text("class Idle:\n    def react(self, request):\n        pass\n")
    trace = {"id": list("abcabcabc"), "size_mb": 1}
    assert (
        run({"stations.count": 1, "stations.cache_mb": 2, "policy": "mine:Idle"}, trace=trace).summary[
            "misses"
        ]
        == 5
    )


@pytest.mark.parametrize(
    ("answer", "cause"), [("1 / 0", "ZeroDivision"), ("['z']", "'z', which is not held"), ("3", "TypeError")]
)
def test_a_mistake_is_named_with_its_request(answer, cause):
    Path("mine.py").write_text(f"class Wrong:\n    def react(self, request):\n        return {answer}\n")
    with pytest.raises(edgemarket.InputError, match=f"request for 'a' at 0 s: .*{cause}"):
        run({"policy": "mine:Wrong"}, trace={"id": list("abc")})


def test_it_needs_a_trace():
    with pytest.raises(edgemarket.InputError, match="needs --trace"):
        run({"policy": "recent:Recent"})
