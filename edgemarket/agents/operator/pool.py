"""An operator's pool of its network's counts, and what it learns from how well they foretell the next ones."""

import numpy as np

from edgemarket.agents.base import Outbox, Refusal
from edgemarket.arrays import Floats
from edgemarket.kernels.forecast import counting, half_lives
from edgemarket.kernels.forecast.counting import Fresh, Popularity
from edgemarket.kernels.forecast.drift import turnover
from edgemarket.kernels.forecast.half_lives import MERIT_FADING, HalfLifeSelector, best
from edgemarket.kernels.forecast.share_lists import ShareList
from edgemarket.kernels.knapsack import best_to_depth
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import COORDINATOR, STATION

# Stations are told of far more than they can hold, so that they know a cold content from a new one.
_LISTED_CACHES, _FEWEST_LISTED, _MOST_LISTED = 16, 256, 16_384
_REMEMBERED_FOR_EACH_LISTED = 4
_NEWS = 0.1  # Within an epoch, shares are sent again only once so much of the counts is new.


class Pool:
    def __init__(self, setup: pb.OperatorSetup, snapshot: bytes, outbox: Outbox) -> None:
        self._rules, self._outbox = setup.learning, outbox
        self._stations = tuple((STATION + setup.stations).tolist())
        self._half_lives, self._local_requests = self._rules.half_lives, self._rules.local_requests
        self._fading = half_lives.fading(self._half_lives)
        state = pb.PoolState.parse(snapshot)  # `np.resize` makes zeros of what is not in it.
        shape = len(self._fading), len(self._local_requests)
        counts = counting.Counts.restored(state.counts, shape[0])
        self._selector = HalfLifeSelector(counts, np.resize(state.merit, shape[0]))
        self._local_merit = np.resize(state.local_merit, shape)
        self._newcomers = np.resize(state.newcomers, 2)
        self._turnover = np.resize(state.turnover, 2)
        self.listed = self._most_requested()
        self._inbox: list[pb.Counts] = []
        self._untold_requests = np.inf  # Since stations were last told, in this epoch.
        self._incremental = False
        self._told = ShareList.none()  # What they have then, if they are sent changes.
        self._steps = 0  # Of this epoch, that it has counted.

    def on_counts(self, sender: int, counts: pb.Counts) -> None:
        if len(counts.fit) != 3 * len(self._fading):
            raise Refusal("its fit is not for these half-lives")
        if not self._inbox:
            self._outbox.later.append(self._pool)
        self._inbox.append(counts)

    def _pool(self) -> None:
        steps = max(max(counts.steps for counts in self._inbox) - self._steps, 1)
        self._steps += steps
        counts, stations, self._inbox = pb.Counts.joined(self._inbox), len(self._inbox), []
        fresh = counting.summed(counts.content, counts.size_bytes, counts.count)
        self._judge_newcomers(fresh)
        self._untold_requests += fresh.requests.sum()
        before = self.listed
        self.learn(fresh, counts.fit.reshape(stations, 3, -1), steps)
        self._judge_turnover(before, steps)

    def learn(self, fresh: Fresh, fit: Floats, steps: int) -> None:
        """From the network's requests in so many steps, and each station's `fit_terms`."""
        self._judge_blends(fit)
        most = _REMEMBERED_FOR_EACH_LISTED * max(len(self.listed.content), _FEWEST_LISTED)
        self._selector.add(fresh, half_lives.fading(self._half_lives / steps), most)
        self.listed = self._most_requested()

    def listed_counts(self) -> Floats:
        """At each half-life."""
        counts = self._selector.counts
        return counts.weight[np.searchsorted(counts.content, self.listed.content)]

    def _judge_blends(self, fit: Floats) -> None:
        """What each half-life of the stations' own counts would have gained, at each weight of the pool's."""
        gain, loss, own_requests = fit.transpose(1, 0, 2)[..., None]
        own_requests = np.maximum(own_requests, 0.0)  # Another party's station may send anything.
        part = own_requests / (own_requests + self._local_requests)
        self._local_merit = MERIT_FADING * self._local_merit + (part * (2 * gain - part * loss)).sum(axis=0)

    def _judge_newcomers(self, fresh: Fresh) -> None:
        """Given one request for a content that is not listed, what share of the step's others were for it too?"""
        count = fresh.requests[counting.share_of(self.listed, fresh.content) == 0].astype(np.float64)
        others = (count * (count - 1)).sum() / (fresh.requests.sum() or 1)
        self._newcomers = MERIT_FADING * self._newcomers + np.array([others, count.sum()])

    def _judge_turnover(self, before: Popularity, steps: int) -> None:
        """Of the favourites that would fit, how many drop out in a step."""
        then, now = (
            best_to_depth(listed.share, listed.size_bytes, self._rules.depth_bytes)
            for listed in (before, self.listed)
        )
        favourites, dropped = turnover(before.content[then], self.listed.content[now], np.ones(len(then)))
        self._turnover = MERIT_FADING * self._turnover + np.array([favourites * steps, dropped])

    def _most_requested(self) -> Popularity:
        counts, column = self._selector.counts, best(self._selector.merit)
        share = counts.weight[:, column] / (counts.total[column] or 1.0)
        ranking = best_to_depth(share, counts.size_bytes, np.inf)
        deep_enough = len(best_to_depth(share, counts.size_bytes, _LISTED_CACHES * self._rules.depth_bytes))
        rows = np.sort(ranking[: min(max(deep_enough, _FEWEST_LISTED), _MOST_LISTED)])
        return Popularity(counts.content[rows], counts.size_bytes[rows], share[rows])

    def blend(self) -> tuple[int, float]:
        """The half-life for a station's own counts, and as how many of its requests the pool's shares weigh."""
        own_half_life, weight = divmod(best(self._local_merit), len(self._local_requests))
        return own_half_life, float(self._local_requests[weight])

    def on_call_shares(self, sender: int, call: pb.CallShares) -> None:
        self._incremental = call.incremental
        self._outbox.later.append(self._tell_stations)

    def _tell_stations(self) -> None:
        column = best(self._selector.merit)
        requests = self._selector.counts.total[column]
        if self._untold_requests < _NEWS * requests:
            return
        self._untold_requests = 0
        listed, (own_half_life, local_requests) = self.listed, self.blend()
        shares = pb.Shares(
            probation_share=self._newcomers[0] / (self._newcomers[1] or 1.0),
            own_half_life=own_half_life,
            local_requests=local_requests,
            requests_a_step=requests * (1 - self._fading[column]),
            stay_steps=self._turnover[0] / (self._turnover[1] + 1),
        )
        if self._incremental:  # The coordinator passes the list on to the caches, once for all of them.
            self._told, changes = self._told.changed_to(listed.content, listed.share)
            shares.changes.MergeFrom(pb.ShareChanges(**changes))
        else:
            shares.content, shares.size_bytes, shares.share = listed
        self._outbox.send(self._stations + (COORDINATOR,) * self._incremental, shares)

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        self._untold_requests, self._told, self._steps = np.inf, ShareList.none(), 0
        if self._incremental:  # It goes on from the coarser counts too, so that a restart changes nothing.
            self._selector.counts = self._selector.counts.coarsened()
            self.listed = self._most_requested()

    def lessons(self) -> pb.Statement:
        half_life_s = self._half_lives[best(self._selector.merit)] * self._rules.step_s
        return pb.Statement(half_life_s=half_life_s, local_requests=self.blend()[1])

    def snapshot(self) -> bytes:
        return pb.PoolState(
            counts=pb.FadingCounts(**self._selector.counts._asdict()),
            merit=self._selector.merit,
            local_merit=self._local_merit,
            newcomers=self._newcomers,
            turnover=self._turnover,
        ).compressed()
