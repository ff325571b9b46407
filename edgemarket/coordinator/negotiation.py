"""Chairing the talks between operators.

Each operator first declares what each coalition is worth to it, under each option on offer. A protocol follows:

  simultaneous   The chair seats the coalitions with the most declared surplus, each under its best option. All members
                 concede in the same round, until their claims fit. No seat is first, so no name or order counts.
  alternating    Likewise, but members take turns to make an offer, in the order of their numbers.
  posted         The chair picks the coalitions, options and transfers from public figures alone, and asks once. What an
                 operator says cannot change its terms, so it does best to accept exactly those that gain. There is no
                 second offer, since the hope of one would be a reason to give a false answer to the first.

When someone walks away from a table, the rest are seated again.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import cycle, islice
from typing import Literal

import numpy as np

from edgemarket import limits
from edgemarket.arrays import Floats, Ints
from edgemarket.coordinator.rounds import NoValidAnswer, Rounds, replies
from edgemarket.kernels.market import games
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, Post, index_of

Kind = Literal[
    "table",
    "claims",
    "offer",
    "posted",
    "accept",
    "reject",
    "walk away",
    "sent away",
    "stalled",
    "deal",
    "alone",
]


@dataclass(frozen=True)
class Event:
    """A line of the minutes. `gains` are over standing alone, by operator."""

    kind: Kind
    operator: int | None = None
    gains: dict[int, float] = field(default_factory=dict)
    surplus: float = 0.0
    for_deadline: bool = False
    option: int = 0


@dataclass(frozen=True)
class Game:
    """What coalitions are worth to their members, before transfers."""

    by_option: Floats  # Options x coalitions x operators.

    @cached_property
    def best_option(self) -> Ints:
        """By coalition. Of equals, the first."""
        worth = self.by_option.sum(axis=2)
        return np.asarray((worth >= worth.max(axis=0) - 1e-9 * np.abs(worth).max()).argmax(axis=0))

    @cached_property
    def worth(self) -> Floats:
        """By coalition, under its best option."""
        return np.asarray(self.by_option[self.best_option, np.arange(len(self.best_option))].sum(axis=1))

    def tables(self, among: int) -> list[int]:
        return [part for part in games.best_partition(self.worth, among) if part.bit_count() > 1]


@dataclass
class Talks:
    declared: Game
    payoff: Floats
    transfer: Floats
    deals: dict[int, int] = field(default_factory=dict)  # Each coalition's option.
    minutes: list[Event] = field(default_factory=list)

    def deal_of(self, operator: int) -> tuple[int, int]:
        """The option and the coalition that it ends in, which may be itself alone."""
        mask = next((mask for mask in self.deals if mask >> operator & 1), 1 << operator)
        return self.deals.get(mask, 0), mask

    def close(self, coalition: int, option: int, gains: Floats, basis: Game) -> None:
        """`gains` are as that game has them."""
        members, declared = games.members(coalition), self.declared.by_option[option, coalition]
        own = basis.by_option[option, coalition, members]
        promised = games.alone(basis.worth)[members] + gains
        self.transfer[members] = promised - own
        self.payoff[members] = promised + (declared[members] - own)
        self.deals[coalition] = option
        gained = self.payoff[members] - games.alone(self.declared.worth)[members]
        self.minutes.append(Event("deal", gains=_by_member(coalition, gained), option=option))


def prospect_rows(operator: int, operators: int, options: int) -> tuple[Ints, Ints]:
    """The option and the coalition of each row of an operator's prospects. Alone it has only the first option."""
    masks = games.coalitions_with(operator, operators)
    rows = [(option, mask) for mask in masks for option in range(options if mask.bit_count() > 1 else 1)]
    option, coalition = np.array(rows).T
    return option, coalition


def negotiate(protocol: str, public: Game, close_enough: float) -> Rounds[Talks]:
    """Start in the round in which the operators are sent their prospects. Only posted terms go by `public`."""
    options, coalitions, operators = public.by_option.shape
    declared = yield from _declarations(options, operators)
    talks, undecided = Talks(declared, games.alone(declared.worth), np.zeros(operators)), coalitions - 1
    if protocol == "posted":
        for coalition in public.tables(undecided):
            yield from _post_terms(talks, coalition, public)
            undecided &= ~coalition
    while protocol != "posted" and (tables := declared.tables(undecided)):
        # Those who are left over wait for all tables, or it would matter which came first.
        for coalition in tables if protocol == "simultaneous" else tables[:1]:
            table = yield from _open_table(talks, coalition, close_enough)
            bargain = _concede_together if protocol == "simultaneous" else _take_turns
            undecided &= ~(yield from bargain(talks, coalition, table))
    talks.minutes += [Event("alone", operator) for operator in games.members(undecided)]
    return talks


def _declarations(options: int, operators: int) -> Rounds[Game]:
    declared = np.zeros((options, 2**operators, operators))
    everyone = range(OPERATOR, OPERATOR + operators)
    for sender, declaration in replies((yield []), pb.Declaration, everyone).items():
        operator, order = index_of(sender), np.argsort(declaration.coalition, kind="stable")
        option, coalition = prospect_rows(operator, operators, options)
        if not np.array_equal(declaration.coalition[order], coalition):
            raise NoValidAnswer([sender], "a declaration came that is not for the coalitions it could join")
        declared[option, coalition, operator] = declaration.worth[order]
        declared[:, 1 << operator] = declared[0, 1 << operator]
    return Game(declared)


