"""Sizes by the flow model's formula, worked out in one process on a coarse copy of the demand.

It is only a proposal: no figure of an answer comes from here.

Stations take turns. Each asks what every item would save in its cache, given its neighbours' caches, its peers' and
the prices of airtime and of its hub's link. It then takes the size at which savings most exceed costs, which may be 0.
After each round of turns the traffic is balanced again, and gives new prices.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from edgemarket.arrays import GB, Bools, Floats, Ints, best_first, groups, sum_by
from edgemarket.briefing.briefer import Topology
from edgemarket.kernels.delay import links, radio
from edgemarket.kernels.delay.links import Goods, Links
from edgemarket.kernels.delay.serving import Gains, Reach
from edgemarket.kernels.delay.soft_routing import MOST_CANDIDATES, Balance, balance
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.workload.demand import EpochDemand
from edgemarket.scenario.workload.forecast import TraceDemand
from edgemarket.studies.sizing.economics import Prices, WaitingAndBackhaul

_CELLS, _FEWEST_ITEMS, _MOST_ITEMS = 4e6, 100, 1500  # Cells are zones times items.
_SAMPLED_EPOCHS = 48
_CROWDING = 0.5  # Neighbours take up about half of a change in a station's load.


class Estimate(NamedTuple):
    cache_bytes: Ints
    held: Bools  # Stations x items.
    balance: Balance
    saved: WaitingAndBackhaul


class _Area(NamedTuple):
    """The zones that some stations can serve, with all their candidates and hubs. The first of each are its own."""

    reach: Reach
    links: Links
    stations: Ints
    hubs: Ints
    tastes: Ints


class Estimator:
    def __init__(self, scenario: Scenario) -> None:
        stations, hubs, settings = scenario.stations, scenario.population.hubs, scenario.settings.links
        coverage = Topology(scenario).coverage
        assert coverage.rate_bps is not None
        demand, self._duration_s = _typical_demand(scenario)
        station = np.ascontiguousarray(coverage.station[:, :MOST_CANDIDATES])
        times_s = radio.bit_times_s(coverage.rate_bps[:, :MOST_CANDIDATES], stations.backhaul_bps[station])
        self._reach = Reach(demand.rate_per_s, demand.taste, station, *times_s)
        hub = hubs.of_station if hubs else np.arange(len(stations))
        self._links = Links(
            hub, int(hub.max()) + 1, settings.hub_bit_s, float(settings.origin_s), float(settings.peer_s)
        )
        self._share, self._bits, self._item_bytes = _items(demand, len(station))
        self._per_bit = (
            demand.rate_per_s @ self._share[demand.taste] / (demand.rate_per_s @ self._bits[demand.taste])
        )
        # Where peers share, the busiest goes first, and so is the one that keeps the hub's first copies.
        busy = sum_by(station[:, 0], demand.rate_per_s, len(stations))
        self._turns = [members[best_first(busy[members])] for members in groups(hub, self._links.hubs)]
        self._turns.sort(key=lambda members: -busy[members].sum())
        self._zones_of = [cells // station.shape[1] for cells in groups(station.ravel(), len(stations))]
        self._areas = [self._area(np.array([one])) for one in range(len(stations))]
        self._hub_areas = [
            self._area(members) if settings.peer_ms is not None else None for members in self._turns
        ]
        held = np.zeros((len(stations), len(self._item_bytes)), bool)
        bare = balance(
            self._reach, self._links, self._goods(held), np.full(len(stations) + self._links.hubs, 2.0)
        )
        self._uncached = self._usage(bare)
        self.empty = Estimate(0 * hub, held, bare, self._uncached.saved_from(self._uncached))

    def solve(self, start: Estimate, sizes: Ints, prices: Prices, rounds: int) -> Estimate:
        """Each station takes one of the sizes in its row, or in the only row.

        The best round counts, since a full hub can make them swing.
        """
        found, sizes = [start], np.broadcast_to(sizes, (len(start.held), sizes.shape[-1]))
        for _ in range(rounds):
            found.append(self._round(found[-1], sizes, prices))
            if (found[-1].held == found[-2].held).all():
                break
        return max(found[1:], key=lambda one: prices.gain(one.cache_bytes, one.saved).net)

    def _round(self, last: Estimate, sizes: Ints, prices: Prices) -> Estimate:
        cache_bytes, goods = last.cache_bytes.copy(), self._goods(last.held.copy())
        for members, hub_area in zip(self._turns, self._hub_areas, strict=True):
            first_copy = hub_area and links.first_copy_gains(
                *self._within(hub_area, goods, last.balance), hub=0
            )
            copies = goods.held[members].sum(axis=0)
            for station in members.tolist():
                copies -= goods.held[station]
                gains = links.own_gains(*self._within(self._areas[station], goods, last.balance))
                if first_copy:
                    gains = Gains._make(
                        own + first * (copies == 0) for own, first in zip(gains, first_copy, strict=True)
                    )
                cache_bytes[station], goods.held[station] = self._choose(
                    station, gains, last, sizes[station], prices
                )
                copies += goods.held[station]
                goods.in_hub[self._links.hub[station]] = copies > 0
        balanced = balance(self._reach, self._links, goods, last.balance.price)
        return Estimate(cache_bytes, goods.held, balanced, self._usage(balanced).saved_from(self._uncached))

    def _choose(
        self, station: int, gains: Gains, last: Estimate, sizes: Ints, prices: Prices
    ) -> tuple[int, Bools]:
        per_s, per_bit = prices.per_waiting_s[station], prices.per_backhaul_gb[station] / (8 * GB)
        order = best_first((per_s * gains.saving + per_bit * gains.spared) / self._item_bytes)
        end_bytes, saving, spared = (np.append(0, one[order].cumsum()) for one in (self._item_bytes, *gains))
        # The gains are at the present price of airtime, which falls as the cache grows.
        more = np.interp(sizes, end_bytes, saving) - gains.saving[last.held[station]].sum()
        more /= np.maximum(1 + _CROWDING * more * max(1 - last.balance.load[station], 0), 0.1)
        worth = self._duration_s * (per_s * more + per_bit * np.interp(sizes, end_bytes, spared))
        size = int(sizes[np.argmax(worth - prices.months * prices.monthly(sizes, station))])
        held = np.zeros(len(order), bool)
        held[order] = end_bytes[:-1] + end_bytes[1:] < 2 * size
        return size, held

    def _usage(self, balanced: Balance) -> WaitingAndBackhaul:
        hub, waiting = self._links.hub, balanced.waiting
        on_links = (waiting[len(hub) :] / np.bincount(hub))[hub]
        return WaitingAndBackhaul(
            self._duration_s * (waiting[: len(hub)] + on_links),
            self._duration_s * balanced.missed_bps / (8 * GB),
        )

    def _goods(self, held: Bools) -> Goods:
        in_hub = links.held_in_sets(held, self._links.hub, self._links.hubs)
        return Goods(held, in_hub, self._per_bit, self._share, self._bits)

    def _area(self, own: Ints) -> _Area:
        reach = Reach._make(
            table[np.unique(np.concatenate([self._zones_of[one] for one in own]))] for table in self._reach
        )
        stations, row = _numbered(np.append(own, reach.station[reach.station >= 0]))
        hubs, hub = _numbered(self._links.hub[stations])
        tastes, taste = _numbered(reach.taste)
        reach.station[reach.station >= 0] = row[len(own) :]
        return _Area(
            reach._replace(taste=taste), self._links._replace(hub=hub, hubs=len(hubs)), stations, hubs, tastes
        )

    def _within(self, area: _Area, goods: Goods, balanced: Balance) -> tuple[Reach, Floats, Links, Goods]:
        price = balanced.price[np.append(area.stations, len(goods.held) + area.hubs)]
        tables = goods.held[area.stations], goods.in_hub[area.hubs]
        return (
            area.reach,
            price,
            area.links,
            Goods(*tables, self._per_bit, self._share[area.tastes], self._bits[area.tastes]),
        )


def _numbered(labels: Ints) -> tuple[Ints, Ints]:
    """The distinct ones in order of appearance, and each one's number among them."""
    number, distinct = pd.factorize(labels)
    return np.asarray(distinct), np.asarray(number)


