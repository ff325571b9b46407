"""The hubs as they stand in an epoch: who keeps each, and who must hear of it. Likewise masts and partnerships."""

import numpy as np

from edgemarket.arrays import Ints, groups, inverted
from edgemarket.briefing.briefer import Topology
from edgemarket.coordinator.rounds import LinkFacts, addressed
from edgemarket.scenario.network.hubs import Hubs
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION

_NOBODY = np.empty(0, np.int64)


def peer_groups(scenario: Scenario, hubs: Hubs) -> Ints | None:
    """By station, a number that is the same for those that divide the catalogue. None if all keep to themselves."""
    partners, has_peers = scenario.sharing.partners, scenario.settings.links.peer_ms is not None
    if partners is None:
        return hubs.of_station if has_peers else None
    unit = hubs.of_station if has_peers else np.arange(len(hubs.of_station))
    partnership = np.full(
        unit.max() + 1, -1
    )  # By unit: a hub goes with it, even if only some of its stations are in.
    np.maximum.at(partnership, unit, partners.partnership)
    return np.where(partnership[unit] >= 0, len(partnership) + partnership[unit], unit)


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
        self._peer_group, self._partners = peer_groups(scenario, hubs), scenario.sharing.partners
        # Each kind's labels by station, and by label the stations that are up. The last is for the label -1.
        self._joined = [
            (label, [*groups(np.where(topology.up, label, -1), label.max() + 1), _NOBODY])
            for label in (self._partners[:2] if self._partners else ())
        ]
        self._distant = [self._further_peers(station) for station in range(len(near))]
        self._watchers = inverted(self._distant, len(near))

    def _further_peers(self, station: int) -> Ints:
        near = self._near[station]
        sets = [members[one] for label, members in self._joined for one in label[near].tolist()]
        if self._settings.peer_ms is not None:
            sets += [self._members[hub] for hub in self._hubs_near[station]]
        return np.setdiff1d(np.concatenate(sets), near) if sets else _NOBODY

    def facts(self) -> LinkFacts:
        aggregators = np.array([members[0] for members in self._members if self._briefed[members].any()])
        return LinkFacts(
            aggregators=addressed(STATION, aggregators) if self._settings.hub_mbps else (),
            peer_group=self._peer_group,
            has_partners=bool(self._partners),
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
        watched = np.append(self._near[station], self._distant[station])
        is_near = np.isin(self._hub_of[watched], self._hubs_near[station])  # A partner's hub need not be.
        links.hub = np.where(is_near, self.hub_rows(station, watched), -1)
        links.keeper = [self._members[near][0] for near in self._hubs_near[station]]
        members = self._members[hub]
        if station == members[0]:
            links.hub_audience = self._hub_audience[hub]
        links.storage_from, links.storage_to = self._place_among(members, station)
        if self._partners:
            mast, partnership = (
                pb.Joined(label=label[watched], storage=self._place_among(members[label[station]], station))
                for label, members in self._joined
            )
            links.partners = pb.PartnerSetup(
                mast=mast, partnership=partnership, latency_s=self._partners.latency_s
            )

    def _place_among(self, members: Ints, station: int) -> tuple[float, float]:
        """Of its cache, when theirs are laid end to end from 0 to 1."""
        cache_bytes = self._cache_bytes[members].astype(np.float64)
        in_all = cache_bytes.sum() or 1.0
        return cache_bytes[members < station].sum() / in_all, cache_bytes[members <= station].sum() / in_all
