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
from edgemarket.arrays import Bools, Floats, Ints, occupied_groups
from edgemarket.kernels.delay import links, serving
from edgemarket.wire import typed_pb2 as pb

_ITSELF = np.zeros(1, np.int64)


class PartneredServiceArea(LinkedServiceArea):
    def __init__(self, site: Site, cache: Cache, reach: serving.Reach) -> None:
        super().__init__(site, cache, reach)
        setup = site.setup.flow.links.partners
        self._links = self._links._replace(partner_s=setup.latency_s)
        self._masts = self._join(MAST, setup.mast)
        is_in_use = np.isfinite(setup.latency_s)
        self._partnerships = self._join(PARTNERSHIP, setup.partnership) if is_in_use else []

    def _join(self, scope: int, joined: pb.Joined) -> list[Ints]:
        """The rows of each such set that it watches."""
        label = joined.label
        sets = [
            rows
            for _, rows in occupied_groups(np.unique(label, return_inverse=True)[1])
            if label[rows[0]] >= 0
        ]
        for rows in _touching(sets, _ITSELF):
            self._sets[scope] = PeerSet(rows[1:], tuple(joined.storage))
        return sets

    def _goods(self, held: Bools, requests_per_bit: Floats, share: Floats, bits: Floats) -> links.Goods:
        goods = super()._goods(held, requests_per_bit, share, bits)
        if self._masts:
            goods = goods._replace(held=held | _held_by_any(held, self._masts))
        return (
            goods._replace(at_partners=_held_by_any(held, self._partnerships))
            if self._partnerships
            else goods
        )

    def _given_wider_sets(self, goods: links.Goods, rows: Ints) -> links.Goods:
        for members in _touching(self._partnerships, rows):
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
        for members in _touching(self._partnerships, candidates):
            lacking = self._all_goods(links.with_rows(held, members, False))
            gains = links.first_partner_gains(own, self.price, self._links, lacking, members)
            yield PARTNERSHIP, members, gains
        for members in _touching(self._masts, candidates):
            yield from self._for_mates(members, self._given_wider_sets(self._all_goods(held), members))

    def _for_mates(self, members: Ints, goods: links.Goods) -> Iterator[tuple[int, Ints, serving.Gains]]:
        """A station counts for itself the zones that it can serve, so each is told only of the others."""
        own = self.own
        serves_mast = np.isin(own.station, members).any(axis=1)
        for row in members.tolist():
            if (unseen := serves_mast & (own.station != row).all(axis=1)).any():
                zones = serving.Reach._make(column[unseen] for column in own)
                gains = links.own_gains(zones, self.price, self._links, goods, members, self._links.hub[row])
                yield MAST, np.array([row]), gains


def _touching(sets: list[Ints], rows: Ints) -> list[Ints]:
    wanted = set(rows.tolist())
    return [members for members in sets if not wanted.isdisjoint(members.tolist())]


def _held_by_any(held: Bools, sets: list[Ints]) -> Bools:
    """By station and item: whether some station of its set holds it."""
    found = np.zeros_like(held)
    for members in sets:
        found[members] = held[members].any(axis=0)
    return found
