"""Filling a cache: as assigned, by a score that needs no delay model, or by the waiting that items would save."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from edgemarket import plugins
from edgemarket.agents.station.cache import Cache
from edgemarket.agents.station.items import in_pieces
from edgemarket.agents.station.site import Site
from edgemarket.arrays import MB, Bools, Floats, Ints
from edgemarket.kernels.knapsack import best_items
from edgemarket.kernels.market.ribbon import Pieces
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION

_ROUNDING = 1e-9


@dataclass(frozen=True)
class StationView:
    """One station, as given to a policy's `score(view)`. Each array has an entry for each content.

    It shows the whole catalogue, unless contents × stations exceeds 20 million. Then it shows only the shortlist of
    popular contents, and the run warns.
    """

    station: str
    """The agent's name, such as `station/operator-1/s1`."""
    epoch: int
    """The current epoch, from 0."""
    cache_mb: float
    """The cache's size."""
    contents: list[str]
    """The contents' ids."""
    size_mb: Floats
    """Each content's size."""
    rate_per_s: Floats
    """Each content's request rate among users whose strongest station this is."""
    popularity: Floats
    """Each content's share of all requests in the network."""
    station_id: str = ""
    """The id in the tables, such as `s1`."""


@dataclass
class Ranker:
    site: Site
    cache: Cache

    def on_fill_popular(self, sender: int, order: pb.FillPopular) -> None:
        shortlist = self.site.shortlist
        score = self.site.own_rate_per_s() if order.local else shortlist.popularity
        self._fill(score / shortlist.size_bytes if order.per_byte else score.copy())

    def _fill(self, score: Floats) -> None:
        self.cache.change(self.cache.best_that_fit(score, self.cache.room_bytes))

    def on_fill_assigned(self, sender: int, order: pb.FillAssigned) -> None:
        site = self.site
        items = site.cuts.derive(in_pieces, site.shortlist)
        content, stored_bytes = site.assignment.content, site.assignment.stored_bytes
        self.cache.empty(items)
        self.cache.change(items.pieces.bytes_within(Pieces(content, 0 * content, stored_bytes)).nonzero()[0])

    def on_fill_custom(self, sender: int, order: pb.FillCustom) -> None:
        site, catalogue, contents = self.site, self.site.catalogue, self.site.contents
        view = StationView(
            station=site.name,
            epoch=catalogue.epoch,
            cache_mb=site.cache_bytes / MB,
            contents=list(catalogue.names),
            size_mb=contents.size_bytes / MB,
            rate_per_s=site.own_rate_per_s(),
            popularity=contents.shortlist.popularity.copy(),
            station_id=site.setup.id,
        )
        try:
            score = np.array(plugins.create(site.setup.policy, "score", {}).score(view), dtype=np.float64)
            if score.shape != (contents.count,) or not np.isfinite(score).all():
                raise ValueError(f"expected {contents.count} finite scores, one for each content")
        except (Exception, SystemExit) as error:
            site.outbox.blame(site.address, f"cached nothing: {plugins.describe(error)}")
            return
        self._fill(score)


class Valuator(ABC):
    """What items are worth in a cache. A model gives `savings`, and the rest where it knows better."""

    def __init__(self, cache: Cache) -> None:
        self.cache = cache

    @abstractmethod
    def savings(self, held: Bools) -> Floats:
        """The waiting saved each second by holding each item, if the neighbours held `held`."""

    def gain_of(self, items: Ints, saving: Floats) -> float:
        """The waiting saved each second by holding `items` in place of the present cache."""
        return float(saving[items].sum() - saving[self.cache.own].sum())

    def additions(self, order: pb.FillGreedy, enough_bytes: int) -> Ints:
        """What to take in one greedy round."""
        cache = self.cache
        return cache.best_that_fit(self.savings(cache.held) / cache.items.size_bytes, enough_bytes)

    def best_addition(self, per_byte: bool) -> tuple[int, float]:
        """The best item that fits and its score, which is not positive if there is none."""
        cache, size_bytes = self.cache, self.cache.items.size_bytes
        score = self.savings(cache.held) / (size_bytes if per_byte else 1)
        score[cache.own | (size_bytes > cache.room_bytes)] = 0.0
        return (int(score.argmax()), float(score.max())) if len(score) else (-1, 0.0)


@dataclass
class Picker:
    site: Site
    cache: Cache
    valuator: Valuator
    _per_byte: bool = False

    def on_fill_greedy(self, sender: int, order: pb.FillGreedy) -> None:
        cache = self.cache
        cache.break_blocks()
        progress = pb.Progress()
        if cache.room_bytes >= cache.items.least_bytes:
            added = self.valuator.additions(order, max(self.site.cache_bytes // order.most_rounds, 1))
            cache.change(added)
            progress.changed = bool(len(added))
        self.site.outbox.report(progress)

    def on_propose(self, sender: int, order: pb.Propose) -> None:
        if order.pieces:
            self.cache.break_blocks()
        self._per_byte = order.per_byte
        self.site.outbox.later.append(self._propose)

    def on_commit(self, sender: int, order: pb.Commit) -> None:
        item, gain = self.valuator.best_addition(self._per_byte)
        if gain > order.bar:
            self.cache.add(item)

    def _propose(self) -> None:
        """And again after each round with mail, for as long as there is something to gain."""
        _, gain = self.valuator.best_addition(self._per_byte)
        self.site.outbox.report(pb.Proposal(gain=gain))
        if gain > 0:
            self.site.outbox.later.append(self._propose)

    def on_repick(self, sender: int, order: pb.Repick) -> None:
        held = self.cache.held
        saving = wishful = self.valuator.savings(held)
        if order.HasField("rival"):
            without_rival = held.copy()
            without_rival[self.site.row_of[STATION + order.rival]] = False
            wishful = self.valuator.savings(without_rival)
        if order.afresh:
            wishful = np.where(held[0], 0.0, saving)
        items = best_items(wishful, self.cache.items.size_bytes, self.site.cache_bytes)
        gain = self.valuator.gain_of(items, saving)
        slack = _ROUNDING * saving.sum()
        tempted = wishful[items].sum() > wishful[held[0]].sum() + slack
        changed = bool(tempted and (gain > slack or order.HasField("rival") or order.afresh))
        if changed:
            self.cache.replace(items)
        self.site.outbox.report(pb.Progress(changed=changed, gain=gain - slack if changed else 0.0))
