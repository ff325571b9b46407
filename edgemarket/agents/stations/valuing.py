"""Stations that can say what each item is worth in their cache, and so can choose for themselves."""

from abc import abstractmethod

import numpy as np

from edgemarket.agents.stations.base import Station
from edgemarket.agents.stations.items import Items
from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.models.knapsack import best_items
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import STATION

_ROUNDING = 1e-9


class ValuingStation(Station):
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

    def shelve(self, items: Items, held: Bools | None = None) -> None:
        super().shelve(items, held)
        self._proposal, self._proposed_at = (-1, 0.0), -1
        self._gain_told = 0.0
        self._rival_gains: dict[int, float] = {}

    def on_propose(self, sender: int, order: pb.Propose) -> None:
        if order.pieces:
            self.break_blocks()
        if self._proposed_at != self.changes_seen:
            self._proposal, self._proposed_at = self.best_addition(order.per_byte), self.changes_seen
        if self._proposal[1] != self._gain_told:
            self._gain_told = self._proposal[1]
            self.send(self.audience, pb.Proposal(gain=self._gain_told))

    def on_proposal(self, sender: int, proposal: pb.Proposal) -> None:
        self._rival_gains[sender] = proposal.gain

    def on_commit(self, sender: int, order: pb.Commit) -> None:
        """Gains only ever fall, so the sequential greedy would take this pair before any neighbour's."""
        item, gain = self._proposal
        if gain > 0 and all(
            (gain, rival) > (other, self.address) for rival, other in self._rival_gains.items()
        ):
            self.change([item])
            self.report(pb.Progress(changed=True, gain=gain))

    def on_repick(self, sender: int, order: pb.Repick) -> None:
        saving = wishful = self.savings(self.held)
        if order.HasField("rival"):
            without_rival = self.held.copy()
            without_rival[self.row_of[STATION + order.rival]] = False
            wishful = self.savings(without_rival)
        if order.afresh:
            wishful = np.where(self.held[0], 0.0, saving)
        items = best_items(wishful, self.items.size_bytes, self.cache_bytes)
        gain, slack = self.gain_of(items, saving), _ROUNDING * saving.sum()
        tempted = wishful[items].sum() > wishful[self.held[0]].sum() + slack
        changed = bool(tempted and (gain > slack or order.HasField("rival") or order.afresh))
        if changed:
            self.replace(items)
        self.report(pb.Progress(changed=changed, gain=gain - slack if changed else 0.0))
