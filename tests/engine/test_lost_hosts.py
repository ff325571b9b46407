"""A seeded simulation: hosts are lost at every round of small runs, and each run must end as if none was.

A case loses one host in one round, and in half the cases more while the epoch is being run again.
"""

from dataclasses import replace

import numpy as np
import pytest

from edgemarket.briefing.policy import parse_policy
from edgemarket.engine.deployment import Launch, deploy
from edgemarket.engine.run import run_policy
from edgemarket.runtime.host import HostLost, LocalHosts
from tests.helpers import LEARNING, LINKS, MARKET, ROOT, in_campaign, load, news_trace

pytestmark = pytest.mark.slow
SHORT = {"epochs": 2, "stations.count": 4, "stations.operators": 2}
TOWN = MARKET | SHORT | {"contents.count": 24, "stations.cache_mb": 200}
LEARNERS = LEARNING | SHORT | {"epochs": 3, "placement.prefetch_price": 0.1}
OUTAGE = {"faults.outages": [{"agent": "station/*/s2", "first_epoch": 0, "return_epoch": 1}]}
BUDGET = {"providers.provider-1": {"strategy": "budget", "options": {"budget": 5, "renew_epochs": 2}}}
UNEQUAL = {"providers.provider-2.value_of_time": 4, "market.lease_share": 0.5, "operators.*.unsold": "empty"}
SHARDS = {"stations.count": 6, "stations.operators": 1, "coordinator.shard_stations": 2}
RUNS = {
    "market": lambda: load(TOWN | {"epochs": 3}),
    "strategy with a memory": lambda: load(ROOT / "examples/patient.toml", TOWN),
    "part leased, with an outage": lambda: load(TOWN | {"market.lease_share": 0.5} | OUTAGE),
    "ascending": lambda: load(TOWN | {"market.auction": "ascending", "market.bid_levels": 2}),
    "links": lambda: load(TOWN | LINKS),
    "learning": lambda: load(LEARNERS, trace=news_trace(requests=600, duration_s=3600)),
    "learning with links": lambda: load(LEARNERS | LINKS, trace=news_trace(1, 600, 3600)),
    "learning, with an outage": lambda: load(LEARNERS | OUTAGE, trace=news_trace(3, 600, 3600)),
    "learning, hybrid": lambda: load(LEARNERS | {"policy": "hybrid"}, trace=news_trace(2, 600, 3600)),
    "bundles": lambda: load(
        "city",
        {"stations": {"count": 4, "operators": 1, "cache_mb": 6000}, "epochs": 3}
        | {"contents": {"count": 9000, "size_mb": 1, "providers": 2}},
    ),
    "a tight budget": lambda: load(TOWN | BUDGET | {"epochs": 3}),
    "learning, on a tight budget": lambda: load(LEARNERS | BUDGET, trace=news_trace(4, 600, 3600)),
    "learning, part leased": lambda: load(LEARNERS | UNEQUAL, trace=news_trace(5, 600, 3600)),
    "learning on thin traffic": lambda: load(LEARNERS | {"epochs": 7}, trace=news_trace(6, 120, 8400)),
    "shards": lambda: load(TOWN | SHARDS | {"epochs": 3}),
    "shards with links and an outage": lambda: load(TOWN | SHARDS | LINKS | OUTAGE),
    "shards and a strategy with a memory": lambda: load(ROOT / "examples/patient.toml", TOWN | SHARDS),
    "shards that learn, on a tight budget": lambda: load(
        LEARNERS | SHARDS | BUDGET, trace=news_trace(7, 600, 3600)
    ),
}


class MortalHosts(LocalHosts):
    """At each of the fatal calls, some hosts do their part and one is then lost. Openings count as calls."""

    def __init__(self, fatal_calls, random):
        super().__init__()
        self.calls, self._fatal_calls, self._random = 0, fatal_calls, random

    def open(self, openings):
        super().open(openings)
        self._count()

    def step(self, requests):
        if self.calls in self._fatal_calls:
            requests = {host: request for host, request in requests.items() if self._random.random() < 0.7}
        replies = super().step(requests)
        self._count()
        return replies

    def _count(self):
        self.calls += 1
        if self.calls - 1 in self._fatal_calls:
            victim = int(self._random.choice(list(self._hosts)))
            del self._hosts[victim]
            raise HostLost([victim], "killed")


def outcome(scenario, hosts, actors):
    """All that the run decided, learned, sent and served, and how often it started an epoch again."""
    with deploy(scenario, Launch("local", actors)) as deployment:
        deployment.hosts = hosts
        run = run_policy(scenario, parse_policy(scenario), deployment, with_bound=False)
    assert sum(len(record.trades.price) for record in run.records)
    return [[vars(replace(record, effort=None)) for record in run.records], run.replay], run.effort().restarts


def undisturbed(name):
    scenario, hosts = RUNS[name](), MortalHosts((), None)
    return scenario, outcome(scenario, hosts, 1)[0], hosts.calls


@pytest.mark.parametrize("every", [11, in_campaign(1)])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(RUNS)))
def test_a_host_lost_in_any_round_changes_nothing(seed, name, every):
    scenario, expected, calls = undisturbed(name)
    for call in range(seed % every, calls, every):
        random = np.random.default_rng([seed, call])
        more = call + 1 + random.integers(12, size=random.choice([0, 0, 1, 2]))
        hosts = MortalHosts({call, *more.tolist()}, random)
        found, restarts = outcome(scenario, hosts, int(random.integers(2, 10)))
        assert restarts >= 1
        np.testing.assert_equal(found, expected, err_msg=f"after a loss at call {call}")


@pytest.mark.campaign
def test_those_are_over_a_thousand_cases():
    assert sum(undisturbed(name)[2] for name in RUNS) >= 1000
