"""From the user's scenario to the one that a live run's agents are given."""

from dataclasses import replace

import numpy as np

from edgemarket.briefing.policy import Policy, own_policy, usual_spelling
from edgemarket.engine.preflight import check_acting, checked_policy
from edgemarket.errors import InputError
from edgemarket.live.urls import UrlTable
from edgemarket.plugins import is_class_name
from edgemarket.readers.workload.contents import Contents
from edgemarket.readers.workload.demand import DemandTable
from edgemarket.scenario.scenario import Scenario

_PLANNERS = {"market": "market", "lru": "none"}


def checked_for_live(scenario: Scenario, origin: str) -> Scenario:
    """`origin` joins its inputs, so that no run is resumed on another."""
    settings = scenario.settings
    if not scenario.model.learns:
        raise InputError(f"Real caches are driven in the flow model, and not in {settings.model}.")
    policy = usual_spelling(settings.policy or "market")
    if act_class := is_class_name(policy) and own_policy(scenario, policy).act_class:
        check_acting(scenario, act_class)
    elif policy not in _PLANNERS:
        raise InputError(
            f"A live run's policy is market, or lru to leave nginx to itself, or a class with `act`; not '{policy}'."
        )
    if scenario.sharing.partners:
        raise InputError(
            "Real caches fetch only from the origin, so a live run cannot carry out a deal on caches."
        )
    scenario = scenario.changed({"policy": policy, "links.peer_ms": None, "trace.foresight": False})
    checked_policy(scenario, _PLANNERS.get(policy, "none"))
    return replace(scenario, input_hashes=scenario.input_hashes | {"origin": origin})


def for_agents(scenario: Scenario, least_urls: int = 0) -> tuple[Scenario, Policy, UrlTable]:
    """One that has the same zones, and knows of no demand and no content. Also the agents' policy, and its URLs."""
    contents, zones = scenario.contents, scenario.demand.zones
    listed = {}
    if "contents" in scenario.input_hashes and not scenario.traced:
        urls = ("/" + name.removeprefix("/") for name in contents.ids)
        listed = dict(zip(urls, contents.provider.tolist(), strict=True))
    table, row = (
        UrlTable(max(scenario.settings.live.urls, least_urls), contents.providers, listed),
        np.zeros(1, np.int64),
    )
    no_demand = DemandTable(zones.position_m, zones.operator, row, row, np.zeros(1), row - 1)
    numbered = Contents(
        table.urls, contents.providers, table.provider, table.size_bytes, np.zeros(len(table.urls))
    )
    bare = replace(scenario.changed({"epochs": scenario.epochs}), contents=numbered, requests=no_demand)
    name = str(scenario.settings.policy)
    policy = own_policy(scenario, name) if is_class_name(name) else Policy(name, _PLANNERS[name], learns=True)
    return bare, policy, table
