"""For each delay model that can replay a trace: how single requests are routed, and how they queue."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.briefing.briefer import Briefer, Routes
from edgemarket.briefing.by_group import route_bps
from edgemarket.models import radio, routing, waiting
from edgemarket.scenario.scenario import Scenario
from edgemarket.seeds import stream
from edgemarket.worlds import links


class Serving(NamedTuple):
    route: Callable[
        [Briefer, Routes | None, int, Ints], tuple[routing.Plan, Ints]
    ]  # From requests' zones to routes.
    queue: Callable[[Floats, Floats], Floats]  # From a station's arrivals and service times to delays.
    link_bps: Callable[[Scenario], Floats]  # By station: the rate at which it can fetch ahead.


def mixed_plan(briefer: Briefer, mix: Routes) -> tuple[routing.Plan, Routes]:
    """Both have a row for each route, in order of zone."""
    order = np.argsort(mix.zone, kind="stable")
    routes = Routes._make(column[order] for column in mix)
    station = briefer.topology.coverage.station[routes.zone]
    backhaul_bps = briefer.scenario.stations.backhaul_bps[station]
    hit_s, miss_s = radio.bit_times_s(np.maximum(routes.rate_bps, 1e-6), backhaul_bps)
    tolls = links.tolls(briefer.scenario, routes.hub_price)
    return routing.Plan(station, routes.price, 8 * hit_s, 8 * miss_s, 0.0, tolls), routes


def _by_mix(briefer: Briefer, mix: Routes | None, epoch: int, zone: Ints) -> tuple[routing.Plan, Ints]:
    """Several routes for each zone, of which each request draws one."""
    assert mix
    plan, routes = mixed_plan(briefer, mix)
    # A zone's routes are a mix. Laid end to end their shares fill one unit, in which each request draws a point.
    first = np.searchsorted(routes.zone, zone)
    last = np.searchsorted(routes.zone, zone, side="right") - 1
    edges = np.append(0.0, routes.share.cumsum())
    point = edges[first] + stream(briefer.settings.seed, "routes", epoch).random(len(zone))
    return plan, np.clip(np.searchsorted(edges, point) - 1, first, last)


def _by_nearest(briefer: Briefer, mix: Routes | None, epoch: int, zone: Ints) -> tuple[routing.Plan, Ints]:
    """A route for each station, and each request takes its nearest station's."""
    station = np.full((len(briefer.neighbours), max(map(len, briefer.groups))), -1)
    for row, near in enumerate(briefer.neighbours):
        station[row, : len(near) + 1] = row, *near
    local_s, peer_s, origin_s = 8 / route_bps(briefer.settings.queue)
    ones = np.ones(station.shape)
    tolls = routing.Tolls.none(ones, len(station))
    plan = routing.Plan(station, ones, local_s * ones, origin_s * ones, peer_s, tolls)
    return plan, briefer.topology.coverage.station[zone, 0]


def _origin_bps(scenario: Scenario) -> Floats:
    return np.full(len(scenario.stations), route_bps(scenario.settings.queue)[-1])


FLOW = Serving(_by_mix, waiting.processor_sharing, lambda scenario: scenario.stations.backhaul_bps)
QUEUE = Serving(_by_nearest, waiting.first_come_first_served, _origin_bps)
