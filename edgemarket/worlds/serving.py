"""How single requests are routed, and how long they wait at stations and on links, in each model that can replay."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Floats, Ints, groups, padded
from edgemarket.briefing.briefer import Briefer, Routes
from edgemarket.briefing.by_group import route_bps
from edgemarket.kernels.cache import routing, transfers
from edgemarket.kernels.cache.simulation import Served
from edgemarket.kernels.delay import radio, waiting
from edgemarket.scenario.scenario import Scenario
from edgemarket.seeds import stream

Prefetches = tuple[Floats, Ints, Ints]  # The start, station and bytes of each.


def _tolls(scenario: Scenario, hub_price: Floats) -> routing.Tolls:
    hubs, links, partners = scenario.population.hubs, scenario.settings.links, scenario.sharing.partners
    tolls = routing.Tolls.none(hub_price, len(scenario.stations))
    if hubs:
        tolls = tolls._replace(hub_s=8 * links.hub_bit_s * hub_price, origin_s=links.origin_s)
    if hubs and links.peer_ms is not None:
        tolls = _with_peers(tolls, hubs.of_station, links.peer_s)
    if partners:
        tolls = _with_peers(tolls, partners.partnership, partners.latency_s)._replace(
            mates=_fellows(partners.mast)
        )
    return tolls


def _fellows(label: Ints) -> Ints:
    """By station: all that have its label, padded with -1. The label -1 is nobody's."""
    return padded([*groups(label, label.max() + 1), label[:0]])[label]


def _with_peers(tolls: routing.Tolls, label: Ints, latency_s: float) -> routing.Tolls:
    """They are no nearer than those that it has."""
    fellows = _fellows(label)
    peers = np.hstack([tolls.peers, fellows])
    peer_s = np.hstack([tolls.peer_s, np.full(fellows.shape, latency_s)])
    order = np.argsort(peers < 0, axis=1, kind="stable")
    return tolls._replace(
        peers=np.take_along_axis(peers, order, 1), peer_s=np.take_along_axis(peer_s, order, 1)
    )


def new_links(scenario: Scenario, link_bps: Floats) -> transfers.LinkQueues:
    hubs, settings, stations = scenario.population.hubs, scenario.settings.links, len(scenario.stations)
    byte_s, hub_link = 8 / link_bps, np.full(stations, -1)
    if hubs and settings.hub_mbps:
        byte_s = np.append(byte_s, np.full(len(hubs.names), 8 * settings.hub_bit_s))
        hub_link = stations + hubs.of_station
    return transfers.new_links(byte_s, hub_link, settings.origin_s if hubs else 0.0)


def link_delays_s(
    links: transfers.LinkQueues, time_s: Floats, size_bytes: Ints, served: Served, fetches: Prefetches
) -> Floats:
    """By request: its time on its hub's link, and what prefetches add to its time on its station's."""
    start_s, fetcher, fetch_bytes = fetches
    every_s, station = np.append(time_s, start_s), np.append(served.station, fetcher)

    def shared_s(link: Ints, user_bytes: Ints, other_bytes: Ints) -> Floats:
        crossing = np.append(user_bytes, other_bytes)
        link = np.where(crossing > 0, link, -1)
        return waiting.in_queues(link, every_s, links.byte_s[link] * crossing, True)[: len(time_s)]

    origin_bytes, delay_s = size_bytes - served.cached_bytes, np.zeros(len(time_s))
    if len(links.byte_s) > len(links.hub_link):
        delay_s += shared_s(links.hub_link[station], origin_bytes, fetch_bytes)
    if len(fetcher):  # A station's own queue already has what users do to each other.
        inbound_bytes = origin_bytes + served.peer_bytes
        delay_s += shared_s(station, inbound_bytes, fetch_bytes) - shared_s(
            station, inbound_bytes, 0 * fetch_bytes
        )
    return delay_s


class Serving(NamedTuple):
    # From requests' zones to routes.
    route: Callable[[Briefer, Routes | None, int, Ints], tuple[routing.RouteTable, Ints]]
    shares_airtime: bool  # A station serves all its requests at once, and not in turn.
    link_bps: Callable[[Scenario], Floats]  # By station: the rate at which it can fetch ahead.


def mixed_plan(briefer: Briefer, mix: Routes) -> tuple[routing.RouteTable, Routes]:
    """Both have a row for each route, in order of zone."""
    order = np.argsort(mix.zone, kind="stable")
    routes = Routes._make(column[order] for column in mix)
    station = briefer.topology.coverage.station[routes.zone]
    backhaul_bps = briefer.scenario.stations.backhaul_bps[station]
    hit_s, miss_s = radio.bit_times_s(np.maximum(routes.rate_bps, 1e-6), backhaul_bps)
    tolls = _tolls(briefer.scenario, routes.hub_price)
    return routing.RouteTable(station, routes.price, 8 * hit_s, 8 * miss_s, 0.0, tolls), routes


def _by_mix(briefer: Briefer, mix: Routes | None, epoch: int, zone: Ints) -> tuple[routing.RouteTable, Ints]:
    """Several routes for each zone, of which each request draws one."""
    assert mix
    plan, routes = mixed_plan(briefer, mix)
    # A zone's routes are a mix. Laid end to end their shares fill one unit, in which each request draws a point.
    first = np.searchsorted(routes.zone, zone)
    last = np.searchsorted(routes.zone, zone, side="right") - 1
    edges = np.append(0.0, routes.share.cumsum())
    point = edges[first] + stream(briefer.settings.seed, "routes", epoch).random(len(zone))
    return plan, np.clip(np.searchsorted(edges, point) - 1, first, last)


def _by_nearest(
    briefer: Briefer, mix: Routes | None, epoch: int, zone: Ints
) -> tuple[routing.RouteTable, Ints]:
    """A route for each station, and each request takes its nearest station's."""
    station = np.full((len(briefer.neighbours), max(map(len, briefer.groups))), -1)
    for row, near in enumerate(briefer.neighbours):
        station[row, : len(near) + 1] = row, *near
    local_s, peer_s, origin_s = 8 / route_bps(briefer.settings.queue)
    ones = np.ones(station.shape)
    tolls = routing.Tolls.none(ones, len(station))
    plan = routing.RouteTable(station, ones, local_s * ones, origin_s * ones, peer_s, tolls)
    return plan, briefer.topology.coverage.station[zone, 0]


def _origin_bps(scenario: Scenario) -> Floats:
    return np.full(len(scenario.stations), route_bps(scenario.settings.queue)[-1])


FLOW = Serving(_by_mix, True, lambda scenario: scenario.stations.backhaul_bps)
QUEUE = Serving(_by_nearest, False, _origin_bps)
