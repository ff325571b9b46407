"""What a station learns from its own requests and its operator's pool. Unlike its other parts, this one lasts."""

import numpy as np

from edgemarket.agents.base import Outbox, Refusal
from edgemarket.agents.station.learning.traffic import TrafficForecast
from edgemarket.agents.station.state import StationState
from edgemarket.kernels.forecast import counting, half_lives
from edgemarket.kernels.forecast.counting import Popularity
from edgemarket.kernels.knapsack import best_to_depth
from edgemarket.kernels.market.ribbon import Pieces
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR

_FEWEST_REMEMBERED, _LISTED_FOR_EACH_REMEMBERED = 64, 4
_FAVOURITE_CACHES = 2  # Enough for an auction to have rivals to what is held.


def _pooled(shares: pb.Shares) -> Popularity | None:
    content, size_bytes, share = pooled = Popularity(shares.content, shares.size_bytes, shares.share)
    return pooled if (np.diff(content) > 0).all() and size_bytes.all() and (share <= 1).all() else None


class Learner:
    def __init__(self, setup: pb.AgentSetup, state: StationState, outbox: Outbox) -> None:
        learning = setup.station.learning
        self._state, self._outbox, self._depth_bytes = state, outbox, learning.rules.depth_bytes
        self._operators = tuple((OPERATOR + learning.operators).tolist())
        self._fading = half_lives.fading(learning.rules.half_lives)
        self._counts = counting.Counts.restored(state.counts or pb.FadingCounts(), len(self._fading))
        self.traffic = TrafficForecast(setup, state, outbox)
        # With no operator it has only its own counts.
        self._alone = pb.Shares(own_half_life=len(self._fading) // 2)
        self._advice, self._pooled = self._alone, Popularity.none()

    def on_holdings(self, sender: int, holdings: pb.Holdings) -> None:
        """An auction starts from what the cache really holds."""
        content = holdings.content
        self._state.stored = Pieces(content, 0 * content, holdings.stored_bytes)

    def on_requests(self, sender: int, requests: pb.Requests) -> None:
        content = requests.content
        fresh = counting.summed(content, requests.size_bytes, np.ones_like(content))
        counts = pb.Counts(
            content=fresh.content,
            size_bytes=fresh.size_bytes,
            count=fresh.requests,
            fit=counting.fit_terms(self._counts, self._pooled, fresh),
        )
        self._outbox.send(self._operators, counts)
        most = max(len(self._pooled.content) // _LISTED_FOR_EACH_REMEMBERED, _FEWEST_REMEMBERED)
        self._counts = counting.added(self._counts, fresh, self._fading, most)

    def on_shares(self, sender: int, shares: pb.Shares) -> None:
        pooled = shares.derive(_pooled)
        amounts = shares.probation_share, shares.local_requests, shares.stay_steps, shares.requests_a_step
        if pooled is None or min(amounts) < 0 or shares.own_half_life >= len(self._fading):
            raise Refusal("its contents are out of order, or a number is out of range")
        self._advice, self._pooled = shares, pooled

    def popularity(self) -> Popularity:
        advice = self._advice
        return counting.blended(self._counts, advice.own_half_life, self._pooled, advice.local_requests)

    def shares_of_news(self) -> tuple[float, float]:
        """The share of a content on probation, and what one more request adds to any."""
        advice = self._advice
        one_request = 1 / (self._counts.total.item(advice.own_half_life) + advice.local_requests + 1)
        return advice.probation_share * advice.local_requests * one_request, one_request

    @property
    def pooled_requests_a_step(self) -> float:
        return self._advice.requests_a_step

    def requests_in_a_stay(self, most_steps: float) -> float:
        """How many the station can expect while a popular content stays so."""
        middle = len(self._fading) // 2
        requests_a_step = float(self._counts.total[middle] * (1 - self._fading[middle]))
        return requests_a_step * min(self._advice.stay_steps, most_steps)

    def on_call_favourites(self, sender: int, call: pb.CallFavourites) -> None:
        content, size_bytes, share = self.popularity()
        by_request, by_byte = (
            best_to_depth(score, size_bytes, _FAVOURITE_CACHES * self._depth_bytes)
            for score in (share, share / size_bytes)
        )
        rows = np.union1d(by_request, by_byte)
        self._outbox.report(pb.Favourites(content=content[rows], size_bytes=size_bytes[rows]))

    def forecast(self, catalogue: pb.Catalogue) -> tuple[pb.Tastes, pb.Demand]:
        """All the zones that it can serve are taken to have its own taste."""
        share = counting.share_of(self.popularity(), catalogue.content)
        tail_share, tail_bytes = max(1 - share.sum(), 0.0) * self.traffic.usual_request(catalogue.mean_bytes)
        tastes = pb.Tastes(rows=1, share=share, tail_share=tail_share, tail_bytes=tail_bytes)
        rate_per_s = self.traffic.expected_per_s()
        return tastes, pb.Demand(rate_per_s=rate_per_s, taste=np.zeros(len(rate_per_s)))

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        self._state.counts = pb.FadingCounts(**self._counts._asdict())
        self._advice, self._pooled = self._alone, Popularity.none()
