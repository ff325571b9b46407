"""What the control loop asks of caches whose stations learn, whether they are simulated or real."""

from typing import NamedTuple, Protocol

from edgemarket.briefing.briefer import Briefer
from edgemarket.results.recording import CacheActivity, EpochPlan
from edgemarket.wire import typed_pb2 as pb


class StepResult(NamedTuple):
    requests: dict[int, pb.Requests]  # What each station that is up served, by address.
    activity: CacheActivity | None  # Of the whole epoch, if this was its last step.


class SteppedCaches(Protocol):
    def start_epoch(self, briefer: Briefer, epoch: int) -> dict[int, pb.Holdings]:
        """What each station that is up holds, by address. After a lost host, the same epoch is started again."""

    def apply_plan(self, plan: EpochPlan, terms: dict[int, pb.CacheTerms]) -> None:
        """Route requests and honour leases so, until the epoch ends."""

    def take_step(self, orders: dict[int, pb.StandingOrder]) -> StepResult:
        """Let a step's requests come, with each cache following its order."""
