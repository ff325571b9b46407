"""Placement with no market. Stations report their gains, and those that cannot affect each other act at once.

The greedy adds the one best pair of station and item at each step, without taking the steps one by one. A gain only
ever falls, so an old report is still a ceiling. If a station's gain is above all its neighbours' ceilings, the
sequential greedy would take its pair before any of theirs, and all such stations can act in the same round.

Exchanges then improve a placement. In a move, a station picks its whole cache again. With a partner it may first do
so at a loss: it takes the best items as if the partner held nothing, or it gives up all it has. The partner makes the
best of that, and the first answers. A move that does not gain in all is undone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgemarket.arrays import are_among
from edgemarket.coordinator.measurement import Cost
from edgemarket.coordinator.planning import Planning
from edgemarket.coordinator.rounds import Roster, Rounds, addressed, replies
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION, Post, index_of


def add_best_pairs(planning: Planning, per_byte: bool, pieces: bool = False) -> Rounds[None]:
    roster = planning.roster
    rival = np.concatenate(roster.neighbours)
    station = np.repeat(np.arange(len(roster.neighbours)), [len(near) for near in roster.neighbours])
    wins_ties = station < rival
    ceiling = np.zeros(len(roster.neighbours))
    orders = roster.tell_stations(pb.Propose(per_byte=per_byte, pieces=pieces))
    asked = roster.to_stations
    while asked:
        for sender, proposal in replies((yield orders), pb.Proposal, asked).items():
            ceiling[index_of(sender)] = proposal.gain
        bar = np.zeros_like(ceiling)
        np.maximum.at(bar, station, np.where(wins_ties, np.nextafter(ceiling, 0)[rival], ceiling[rival]))
        asked = addressed(STATION, np.flatnonzero(ceiling > bar))
        orders = [Post((leader,), pb.Commit(bar=bar[index_of(leader)])) for leader in asked]


class Move(NamedTuple):
    station: int
    partner: int | None = None
    gives_up: bool = False

    @property
    def stations(self) -> list[int]:
        return [self.station] if self.partner is None else [self.station, self.partner]


_PARTNERS = 4
_CHECKS_A_PASS = 32


def exchange(
    roster: Roster, most_passes: int, cost: Cost, check: Callable[[], Rounds[Cost]] | None
) -> Rounds[None]:
    """Make moves until none helps.

    Where stations' gains are estimates, `check` measures the real cost, and moves that raised it are taken back.
    """
    batches, shards = _schedule(roster), roster.shards
    (stations,) = yield from shards.total([len(roster.stations)])
    most_batches = yield from shards.most(len(batches))
    stride = 1 if stations <= _CHECKS_A_PASS else max(most_batches // 4, 1)
    yield roster.tell_stations(pb.Remember(label="checked"))
    for _ in range(most_passes):
        improved = False
        for first in range(0, most_batches, stride):
            kept = False
            for batch in batches[first : first + stride]:
                kept |= yield from _try_moves(batch)
            kept = yield from shards.anywhere(kept)
            if kept and check:
                after = yield from check()
                kept = after < cost
                cost = min(after, cost)
                yield roster.tell_stations((pb.Remember if kept else pb.Recall)(label="checked"))
                if not kept:
                    yield from check()
            improved |= kept
        if not improved:
            return


def _schedule(roster: Roster) -> list[list[Move]]:
    """Every move once, lone ones first, in batches whose moves cannot affect each other.

    Across a shard's border there are no partners, and two moves may still meet. The check of the cost covers that.
    """
    caching, can_move = roster.caching.tolist(), are_among(np.arange(len(roster.neighbours)), roster.caching)
    moves = [Move(station) for station in caching]
    for station in caching:
        near = roster.neighbours[station]
        partners = near[can_move[near]][:_PARTNERS].tolist()
        moves += [Move(station, partner, gives_up) for partner in partners for gives_up in (False, True)]
    batches: list[tuple[list[Move], set[int]]] = []
    for move in moves:
        batch = next((batch for batch in batches if batch[1].isdisjoint(move.stations)), None)
        if batch is None:
            batches.append(batch := ([], set()))
        batch[0].append(move)
        batch[1].update(move.stations, *(roster.neighbours[one].tolist() for one in move.stations))
    return [batch for batch, _ in batches]


def _try_moves(moves: list[Move]) -> Rounds[bool]:
    """Returns whether any was kept."""
    gain = dict.fromkeys(moves, 0.0)

    def repick(orders: dict[Move, tuple[int, pb.Repick]], before: list[Post]) -> Rounds[list[Move]]:
        posts = [Post((STATION + station,), order) for station, order in orders.values()]
        progress = replies((yield before + posts), pb.Progress, [post.recipients[0] for post in posts])
        for move, (station, _) in orders.items():
            gain[move] += progress[STATION + station].gain
        return [move for move, (station, _) in orders.items() if progress[STATION + station].changed]

    openings = {
        move: (move.station, pb.Repick(afresh=True) if move.gives_up else pb.Repick(rival=move.partner))
        for move in moves
    }
    started = yield from repick(openings, [_tell(moves, pb.Remember(label="move"))])
    pairs = [move for move in started if move.partner is not None]
    for side in (1, 0) if pairs else ():
        yield from repick({move: (move.stations[side], pb.Repick()) for move in pairs}, [])
    if lost := [move for move in pairs if gain[move] <= 0]:
        yield [_tell(lost, pb.Recall(label="move"))]
    return len(started) > len(lost)


def _tell(moves: list[Move], body: pb.Remember | pb.Recall) -> Post:
    return Post(tuple(STATION + station for move in moves for station in move.stations), body)
