"""Recording which kernels the usual workloads call. `make signatures` runs this."""

from contextlib import contextmanager
from unittest import mock

from numba.core.registry import CPUDispatcher

import edgemarket
from edgemarket.briefing.policy import parse_policy
from edgemarket.engine.compiling.signatures import RECORDED, Signature, as_text
from edgemarket.engine.compiling.workloads import workload_of
from edgemarket.engine.deployment import LOCAL, deploy
from edgemarket.engine.progress import BASELINES
from edgemarket.engine.run import run_policy
from tests.helpers import LINKS, SHARDS

TOWN = {"contents.count": 60, "stations.cache_mb": 300, "market.block_mb": 60, "epochs": 2}
TRACE = {"workload.kind": "zipf", "demand.rate_per_s": 0.2, "epoch_s": 900}
USUAL = ("market", *BASELINES)
CASES = [  # Changes to the demo, and policies.
    ({"epochs": 2}, USUAL),
    (TOWN, ("auction", "greedy", "gcc-csa")),
    (TOWN | LINKS, USUAL),
    (TOWN | SHARDS | {"stations.count": 16}, USUAL),
    (TOWN | TRACE, (*USUAL, "lru", "hybrid")),
]


@contextmanager
def calls_from_python():
    """Each as a kernel and its arguments' types."""
    calls, call = set(), CPUDispatcher.__call__

    def noted(kernel, *values, **named):
        kinds = [*map(kernel.typeof_pyval, values)], {key: kernel.typeof_pyval(named[key]) for key in named}
        calls.add((kernel, tuple(kernel.fold_argument_types(*kinds)[1])))
        return call(kernel, *values, **named)

    with mock.patch.object(CPUDispatcher, "__call__", noted):
        yield calls


def record():
    by_workload = {}
    for settings, policies in CASES:
        scenario = edgemarket.load_scenario("demo", settings)
        for policy in (parse_policy(scenario, one) for one in policies):
            with calls_from_python() as calls, deploy(scenario, LOCAL) as deployment:
                run_policy(scenario, policy, deployment, with_bound=policy.name not in BASELINES)
            ours = {call for call in calls if call[0].__module__.startswith("edgemarket.")}
            assert all(Signature.of(*call).resolved() == call for call in ours)
            by_workload[workload_of(scenario, policy)] = {Signature.of(*call) for call in ours}
    return as_text(by_workload)


if __name__ == "__main__":
    RECORDED.write_text(record())
