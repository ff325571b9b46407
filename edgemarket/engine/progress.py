"""How far a command has come. The protocols know nothing of this: it is judged from the orders that they send."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from edgemarket.briefing.policy import Policy
from edgemarket.coordinator.planning import Planning
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import Post

BASELINES = ("none", "popular")
_BASELINE_WORK = 0.4  # Beside that of any other policy.
ROUNDS_SHARE = 0.95  # Of an epoch. The rest is for its record.


@dataclass
class Progress:
    """It remembers how far the run has come, for callers that only know what it is waiting for."""

    report: Callable[[str, float], None]
    share_done: float = 0.0
    _span: tuple[float, float] = (0.0, 1.0)  # Where the policy in hand starts, and its part of the whole.

    def show(self, doing: str, share_done: float | None = None) -> None:
        """`share_done` is of the policy in hand."""
        start, part = self._span
        self.share_done = self.share_done if share_done is None else start + part * share_done
        self.report(doing, self.share_done)

    def in_turn(self, policies: Sequence[Policy]) -> Iterator[Policy]:
        """Each gets its part of the whole."""
        weights = [_BASELINE_WORK if policy.name in BASELINES else 1.0 for policy in policies]
        for number, policy in enumerate(policies):
            self._span = sum(weights[:number]) / sum(weights), weights[number] / sum(weights)
            yield policy
        self._span = 0.0, 1.0


class EpochProgress:
    """Each kind of order marks a stage, which is expected to do some part of the work left in so many rounds."""

    def __init__(self) -> None:
        self.share = 0.0
        self._stages: dict[type, tuple[float, float]] = {}
        self._strides: dict[type, float] = {}
        self._rounds = Counter[type]()
        self._long_stage: type | None = None  # Half of the epoch is kept for it.

    def expect(self, planning: Planning, steps: int) -> None:
        roster, rules, held = planning.roster, planning.rules, planning.contents_held().max()
        is_market = planning.planner == "market"
        self._stages = {
            pb.Begin: (0.1, 1),
            pb.Balance: (0.2, 20),
            pb.FillGreedy: (0.3, 8) if is_market else (0.8, min(rules.greedy_rounds, held)),
            pb.CallLeases: (0.6, 3),
            pb.CallQuotes: (0.8, rules.terms.slots.max()),
            pb.Commit: (0.8, held * (1 + max(map(len, roster.neighbours)))),
            pb.Repick: (0.8, 20 * len(roster.stations)),
            pb.Measure: (0.3, 1),
            pb.CallOrder: (0.9, steps),
            pb.Settle: (0.5, 1),
        }
        self._long_stage = (
            pb.CallOrder if rules.learning else pb.Repick if planning.planner == "refined" else None
        )

    def expect_shards(self, steps: int) -> None:
        """Their root sees only how many totals they have asked for. `steps` is 0 unless stations learn."""
        self._stages = {
            pb.CallPlan: (0.05, 1),
            pb.Total: (0.7, 25),
            pb.CallOrder: (0.9, steps),
            pb.CallSettlement: (0.5, 1),
        }
        self._long_stage = pb.CallOrder if steps else None

    def count_round(self, orders: list[Post]) -> None:
        kind: type = type(orders[-1].body if orders else None)
        kind = pb.CallOrder if kind is pb.CallScores else kind  # Either starts a step.
        if kind not in self._stages:
            return
        self._rounds[kind] += 1
        is_early = self._long_stage and not self._rounds[self._long_stage]
        left, (part, rounds) = ROUNDS_SHARE / (2 if is_early else 1) - self.share, self._stages[kind]
        stride = self._strides.setdefault(kind, part * left / max(rounds, 1))
        # A stage that overruns slows down, and never reaches the end.
        self.share += min(stride * min(rounds / self._rounds[kind], 1) ** 2, left / 2)
