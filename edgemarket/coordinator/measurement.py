"""Adding up what the stations' users experience."""

from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Floats, sum_by
from edgemarket.coordinator.rounds import NoValidAnswer, Roster, Rounds, replies
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import Letter, index_of

Cost = tuple[bool, float]  # Whether a station is overloaded, and the waiting.


class Measurement(NamedTuple):
    """Waiting is in seconds a second, and stays finite under overload."""

    requests_per_s: float
    hits_per_s: float
    provider_waiting: Floats
    subscriber_waiting: Floats
    station_load: Floats  # By station; NaN where a station is down or the model has no load.
    station_backhaul_bps: Floats
    figures: dict[str, float]  # The model's own, averaged over stations.
    station_peer_bps: Floats

    @property
    def cost(self) -> Cost:
        """Sorts placements from best to worst."""
        return bool((self.station_load >= 1).any()), float(self.subscriber_waiting.sum())


def measure(roster: Roster, detail: bool = False) -> Rounds[tuple[Measurement, dict[int, pb.Outcome]]]:
    """The sums, and each station's own outcome."""
    return added_up(roster, (yield roster.tell_stations(pb.Measure(detail=detail))))


def added_up(roster: Roster, inbox: list[Letter]) -> tuple[Measurement, dict[int, pb.Outcome]]:
    by_sender = replies(inbox, pb.Outcome, roster.to_stations)
    outcomes = list(by_sender.values())
    load = np.full(len(roster.operator_of), np.nan)
    load[roster.stations] = [outcome.load if outcome.HasField("load") else np.nan for outcome in outcomes]
    every = pb.Outcome.joined(outcomes)
    measured = Measurement(
        requests_per_s=sum(outcome.requests_per_s for outcome in outcomes),
        hits_per_s=sum(outcome.hits_per_s for outcome in outcomes),
        provider_waiting=_totals(by_sender, "provider_waiting", roster.provider_count),
        subscriber_waiting=_totals(by_sender, "subscriber_waiting", roster.operator_count),
        station_load=load,
        station_backhaul_bps=sum_by(every.backhaul_station, every.backhaul_bps, len(load)),
        station_peer_bps=sum_by(every.peer_station, every.peer_bps, len(load)),
        figures=_mean_figures(outcomes),
    )
    return measured, {index_of(sender): outcome for sender, outcome in by_sender.items()}


def _totals(outcomes: dict[int, pb.Outcome], field: str, length: int) -> Floats:
    rows = pb.Outcome.lengths(outcomes.values(), field)
    if odd := [sender for sender, count in zip(outcomes, rows, strict=True) if count != length]:
        raise NoValidAnswer(odd, "its outcome has the wrong shape")
    return np.asarray(getattr(pb.Outcome.joined(outcomes.values()), field).reshape(-1, length).sum(axis=0))


def _mean_figures(outcomes: list[pb.Outcome]) -> dict[str, float]:
    figures: dict[str, list[float]] = {}
    for outcome in outcomes:
        for name, value in outcome.figures.items():
            figures.setdefault(name, []).append(value)
    return {name: float(np.mean(values)) for name, values in sorted(figures.items())}
