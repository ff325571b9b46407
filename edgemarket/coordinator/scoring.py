"""A step under a scoring policy: operators hear what was served and who holds what, and name their candidates."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from edgemarket.arrays import PAIR_STRIDE, Floats, Ints, pair_keys, widened
from edgemarket.coordinator.rounds import NoValidAnswer, Roster, Rounds, replies
from edgemarket.kernels.forecast.observations import FEATURES, Observations, held_around
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, Post


class Candidates(NamedTuple):
    """Stations x candidates, for all stations. They come with scores, or else with features."""

    content: Ints  # Padded with -1.
    score: Floats
    features: Observations

    def scored(self, content_count: int) -> tuple[Ints, Floats]:
        """`pair_keys` and scores. An operator may be another party's, so a content that cannot be is left out."""
        station, rank = np.nonzero((self.content >= 0) & (self.content < content_count))
        return pair_keys(station, self.content[station, rank]), self.score[station, rank]


def neutral_terms(terms: dict[int, pb.CacheTerms]) -> dict[int, pb.CacheTerms]:
    """Under which the scores alone rank the contents."""
    return {
        station: pb.CacheTerms(byte_s=1.0, least_part=1.0, allowance_bytes=own.allowance_bytes)
        for station, own in terms.items()
    }


class ScoringRounds:
    def __init__(self, roster: Roster, nearness: csr_array, candidates: int, with_features: bool) -> None:
        """`nearness` is stations x stations."""
        self._operator_of, self._candidates, self._with_features = (
            roster.operator_of,
            candidates,
            with_features,
        )
        self._nearness = widened(nearness.indptr), widened(nearness.indices), nearness.data
        operator = roster.operator_of[roster.stations]
        self._stations = {
            one: roster.stations[operator == one]
            for one in np.intersect1d(roster.operators, operator).tolist()
        }

    def news(self, station: Ints, requests: pb.Requests, steps: int) -> list[Post]:
        """`station` is by request."""
        columns = {"station": station, "content": requests.content, "size_bytes": requests.size_bytes}
        rows = {one: self._operator_of[station] == one for one in self._stations}
        return [
            Post(
                (OPERATOR + one,),
                pb.NetworkRequests(steps=steps, **{name: every[own] for name, every in columns.items()}),
            )
            for one, own in rows.items()
        ]

    def call_scores(self, held: Ints) -> Rounds[Candidates]:
        """`held` has the `pair_keys` of all copies, rising."""
        _, near, nearness = held_around(held, *self._nearness)
        holder, neighbour = (self._operator_of[keys // PAIR_STRIDE] for keys in (held, near))
        calls = {
            OPERATOR + one: pb.CallScores(
                held=held[holder == one], near=near[neighbour == one], nearness=nearness[neighbour == one]
            )
            for one in self._stations
        }
        inbox = yield [Post((operator,), call) for operator, call in calls.items()]
        shape = len(self._operator_of), self._candidates
        features = np.zeros((*shape, len(FEATURES) * self._with_features), np.float32)
        found, answers = (
            Candidates(np.full(shape, -1), np.zeros(shape), features),
            replies(inbox, pb.Scores, calls),
        )
        for one, stations in self._stations.items():
            answer, own = answers[OPERATOR + one], (len(stations), self._candidates)
            try:
                found.content[stations] = answer.content.reshape(own)
                if self._with_features:
                    features[stations] = np.frombuffer(answer.features, "<f4").reshape(*own, len(FEATURES))
                else:
                    found.score[stations] = answer.score.reshape(own)
            except ValueError:
                raise NoValidAnswer([OPERATOR + one], "its scores have the wrong shape") from None
        return found
