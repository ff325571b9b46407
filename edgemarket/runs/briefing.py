"""The world's part: telling each agent what it would observe at the start of an epoch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from edgemarket.arrays import MB, Floats, Ints, best_first
from edgemarket.coordinator.rounds import addressed
from edgemarket.runs.topology import Topology
from edgemarket.scenario.demand import EpochDemand
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import STATION
from edgemarket.wire.mail import Post
from edgemarket.wire.packing import pack_f64, pack_i32, pack_i64

_ALWAYS_LISTED = 256


@dataclass(frozen=True)
class Briefing:
    topology: Topology
    epoch: int

    @cached_property
    def demand(self) -> EpochDemand:
        return self.topology.scenario.demand.at(self.epoch)

    @cached_property
    def listed(self) -> Ints:
        """The shortlist: each taste's favourites, enough to fill several caches. The rest is never cached."""
        scenario = self.topology.scenario
        share = self.demand.share
        size_bytes = self.demand.size_bytes
        if len(size_bytes) <= _ALWAYS_LISTED or scenario.settings.model == "coded":
            return np.arange(len(size_bytes))
        caches = scenario.settings.demand.shortlist_caches
        if not self.topology.by_zone:
            caches += max(map(len, self.topology.groups))
        depth_bytes = caches * scenario.stations.cache_bytes.max()
        listed = np.zeros(len(size_bytes), dtype=bool)
        rows: list[tuple[Any, Floats]] = [
            (share.indices[start:end], share.data[start:end])
            for start, end in zip(share.indptr, share.indptr[1:], strict=False)
        ]
        asked = np.flatnonzero(self.demand.popularity)
        for content, liking in [*rows, (asked, self.demand.popularity[asked])]:
            for score in (liking, liking / size_bytes[content]):
                ranked = content[best_first(score)]
                listed[ranked[: np.searchsorted(size_bytes[ranked].cumsum(), depth_bytes) + 1]] = True
        listed[best_first(self.demand.popularity)[:_ALWAYS_LISTED]] = True
        return np.flatnonzero(listed)

    @property
    def mean_bytes(self) -> float:
        return MB * (self.topology.scenario.settings.queue.mean_size_mb or 0) or self.demand.mean_bytes

    @cached_property
    def users(self) -> Floats:
        """By zone, for the overlap model."""
        demand, settings = self.demand, self.topology.scenario.settings
        if demand.users is not None:
            return demand.users
        return demand.rate_per_s * settings.epoch_s / settings.overlap.requests_per_user

    def posts(self, with_names: bool) -> list[Post]:
        roster = self.topology.roster
        contents = self.topology.scenario.contents
        listed = self.listed
        catalogue = pb.Catalogue(
            epoch=self.epoch,
            content=pack_i32(listed),
            size_bytes=pack_i64(self.demand.size_bytes[listed]),
            provider=pack_i32(contents.provider[listed]),
            popularity=pack_f64(self.demand.popularity[listed]),
            names=[contents.ids[content] for content in listed] if with_names else [],
            mean_bytes=self.mean_bytes,
        )
        everyone = Post(roster.to_operators + roster.to_providers + roster.to_stations, catalogue)
        return [everyone, *(self._by_zone() if self.topology.by_zone else self._by_station())]

    def _by_zone(self) -> list[Post]:
        """Stations whose zones have the same tastes share one message of them."""
        demand, settings = self.demand, self.topology.scenario.settings
        hearing: dict[tuple[int, ...], list[int]] = {}
        posts = []
        row_of = np.zeros(demand.share.shape[0], np.int64)
        for station in self.topology.roster.stations.tolist():
            zones = self.topology.zones[station]
            tastes = sorted(set(demand.taste[zones].tolist())) or [0]
            hearing.setdefault(tuple(tastes), []).append(STATION + station)
            row_of[tastes] = np.arange(len(tastes))
            body = pb.Demand(
                rate_per_s=pack_f64(demand.rate_per_s[zones]), taste=pack_i32(row_of[demand.taste[zones]])
            )
            if settings.model == "overlap":
                body.users = pack_f64(self.users[zones])
            posts.append(Post((STATION + station,), body))
        tastes_first = [
            Post(tuple(to), self._tastes(self._table[list(rows)])) for rows, to in hearing.items()
        ]
        return tastes_first + posts

    def _by_station(self) -> list[Post]:
        """Each member of a group has a taste of its own. In the coded model the group has one."""
        pooled = self.topology.scenario.settings.model == "coded"
        rate_per_s = self.station_rates.sum(axis=1)
        row_of = np.zeros(len(self.topology.up), np.int64)
        posts = []
        for group in self.topology.groups:
            posts.append(
                Post(addressed(STATION, group), self._tastes(self.blend(group, pooled) @ self._table))
            )
            row_of[group] = 0 if pooled else np.arange(len(group))
            for station in group.tolist():
                near = self.topology.near(station)
                body = pb.Demand(rate_per_s=pack_f64(rate_per_s[near]), taste=pack_i32(row_of[near]))
                posts.append(Post((STATION + station,), body))
        return posts

    @cached_property
    def station_rates(self) -> csr_array:
        """Requests a second of each taste, at the station nearest to them."""
        demand, nearest = self.demand, self.topology.coverage.station[:, 0]
        served = nearest >= 0
        shape = (len(self.topology.up), demand.share.shape[0])
        return csr_array((demand.rate_per_s[served], (nearest[served], demand.taste[served])), shape=shape)

    def blend(self, group: Ints, pooled: bool) -> csr_array:
        """Each member's mix of tastes, or the whole group's."""
        rates = csr_array(
            self.station_rates[group].sum(axis=0)[None] if pooled else self.station_rates[group]
        )
        total = rates.sum(axis=1)
        rates.data = rates.data / np.repeat(np.where(total > 0, total, 1.0), np.diff(rates.indptr))
        return rates

    @cached_property
    def _table(self) -> csr_array:
        """For each taste: its shares of the listed contents, then by provider its other requests and their bytes."""
        size_bytes, contents = self.demand.size_bytes, self.topology.scenario.contents
        listed = self.listed
        providers = len(contents.providers)
        tail = np.setdiff1d(np.arange(len(size_bytes)), listed, assume_unique=True)
        owner = len(listed) + contents.provider[tail]
        amount = np.concatenate([np.ones(len(size_bytes)), size_bytes[tail]])
        content = np.concatenate([listed, tail, tail])
        column = np.concatenate([np.arange(len(listed)), owner, owner + providers])
        gather = csr_array((amount, (content, column)), shape=(len(size_bytes), len(listed) + 2 * providers))
        return csr_array(self.demand.share @ gather)

    def _tastes(self, rows: csr_array) -> pb.Tastes:
        table: Floats = rows.toarray()
        tail_share, tail_bytes = np.hsplit(table[:, len(self.listed) :], 2)
        return pb.Tastes(
            rows=len(table),
            share=pack_f64(table[:, : len(self.listed)]),
            tail_share=pack_f64(tail_share),
            tail_bytes=pack_f64(tail_bytes),
        )
