"""What a station learns from its own requests and its operator's pool. Unlike its other parts, this one lasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from edgemarket.agents.base import Outbox, Refusal
from edgemarket.agents.station.learning.last_plan import LastPlan
from edgemarket.agents.station.learning.traffic import TrafficForecast
from edgemarket.agents.station.state import StationState
from edgemarket.arrays import Ints, best_first
from edgemarket.kernels.forecast import counting, half_lives
from edgemarket.kernels.forecast.counting import Popularity
from edgemarket.kernels.forecast.share_lists import ShareList
from edgemarket.kernels.knapsack import best_to_depth
from edgemarket.kernels.market.ribbon import Pieces
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, PRINCIPAL

_FAVOURITE_CACHES = 2  # Enough for an auction to have rivals to what is held.
_FEWEST_FAVOURITES = 32


@dataclass(frozen=True, eq=False)
class _Pooled:
    """The operator's list. The stations of a host share one, and work out each change to it once."""

    popularity: Popularity


_NOT_POOLED = _Pooled(Popularity.none())


def _pooled(shares: pb.Shares, before: _Pooled) -> _Pooled | None:
    if shares.HasField("changes"):
        listed = ShareList(before.popularity.content, before.popularity.share).after(shares.changes)
        return listed and _Pooled(Popularity(listed.content, np.ones_like(listed.content), listed.share))
    content, size_bytes, share = whole = Popularity(shares.content, shares.size_bytes, shares.share)
    return (
        _Pooled(whole) if (np.diff(content) > 0).all() and size_bytes.all() and (share <= 1).all() else None
    )


