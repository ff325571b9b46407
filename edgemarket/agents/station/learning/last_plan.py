"""What a learning station keeps of its plan, to quote by, and to use again while its traffic hardly changes."""

import zlib

import numpy as np

from edgemarket.agents.base import Outbox, Refusal
from edgemarket.agents.station.learning.traffic import TrafficForecast
from edgemarket.agents.station.state import StationState
from edgemarket.arrays import GB, Floats, Ints
from edgemarket.kernels.forecast.drift import evened
from edgemarket.kernels.market.leasing import HELD, OWN_SHARE
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR

_MOST_REUSES = 3  # What the caches hold changes too, and with it the loads.
_STEADYING_REQUESTS = 10  # Added to two epochs' counts before they are compared, since a few say little.
_BY_THE_SECOND = ("provider_waiting", "subscriber_waiting", "backhaul_bps", "peer_bps")


class LastPlan:
    def __init__(
        self, setup: pb.StationSetup, state: StationState, traffic: TrafficForecast, outbox: Outbox
    ) -> None:
        self._setup, self._state, self._traffic, self._outbox = setup, state, traffic, outbox
        self._setup_crc = zlib.crc32(setup.serialise())  # It changes when a neighbour goes down.
        # A hub's load is not its own, and a map is of one catalogue.
        self._can_reuse = not (setup.flow.maps or setup.flow.links.HasField("hub_bps"))
        self._own_zones, self._is_for_lease = len(setup.subscriber), setup.own_bytes < setup.cache_bytes[0]
        self._plan = pb.StationPlan()  # The epoch's.

    def start_anew(self, mean_bytes: float) -> None:
        """`mean_bytes` is of the contents listed, and 0 if none is."""
        served_per_s, self._state.plan = self._traffic.served_per_s, None
        self._plan = pb.StationPlan(
            setup_crc=self._setup_crc, served_per_s=served_per_s, mean_bytes=mean_bytes
        )

    def note_costs(self, byte_s: float, request_s: float, provider_load: Floats) -> None:
        """The waiting that a miss causes, and whose users load the station."""
        self._plan.byte_s, self._plan.request_s, self._plan.provider_load = byte_s, request_s, provider_load

    def note_outcome(self, outcome: pb.Outcome) -> None:
        self._plan.outcome = outcome.serialise()

    def note_terms(self, terms: pb.CacheTerms) -> None:
        """They come last. A plan for an empty catalogue is of no further use."""
        self._plan.terms = terms.serialise()
        self._state.plan = self._plan if self._can_reuse and self._plan.mean_bytes else None

    def price_drift(self) -> float | None:
        """About half of how far the price of its airtime has moved since its plan. None if it must plan anew."""
        plan = self._state.plan
        if not plan or plan.setup_crc != self._setup_crc or plan.reuses >= _MOST_REUSES:
            return None
        outcome = pb.Outcome.parse(plan.outcome)
        is_newly_busy = self._own_zones and self._traffic.served_per_s and not outcome.requests_per_s
        if outcome.load >= 1 or is_newly_busy:
            return None
        return outcome.load * abs(self._growth(plan) - 1) / (1 - outcome.load) ** 2

    def _growth(self, plan: pb.StationPlan) -> float:
        steadying_per_s = _STEADYING_REQUESTS / self._setup.epoch_s
        return (self._traffic.served_per_s + steadying_per_s) / (plan.served_per_s + steadying_per_s)

    def on_reuse_plan(self, sender: int, order: pb.ReusePlan) -> None:
        """Its routes and terms stand, and its rates grow with its traffic."""
        if not self._state.plan:
            raise Refusal("this station has no plan")
        self._plan = plan = self._state.plan
        plan.reuses += 1
        outcome, growth = pb.Outcome.parse(plan.outcome), self._growth(plan)
        for name in ("load", "requests_per_s", "hits_per_s", *_BY_THE_SECOND):
            setattr(outcome, name, growth * getattr(outcome, name))
        self._outbox.report(outcome)
        self._outbox.report(pb.CacheTerms.parse(plan.terms))
        if order.HasField("block"):
            self.quote(order.block, order.provider, growth)

    def quote(self, block: Ints, provider: Ints, growth: float = 1.0) -> None:
        """A lot for each provider, named by one of its blocks: all that the cache could save it if it always hit."""
        traffic, plan, ones = self._traffic, self._plan, np.ones(len(block))
        requests = self._setup.epoch_s * max(
            traffic.expected_per_s()[: self._own_zones].sum(), traffic.served_per_s
        )
        asked, asked_bytes = (
            requests * evened(row)[provider] for row in traffic.usual_request(plan.mean_bytes)
        )
        saving_s = plan.byte_s * asked_bytes + plan.request_s * asked
        quote = pb.Quote(
            block=block,
            saving_s=saving_s,
            churn=ones,
            status=ones * (HELD if self._is_for_lease else HELD | OWN_SHARE),
            provider_load=growth * plan.provider_load,
            shared_s=saving_s,
            spared_gb=asked_bytes / GB,
            fetch_share=0 * ones,
            first_share=0 * ones,
            fetch_bytes=0 * ones,
        )
        self._outbox.send((OPERATOR + self._setup.operator,), quote)
