"""The hubs as they stand in an epoch: who keeps each, and who must hear of it."""

import numpy as np

from edgemarket.arrays import Ints, groups, inverted
from edgemarket.briefing.briefer import Topology
from edgemarket.coordinator.rounds import LinkFacts, addressed
from edgemarket.scenario.network.hubs import Hubs
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION

_NOBODY = np.empty(0, np.int64)


class LinkMap:
    def __init__(self, topology: Topology, hubs: Hubs, near: list[Ints]) -> None:
        """`near` is by station: itself, then its neighbours."""
        scenario = topology.scenario
        self._settings, self._cache_bytes = scenario.settings.links, scenario.stations.cache_bytes
        self._hub_of, self._near, self._briefed = hubs.of_station, near, topology.briefed
        self._members = groups(np.where(topology.up, self._hub_of, -1), len(hubs.names))
        # By station: the hubs of its neighbours, its own first.
        self._hubs_near = [
            np.array(list(dict.fromkeys(self._hub_of[rows].tolist()))) if up else _NOBODY
            for rows, up in zip(near, topology.up, strict=True)
        ]
        self._hub_audience = inverted(self._hubs_near, len(hubs.names))
        self._distant = [self._further_peers(station) for station in range(len(near))]
        self._watchers = inverted(self._distant, len(near))

    def _further_peers(self, station: int) -> Ints:
        if self._settings.peer_ms is None:
            return _NOBODY
        members = np.concatenate([_NOBODY, *(self._members[hub] for hub in self._hubs_near[station])])
        return np.setdiff1d(members, self._near[station])

    def facts(self) -> LinkFacts:
        aggregators = np.array([members[0] for members in self._members if self._briefed[members].any()])
        return LinkFacts(
            aggregators=addressed(STATION, aggregators) if self._settings.hub_mbps else (),
            peer_group=None if self._settings.peer_ms is None else self._hub_of,
        )

    def hub_count(self, station: int) -> int:
        return len(self._hubs_near[station])

    def hub_rows(self, station: int, others: Ints) -> Ints:
        """Where the hubs of some other stations are in this one's own tables."""
        return np.asarray((self._hub_of[others][..., None] == self._hubs_near[station]).argmax(axis=-1))

    def set_up(self, setup: pb.StationSetup, station: int) -> None:
        settings, links, hub = self._settings, setup.flow.links, self._hub_of[station]
        setup.distant, setup.watchers = self._distant[station], self._watchers[station]
        links.origin_s = settings.origin_s
        if settings.peer_ms is not None:
            links.peer_s = settings.peer_s
        if settings.hub_mbps:
            links.hub_bps = 1e6 * settings.hub_mbps
        links.hub = self.hub_rows(station, np.append(self._near[station], self._distant[station]))
        links.keeper = [self._members[near][0] for near in self._hubs_near[station]]
        members = self._members[hub]
        if station == members[0]:
            links.hub_audience = self._hub_audience[hub]
        cache_bytes = self._cache_bytes[members].astype(np.float64)
        links.storage_from = cache_bytes[members < station].sum() / (cache_bytes.sum() or 1.0)
        links.storage_to = cache_bytes[members <= station].sum() / (cache_bytes.sum() or 1.0)
