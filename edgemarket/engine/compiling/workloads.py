"""Naming a policy on a scenario by what decides the kernels that it calls."""

from edgemarket.briefing.policy import Policy
from edgemarket.scenario.scenario import Scenario


def is_large(scenario: Scenario) -> bool:
    return len(scenario.stations) > scenario.settings.coordinator.shard_stations


def workload_of(scenario: Scenario, policy: Policy) -> str:
    settings = scenario.settings
    features = {
        "shards": is_large(scenario),
        "maps": settings.flow.maps,
        "links": settings.links.in_use,
        "peers": settings.links.peer_ms is not None,
        "trace": scenario.traced,
        "learning": policy.learns,
        "reactive": policy.reactive_share > 0,
        "class": policy.react_class is not None,
    }
    return " ".join([settings.model, policy.planner, *(name for name, has in features.items() if has)])
