"""A station's cache: what it holds, what its neighbours hold, and what to fetch and evict."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from edgemarket.agents import plugins
from edgemarket.agents.agent import Agent, Refusal
from edgemarket.agents.stations.items import Items, whole_contents
from edgemarket.arrays import MB, Bools, Floats, Ints, best_first, sum_by
from edgemarket.models.knapsack import take_in_order
from edgemarket.models.ribbon import Pieces
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire import setup_pb2
from edgemarket.wire.addresses import STATION
from edgemarket.wire.packing import ONE_I32, f64, i32, i64, pack_f64, pack_i32, pack_i64

_NO_ITEMS = np.empty(0, np.int64)


@dataclass(frozen=True)
class StationView:
    """What a user's placement policy is shown. Each array has an entry for each content on the shortlist."""

    station: str
    epoch: int
    cache_mb: float
    contents: list[str]
    size_mb: Floats
    rate_per_s: Floats  # Of requests where this station is the strongest.
    popularity: Floats  # Share of all requests in the network.


class Station(Agent, ABC):
    def __init__(self, setup: setup_pb2.AgentSetup) -> None:
        super().__init__(setup)
        self.name = setup.name
        self.setup = station = setup.station
        self.neighbours = i32(station.neighbours)
        self.row_of = {STATION + neighbour: row for row, neighbour in enumerate(self.neighbours.tolist())}
        self.audience = tuple((STATION + i32(station.audience)).tolist())
        self.cache_bytes = int(i64(station.cache_bytes)[0])
        self.subscriber = i32(station.subscriber)
        self.own_zones = len(self.subscriber)
        if station.HasField(
            "policy"
        ):  # A host that lacks the class should refuse the run, not cache nothing.
            plugins.create(station.policy, "score", {})
        self.state = setup_pb2.StationState.FromString(setup.snapshot)
        self.stored_before = Pieces(
            i64(self.state.content), i64(self.state.start_byte), i64(self.state.end_byte)
        )

    @abstractmethod
    def on_measure(self, sender: int, measure: pb.Measure) -> None:
        """Report an Outcome."""

    def on_catalogue(self, sender: int, catalogue: pb.Catalogue) -> None:
        self.catalogue = catalogue

    def on_tastes(self, sender: int, tastes: pb.Tastes) -> None:
        self.contents = whole_contents(self.catalogue, tastes)

    def on_demand(self, sender: int, demand: pb.Demand) -> None:
        self.rate_per_s = f64(demand.rate_per_s)
        self.taste = i32(demand.taste)
        self._remembered: dict[str, Ints] = {}

    def on_begin(self, sender: int, begin: pb.Begin) -> None:
        self.shelve(self.contents)

    def shelve(self, items: Items, held: Bools | None = None) -> None:
        """Start counting in other items. Row 0 of `held` is this station."""
        self.items = items
        self.held = np.zeros((len(self.neighbours), items.count), dtype=bool) if held is None else held
        self.room_bytes = self.cache_bytes - int(items.size_bytes[self.held[0]].sum())

    def break_blocks(self) -> None:
        """Every station does this in the same round, so neighbours keep agreeing on what an item is."""
        if self.items.for_sale:
            self.shelve(self.items.split, self.held.take(self.items.item_of_piece, axis=1))

    def add(self, item: int) -> None:
        """`change` for the usual case of one item, where NumPy would cost more than all the rest."""
        self.notice_one(0, item)
        self.room_bytes -= self.items.size_bytes.item(item)
        self.send(self.audience, pb.CacheChange(added=ONE_I32.pack(item)))

    def change(self, added: Ints, removed: Ints = _NO_ITEMS) -> None:
        """Change the cache and tell the neighbours."""
        if len(added) or len(removed):
            self.notice(0, added, removed)
            size_bytes = self.items.size_bytes
            self.room_bytes += int(size_bytes[removed].sum() - size_bytes[added].sum())
            self.send(self.audience, pb.CacheChange(added=pack_i32(added), removed=pack_i32(removed)))

    def replace(self, items: Ints) -> None:
        wanted = np.zeros(self.items.count, dtype=bool)
        wanted[items] = True
        self.change(np.flatnonzero(wanted & ~self.held[0]), np.flatnonzero(self.held[0] & ~wanted))

    def notice_one(self, row: int, item: int) -> None:
        self.held[row, item] = True

    def notice(self, row: int, added: Ints, removed: Ints) -> None:
        self.held[row, added] = True
        self.held[row, removed] = False

    def on_cache_change(self, sender: int, change: pb.CacheChange) -> None:
        added, removed = change.added, change.removed
        try:
            if len(added) == ONE_I32.size and not removed:
                self.notice_one(self.row_of[sender], *ONE_I32.unpack(added))
            else:
                self.notice(self.row_of[sender], i32(added), i32(removed))
        except (KeyError, IndexError):
            raise Refusal("it is no neighbour, or names an unknown item") from None

    def fill(self, order: Ints, enough_bytes: int | None = None) -> bool:
        """Add the items that fit, in order. Returns whether any did."""
        fresh = order[~self.held[0, order]]
        taken = take_in_order(fresh, self.items.size_bytes, self.room_bytes, enough_bytes or self.room_bytes)
        self.change(taken)
        return bool(len(taken))

    def local_rate_per_s(self) -> Floats:
        """Requests for each listed content from its own zones."""
        share = self.contents.shortlist.share
        by_taste = sum_by(self.taste[: self.own_zones], self.rate_per_s[: self.own_zones], len(share))
        return np.asarray((by_taste[:, None] * share).sum(axis=0))

    def on_fill_popular(self, sender: int, order: pb.FillPopular) -> None:
        score = self.local_rate_per_s() if order.local else self.contents.shortlist.popularity
        ranking = best_first(score / self.items.size_bytes if order.per_byte else score)
        self.fill(ranking[score[ranking] > 0])

    def on_fill_custom(self, sender: int, order: pb.FillCustom) -> None:
        view = StationView(
            station=self.name,
            epoch=self.catalogue.epoch,
            cache_mb=self.cache_bytes / MB,
            contents=list(self.catalogue.names),
            size_mb=self.items.size_bytes / MB,
            rate_per_s=self.local_rate_per_s(),
            popularity=self.contents.shortlist.popularity.copy(),
        )
        try:
            score = np.array(plugins.create(self.setup.policy, "score", {}).score(view), dtype=np.float64)
            if score.shape != (self.items.count,) or not np.isfinite(score).all():
                raise ValueError(f"expected {self.items.count} finite scores, one for each content")
        except (Exception, SystemExit) as error:
            self.report(pb.Incident(agent=self.address, cause=f"cached nothing: {plugins.describe(error)}"))
            return
        self.fill(best_first(score)[: np.count_nonzero(score > 0)])

    def on_remember(self, sender: int, order: pb.Remember) -> None:
        self._remembered[order.label] = np.flatnonzero(self.held[0])

    def on_recall(self, sender: int, order: pb.Recall) -> None:
        self.replace(self._remembered[order.label])

    def stored(self) -> Pieces:
        return self.items.in_catalogue[np.flatnonzero(self.held[0][self.items.item_of_piece])]

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        now = self.stored()
        before = self.stored_before
        content, row = np.unique(np.append(now.content, before.content), return_inverse=True)
        row_now, row_before = row[: len(now.content)], row[len(now.content) :]
        stored = sum_by(row_now, now.size_bytes, len(content))
        kept = sum_by(row_now, now.bytes_within(before), len(content))
        self.report(
            pb.Inventory(
                content=pack_i32(content),
                stored_bytes=pack_i64(stored),
                fetch_bytes=pack_i64(stored - kept),
                evict_bytes=pack_i64(sum_by(row_before, before.size_bytes, len(content)) - kept),
            )
        )
        self.stored_before = now
        self.state.content = pack_i64(now.content)
        self.state.start_byte = pack_i64(now.start_byte)
        self.state.end_byte = pack_i64(now.end_byte)
        self.report(pb.Snapshot(state=self.state.SerializeToString(deterministic=True)))

    def outcome(
        self, provider_waiting: Floats, zone_waiting: Floats, hits_per_s: float, backhaul_bps: Floats
    ) -> pb.Outcome:
        """`backhaul_bps` is by neighbour, and may stop short."""
        fetching = np.flatnonzero(backhaul_bps)
        return pb.Outcome(
            requests_per_s=self.rate_per_s[: self.own_zones].sum(),
            hits_per_s=hits_per_s,
            provider_waiting=pack_f64(provider_waiting),
            subscriber_waiting=pack_f64(sum_by(self.subscriber, zone_waiting, self.setup.operators)),
            backhaul_station=pack_i32(self.neighbours[fetching]),
            backhaul_bps=pack_f64(backhaul_bps[fetching]),
        )
