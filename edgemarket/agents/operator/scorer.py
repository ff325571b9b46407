"""An operator whose caches follow a scoring policy: a user's class with `act`, or whoever steps an environment.

A station's few requests a step are not worth several messages each way. So the operator, which would pool the counts
anyway, counts and scores for all its stations at once.
"""

import numpy as np

from edgemarket import limits, plugins
from edgemarket.agents.base import Outbox, Refusal
from edgemarket.agents.operator.pool import Pool
from edgemarket.arrays import Floats, Ints
from edgemarket.errors import InputError
from edgemarket.kernels.cache.scoring import checked_scores
from edgemarket.kernels.forecast import counting, half_lives, observations
from edgemarket.kernels.forecast.observations import Observations, StationCounts
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION


class Scorer:
    def __init__(self, setup: pb.OperatorSetup, snapshot: bytes, outbox: Outbox) -> None:
        self._outbox, self._candidates = outbox, setup.scoring.candidates
        self._station, self._cache_bytes = setup.stations, setup.scoring.cache_bytes
        self._policy = (
            plugins.create(setup.scoring.policy, "act", {}) if setup.scoring.HasField("policy") else None
        )
        if len(self._station) != len(self._cache_bytes) or not 0 < self._candidates <= limits.CANDIDATES:
            raise InputError(
                "An operator's setup needs a cache for each station, and some candidates to score."
            )
        state = pb.ScorerState.parse(snapshot)
        self._pool, self._counts = Pool(setup, state.pool, outbox), _restored(state, self._station)

    def on_network_requests(self, sender: int, served: pb.NetworkRequests) -> None:
        station, pool = served.station, self._pool
        if (
            not len(station) == len(served.content) == len(served.size_bytes)
            or served.content.min(initial=0) < 0
        ):
            raise Refusal("its arrays differ in length, or a content is negative")
        order = np.argsort(station, kind="stable")
        first = np.append(np.searchsorted(station[order], self._station), len(order))
        content, size_bytes = served.content[order], served.size_bytes[order]
        fading = half_lives.fading_over(served.steps, tuple(half_lives.HALF_LIVES.tolist()))
        self._counts, fit = observations.counted_at_each(
            self._counts, pool.listed, first, content, size_bytes, fading, counting.to_remember(pool.listed)
        )
        pool.learn(counting.summed(content, size_bytes, np.ones_like(content)), fit, served.steps)

    def on_call_scores(self, sender: int, call: pb.CallScores) -> None:
        copies, pool = observations.Copies(call.held, call.near, call.nearness), self._pool
        if len(copies.near) != len(copies.nearness):
            raise Refusal("its arrays differ in length")
        pooled = pool.listed, pool.listed_counts() / len(self._station), pool.blend()
        content, seen = observations.observe(
            self._counts, *pooled, copies, self._station, self._cache_bytes, self._candidates
        )
        if self._policy is None:
            self._outbox.report(pb.Scores(content=content, features=seen.tobytes()))
            return
        score = np.zeros(content.shape)
        for place in np.flatnonzero(self._cache_bytes).tolist():
            score[place] = self._scores(self._station.item(place), seen[place])
        self._outbox.report(pb.Scores(content=content, score=score))

    def _scores(self, station: int, seen: Observations) -> Floats:
        assert self._policy is not None
        try:
            return checked_scores(self._policy.act(seen), self._candidates)
        except (Exception, SystemExit) as error:
            self._outbox.blame(STATION + station, f"scored nothing: {plugins.describe(error)}")
            return np.zeros(self._candidates)

    def lessons(self) -> pb.Statement:
        return self._pool.lessons()

    def snapshot(self) -> bytes:
        first, *columns = self._counts
        counts = pb.FadingCounts(**counting.Counts._make(columns)._asdict())
        return pb.ScorerState(
            pool=self._pool.snapshot(), station=self._station, first=first, counts=counts
        ).compressed()


def _restored(state: pb.ScorerState, station: Ints) -> StationCounts:
    """A station that is down, or was, has no counts."""
    none, saved, rows = StationCounts.none(len(station)), state.counts, np.diff(state.first)
    is_up, was_up, columns = (
        np.isin(state.station, station),
        np.isin(station, state.station),
        none.total.shape[1],
    )
    kept, first, total = np.repeat(is_up, rows), none.first, none.total
    first[1:][was_up], total[was_up] = rows[is_up], saved.total.reshape(-1, columns)[is_up]
    weight = saved.weight.reshape(-1, columns)[kept]
    return StationCounts(first.cumsum(), saved.content[kept], saved.size_bytes[kept], weight, total)
