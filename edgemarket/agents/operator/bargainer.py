"""A network operator at the table with other operators.

Each member starts by claiming the most it adds to any group. While the claims add up to more than the surplus,
the member whose turn it is gives up what one more round of delay would cost it on the disputed amount: a share
1 - patience of it. For two members these concessions sum to Rubinstein's split, though neither knows the other's
patience.

A patient member would so reach its deadline with much in dispute, and have to give it all up at once. So it never
concedes less than would close the dispute in the turns that it has left, if the others did the same.
"""

import numpy as np

from edgemarket.agents.base import Outbox, Refusal
from edgemarket.arrays import Floats
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, index_of


class Bargainer:
    def __init__(self, setup: pb.AgentSetup, outbox: Outbox) -> None:
        self._index, self._outbox = index_of(setup.address), outbox
        self._setup = setup.operator
        self._turns_left = setup.operator.deadline
        self._table = pb.Table()
        self._members: list[int] = []
        self._claims: Floats = np.zeros(0)
        self._seat = 0

    def on_prospects(self, sender: int, prospects: pb.Prospects) -> None:
        partners = np.bitwise_count(prospects.coalition) - 1
        worth = (
            self._setup.value_of_time * prospects.waiting_saved_s
            + prospects.revenue
            - self._setup.backhaul_cost_per_gb * prospects.backhaul_gb
            - self._setup.sharing_cost * partners
        )
        self._outbox.report(pb.Declaration(coalition=prospects.coalition, worth=worth))

    def on_table(self, sender: int, table: pb.Table) -> None:
        self._table = table
        self._members = table.members.tolist()
        self._claims = table.claims
        self._seat = self._members.index(self._index)

    def on_turn(self, sender: int, turn: pb.Turn) -> None:
        if not self._turns_left:
            self._outbox.report(pb.Answer(verdict=pb.Answer.WALK_AWAY, for_deadline=True))
            return
        patient_share, hurried_share = 1 - self._setup.patience, 1 / (len(self._members) * self._turns_left)
        self._turns_left -= 1
        claims, seat, surplus = self._claims, self._seat, self._table.surplus
        if not turn.opening:
            disputed = max(claims.sum() - surplus, 0.0)
            claims[seat] = max(claims[seat] - max(patient_share, hurried_share) * disputed, 0.0)
            if disputed and hurried_share > patient_share:
                self._outbox.report(pb.Answer(for_deadline=True))
        claimed_by_others = claims.sum() - claims[seat]
        gains = claims * ((surplus - claims[seat]) / claimed_by_others if claimed_by_others else 0.0)
        gains[seat] = claims[seat]
        others = tuple(OPERATOR + member for member in self._members if member != self._index)
        self._outbox.send((*others, sender), pb.Terms(gains=gains))

    def on_terms(self, sender: int, terms: pb.Terms) -> None:
        gains = terms.gains
        if index_of(sender) not in self._members or len(gains) != len(self._members):
            raise Refusal("they are not for this table")
        proposer = self._members.index(index_of(sender))
        self._claims[proposer] = gains[proposer]
        offered = gains[self._seat]
        enough = offered >= self._claims[self._seat] - self._table.close_enough * self._table.surplus
        last_chance = not self._turns_left and offered > 0
        accepts = offered >= 0 and (enough or last_chance)
        verdict = pb.Answer.ACCEPT if accepts else pb.Answer.REJECT
        self._outbox.report(pb.Answer(verdict=verdict, for_deadline=bool(accepts and not enough)))
