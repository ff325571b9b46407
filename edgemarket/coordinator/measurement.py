"""Adding up what the stations' users experience."""

from dataclasses import dataclass

import numpy as np

from edgemarket.arrays import Floats, sum_by
from edgemarket.coordinator.rounds import Cast, Rounds, Silence, replies
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import index_of
from edgemarket.wire.packing import f64, i32


@dataclass(frozen=True)
class Measurement:
    """Waiting is in seconds a second, and stays finite under overload."""

    requests_per_s: float
    hits_per_s: float
    provider_waiting: Floats
    subscriber_waiting: Floats
    load: Floats  # By station; NaN where a station is down or the model has no load.
    backhaul_bps: Floats
    figures: dict[str, float]  # The model's own, averaged over stations.
    outcomes: dict[int, pb.Outcome]

    @property
    def waiting(self) -> float:
        return float(self.subscriber_waiting.sum())

    @property
    def cost(self) -> tuple[bool, float]:
        """Sorts placements from best to worst."""
        return bool((self.load >= 1).any()), self.waiting


def measure(cast: Cast, detail: bool = False) -> Rounds[Measurement]:
    inbox = yield cast.tell_stations(pb.Measure(detail=detail))
    by_sender = replies(inbox, pb.Outcome, cast.to_stations)
    sizes = (8 * cast.provider_count, 8 * cast.operator_count)
    if odd := [
        s for s, o in by_sender.items() if (len(o.provider_waiting), len(o.subscriber_waiting)) != sizes
    ]:
        raise Silence(odd, "its outcome has the wrong shape")
    outcomes = by_sender.values()
    load = np.full(len(cast.operator_of), np.nan)
    load[cast.stations] = [outcome.load if outcome.HasField("load") else np.nan for outcome in outcomes]
    figures: dict[str, list[float]] = {}
    for outcome in outcomes:
        for name in outcome.figures:
            figures.setdefault(name, []).append(outcome.figures[name])
    fetching = i32(b"".join(outcome.backhaul_station for outcome in outcomes))
    return Measurement(
        requests_per_s=sum(outcome.requests_per_s for outcome in outcomes),
        hits_per_s=sum(outcome.hits_per_s for outcome in outcomes),
        provider_waiting=f64(b"".join(o.provider_waiting for o in outcomes))
        .reshape(len(outcomes), -1)
        .sum(axis=0),
        subscriber_waiting=f64(b"".join(o.subscriber_waiting for o in outcomes))
        .reshape(len(outcomes), -1)
        .sum(axis=0),
        load=load,
        backhaul_bps=sum_by(fetching, f64(b"".join(outcome.backhaul_bps for outcome in outcomes)), len(load)),
        figures={name: float(np.mean(values)) for name, values in sorted(figures.items())},
        outcomes={index_of(sender): outcome for sender, outcome in by_sender.items()},
    )
