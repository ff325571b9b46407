"""A network operator at the table with other operators.

Each member starts by claiming the most it adds to any group. While the claims add up to more than the surplus, a
member gives up what one more round of delay would cost it on the disputed amount: a share 1 - patience of it. For two
members who take turns these concessions sum to Rubinstein's split, though neither knows the other's patience.

A patient member would so reach its deadline with much in dispute, and have to give it all up at once. So it never
concedes less than would close the dispute in the rounds that it has left, if the others did the same.

A user's own class takes the place of that rule, and of nothing else.
"""

import numpy as np

from edgemarket import plugins
from edgemarket.agents.base import Outbox, Refusal
from edgemarket.agents.strategies import Bargaining
from edgemarket.arrays import Floats
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, index_of


def worth_of(prospects: pb.Prospects, terms: pb.OperatorSetup) -> Floats:
    """By row, to an operator with these terms, before transfers."""
    worth = (
        terms.value_of_time * prospects.waiting_saved_s
        + prospects.revenue
        - terms.backhaul_cost_per_gb * prospects.backhaul_gb
        - terms.sharing_cost * (np.bitwise_count(prospects.coalition) - 1)
    )
    if prospects.HasField("cache_months"):
        worth -= terms.cache_cost_per_month * prospects.cache_months
        worth -= terms.storage_cost_per_gb_month * prospects.gb_months
    return np.asarray(worth)


class Bargainer:
    def __init__(self, setup: pb.AgentSetup, outbox: Outbox) -> None:
        self._address, self._outbox, self._setup = setup.address, outbox, setup.operator
        self._own_class = None
        if setup.operator.HasField("bargainer"):
            self._own_class = plugins.create(setup.operator.bargainer, "claim", {})
        self._rounds_left = setup.operator.deadline
        self._gains: Floats = np.zeros(0)  # Over standing alone, by row of its prospects.
        self._table = pb.Table()
        self._members: list[int] = []
        self._claims: Floats = np.zeros(0)
        self._seat = self._round = 0

    def on_prospects(self, sender: int, prospects: pb.Prospects) -> None:
        worth = worth_of(prospects, self._setup)
        self._gains = worth - worth[prospects.coalition.argmin()]
        self._outbox.report(pb.Declaration(coalition=prospects.coalition, worth=worth))

    def on_posted_terms(self, sender: int, terms: pb.PostedTerms) -> None:
        accepts = self._gains[terms.row] + terms.transfer >= 0
        self._outbox.report(pb.Answer(verdict=pb.Answer.ACCEPT if accepts else pb.Answer.REJECT))

    def on_table(self, sender: int, table: pb.Table) -> None:
        self._table, self._round = table, 0
        self._members = table.members.tolist()
        self._claims = table.claims
        self._seat = self._members.index(index_of(self._address))

    def on_call_concession(self, sender: int, call: pb.CallConcession) -> None:
        self._claims = call.claims
        # There is no offer to accept after its last round, so in that one it gives what it must.
        if concession := self._concede(least_share=float(self._rounds_left == 1)):
            self._outbox.report(concession)

    def on_turn(self, sender: int, turn: pb.Turn) -> None:
        if not (concession := self._concede(holds=turn.opening)):
            return
        if concession.for_deadline:
            self._outbox.report(pb.Answer(for_deadline=True))
        claims, seat = self._claims, self._seat
        claims[seat] = concession.claim
        claimed_by_others = claims.sum() - claims[seat]
        gains = claims * (
            (self._table.surplus - claims[seat]) / claimed_by_others if claimed_by_others else 0.0
        )
        gains[seat] = claims[seat]
        others = tuple(OPERATOR + member for member in self._members if OPERATOR + member != self._address)
        self._outbox.send((*others, sender), pb.Terms(gains=gains))

    def _concede(self, least_share: float = 0.0, holds: bool = False) -> pb.Concession | None:
        """Use up a round. None if it has walked away."""
        if not self._rounds_left:
            self._outbox.report(pb.Answer(verdict=pb.Answer.WALK_AWAY, for_deadline=True))
            return None
        now = Bargaining(self._round, self._rounds_left, self._table.surplus, self._claims.copy(), self._seat)
        self._round, self._rounds_left = self._round + 1, self._rounds_left - 1
        if holds:
            return pb.Concession(claim=now.own_claim)
        if self._own_class:
            return self._ask_own_class(now)
        patient_share = 1 - self._setup.patience
        hurried_share = max(1 / (len(self._members) * now.rounds_left), least_share)
        return pb.Concession(
            claim=max(now.own_claim - max(patient_share, hurried_share) * now.disputed, 0.0),
            for_deadline=bool(now.disputed) and hurried_share > patient_share,
        )

    def _ask_own_class(self, now: Bargaining) -> pb.Concession | None:
        assert self._own_class
        before = now.own_claim
        try:
            if (claim := self._own_class.claim(now)) is None:
                self._outbox.report(pb.Answer(verdict=pb.Answer.WALK_AWAY))
                return None
            if np.isnan(claim := float(claim)):
                raise ValueError("a claim of NaN")
        except (Exception, SystemExit) as error:
            self._outbox.blame(self._address, f"kept its claim: {plugins.describe(error)}")
            claim = before
        return pb.Concession(claim=min(max(claim, 0.0), before))

    def on_terms(self, sender: int, terms: pb.Terms) -> None:
        gains = terms.gains
        if index_of(sender) not in self._members or len(gains) != len(self._members):
            raise Refusal("they are not for this table")
        proposer = self._members.index(index_of(sender))
        self._claims[proposer] = gains[proposer]
        offered = gains[self._seat]
        enough = offered >= self._claims[self._seat] - self._table.close_enough * self._table.surplus
        last_chance = not self._rounds_left and offered > 0 and not self._own_class
        accepts = offered >= 0 and (enough or last_chance)
        verdict = pb.Answer.ACCEPT if accepts else pb.Answer.REJECT
        self._outbox.report(pb.Answer(verdict=verdict, for_deadline=bool(accepts and not enough)))
