"""Links in a replay: what they add to the cost of a route, and how long each request waits on them."""

import numpy as np

from edgemarket.arrays import Floats, Ints, groups, padded
from edgemarket.models import routing, transfers
from edgemarket.models.waiting import processor_sharing
from edgemarket.results.record import RequestLog
from edgemarket.scenario.scenario import Scenario


def tolls(scenario: Scenario, hub_price: Floats) -> routing.Tolls:
    hubs, links = scenario.population.hubs, scenario.settings.links
    free = routing.Tolls.none(hub_price, len(scenario.stations))
    if hubs is None:
        return free
    found = free._replace(hub_s=8 * links.hub_bit_s * hub_price, origin_s=links.origin_s)
    if links.peer_ms is None:
        return found
    peers = padded(groups(hubs.of_station, len(hubs.names)))[hubs.of_station]
    return found._replace(peer_s=links.peer_s, peers=peers)


def new_links(scenario: Scenario, link_bps: Floats) -> transfers.Links:
    hubs, settings, stations = scenario.population.hubs, scenario.settings.links, len(scenario.stations)
    byte_s, hub_link = 8 / link_bps, np.full(stations, -1)
    if hubs and settings.hub_mbps:
        byte_s = np.append(byte_s, np.full(len(hubs.names), 8 * settings.hub_bit_s))
        hub_link = stations + hubs.of_station
    return transfers.new_links(byte_s, hub_link, settings.origin_s if hubs else 0.0)


def link_delays_s(
    links: transfers.Links, log: RequestLog, start_s: Floats, fetcher: Ints, fetch_bytes: Ints
) -> Floats:
    """By request: its time on its hub's link, and what prefetches add to its time on its station's.

    The last three arguments are by prefetch.
    """
    time_s, station = np.append(log.time_s, start_s), np.append(log.station, fetcher)

    def shared_s(link: Ints, user_bytes: Ints, other_bytes: Ints) -> Floats:
        size_bytes, delay_s = np.append(user_bytes, other_bytes), np.zeros(len(time_s))
        for number, crossing in enumerate(groups(np.where(size_bytes > 0, link, -1), len(links.byte_s))):
            in_turn = crossing[np.argsort(time_s[crossing], kind="stable")]
            delay_s[in_turn] = processor_sharing(time_s[in_turn], links.byte_s[number] * size_bytes[in_turn])
        return delay_s[: len(log.time_s)]

    origin_bytes = log.size_bytes - log.cached_bytes
    delay_s = shared_s(links.hub_link[station], origin_bytes, fetch_bytes)
    if len(fetcher):  # A station's own queue already has what users do to each other.
        inbound_bytes = origin_bytes + log.peer_bytes
        delay_s += shared_s(station, inbound_bytes, fetch_bytes) - shared_s(
            station, inbound_bytes, 0 * fetch_bytes
        )
    return delay_s
