"""Which station serves each request, and what a cached copy would save. The flow and overlap models share this.

Each zone has a few candidate stations, each with a cost for an item that it holds and one that it does not. A
request goes to the candidate with the least miss cost, unless some holder's hit cost is strictly less.
`held` is stations x items, and `weight` is tastes x items: how much of an item a request amounts to.
"""

from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.kernels.cache.holders import Holders, kinds
from edgemarket.kernels.jit import inlined, kernel


class Reach(NamedTuple):
    """Zones and their candidates. Tables are zones x candidates, and `station` is padded with -1."""

    rate_per_s: Floats
    taste: Ints
    station: Ints
    hit_s: Floats  # For a unit of weight, before the station's price.
    miss_s: Floats

    def first(self, zones: int) -> "Reach":
        return Reach._make([table[:zones] for table in self])


class Gains(NamedTuple):
    """By item, each second."""

    saving: Floats  # Of waiting.
    spared: Floats  # The weight that no longer comes from the origin.


class Tally(NamedTuple):
    """Sums over requests, each second."""

    zone_waiting: Floats
    item_waiting: Floats
    hits: Floats  # By serving station.
    missed_bits: Floats
    peer_bits: Floats


@kernel
def empty_tally(zones: int, items: int, stations: int) -> Tally:
    return Tally(np.zeros(zones), np.zeros(items), np.zeros(stations), np.zeros(stations), np.zeros(stations))


@inlined
def fallback(reach: Reach, price: Floats, zone: int) -> tuple[int, float]:
    """The candidate that serves what nobody near holds, and its cost."""
    best, least = 0, np.inf
    for column in range(reach.station.shape[1]):
        station = reach.station[zone, column]
        if station < 0:
            break
        if price[station] * reach.miss_s[zone, column] < least:
            best, least = column, price[station] * reach.miss_s[zone, column]
    return best, least


@kernel
def _serve(reach: Reach, price: Floats, held: Bools, zone: int, choice: Ints, cost: Floats) -> None:
    """Fill in each item's serving candidate and cost."""
    best, miss = fallback(reach, price, zone)
    choice[:], cost[:] = best, miss
    for column in range(reach.station.shape[1]):
        station = reach.station[zone, column]
        if station < 0:
            break
        hit = price[station] * reach.hit_s[zone, column]
        if hit < miss:
            for item in range(len(cost)):
                if held[station, item] & (hit < cost[item]):
                    choice[item], cost[item] = column, hit


@kernel
def gains(reach: Reach, price: Floats, held: Bools, weight: Floats) -> Gains:
    """What station 0 gains by holding each item, given the other caches: (19) of the auction paper."""
    saved, spared, cost = np.zeros(held.shape[1]), np.zeros(held.shape[1]), np.empty(held.shape[1])
    for zone in range(len(reach.taste)):
        best, miss = fallback(reach, price, zone)
        own = np.inf
        for column in range(reach.station.shape[1]):
            if reach.station[zone, column] == 0:
                own = price[0] * reach.hit_s[zone, column]
        if own >= miss and reach.station[zone, best] != 0:
            continue
        cost[:] = miss
        for column in range(reach.station.shape[1]):
            station = reach.station[zone, column]
            if station > 0 and price[station] * reach.hit_s[zone, column] < miss:
                hit = price[station] * reach.hit_s[zone, column]
                for item in range(len(cost)):
                    cost[item] = hit if held[station, item] & (hit < cost[item]) else cost[item]
        rate, taste = reach.rate_per_s[zone], weight[reach.taste[zone]]
        usual = reach.station[zone, best]  # Its copy spares the backhaul even where it saves no time.
        for item in range(len(cost)):
            saved[item] += rate * taste[item] * max(cost[item] - own, 0.0)
            missed = (cost[item] == miss) & ~(held[usual, item] & (usual > 0))
            spared[item] += rate * taste[item] * missed
    return Gains(saved, spared)


