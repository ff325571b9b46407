"""A shard's slice of the scenario: cut by the driver, and made into a small scenario again by the shard's host.

A slice has the zones in which any of the shard's stations is heard. Its stations are the shard's own, and its halo: all
others in those zones, with the rest of their hubs. That is enough for the usual briefer to find the same neighbours,
and to write the same setups and demand, as it would from the whole scenario. Stations, zones, hubs and tastes are
numbered anew but keep their order, so every tie and every sum comes out the same.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from edgemarket.arrays import Bools, Ints, groups, occupied_groups
from edgemarket.briefing.briefer import Briefer, Topology
from edgemarket.briefing.policy import Policy
from edgemarket.briefing.rules import gap_to_reach
from edgemarket.briefing.shards import undelegated_providers
from edgemarket.briefing.shortlist import ZoneDemand
from edgemarket.delay_models import load
from edgemarket.readers.sites.places import Frame
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.workload.contents import Contents
from edgemarket.scenario.network.coverage import Coverage
from edgemarket.scenario.network.hubs import Hubs
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import Settings
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import SHARD, STATION, Post, index_of


class Slicer:
    def __init__(self, briefer: Briefer, shard_of: Ints) -> None:
        self._briefer, self.shard_of, topology = briefer, shard_of, briefer.topology
        # Of the shards that have a station up.
        self.stations = {
            SHARD + shard: own for shard, own in occupied_groups(np.where(topology.up, shard_of, -1))
        }
        self.addresses, self._place = tuple(self.stations), np.full(len(shard_of) + 1, -1)
        self._heard = (
            topology.coverage.station if topology.coverage.heard is None else topology.coverage.heard
        )
        shard_heard = np.append(shard_of, -1)[self._heard]
        is_new = shard_heard != shard_heard[:, :1]  # Most zones hear one shard only, and need no sorting out.
        is_new[:, 0] = True
        zone, column = np.nonzero(is_new & (shard_heard >= 0))
        rows = groups(shard_heard[zone, column], shard_of.max() + 1)
        self.zones = {address: _distinct(zone[rows[index_of(address)]]) for address in self.addresses}

    def setups(
        self, policy: Policy, depth_bytes: Ints | None, snapshots: Mapping[int, bytes]
    ) -> Iterator[pb.AgentSetup]:
        scenario, unit = self._briefer.scenario, self._briefer.units()
        settings = _for_slices(scenario)
        shared = pb.ShardSetup(
            settings_json=json.dumps(settings),
            module_sources=scenario.module_sources,
            depth_bytes=() if depth_bytes is None else depth_bytes,
            operators_score=bool(policy.act_class),
            operators=scenario.stations.operators,
            providers=scenario.contents.providers,
            undelegated=list(undelegated_providers(scenario)),
        )
        if policy.score_class:
            shared.score_class.CopyFrom(policy.score_class)
        members = [] if unit is None else groups(unit, unit.max() + 1)
        known = {address: self._with_halo(address, unit, members) for address in self.addresses}
        bordering = self._bordering(known)
        for address, station in known.items():
            setup = pb.AgentSetup(address=address, name=f"shard/{index_of(address) + 1}", shard=shared)
            self._add_stations(setup.shard, station, unit)
            self._add_zones(setup.shard, station, self.zones[address])
            setup.shard.bordering = sorted(bordering[index_of(address)])
            setup.shard.snapshots.extend(
                snapshots.get(one, b"") for one in (STATION + self.stations[address]).tolist()
            )
            yield setup

    def _with_halo(self, address: int, unit: Ints | None, members: list[Ints]) -> Ints:
        heard = self._heard[self.zones[address]]
        station = _distinct(np.append(self.stations[address], heard[heard >= 0]))
        return (
            station
            if unit is None
            else np.sort(np.concatenate([members[one] for one in np.unique(unit[station])]))
        )

    def _bordering(self, known: dict[int, Ints]) -> dict[int, set[int]]:
        found = {index_of(address): set[int]() for address in known}
        for address, station in known.items():
            for other in (found.keys() & np.unique(self.shard_of[station]).tolist()) - {index_of(address)}:
                found[index_of(address)].add(other)
                found[other].add(index_of(address))
        return found

    def _add_stations(self, setup: pb.ShardSetup, station: Ints, unit: Ints | None) -> None:
        stations, topology = self._briefer.scenario.stations, self._briefer.topology
        setup.station, setup.shard = station, self.shard_of[station]
        setup.operator = stations.operator[station]
        setup.ids.extend(map(stations.ids.__getitem__, station.tolist()))
        setup.position_m = stations.position_m[station]
        setup.cache_bytes, setup.backhaul_bps = stations.cache_bytes[station], stations.backhaul_bps[station]
        setup.unit = () if unit is None else np.unique(unit[station], return_inverse=True)[1]
        setup.down = [*self._parties_down, *STATION + np.flatnonzero(~topology.up[station])]

    @cached_property
    def _parties_down(self) -> list[int]:
        return sorted(address for address in self._briefer.topology.down if address < STATION)

    def _add_zones(self, setup: pb.ShardSetup, station: Ints, zone: Ints) -> None:
        coverage = self._briefer.topology.coverage

        places = self._place  # Only those of this slice are read, and the last, which pads.
        places[station] = np.arange(len(station))

        setup.zone, setup.subscriber = zone, self._briefer.topology.zone_operator[zone]
        setup.candidates, setup.most_candidates = places[coverage.station[zone]], coverage.station.shape[1]
        if coverage.rate_bps is not None:
            setup.rate_bps = coverage.rate_bps[zone]
        if coverage.heard is not None and coverage.power_mw is not None:
            setup.heard, setup.most_heard = places[coverage.heard[zone]], coverage.heard.shape[1]
            setup.power_mw = coverage.power_mw[zone]

    def demand_posts(self, demand: ZoneDemand) -> Iterator[Post]:
        for address, zone in self.zones.items():
            tastes, taste = np.unique(demand.taste[zone], return_inverse=True)
            # A station needs a taste, even with no users.
            table = demand.by_taste[tastes if len(tastes) else [0]]
            rates = pb.ZoneRates(
                rate_per_s=demand.rate_per_s[zone],
                taste=taste,
                first=table.indptr,
                place=table.indices,
                amount=table.data,
            )
            yield Post((address,), rates)


def _for_slices(scenario: Scenario) -> dict[str, Any]:
    """Of a deal a slice needs only who pools counts, since its arrays have the rest."""
    settings, gap = scenario.settings, gap_to_reach(scenario)
    kept = settings.model_dump(mode="json", exclude_unset=True, exclude={"faults", "sharing"})
    if settings.sharing.groups:
        kept["sharing"] = {"groups": settings.sharing.groups, "gap": gap}
        kept["flow"] = kept.get("flow", {}) | {"gap": gap}
    return kept


def _distinct(numbers: Ints) -> Ints:
    """As `np.unique`, whose hashing takes several times as long."""
    in_order = np.sort(numbers)
    return in_order[np.diff(in_order, prepend=-1) > 0]


def demand_in(rates: pb.ZoneRates, listed_count: int, providers: int) -> ZoneDemand:
    first = rates.first
    by_taste = csr_array(
        (rates.amount, rates.place, first), shape=(len(first) - 1, listed_count + 2 * providers)
    )
    return ZoneDemand(rates.rate_per_s, rates.taste, by_taste, listed_count)


@dataclass(frozen=True)
class SliceTopology(Topology):
    """What the whole scenario's would work out is here read from the slice."""

    shard: int = 0
    setup: pb.ShardSetup = field(default_factory=pb.ShardSetup)

    @cached_property
    def briefed(self) -> Bools:
        return np.asarray(self.up & (self.setup.shard == self.shard))

    @cached_property
    def operators(self) -> Ints:
        return np.intersect1d(super().operators, self.scenario.stations.operator[self.briefed])

    @cached_property
    def hubs(self) -> Hubs | None:
        """They need no names here."""
        return (
            Hubs([""] * (self.setup.unit.max() + 1), self.setup.unit) if self.setup.HasField("unit") else None
        )

    def groups_of(self, size: int) -> list[Ints]:
        return [group for _, group in occupied_groups(np.where(self.briefed, self.setup.unit, -1))]

    @cached_property
    def zone_operator(self) -> Ints:
        return self.setup.subscriber

    def zone_numbers(self, zones: Ints) -> Ints:
        return self._zone[zones]

    @cached_property
    def _zone(self) -> Ints:
        return self.setup.zone

    @cached_property
    def coverage(self) -> Coverage:
        setup = self.setup
        by_candidate, by_heard = (-1, setup.most_candidates), (-1, setup.most_heard)
        coverage = Coverage(setup.candidates.reshape(by_candidate), setup.rate_bps.reshape(by_candidate))
        if not setup.most_heard:
            return coverage
        return replace(
            coverage, heard=setup.heard.reshape(by_heard), power_mw=setup.power_mw.reshape(by_heard)
        )


