"""A station of the flow model whose operator shares caches with others.

A hub's first copy, in links.py, gains what it spares the hub's other stations. A deal adds two more such sets. Going
from no copy at all to one in this cache, each step is counted once:

    the partnership has it     all its stations are spared the way to the origin
    the hub has it             the hub's stations are spared the rest of the way to a partner
    the mast has it            the mast's stations have a hit

A copy gains each step that no other station of the set has taken already.
"""

from collections.abc import Iterator

import numpy as np

from edgemarket.agents.station.cache import Cache
from edgemarket.agents.station.delay.links import MAST, PARTNERSHIP, LinkedServiceArea, PeerSet, is_dealt
from edgemarket.agents.station.site import Site
from edgemarket.arrays import Bools, Floats, Ints, groups
from edgemarket.kernels.delay import links, serving
from edgemarket.wire import typed_pb2 as pb

_ITSELF = np.zeros(1, np.int64)


class _Sets:
    """The masts, or the partnerships, of the stations that it watches."""

    def __init__(self, label: Ints) -> None:
        self._number = np.unique(np.append(-1, label), return_inverse=True)[1][1:] - 1  # By row; -1 for none.
        self._rows = groups(self._number, self._number.max() + 1)

    def __bool__(self) -> bool:
        return bool(self._rows)

    def touching(self, rows: Ints) -> list[Ints]:
        """The rows of each set that has one of these."""
        return [self._rows[one] for one in sorted(set(self._number[rows].tolist()) - {-1})]

    def held_by_any(self, held: Bools) -> Bools:
        """By station and item: whether some station of its set holds it."""
        return links.held_in_sets(held, self._number, len(self._rows) + 1)[self._number]


class PartneredServiceArea(LinkedServiceArea):
    def __init__(self, site: Site, cache: Cache, reach: serving.Reach) -> None:
        super().__init__(site, cache, reach)
        setup = site.setup.flow.links.partners
        self._links = self._links._replace(partner_s=setup.latency_s)
        self._masts = self._join(MAST, setup.mast)
        self._partnerships = _Sets(np.full(len(cache.watched), -1))
        if np.isfinite(setup.latency_s):
            self._partnerships = self._join(PARTNERSHIP, setup.partnership)

    def _join(self, scope: int, joined: pb.Joined) -> _Sets:
        sets = _Sets(joined.label)
        for rows in sets.touching(_ITSELF):
            self._sets[scope] = PeerSet(rows[1:], tuple(joined.storage))
        return sets

    def _goods(self, held: Bools, requests_per_bit: Floats, share: Floats, bits: Floats) -> links.Goods:
        goods = super()._goods(held, requests_per_bit, share, bits)
        if self._masts:
            goods = goods._replace(held=held | self._masts.held_by_any(held))
        if self._partnerships:
            goods = goods._replace(at_partners=self._partnerships.held_by_any(held))
        return goods

    def _given_wider_sets(self, goods: links.Goods, rows: Ints) -> links.Goods:
        for members in self._partnerships.touching(rows):
            goods = goods._replace(at_partners=links.with_rows(goods.at_partners, members, True))
        return goods

    def _own_gains(self, held: Bools, goods: links.Goods, all_at_once: bool = False) -> serving.Gains:
        goods, mast = self._given_wider_sets(goods, _ITSELF), self._sets.get(MAST)
        if mast is None:
            return super()._own_gains(held, goods)
        gains = links.own_gains(self.reach, self.price, self._links, goods, np.append(0, mast.others))
        is_first = mast.lacks(held) & (is_dealt(held.shape[1], mast.storage) if all_at_once else True)
        return serving.Gains(gains.saving * is_first, gains.spared * is_first)

    def _first_copies_here(self, candidates: Ints) -> Iterator[tuple[int, Ints, serving.Gains]]:
        yield from super()._first_copies_here(candidates)
        own, held = self.own, self.cache.held
        for members in self._partnerships.touching(candidates):
            lacking = self._all_goods(links.with_rows(held, members, False))
            gains = links.first_partner_gains(own, self.price, self._links, lacking, members)
            yield PARTNERSHIP, members, gains
        if masts := self._masts.touching(candidates):
            goods = self._all_goods(held)
            for members in masts:
                yield from self._for_mates(members, self._given_wider_sets(goods, members))

    def _for_mates(self, members: Ints, goods: links.Goods) -> Iterator[tuple[int, Ints, serving.Gains]]:
        """A station counts for itself the zones that it can serve, so each is told only of the others."""
        own = self.own
        can_serve = (own.station == members[:, None, None]).any(axis=2)  # Members x zones.
        unseen, hub = can_serve.any(axis=0) & ~can_serve, self._links.hub[members]
        alike: dict[tuple[bytes, int], list[int]] = {}  # Those that serve none of them are told the same.
        for place in np.flatnonzero(unseen.any(axis=1)).tolist():
            alike.setdefault((unseen[place].tobytes(), hub[place]), []).append(place)
        for places in alike.values():
            zones = serving.Reach._make(column[unseen[places[0]]] for column in own)
            gains = links.own_gains(zones, self.price, self._links, goods, members, hub[places[0]])
            yield MAST, members[places], gains
