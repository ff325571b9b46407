"""Chairing the talks between operators.

The chair seats the coalitions with the most declared surplus and passes the turn around each table. It makes no
offer itself. When someone walks away, the rest are seated again.
"""

from dataclasses import dataclass, field
from itertools import count
from typing import Literal

import numpy as np

from edgemarket.arrays import Floats
from edgemarket.coordinator.rounds import Rounds, replies
from edgemarket.models import games
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import OPERATOR, index_of
from edgemarket.wire.mail import Post
from edgemarket.wire.packing import f64, i32, pack_f64, pack_i32


@dataclass(frozen=True)
class Event:
    """A line of the minutes. `gains` are over standing alone, by operator."""

    kind: Literal["table", "offer", "accept", "reject", "walk away", "deal", "alone"]
    operator: int | None = None
    gains: dict[int, float] = field(default_factory=dict)
    surplus: float = 0.0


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


def negotiate(operators: int, close_enough: float) -> Rounds[Talks]:
    """Start in the round in which the operators are sent their prospects."""
    declared = np.zeros((2**operators, operators))
    for sender, declaration in replies(
        (yield []), pb.Declaration, range(OPERATOR, OPERATOR + operators)
    ).items():
        declared[i32(declaration.coalition), index_of(sender)] = f64(declaration.worth)
    talks = Talks(declared, games.alone(declared.sum(axis=1)), np.zeros(operators))
    undecided = 2**operators - 1
    while tables := [part for part in games.best_partition(talks.worth, undecided) if part.bit_count() > 1]:
        undecided &= ~(yield from _bargain(talks, tables[0], close_enough))
    talks.minutes += [Event("alone", operator) for operator in games.members(undecided)]
    return talks


def _bargain(talks: Talks, coalition: int, close_enough: float) -> Rounds[int]:
    """Returns who has decided: the whole coalition, or the one that walked away."""
    members, surplus = games.members(coalition), float(games.surplus(talks.worth)[coalition])
    claims = np.clip(games.best_contributions(talks.worth, coalition), 0.0, surplus)
    seats = tuple(OPERATOR + member for member in members)
    talks.minutes.append(
        Event("table", gains=dict(zip(members, claims.tolist(), strict=True)), surplus=surplus)
    )
    yield [
        Post(
            seats,
            pb.Table(
                members=pack_i32(members), claims=pack_f64(claims), surplus=surplus, close_enough=close_enough
            ),
        )
    ]
    for turn in count():
        seat = seats[turn % len(seats)]
        terms = replies((yield [Post((seat,), pb.Turn(opening=turn == 0))]), pb.Terms).get(seat)
        if terms is None:
            talks.minutes.append(Event("walk away", index_of(seat)))
            return 1 << index_of(seat)
        gains = f64(terms.gains)
        talks.minutes.append(Event("offer", index_of(seat), dict(zip(members, gains.tolist(), strict=True))))
        answers = replies((yield []), pb.Answer, set(seats) - {seat})
        accepted = {sender: answer.verdict == pb.Answer.ACCEPT for sender, answer in answers.items()}
        talks.minutes += [
            Event("accept" if yes else "reject", index_of(sender)) for sender, yes in accepted.items()
        ]
        if all(accepted.values()):
            break
    talks.payoff[members] += gains
    talks.transfer[members] = talks.payoff[members] - talks.declared[coalition, members]
    talks.coalitions.append(coalition)
    talks.minutes.append(
        Event("deal", gains=dict(zip(members, gains.tolist(), strict=True)), surplus=surplus)
    )
    return coalition
