"""What a deal between operators changes in their networks.

Under `radios` a station in the deal serves any member's users. Under `caches` users keep their own radios, and stations
in the deal are joined in two ways:

    mast           Members' stations at one site. They have one shared cache.
    partnership    Members' stations near each other. They fetch from each other, and divide the catalogue.

Each joins at most one station of an operator, or one hub where a hub's stations are peers already. So all that it
gains comes from a partner, and nothing from what an operator could have done alone.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from edgemarket.arrays import Bools, Ints, occupied_groups, sum_by
from edgemarket.errors import InputError, counted, suggest
from edgemarket.readers.sites.cropping import circle_of
from edgemarket.readers.sites.stations import OUTSIDE, Stations
from edgemarket.scenario.network.hubs import Hubs, find_hubs
from edgemarket.scenario.settings import Settings, SharingSettings

_NEAREST_TRIED = 4  # Of another operator's stations.


class Partners(NamedTuple):
    """Both tables are by station, with -1 for one that is in none."""

    mast: Ints
    partnership: Ints
    latency_s: float  # Of a partner's copy that is not on the mast. Infinite if the origin's is never slower.

    @property
    def dividing(self) -> Ints:
        """The widest sets that divide the catalogue."""
        return self.partnership if math.isfinite(self.latency_s) else self.mast


@dataclass(frozen=True)
class Sharing:
    settings: Settings
    stations: Stations

    @cached_property
    def network(self) -> Ints:
        """For each operator, the first of those that it has any deal with."""
        return self._first_members("radios", "caches", "both")

    @cached_property
    def radio_network(self) -> Ints:
        """Likewise, of those whose stations its users may attach to."""
        return self._first_members("radios", "both")

    def _first_members(self, *forms: str) -> Ints:
        names = self.stations.operators
        first = np.arange(len(names))
        for group, form in self.settings.sharing.deals:
            if form in forms:
                members = [names.index(name) for name in group]
                first[members] = min(members)
        return first

    @cached_property
    def in_area(self) -> Bools | None:
        """By station, if deals are limited to an area or to listed sites."""
        terms, stations = self.settings.sharing, self.stations
        if terms.area is None and terms.sites is None:
            return None
        inside = np.zeros(len(stations), dtype=bool)
        if terms.sites is not None:
            inside[_named(stations, terms.sites, "sharing.sites")] = True
            if not inside.any():
                raise InputError(
                    "sharing.sites names no station of this network, so nothing could be shared."
                )
        return inside | _within(stations, terms) if terms.area else inside

    def shared(self, network: Ints) -> Bools:
        """By station: whether it is in a deal, given which operators are."""
        has_partners = np.bincount(network)[network][self.stations.operator] > 1
        return np.asarray(has_partners if self.in_area is None else has_partners & self.in_area)

    @cached_property
    def hubs(self) -> Hubs:
        """Stations with partners count links even where the scenario sets none."""
        return find_hubs(self.stations, self.settings.links)

    @cached_property
    def partners(self) -> Partners | None:
        """None if no station can get anything from another operator's cache."""
        terms, links, stations = self.settings.sharing, self.settings.links, self.stations
        network = self._first_members("caches", "both")
        deal = np.where(self.shared(network), network[stations.operator], -1)
        if deal.max() < 0:
            return None
        own = np.arange(len(stations))
        mast = _joined(stations, deal, own, terms.mast_m)
        # A partner's copy must leave the hub, so it is never nearer than a peer's.
        latency_s = max(terms.peer_ms, links.peer_ms or 0) / 1000
        unit = mast if links.peer_ms is None else self.hubs.of_station
        if links.hub_mbps or latency_s <= links.origin_s:
            partnership = _joined(stations, deal, unit, terms.reach_m)
        else:
            partnership, latency_s = unit, math.inf
        found = Partners(self._useful(mast, deal), self._useful(partnership, deal), latency_s)
        return found if max(found.mast.max(), found.partnership.max()) >= 0 else None

    def _useful(self, label: Ints, deal: Ints) -> Ints:
        """Only the sets that have several operators and some storage, numbered from 0."""
        stations, kept = self.stations, np.full(len(label), -1)
        useful = [
            members
            for _, members in occupied_groups(np.where(deal >= 0, label, -1))
            if np.ptp(stations.operator[members]) and stations.cache_bytes[members].any()
        ]
        for number, members in enumerate(useful):
            kept[members] = number
        return kept

    def describe_partners(self) -> str:
        terms, partners = self.settings.sharing, self.partners
        on_masts = int((partners.mast >= 0).sum()) if partners else 0
        masts = f"{counted(on_masts, 'station')} within {terms.mast_m:g} m of a partner's can share a cache"
        if partners and math.isfinite(partners.latency_s):
            joined = int((partners.partnership >= 0).sum())
            return f"sharing: {masts}, and {joined:,} can fetch from a partner in {1000 * partners.latency_s:g} ms."
        return (
            f"sharing: {masts}. No others gain by a partner's cache, since none with storage is within "
            f"sharing.reach_m and nearer than the origin; see links.origin_ms."
        )

    def spare_caches(self) -> Ints:
        """The stations that would lose their caches if each partnership kept only one operator's.

        That is the operator with the most storage there, or of equals the one with the first station.
        """
        stations, spare = self.stations, np.zeros(len(self.stations), dtype=bool)
        if self.partners is None:
            return np.flatnonzero(spare)
        for _, members in occupied_groups(self.partners.dividing):
            operator = stations.operator[members]
            stored = np.bincount(operator, stations.cache_bytes[members])[operator]
            spare[members] = operator != operator[stored.argmax()]
        return np.flatnonzero(spare & (stations.cache_bytes > 0))


