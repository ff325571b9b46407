"""Who is up, who hears whom, and what the agents are told. Each delay model has a subclass of `Briefer`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from edgemarket.arrays import Bools, Floats, Ints, groups, inverted
from edgemarket.briefing.shortlist import ListedDemand, ZoneDemand
from edgemarket.coordinator.communicator import Communicator
from edgemarket.coordinator.rounds import LinkFacts, Roster
from edgemarket.delay_models import load
from edgemarket.errors import RunError
from edgemarket.kernels.partition import split_at_most
from edgemarket.scenario.network.coverage import Coverage
from edgemarket.scenario.network.hubs import Hubs
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.workload.demand import EpochDemand
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, PROVIDER, STATION, Post


@dataclass(frozen=True)
class Topology:
    """Of the whole scenario. slices.py has that of a shard."""

    scenario: Scenario
    down: frozenset[int] = frozenset()  # Addresses.

    def is_up(self, role: int, count: int) -> Bools:
        return ~np.isin(role + np.arange(count), list(self.down))

    @cached_property
    def up(self) -> Bools:
        return self.is_up(STATION, len(self.scenario.stations))

    @property
    def briefed(self) -> Bools:
        """The stations that are briefed from here."""
        return self.up

    @cached_property
    def operators(self) -> Ints:
        """Likewise."""
        return np.flatnonzero(self.is_up(OPERATOR, len(self.scenario.stations.operators)))

    @property
    def hubs(self) -> Hubs | None:
        sharing = self.scenario.sharing
        return self.scenario.population.hubs or (sharing.hubs if sharing.partners else None)

    @property
    def zone_operator(self) -> Ints:
        return self.scenario.demand.zones.operator

    def zone_numbers(self, zones: Ints) -> Ints:
        """In the whole network."""
        return zones

    @cached_property
    def coverage(self) -> Coverage:
        scenario, sharing = self.scenario, self.scenario.sharing
        return scenario.population.cover(
            scenario.demand.zones, self.up, sharing.radio_network, sharing.in_area
        )

    @cached_property
    def own_zones(self) -> list[Ints]:
        """By station: where it is the strongest."""
        return groups(self.coverage.station[:, 0], len(self.up))

    @cached_property
    def networks(self) -> list[Ints]:
        """The briefed stations of each operator, or of operators that share radios."""
        stations = self.scenario.stations
        network = np.where(self.briefed, self.scenario.sharing.radio_network[stations.operator], -1)
        return [members for members in groups(network, len(stations.operators)) if len(members)]

    def groups_of(self, size: int) -> list[Ints]:
        """Near neighbours within each network."""
        position_m = self.scenario.stations.position_m
        return [group for members in self.networks for group in split_at_most(position_m, members, size)]


class Maps(NamedTuple):
    delay_s: Floats  # By zone.
    station: NDArray[np.int32]  # Zones x listed contents: who serves each.
    content: Ints


class Routes(NamedTuple):
    """A row for each zone and each response in its mix, with its candidates' prices, rates and hubs' prices."""

    zone: Ints
    share: Floats
    price: Floats
    rate_bps: Floats
    hub_price: Floats


def briefer_for(scenario: Scenario, down: frozenset[int] = frozenset()) -> "Briefer":
    briefer: Briefer = load(scenario.model.briefer)(Topology(scenario, down))
    return briefer


class Briefer(ABC):
    sells_storage = False
    holds_whole_contents = False
    has_equal_caches = False  # Within a group.
    obstacle_to_shards: str | None = None  # Why all of the model's stations need one coordinator.

    def __init__(self, topology: Topology) -> None:
        self.topology, self.scenario, self.settings = topology, topology.scenario, topology.scenario.settings

    @abstractmethod
    def set_up_model(self, setup: pb.StationSetup, group: Ints) -> None:
        """Fill in the model's own part, which all the stations of a group share."""

    @abstractmethod
    def find_neighbours(self) -> Iterator[tuple[int, Ints]]:
        """Stations, each with those that it must hear from, the most important first."""

    @abstractmethod
    def demand_posts(self, demand: ZoneDemand) -> Iterator[Post]:
        """Each station's `Tastes` and `Demand`."""

    @abstractmethod
    def set_up_zones(self, setup: pb.StationSetup, station: int, near: Ints) -> None: ...

    @abstractmethod
    def shortlist(self, demand: EpochDemand) -> Ints: ...

    @abstractmethod
    def idle_savings(self) -> tuple[Ints, Floats]:
        """By zone: the stations whose copies it can use, padded with -1, and the seconds that a byte of each saves."""

    def mean_bytes(self, demand: EpochDemand) -> float:
        return demand.mean_bytes

    def assumptions(self) -> list[str]:
        return []

    def link_facts(self) -> LinkFacts | None:
        return None

    def units(self) -> Ints | None:
        """By station, a number that is the same for those that must be in one shard."""
        return None

    def read_maps(self, outcomes: Mapping[int, pb.Outcome], listed: Ints) -> Maps | None:
        return None

    def read_routes(self, outcomes: Mapping[int, pb.Outcome]) -> Routes | None:
        return None

    @cached_property
    def groups(self) -> list[Ints]:
        """Stations that serve the same users or share their contents."""
        return self.topology.networks

    @cached_property
    def neighbours(self) -> list[Ints]:
        found = [np.empty(0, np.int64)] * len(self.scenario.stations)
        for station, near in self.find_neighbours():
            found[station] = near[(near >= 0) & (near != station)]
        return found

    @cached_property
    def nearness(self) -> csr_array:
        """Stations x stations: in what share of a row's own zones the column is the second best."""
        station, count = self.topology.coverage.station, len(self.topology.up)
        first, second = np.pad(station, ((0, 0), (0, 1)), constant_values=-1)[:, :2].T
        zones, pairs = np.bincount(first[first >= 0], minlength=count), second >= 0
        return csr_array((1 / zones[first[pairs]], (first[pairs], second[pairs])), shape=(count, count))

    def near(self, station: int) -> Ints:
        """The rows of a station's own tables: itself, then its neighbours."""
        return np.append(station, self.neighbours[station])

    def audiences(self) -> list[Ints]:
        """By station: those that must hear from it."""
        return inverted(self.neighbours, len(self.neighbours))

    def leased_bytes(self) -> Ints:
        """By station. One that is down, or whose operator is, leases nothing."""
        stations = self.scenario.stations
        share = np.zeros(len(stations.operators))
        for number in self.topology.operators.tolist():
            share[number] = self.scenario.operator_settings(number).lease_share
        return np.rint(stations.cache_bytes * share[stations.operator] * self.topology.briefed).astype(
            np.int64
        )

    @cached_property
    def roster(self) -> Roster:
        return replace(self.bare_roster, neighbours=self.neighbours, links=self.link_facts())

    @cached_property
    def bare_roster(self) -> Roster:
        """Without who hears whom, which takes long to find and which the root of several shards does not need."""
        topology, stations = self.topology, self.scenario.stations
        providers = self.scenario.contents.providers
        if not topology.up.any():
            raise RunError("Every station is down, so there is nothing left to control.")
        return Roster(
            stations=np.flatnonzero(topology.briefed),
            operators=topology.operators,
            providers=np.flatnonzero(topology.is_up(PROVIDER, len(providers))),
            provider_count=len(providers),
            operator_count=len(stations.operators),
            operator_of=stations.operator,
            cache_bytes=stations.cache_bytes,
            neighbours=[],
            groups=self.groups,
            links=None,
            shards=Communicator(),
        )

    def listed_demand(self, epoch: int, demand: EpochDemand, lists_all: bool = False) -> ListedDemand:
        listed = np.arange(len(demand.size_bytes)) if lists_all else self.shortlist(demand)
        return ListedDemand(epoch, self.scenario.contents, demand, listed, self.mean_bytes(demand))

    def news(
        self, demand: ZoneDemand, catalogue: pb.Catalogue, planner: str, compact: bool
    ) -> Iterator[Post]:
        roster, for_stations = self.roster, catalogue.copy()
        if planner == "market":  # They go by their own users' tastes alone.
            for_stations.popularity = ()
        if compact:  # In a large network this message is a third of all the bytes.
            for_stations.narrow(demand.listed_count)
        yield Post(roster.to_parties, catalogue)
        yield Post(roster.to_stations, for_stations)
        yield from self.demand_posts(demand)
