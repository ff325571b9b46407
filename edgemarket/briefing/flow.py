"""What stations of the flow model are told, and how to read their detailed outcomes."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.briefing.briefer import Maps, Routes
from edgemarket.briefing.by_zone import ZoneBriefer
from edgemarket.briefing.links import LinkMap, peer_groups
from edgemarket.coordinator.rounds import LinkFacts, NoValidAnswer
from edgemarket.kernels.delay import radio
from edgemarket.scenario.network.coverage import noise_mw
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION

_SHORTLIST_HUBS = 1.25


class FlowBriefer(ZoneBriefer):
    def hears_of_others_zones(self, station: int) -> bool:
        """Only a cache could make them matter."""
        return bool(self.scenario.stations.cache_bytes[station])

    @cached_property
    def _links(self) -> LinkMap | None:
        hubs = self.topology.hubs
        return hubs and LinkMap(self.topology, hubs, [self.near(one) for one in range(len(self.neighbours))])

    def link_facts(self) -> LinkFacts | None:
        return self._links.facts() if self._links else None

    def units(self) -> Ints | None:
        return self.topology.hubs.of_station if self.topology.hubs else None

    def shortlist_bytes(self) -> float:
        return max(super().shortlist_bytes(), _SHORTLIST_HUBS * self.peers_bytes(True))

    def peers_bytes(self, stations: Bools | bool) -> float:
        """The most that these stations hold together, among those that fetch from each other."""
        hubs = self.topology.hubs
        if hubs is None or (group := peer_groups(self.scenario, hubs)) is None:
            return 0.0
        return float(np.bincount(group, self.scenario.stations.cache_bytes * stations).max())

    def set_up_model(self, setup: pb.StationSetup, group: Ints) -> None:
        flow = self.settings.flow
        setup.flow.maps = flow.maps
        setup.flow.bandwidth_hz = flow.bandwidth_mhz * 1e6
        setup.flow.noise_mw = noise_mw(flow, flow.bandwidth_mhz)

    def set_up_zones(self, setup: pb.StationSetup, station: int, near: Ints) -> None:
        super().set_up_zones(setup, station, near)
        coverage, zones, stations = self.topology.coverage, self.zones[station], self.scenario.stations
        assert coverage.rate_bps is not None
        setup.flow.rate_bps = coverage.rate_bps[zones]
        setup.flow.backhaul_bps = stations.backhaul_bps[near]
        if coverage.heard is not None and coverage.power_mw is not None:
            setup.flow.heard = self.rows_in(near, coverage.heard[zones])
            setup.flow.power_mw = coverage.power_mw[zones]
            setup.flow.band = stations.operator[near]
            band_mhz = self.scenario.population.bandwidth_mhz[stations.operator[near]]
            if (band_mhz != self.settings.flow.bandwidth_mhz).any():
                setup.flow.band_width = band_mhz / self.settings.flow.bandwidth_mhz
        if self._links:
            self._links.set_up(setup, station)

    def idle_savings(self) -> tuple[Ints, Floats]:
        coverage, links = self.topology.coverage, self.settings.links
        assert coverage.rate_bps is not None
        backhaul_bps = self.scenario.stations.backhaul_bps[coverage.station]
        hit_s, miss_s = radio.bit_times_s(np.maximum(coverage.rate_bps, 1e-6), backhaul_bps)
        uncached_s = miss_s.min(axis=1, keepdims=True) + links.hub_bit_s
        return coverage.station, 8 * np.maximum(uncached_s - hit_s, 0.0) * (coverage.station >= 0)

    def assumptions(self) -> list[str]:
        note = "flow: with load coupling the association is a fixed point, not a proven optimum."
        return [note] if self.settings.flow.coupling == "load" else []

    def read_maps(self, outcomes: Mapping[int, pb.Outcome], listed: Ints) -> Maps | None:
        if not self.settings.flow.maps:
            return None
        delay_s = np.full(len(self.topology.coverage.station), np.nan)
        serving = np.full((len(delay_s), len(listed)), -1, np.int32)
        for station, outcome in outcomes.items():
            zones = self.topology.own_zones[station]
            delay_s[zones] = _shaped(station, outcome.zone_delay_s, len(zones))
            serving[zones] = _shaped(station, outcome.coverage, len(zones), len(listed))
        return Maps(delay_s, serving, listed)

    def read_routes(self, outcomes: Mapping[int, pb.Outcome]) -> Routes | None:
        candidates = self.topology.coverage.station
        parts = []
        for station, outcome in outcomes.items():
            zones = self.topology.own_zones[station]
            if not len(zones):
                continue
            near, share = self.near(station), outcome.mix_weight
            hubs = self._links.hub_count(station) if self._links else 0
            price = _shaped(station, outcome.mix_price, max(len(share), 1), len(near) + hubs)
            rate_bps = _shaped(station, outcome.rate_bps, len(zones), candidates.shape[1])
            zone, response = np.indices((len(zones), len(share))).reshape(2, -1)
            serving = candidates[zones[zone]]
            own_price = price[response[:, None], self.rows_in(near, serving)]
            hub_price = np.ones_like(own_price)
            if self._links:
                hub_price = price[response[:, None], len(near) + self._links.hub_rows(station, serving)]
            parts.append((zones[zone], share[response], own_price, rate_bps[zone], hub_price))
        return Routes(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def _shaped(station: int, values: NDArray[Any], *shape: int) -> NDArray[Any]:
    if len(values) != math.prod(shape):
        raise NoValidAnswer([STATION + station], "its outcome has the wrong shape")
    return values.reshape(shape)