def _joined(stations: Stations, deal: Ints, unit: Ints, within_m: float) -> Ints:
    """Each station's set, once units of different operators are joined, the nearest first. Names play no part."""
    inside = np.flatnonzero(deal >= 0)
    first = np.full(unit.max() + 1, len(unit))
    np.minimum.at(first, unit[inside], inside)
    label = np.where(deal >= 0, first[unit], np.arange(len(unit)))  # A set goes by one of its stations.
    size = np.maximum(np.bincount(label, minlength=len(label)), 1)
    centre_m = np.column_stack(
        [sum_by(label, along_m, len(label)) / size for along_m in stations.position_m.T]
    )
    pairs = np.unique(np.sort(label[_neighbours(stations, deal, within_m)], axis=1), axis=0)
    apart_m = np.hypot(*(centre_m[pairs[:, 0]] - centre_m[pairs[:, 1]]).T)
    members = {one: rows.tolist() for one, rows in occupied_groups(label)}
    for pair in pairs[np.argsort(apart_m, kind="stable")]:
        one, other = label[pair].tolist()
        if set(stations.operator[members[one]]).isdisjoint(stations.operator[members[other]]):
            label[members[other]] = one
            members[one] += members.pop(other)
    return label


def _neighbours(stations: Stations, deal: Ints, within_m: float) -> Ints:
    """Pairs of stations of one deal and two operators, which are no further apart than that."""
    pairs, position_m = [np.empty((0, 2), np.int64)], stations.position_m
    by_operator = [rows for _, rows in occupied_groups(np.where(deal >= 0, stations.operator, -1))]
    for ours, theirs in permutations(by_operator, 2):
        if deal[ours[0]] == deal[theirs[0]]:
            ranks = np.arange(1, min(_NEAREST_TRIED, len(theirs)) + 1)
            distance_m, nearest = map(np.asarray, KDTree(position_m[theirs]).query(position_m[ours], ranks))
            row, column = np.nonzero(distance_m <= within_m)
            pairs.append(np.column_stack([ours[row], theirs[nearest[row, column]]]))
    return np.vstack(pairs)


def _within(stations: Stations, terms: SharingSettings) -> Bools:
    assert terms.area
    if terms.area.lat is not None and stations.frame.centre is None:
        raise InputError("sharing.area: the sites are in local metres, so give its centre as x_m and y_m.")
    distance_m = circle_of(terms.area, stations.frame, stations.position_m).distance_m(stations.position_m)
    if not distance_m.min() <= terms.area.radius_m:
        raise InputError(
            f"sharing.area has no sites: the nearest is {distance_m.min():,.0f} m from its centre. "
            f"Is the radius too small, or are latitude and longitude swapped?"
        )
    return distance_m <= terms.area.radius_m


def _named(stations: Stations, names: list[str], key: str) -> list[int]:
    """An id that several operators use names all their stations."""
    meanings = {name: [number] for number, name in enumerate(stations.ids)} | stations.other_ids
    for name in names:
        if name not in meanings:
            raise InputError(f"{key}: no station has the id '{name}'.{suggest(name, stations.ids[:2000])}")
    return [station for name in names for station in meanings[name] if station != OUTSIDE]


def with_caches_closed(stations: Stations, terms: SharingSettings) -> Stations:
    """Those that these terms close, and no others."""
    if not terms.closed_caches and stations.installed_bytes is None:
        return stations
    installed_bytes = stations.cache_bytes if stations.installed_bytes is None else stations.installed_bytes
    cache_bytes = installed_bytes.copy()
    cache_bytes[_named(stations, terms.closed_caches, "sharing.closed_caches")] = 0
    return replace(stations, cache_bytes=cache_bytes, installed_bytes=installed_bytes)