@kernel
def gains_by_kind(reach: Reach, price: Floats, holders: Holders, caches: int, weight: Floats) -> Gains:
    """`gains`, worked out once for each taste and kind of item."""
    kind, held = kinds(holders, caches)
    tastes = np.flatnonzero(np.bincount(reach.taste))
    unit, each = np.zeros((len(weight), held.shape[1])), np.empty((held.shape[1], len(tastes), 2))
    for place, taste in enumerate(tastes):
        unit[taste] = 1.0
        of_taste = gains(reach, price, held, unit)
        unit[taste] = 0.0
        for one in range(len(each)):
            each[one, place, 0], each[one, place, 1] = of_taste.saving[one], of_taste.spared[one]
    saved, spared = np.empty(len(kind)), np.empty(len(kind))
    for item in range(len(kind)):
        saving = sparing = 0.0
        for place in range(len(tastes)):
            saving += weight[tastes[place], item] * each[kind[item], place, 0]
            sparing += weight[tastes[place], item] * each[kind[item], place, 1]
        saved[item], spared[item] = saving, sparing
    return Gains(saved, spared)


@kernel
def airtime_freed(reach: Reach, price: Floats, held: Bools, weight: Floats) -> Floats:
    """The load that station 0 sheds by holding each item if no user moves: the flow paper's greedy gain."""
    items = held.shape[1]
    freed = np.zeros(items)
    choice = np.empty(items, np.int64)
    cost = np.empty(items)
    for zone in range(len(reach.taste)):
        column, _ = fallback(reach, price, zone)
        if reach.station[zone, column] == 0:
            _serve(reach, price, held, zone, choice, cost)
            gain = reach.rate_per_s[zone] * (reach.miss_s[zone, column] - reach.hit_s[zone, column])
            for item in range(items):
                if choice[item] == column:
                    freed[item] += gain * weight[reach.taste[zone], item]
    return freed


@kernel
def coverage(reach: Reach, price: Floats, held: Bools) -> Ints:
    """The serving station for each zone and item."""
    serving = np.empty((len(reach.taste), held.shape[1]), np.int64)
    cost = np.empty(held.shape[1])
    for zone in range(len(reach.taste)):
        _serve(reach, price, held, zone, serving[zone], cost)
        for item in range(len(cost)):
            serving[zone, item] = reach.station[zone, serving[zone, item]]
    return serving


@kernel
def tally(
    reach: Reach,
    mix: Floats,
    mix_price: Floats,
    stretch: Floats,
    held: Bools,
    weight: Floats,
    share: Floats,
    bits: Floats,
) -> Tally:
    """Follow every request, when a share `mix[r]` of them is routed at the prices `mix_price[r]`.

    `share` and `bits` are like `weight`, and count requests and traffic.
    """
    stations, items = held.shape
    sums = empty_tally(len(reach.taste), items, stations)
    choice, cost = np.empty(items, np.int64), np.empty(items)
    for response in range(len(mix)):
        for zone in range(len(reach.taste)):
            _serve(reach, mix_price[response], held, zone, choice, cost)
            rate = mix[response] * reach.rate_per_s[zone]
            taste = reach.taste[zone]
            for item in range(items):
                station = reach.station[zone, choice[item]]
                if held[station, item]:
                    unit_s = reach.hit_s[zone, choice[item]]
                    sums.hits[station] += rate * share[taste, item]
                else:
                    unit_s = reach.miss_s[zone, choice[item]]
                    sums.missed_bits[station] += rate * bits[taste, item]
                waiting = rate * weight[taste, item] * unit_s * stretch[station]
                sums.zone_waiting[zone] += waiting
                sums.item_waiting[item] += waiting
    return sums


@kernel
def totals_by(labels: Ints, table: Floats, count: int) -> Floats:
    """Sum each row's columns by label."""
    totals = np.zeros((len(table), count))
    for row in range(len(table)):
        for column, label in enumerate(labels):
            totals[row, label] += table[row, column]
    return totals


@kernel
def with_the_rest(labels: Ints, table: Floats, totals: Floats) -> Floats:
    """With one more column for each label: what the table lacks of its total."""
    return np.concatenate(
        (table, np.maximum(totals - totals_by(labels, table, totals.shape[1]), 0.0)), axis=1
    )