def _by_member(coalition: int, amounts: Floats) -> dict[int, float]:
    return dict(zip(games.members(coalition), amounts.tolist(), strict=True))


def _seats(coalition: int) -> tuple[int, ...]:
    return tuple(OPERATOR + member for member in games.members(coalition))


def _open_table(talks: Talks, coalition: int, close_enough: float) -> Rounds[pb.Table]:
    worth, option = talks.declared.worth, int(talks.declared.best_option[coalition])
    surplus = float(games.surplus(worth)[coalition])
    claims = np.clip(games.best_contributions(worth, coalition), 0.0, surplus)
    talks.minutes.append(Event("table", gains=_by_member(coalition, claims), surplus=surplus, option=option))
    table = pb.Table(
        members=games.members(coalition), claims=claims, surplus=surplus, close_enough=close_enough
    )
    yield [Post(_seats(coalition), table)]
    return table


def _agree(talks: Talks, coalition: int, gains: Floats) -> int:
    talks.close(coalition, int(talks.declared.best_option[coalition]), gains, talks.declared)
    return coalition


def _concede_together(talks: Talks, coalition: int, table: pb.Table) -> Rounds[int]:
    """Returns who has decided: the whole coalition, or those that left."""
    seats, claims, surplus = _seats(coalition), table.claims, table.surplus
    for _ in range(limits.OFFERS + 1):
        inbox = yield [Post(seats, pb.CallConcession(claims=claims))]
        conceded = replies(inbox, pb.Concession)
        if gone := [seat for seat in seats if seat not in conceded]:
            for seat, answer in replies(inbox, pb.Answer, gone).items():
                if seat in gone:
                    talks.minutes.append(Event("walk away", index_of(seat), for_deadline=answer.for_deadline))
            return sum(1 << index_of(seat) for seat in gone)
        before, claims = claims, np.clip([conceded[seat].claim for seat in seats], 0.0, claims)
        if claims.sum() < surplus < before.sum():  # They passed each other, so stop them where they met.
            claims += (before - claims) * (surplus - claims.sum()) / (before - claims).sum()
        talks.minutes += [
            Event("claims", index_of(seat), {index_of(seat): claim}, for_deadline=conceded[seat].for_deadline)
            for seat, claim in zip(seats, claims.tolist(), strict=True)
        ]
        if claims.sum() <= (1 + table.close_enough) * surplus:
            final = claims if claims.any() else before
            return _agree(talks, coalition, final * surplus / final.sum())
    talks.minutes.append(Event("stalled", gains=_by_member(coalition, claims)))
    return coalition


def _take_turns(talks: Talks, coalition: int, table: pb.Table) -> Rounds[int]:
    """Likewise."""
    seats, gains = _seats(coalition), table.claims
    for turn, seat in enumerate(islice(cycle(seats), len(seats) * (limits.OFFERS + 1))):
        proposer = index_of(seat)
        inbox = yield [Post((seat,), pb.Turn(opening=turn == 0))]
        terms, answer = replies(inbox, pb.Terms).get(seat), replies(inbox, pb.Answer).get(seat, pb.Answer())
        if terms is None:
            talks.minutes.append(Event("walk away", proposer, for_deadline=answer.for_deadline))
            return 1 << proposer
        gains = terms.gains
        if len(gains) != len(seats) or not math.isclose(gains.sum(), table.surplus):
            talks.minutes.append(Event("sent away", proposer))
            return 1 << proposer
        talks.minutes.append(
            Event("offer", proposer, _by_member(coalition, gains), for_deadline=answer.for_deadline)
        )
        if _all_accept(talks, replies((yield []), pb.Answer, set(seats) - {seat})):
            return _agree(talks, coalition, gains)
    talks.minutes.append(Event("stalled", gains=_by_member(coalition, gains)))
    return coalition


def _all_accept(talks: Talks, answers: dict[int, pb.Answer]) -> bool:
    accepted = {sender: answer.verdict == pb.Answer.ACCEPT for sender, answer in answers.items()}
    talks.minutes += [
        Event("accept" if yes else "reject", index_of(one), for_deadline=answers[one].for_deadline)
        for one, yes in accepted.items()
    ]
    return all(accepted.values())


def _post_terms(talks: Talks, coalition: int, public: Game) -> Rounds[None]:
    """Each member is offered its Shapley value."""
    options, _, operators = public.by_option.shape
    members, option = games.members(coalition), int(public.best_option[coalition])
    among_them = games.with_best_partitions(games.subgame(public.worth, coalition))
    shares = games.shapley(among_them)
    gains, transfers = shares - games.alone(among_them), shares - public.by_option[option, coalition, members]
    talks.minutes.append(
        Event("posted", gains=_by_member(coalition, gains), surplus=gains.sum(), option=option)
    )
    posts = []
    for member, transfer in zip(members, transfers.tolist(), strict=True):
        row = np.searchsorted(prospect_rows(member, operators, options)[1], coalition) + option
        posts.append(Post((OPERATOR + member,), pb.PostedTerms(row=int(row), transfer=transfer)))
    answers = replies((yield posts), pb.Answer, _seats(coalition))
    if _all_accept(talks, {seat: answers[seat] for seat in _seats(coalition)}):
        talks.close(coalition, option, gains, public)