def _typical_demand(scenario: Scenario) -> tuple[EpochDemand, float]:
    """The traffic that a typical request meets, and how long it would take to make all that are reported."""
    source = scenario.demand
    if isinstance(source, TraceDemand):
        reported = source.trace.time_s >= scenario.settings.trace.report_from_s
        rate_per_s = np.bincount(source.zone[reported], minlength=len(source.zones)) / scenario.reported_s
        last = source.at(scenario.epochs - scenario.settings.trace.foresight)
        return replace(last, rate_per_s=rate_per_s), scenario.reported_s
    # A stride of whole days would see one hour only.
    epochs = np.unique(np.arange(_SAMPLED_EPOCHS) * 0.618034 % 1 * scenario.epochs // 1).astype(int).tolist()
    epochs = epochs if scenario.epochs > _SAMPLED_EPOCHS else range(scenario.epochs)
    rates = np.array([source.at(epoch).rate_per_s for epoch in epochs])
    totals = rates.sum(axis=1)
    rate_per_s = totals @ rates / totals.sum()
    busiest = source.at(epochs[totals.argmax()])
    return replace(busiest, rate_per_s=rate_per_s), scenario.reported_s * totals.mean() / rate_per_s.sum()


def _items(demand: EpochDemand, zones: int) -> tuple[Floats, Floats, Floats]:
    """Tastes x items of requests and of bits, and each item's bytes. Less popular contents are ever more to an item."""
    order = best_first(demand.popularity)[: np.count_nonzero(demand.popularity)]
    count = int(np.clip(_CELLS / zones, _FEWEST_ITEMS, _MOST_ITEMS))
    rank = np.arange(len(order))
    if len(order) > count:
        scale = count / 8
        rank = np.unique(
            (count * np.log1p(rank / scale) / np.log1p(len(order) / scale)).astype(int), return_inverse=True
        )[1]
    size_bytes = demand.size_bytes[order]
    shape = len(demand.size_bytes), rank[-1] + 1
    share, bits = (
        (demand.share @ csr_array((amount, (order, rank)), shape=shape)).toarray()
        for amount in (np.ones(len(order)), 8.0 * size_bytes)
    )
    return share, bits, sum_by(rank, size_bytes, shape[1])