class Learner:
    def __init__(self, setup: pb.AgentSetup, state: StationState, outbox: Outbox) -> None:
        learning = setup.station.learning
        self._state, self._outbox, self._depth_bytes = state, outbox, learning.rules.depth_bytes
        self._operators = tuple(
            ((PRINCIPAL if learning.in_shard else OPERATOR) + learning.operators).tolist()
        )
        self._half_lives, self._epoch_s = tuple(learning.rules.half_lives.tolist()), setup.station.epoch_s
        self._fading = half_lives.fading_over(1, self._half_lives)
        self._counts = counting.Counts.restored(state.counts or pb.FadingCounts(), len(self._fading))
        self.traffic = TrafficForecast(setup, state, outbox)
        self.last_plan = LastPlan(setup.station, state, self.traffic, outbox)
        self._prefetch_price = learning.prefetch_price
        self._epoch_steps = self._epoch_s / learning.rules.step_s
        self._own_shares = ShareList.none()  # As its cache has them.
        # With no operator it has only its own counts.
        self._alone = pb.Shares(own_half_life=len(self._fading) // 2)
        self._advice, self._pooled = self._alone, _NOT_POOLED
        self._steps = 0  # Of this epoch, that it has counted.
        self.incremental = False  # As the coordinator says in each epoch.

    def on_holdings(self, sender: int, holdings: pb.Holdings) -> None:
        """An auction starts from what the cache really holds."""
        content = holdings.content
        self._state.stored = Pieces(content, 0 * content, holdings.stored_bytes)

    def on_requests(self, sender: int, requests: pb.Requests) -> None:
        pooled, steps = self._pooled.popularity, max(requests.steps - self._steps, 1)
        most = counting.to_remember(pooled)
        fading, self._steps = half_lives.fading_over(steps, self._half_lives), self._steps + steps
        (content, size_bytes, count), fit, self._counts = counting.counted(
            self._counts, pooled, requests.content, requests.size_bytes, fading, most
        )
        counts = pb.Counts(content=content, size_bytes=size_bytes, count=count, fit=fit, steps=requests.steps)
        self._outbox.send(self._operators, counts)

    def on_shares(self, sender: int, shares: pb.Shares) -> None:
        pooled = shares.derive(_pooled, self._pooled)
        amounts = shares.probation_share, shares.local_requests, shares.stay_steps, shares.requests_a_step
        if pooled is None or min(amounts) < 0 or shares.own_half_life >= len(self._fading):
            raise Refusal("its contents are out of order, or a number is out of range")
        self._advice, self._pooled = shares, pooled

    def popularity(self) -> Popularity:
        advice = self._advice
        return counting.blended(
            self._counts, advice.own_half_life, self._pooled.popularity, advice.local_requests
        )

    def on_call_order(self, sender: int, call: pb.CallOrder) -> None:
        if self.incremental:
            counts = self._counts
            column = self._advice.own_half_life
            local_requests = self._advice.local_requests
            requests = counts.total.item(column) + local_requests or 1.0
            self._own_shares, changes = self._own_shares.changed_to(
                counts.content, counts.weight[:, column] / requests
            )
            self._outbox.send((sender,), self.order(own=changes, pooled_part=local_requests / requests))

    def order(self, **shares: Any) -> pb.StandingOrder:
        """With those shares of the contents that it knows."""
        advice, requests = self._advice, self.requests_in_a_stay()
        one_request = 1 / (self._counts.total.item(advice.own_half_life) + advice.local_requests + 1)
        return pb.StandingOrder(
            probation_share=advice.probation_share * advice.local_requests * one_request,
            request_share=one_request,
            fetch_share=min(self._prefetch_price / requests, 1.0) if requests else 1.0,
            **shares,
        )

    @property
    def pooled_requests_a_step(self) -> float:
        return self._advice.requests_a_step

    def requests_in_a_stay(self) -> float:
        """How many the station can expect while a popular content stays so.

        What would take longer than an epoch to pay for its fetch can as well be kept at its first miss.
        """
        middle = len(self._fading) // 2
        requests_a_step = self._counts.total.item(middle) * (1 - self._fading.item(middle))
        return requests_a_step * min(self._advice.stay_steps, self._epoch_steps)

    def on_call_favourites(self, sender: int, call: pb.CallFavourites) -> None:
        self.incremental = call.incremental
        content, size_bytes = self._most_used_copies() if call.incremental else self._most_requested()
        favourites = pb.Favourites(content=content, size_bytes=size_bytes)
        if call.incremental and (price_drift := self.last_plan.price_drift()) is not None:
            favourites.price_drift = price_drift
        self._outbox.send((sender,), favourites)

    def _most_used_copies(self) -> tuple[Ints, Ints]:
        """The plan needs only what shapes the loads, and a content of each provider for it to bid by.

        More copies than an epoch has requests would lengthen every message of the plan, and change it little.
        """
        stored, most = self._state.stored, max(self.traffic.served_per_s * self._epoch_s, _FEWEST_FAVOURITES)
        byte_share = counting.share_of(self.popularity(), stored.content) * stored.size_bytes
        rows = best_first(byte_share)[: int(most)]
        served, served_bytes = self.traffic.last_served()
        if not len(served):  # A snapshot of an earlier release has none.
            served, served_bytes = self._counts.content, self._counts.size_bytes
        content, first = np.unique(np.append(stored.content[rows], served), return_index=True)
        return content, np.append(stored.size_bytes[rows], served_bytes)[first]

    def _most_requested(self) -> tuple[Ints, Ints]:
        content, size_bytes, share = self.popularity()
        by_request, by_byte = (
            best_to_depth(score, size_bytes, _FAVOURITE_CACHES * self._depth_bytes)
            for score in (share, share / size_bytes)
        )
        rows = np.union1d(by_request, by_byte)
        return content[rows], size_bytes[rows]

    def forecast(self, catalogue: pb.Catalogue) -> tuple[pb.Tastes, pb.Demand]:
        """All the zones that it can serve are taken to have its own taste."""
        self.last_plan.start_anew(catalogue.mean_bytes)
        share = counting.share_of(self.popularity(), catalogue.content)
        tail_share, tail_bytes = max(1 - share.sum(), 0.0) * self.traffic.usual_request(catalogue.mean_bytes)
        tastes = pb.Tastes(rows=1, share=share, tail_share=tail_share, tail_bytes=tail_bytes)
        rate_per_s = self.traffic.expected_per_s()
        return tastes, pb.Demand(rate_per_s=rate_per_s, taste=np.zeros(len(rate_per_s)))

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        if self.incremental:
            self._outbox.report(pb.Inventory())  # The cache itself says what it did, and what it holds next.
            self._state.stored, self._own_shares = Pieces.whole(np.empty(0, np.int64)), ShareList.none()
            self._counts = self._counts.coarsened()  # For use too, so that a restart changes nothing.
        self._state.counts = pb.FadingCounts(**self._counts._asdict())
        self._advice, self._pooled, self._steps = self._alone, _NOT_POOLED, 0
