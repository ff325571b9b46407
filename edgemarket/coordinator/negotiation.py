"""Chairing the talks between operators.

The chair seats the coalitions with the most declared surplus and passes the turn around each table. It makes no
offer itself. When someone walks away, the rest are seated again.
"""

import math
from dataclasses import dataclass, field
from itertools import cycle
from typing import Literal

import numpy as np

from edgemarket.arrays import Floats
from edgemarket.coordinator.rounds import NoValidAnswer, Rounds, replies
from edgemarket.kernels.market import games
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, Post, index_of


@dataclass(frozen=True)
class Event:
    """A line of the minutes. `gains` are over standing alone, by operator."""

    kind: Literal["table", "offer", "accept", "reject", "walk away", "sent away", "deal", "alone"]
    operator: int | None = None
    gains: dict[int, float] = field(default_factory=dict)
    surplus: float = 0.0
    for_deadline: bool = False


@dataclass
class Talks:
    declared: Floats  # Coalitions x operators.
    payoff: Floats
    transfer: Floats
    coalitions: list[int] = field(default_factory=list)
    minutes: list[Event] = field(default_factory=list)

    @property
    def worth(self) -> Floats:
        return np.asarray(self.declared.sum(axis=1))

    def coalition_of(self, operator: int) -> int:
        """The one that it ends in, which may be itself alone."""
        return next((mask for mask in self.coalitions if mask >> operator & 1), 1 << operator)


def negotiate(operators: int, close_enough: float) -> Rounds[Talks]:
    """Start in the round in which the operators are sent their prospects."""
    declared = yield from _declarations(operators)
    talks = Talks(declared, games.alone(declared.sum(axis=1)), np.zeros(operators))
    undecided = 2**operators - 1
    while tables := [part for part in games.best_partition(talks.worth, undecided) if part.bit_count() > 1]:
        undecided &= ~(yield from _bargain(talks, tables[0], close_enough))
    talks.minutes += [Event("alone", operator) for operator in games.members(undecided)]
    return talks


def _declarations(operators: int) -> Rounds[Floats]:
    declared = np.zeros((2**operators, operators))
    everyone = range(OPERATOR, OPERATOR + operators)
    for sender, declaration in replies((yield []), pb.Declaration, everyone).items():
        operator = index_of(sender)
        coalitions = declaration.coalition
        if sorted(coalitions) != games.coalitions_with(operator, operators):
            raise NoValidAnswer([sender], "a declaration came that is not for the coalitions it could join")
        declared[coalitions, operator] = declaration.worth
    return declared


def _bargain(talks: Talks, coalition: int, close_enough: float) -> Rounds[int]:
    """Returns who has decided: the whole coalition, or the one that left."""
    members = games.members(coalition)
    seats = tuple(OPERATOR + member for member in members)
    surplus = float(games.surplus(talks.worth)[coalition])
    claims = np.clip(games.best_contributions(talks.worth, coalition), 0.0, surplus)

    def by_member(amounts: Floats) -> dict[int, float]:
        return dict(zip(members, amounts.tolist(), strict=True))

    talks.minutes.append(Event("table", gains=by_member(claims), surplus=surplus))
    table = pb.Table(members=members, claims=claims, surplus=surplus, close_enough=close_enough)
    yield [Post(seats, table)]
    for turn, seat in enumerate(cycle(seats)):
        proposer = index_of(seat)
        inbox = yield [Post((seat,), pb.Turn(opening=turn == 0))]
        terms, hurried = replies(inbox, pb.Terms).get(seat), replies(inbox, pb.Answer).get(seat, pb.Answer())
        if terms is None:
            talks.minutes.append(Event("walk away", proposer, for_deadline=True))
            return 1 << proposer
        gains = terms.gains
        if len(gains) != len(members) or not math.isclose(gains.sum(), surplus):
            talks.minutes.append(Event("sent away", proposer))
            return 1 << proposer
        talks.minutes.append(Event("offer", proposer, by_member(gains), for_deadline=hurried.for_deadline))
        answers = replies((yield []), pb.Answer, set(seats) - {seat})
        accepted = {sender: answer.verdict == pb.Answer.ACCEPT for sender, answer in answers.items()}
        talks.minutes += [
            Event("accept" if yes else "reject", index_of(one), for_deadline=answers[one].for_deadline)
            for one, yes in accepted.items()
        ]
        if all(accepted.values()):
            break
    talks.payoff[members] += gains
    talks.transfer[members] = talks.payoff[members] - talks.declared[coalition, members]
    talks.coalitions.append(coalition)
    talks.minutes.append(Event("deal", gains=by_member(gains), surplus=surplus))
    return coalition
