"""CSA between stations. The coordinator only sums the gap and picks the one shared step.

Among shards, each sends the slope of its own stations' cost at some trial steps. The best step is where the sum of
those slopes is 0.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Floats
from edgemarket.coordinator.communicator import Communicator
from edgemarket.coordinator.rounds import Roster, Rounds, addressed, replies
from edgemarket.kernels.delay import congestion
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION, Post

_FIXED_POINT_ROUNDS = 30
_RELAXATION = 0.6  # Exact steps zigzag, each undoing part of the last. Stopping short takes fewer.
# Each pass of the search narrows the bracket to one of so many parts, until it is no more than this share of the step.
_TRIAL_PARTS, _NARROW_ENOUGH, _MOST_PASSES = 64, 0.01, 6


@dataclass(frozen=True)
class Accuracy:
    gap: float  # The duality gap, as a share of the waiting, at which to stop.
    iterations: int
    fixed_step: float | None = None
    coupled: bool = False

    def at_best(self, gap: float) -> "Accuracy":
        return replace(self, gap=max(self.gap, gap))


class Association(NamedTuple):
    load: Floats
    gaps: list[float]  # After each iteration.


def associate(roster: Roster, accuracy: Accuracy) -> Rounds[Association]:
    """Balance the loads under the present caches.

    With load coupling each pass holds the interference at the last loads, until they are a fixed point.
    """
    result = yield from _balance(roster, accuracy)
    for _ in range(_FIXED_POINT_ROUNDS if accuracy.coupled else 0):
        before = result.load
        result = yield from _balance(roster, accuracy)
        # Interference is in proportion to load, so however light the loads, it is their relative change that counts.
        # A gap of g pins them only to about √g, so no closer fixed point could be seen.
        now = np.minimum(result.load, 1)
        moved, in_all = yield from roster.shards.total([np.abs(now - np.minimum(before, 1)).sum(), now.sum()])
        if moved <= np.sqrt(accuracy.gap) / 4 * in_all:
            break
    return result


def _balance(roster: Roster, accuracy: Accuracy) -> Rounds[Association]:
    yield roster.tell_stations(pb.Associate())
    yield from _load_reports(roster)
    gaps, step = [], 0.0
    while True:
        yield roster.tell_stations(pb.Balance(step=step, plain=accuracy.fixed_step is not None))
        reports = yield from _load_reports(roster)
        gap, waiting, step = yield from _search(roster.shards, reports)
        gaps.append(max(gap, 0.0) / (waiting or 1.0))
        done = gaps[-1] <= accuracy.gap or len(gaps) == accuracy.iterations
        if accuracy.fixed_step is None:
            step *= _RELAXATION if step < 1 and not done else 1.0
        else:
            step = 0.0 if done else accuracy.fixed_step
        if done:
            yield roster.tell_stations(pb.Balance(step=step, last=True))
            load = reports.load + step * (reports.target - reports.load)
            return Association(load[: len(roster.stations)], gaps)


class _Reports(NamedTuple):
    load: Floats  # These two have the stations, then the hubs.
    target: Floats
    gap: float
    latency: float
    target_latency: float


def _search(shards: Communicator, reports: _Reports) -> Rounds[tuple[float, float, float]]:
    """For the whole network: the duality gap, the waiting, and the step toward the targets that costs least."""
    load, change = reports.load, reports.target - reports.load
    latency = reports.target_latency - reports.latency
    own = [reports.gap, congestion.flows(load) + reports.latency]
    if not shards.is_sharded:
        return own[0], own[1], congestion.best_step(load, change, 1.0, latency)
    low, high = 0.0, 1.0
    for _ in range(_MOST_PASSES):
        steps = np.linspace(low, high, _TRIAL_PARTS + 1)
        own_slopes = _slopes(load, change, steps) + latency
        gap, waiting, *slopes = (yield from shards.total([*own, *own_slopes])).tolist()
        rising = bisect_right(slopes, 0.0)  # The cost is convex, so its slopes are sorted.
        if rising in (0, len(steps)):
            break
        low, high = steps[rising - 1 : rising + 1].tolist()
        if high - low <= _NARROW_ENOUGH * low:
            break
    return gap, waiting, float(np.interp(0.0, slopes, steps))


def _slopes(load: Floats, change: Floats, steps: Floats) -> Floats:
    price = congestion.prices((load + steps[:, None] * change).ravel()).reshape(len(steps), -1)
    return np.asarray((price * change).sum(axis=1))


def _load_reports(roster: Roster) -> Rounds[_Reports]:
    """The round in which stations add up each other's claims."""
    inbox = yield []
    stations = replies(inbox, pb.LoadReport, roster.to_stations)
    queues: list[pb.LoadReport | pb.HubReport] = [*stations.values()]
    latency = target_latency = 0.0
    if roster.links:
        hubs = replies(inbox, pb.HubReport, roster.links.aggregators)
        queues += [hubs[aggregator] for aggregator in roster.links.aggregators]
        latency = sum(report.latency for report in stations.values())
        target_latency = sum(report.target_latency for report in stations.values())
    load, target = np.array([one.load for one in queues]), np.array([one.target for one in queues])
    return _Reports(load, target, sum(report.gap for report in stations.values()), latency, target_latency)


def count_users(roster: Roster) -> Rounds[None]:
    """The overlap model's whole association: backhaul delay follows a network's total of users."""
    crowds = replies((yield roster.tell_stations(pb.Census())), pb.Crowd, roster.to_stations)
    networks = [addressed(STATION, group) for group in roster.groups]
    yield [
        Post(network, pb.Crowd(total=sum(crowds[station].total for station in network)))
        for network in networks
    ]
