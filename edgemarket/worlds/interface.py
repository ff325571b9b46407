"""What the control loop asks of caches whose stations learn, whether they are simulated or real."""

from typing import NamedTuple, Protocol

from edgemarket.arrays import MB, Ints
from edgemarket.briefing.briefer import Briefer
from edgemarket.kernels.cache.standing_orders import Orders
from edgemarket.kernels.market.metering import MeterReading, Rates
from edgemarket.results.recording import CacheActivity, EpochPlan
from edgemarket.wire import typed_pb2 as pb

MOST_JOINED_STEPS = 3  # However thin the traffic, news should not wait longer.


def is_thin(size_bytes: Ints, least_requests: int) -> bool:
    """Whether these requests are too few to end a step. Large ones are worth the messages, however few."""
    return bool(len(size_bytes) < least_requests and size_bytes.sum() < least_requests * MB)


class StepResult(NamedTuple):
    requests: pb.Requests  # That were served by stations that are up.
    station: Ints  # Of each.
    steps: int  # How many steps of the usual length it took.
    reading: MeterReading
    activity: CacheActivity | None  # Of the whole epoch, if this was its last step.


class SteppedCaches(Protocol):
    def start_epoch(self, briefer: Briefer, epoch: int) -> dict[int, pb.Holdings]:
        """What each station that is up holds, by address. After a lost host, the same epoch is started again."""

    def apply_plan(self, plan: EpochPlan, terms: dict[int, pb.CacheTerms]) -> None:
        """Route requests and score contents so, until the epoch ends."""

    def holdings(self) -> tuple[Ints, Ints, Ints]:
        """The station, content and bytes of every copy."""

    def take_step(self, orders: Orders, rates: Rates, least_requests: int) -> StepResult:
        """Let requests come, with each cache following its order, and meter the hits.

        It goes on for whole steps of the usual length, while its traffic `is_thin`, but for at most
        `MOST_JOINED_STEPS`, and not past the epoch's end.
        """
