"""The delay models, and where each lives in each layer. No other code tells them apart by name.

Classes and functions are named, not imported, so that each layer loads only its own.
"""

import pkgutil
from functools import cache
from typing import Any, NamedTuple


class DelayModel(NamedTuple):
    population: str  # Where its users are, and how much they ask for.
    briefer: str  # Who hears whom, and what stations are told.
    playbook: str  # The coordinator's policies.
    station: str  # The parts of a station.
    keys: str  # The sections and keys of a scenario that some other model does not read.
    bound: str | None = None  # The least waiting that any placement could reach.
    replay: str | None = None  # How single requests are routed and queued.
    learns: bool = False  # Its stations can go by the requests that they count.
    shares_by_station: bool = False  # A deal may be on caches alone, or on only some sites.
    has_size_estimate: bool = False  # Otherwise caches are sized by real runs alone.


MODELS = {
    "flow": DelayModel(
        population="scenario.network.populations:FlowPopulation",
        briefer="briefing.flow:FlowBriefer",
        playbook="coordinator.policies:FLOW",
        station="agents.station.delay.flow:parts",
        keys="flow links stations.*backhaul_mbps demand.pixels demand.zones_per_station demand.load "
        "operators.*.bandwidth_mhz sharing.gap",
        bound="results.bounds:flow_bound",
        replay="worlds.serving:FLOW",
        learns=True,
        shares_by_station=True,
        has_size_estimate=True,
    ),
    "overlap": DelayModel(
        population="scenario.network.populations:OverlapPopulation",
        briefer="briefing.by_zone:OverlapBriefer",
        playbook="coordinator.policies:OVERLAP",
        station="agents.station.delay.overlap:parts",
        keys="overlap",
        bound="results.bounds:overlap_bound",
    ),
    "queue": DelayModel(
        population="scenario.network.populations:QueuePopulation",
        briefer="briefing.by_group:QueueBriefer",
        playbook="coordinator.policies:QUEUE",
        station="agents.station.delay.queue:parts",
        keys="queue demand.load",
        bound="results.bounds:queue_bound",
        replay="worlds.serving:QUEUE",
    ),
    "cluster": DelayModel(
        population="scenario.network.populations:ClusterPopulation",
        briefer="briefing.by_group:ClusterBriefer",
        playbook="coordinator.policies:CLUSTER",
        station="agents.station.delay.cluster:parts",
        keys="cluster demand.load",
    ),
    "coded": DelayModel(
        population="scenario.network.populations:CodedPopulation",
        briefer="briefing.coded:CodedBriefer",
        playbook="coordinator.policies:CODED",
        station="agents.station.delay.coded:parts",
        keys="coded demand.load",
        bound="results.bounds:coded_bound",
    ),
}


@cache
def load(module: str) -> Any:
    return pkgutil.resolve_name(f"edgemarket.{module}")