def briefer_of_slice(setup: pb.AgentSetup) -> Briefer:
    """Its scenario has no contents and no demand, since those come with each epoch."""
    part, nothing = setup.shard, np.empty(0, np.int64)
    stations = Stations(
        ids=list(part.ids),
        operators=list(part.operators),
        operator=part.operator,
        position_m=part.position_m.reshape(-1, 2),
        macro=np.zeros(len(part.ids), bool),  # The tier counts only in rates, which are given.
        cache_bytes=part.cache_bytes,
        backhaul_bps=part.backhaul_bps,
        frame=Frame(),
    )
    scenario = Scenario(
        name=setup.name,
        settings=_settings(part.settings_json),
        stations=stations,
        contents=Contents([], list(part.providers), nothing, nothing, np.empty(0)),
        requests=None,
        notes=[],
        input_hashes={},
        folder=Path(),
        module_sources=dict(part.module_sources),
        sources={},
        own_keys=frozenset(),
        cautions=[],
        idle={},
    )
    topology = SliceTopology(scenario, frozenset(part.down.tolist()), index_of(setup.address), part)
    briefer: Briefer = load(scenario.model.briefer)(topology)
    return briefer


@lru_cache(maxsize=1)
def _settings(as_json: str) -> Settings:
    return Settings.model_validate(json.loads(as_json))
