"""The greedy that adds the one best pair of station and item at each step, without taking the steps one by one.

Stations report their best gains. A gain only ever falls, so an old report is still a ceiling. If a station's
gain is above all its neighbours' ceilings, the sequential greedy would take its pair before any of theirs, and
all such stations can act in the same round.
"""

import numpy as np

from edgemarket.coordinator.rounds import Roster, Rounds, addressed, replies
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.addresses import STATION, index_of
from edgemarket.wire.mail import Post


def add_best_pairs(roster: Roster, per_byte: bool, pieces: bool) -> Rounds[None]:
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
