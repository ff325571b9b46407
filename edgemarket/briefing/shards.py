"""Cutting a scenario into shards, and which runs and parties cannot be cut.

The cut follows from the scenario alone, so no decision depends on the hosts.
"""

from collections.abc import Iterator

import numpy as np

from edgemarket.agents.strategies import LOT_BY_LOT
from edgemarket.arrays import Ints, groups, sum_by
from edgemarket.briefing.briefer import Briefer, briefer_for
from edgemarket.delay_models import load
from edgemarket.kernels.partition import split_by_weight
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire.mail import PROVIDER, role_of


def cut_into_shards(scenario: Scenario, planner: str | None = None) -> Ints:
    """Each station's shard. Every network is cut into compact parts, and small parts are then put together."""
    stations, most = scenario.stations, scenario.settings.coordinator.shard_stations
    if len(stations) <= most or obstacle_to_shards(scenario, planner):
        return np.zeros(len(stations), np.int64)
    first, unit = _units(briefer_for(scenario))
    weight = np.bincount(unit)
    centre_m = np.column_stack(
        [sum_by(unit, along_m, len(first)) / weight for along_m in stations.position_m.T]
    )
    shard_of_unit, shard, room = np.empty_like(first), -1, 0
    for members in groups(scenario.sharing.network[stations.operator[first]], len(stations.operators)):
        for part in split_by_weight(centre_m, weight, members, most):
            if weight[part].sum() > room:
                shard, room = shard + 1, most
            shard_of_unit[part], room = shard, room - weight[part].sum()
    return shard_of_unit[unit]


def regrouped(shard_of: Ints, briefer: Briefer) -> Ints:
    """An outage can change a model's groups. Each then goes to the shard of its first station."""
    first, unit = _units(briefer)
    return shard_of[first[unit]]


def _units(briefer: Briefer) -> tuple[Ints, Ints]:
    """The first station of each set that must stay together, and each station's set."""
    label = briefer.units()
    _, first, unit = np.unique(
        np.arange(len(briefer.scenario.stations)) if label is None else label,
        return_index=True,
        return_inverse=True,
    )
    return first, unit


def obstacle_to_shards(scenario: Scenario, planner: str | None = None) -> str | None:
    """Why the run must stay in one shard: under that planner, or with none, under any."""
    settings = scenario.settings
    if obstacle := load(scenario.model.briefer).obstacle_to_shards:
        return str(obstacle)
    if scenario.sharing.partners:
        return "operators share caches, and no border can part a partnership"
    if others := [address for address in _at_endpoints(scenario) if role_of(address) != PROVIDER]:
        return f"{scenario.agents[others[0]]} is at an endpoint, and its server knows only one coordinator"
    if settings.market.auction == "ascending" and (whole := undelegated_providers(scenario)):
        return f"{scenario.agents[PROVIDER + min(whole)]} stays one agent, and can follow only one ascending auction"
    if planner == "auction" and "shard_stations" not in settings.coordinator.model_fields_set:
        return "shards would change the districts of the paper's auction; set coordinator.shard_stations to allow that"
    return None


def undelegated_providers(scenario: Scenario) -> dict[int, str]:
    """Those that must see all their lots at once, each with the reason."""
    outside, found = set(_at_endpoints(scenario)), {}
    for number in range(len(scenario.contents.providers)):
        strategy = scenario.provider_settings(number).strategy
        if PROVIDER + number in outside:
            found[number] = "it is at an endpoint"
        elif strategy not in LOT_BY_LOT:
            found[number] = (
                "it has a budget" if strategy == "budget" else "its strategy is a class of your own"
            )
    return found


def _at_endpoints(scenario: Scenario) -> Iterator[int]:
    """Also where built-in agents stand in for them, so that the result is the same."""
    for name, endpoint in scenario.settings.endpoints.items():
        for pattern in endpoint.agents:
            yield from scenario.agents_matching(pattern, f"endpoints.{name}.agents")
