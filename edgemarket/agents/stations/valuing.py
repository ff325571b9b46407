"""Stations that can say what each item is worth in their cache, and so can choose for themselves."""

from abc import abstractmethod

import numpy as np

from edgemarket.agents.stations.base import Station
from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.models.knapsack import best_items
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import STATION

_ROUNDING = 1e-9


class ValuingStation(Station):
    _proposing: pb.Propose | None = None

    @abstractmethod
    def savings(self, held: Bools) -> Floats:
        """The waiting saved each second by holding each item, if the neighbours held `held`."""

    def gain_of(self, items: Ints, saving: Floats) -> float:
        """The waiting saved each second by holding `items` in place of the present cache."""
        return float(saving[items].sum() - saving[self.held[0]].sum())

    def best_addition(self, per_byte: bool) -> tuple[int, float]:
        """The best item that fits and its score, which is not positive if there is none."""
        size_bytes = self.items.size_bytes
        score = self.savings(self.held) / (size_bytes if per_byte else 1)
        score[self.held[0] | (size_bytes > self.room_bytes)] = 0.0
        return (int(score.argmax()), float(score.max())) if len(score) else (-1, 0.0)

    def on_propose(self, sender: int, order: pb.Propose) -> None:
        if order.pieces:
            self.break_blocks()
        self._proposing = order

    def on_commit(self, sender: int, order: pb.Commit) -> None:
        assert self._proposing is not None
        item, gain = self.best_addition(self._proposing.per_byte)
        if gain > order.bar:
            self.add(item)

    def end_round(self) -> None:
        if self._proposing is not None:
            _, gain = self.best_addition(self._proposing.per_byte)
            self.report(pb.Proposal(gain=gain))
            if gain <= 0:
                self._proposing = None

    def on_repick(self, sender: int, order: pb.Repick) -> None:
        saving = wishful = self.savings(self.held)
        if order.HasField("rival"):
            without_rival = self.held.copy()
            without_rival[self.row_of[STATION + order.rival]] = False
            wishful = self.savings(without_rival)
        if order.afresh:
            wishful = np.where(self.held[0], 0.0, saving)
        items = best_items(wishful, self.items.size_bytes, self.cache_bytes)
        gain = self.gain_of(items, saving)
        slack = _ROUNDING * saving.sum()
        tempted = wishful[items].sum() > wishful[self.held[0]].sum() + slack
        changed = bool(tempted and (gain > slack or order.HasField("rival") or order.afresh))
        if changed:
            self.replace(items)
        self.report(pb.Progress(changed=changed, gain=gain - slack if changed else 0.0))
