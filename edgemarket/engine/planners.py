"""The policies that place contents from outside the agents: a table, a user's planner, and the best in hindsight."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgemarket import limits, plugins
from edgemarket.arrays import MB, Bools, Floats, Ints
from edgemarket.briefing.briefer import Briefer, briefer_for
from edgemarket.briefing.placements import Placement, check, check_table, in_epoch
from edgemarket.briefing.policy import HINDSIGHT, Policy
from edgemarket.errors import InputError
from edgemarket.kernels.cache.hindsight import best_static_placement
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.workload.demand import EpochDemand
from edgemarket.scenario.workload.forecast import TraceDemand
from edgemarket.wire import typed_pb2 as pb

Evaluate = Callable[[Placement], float]
Placer = Callable[[Briefer, int, Evaluate], Placement]  # From an epoch to its placement.

_SOLVER_TOLERANCE = 1e-5  # Solvers give whole numbers only so nearly.


@dataclass(frozen=True)
class NetworkView:
    """The whole network, as given to a policy's `plan(view)`. A zone is a place where users are."""

    epoch: int
    """The current epoch, from 0."""
    stations: list[str]
    """The stations' ids."""
    position_m: Floats
    """Stations × 2: each station's x and y."""
    cache_mb: Floats
    """Each station's cache size, or 0 if it is down."""
    contents: list[str]
    """The contents' ids."""
    size_mb: Floats
    """Each content's size."""
    rate_per_s: Floats
    """Zones × contents: request rates. With a trace, a forecast for the contents requested so far."""
    coverage: Bools
    """Zones × stations: whose caches can serve each zone."""
    saving_s_per_mb: Floats
    """Zones × stations: the seconds per MB that a hit saves in an idle network, ignoring the peers and latencies of
    `[links]`. In the overlap, cluster and coded models, 1 wherever there is coverage.
    """
    evaluate: Callable[[ArrayLike], float]
    """Takes a placement (stations × contents) and returns the epoch's mean delay, with queues and balanced loads;
    infinite if overloaded. Without a trace, the run reports exactly this.
    """


def check_placer(scenario: Scenario, policy: Policy) -> None:
    """What can be refused before any host starts."""
    if policy.plan_class:
        zones, stations, contents = len(scenario.demand.zones), len(scenario.stations), len(scenario.contents)
        if (cells := max(zones, stations) * max(stations, contents)) > limits.PLANNER_CELLS:
            raise InputError(
                f"'{policy.name}' would be given an array of {cells:,} numbers, for {zones:,} zones, {stations:,} "
                f"stations and {contents:,} contents. The limit is {limits.PLANNER_CELLS:,}; use --placement."
            )
    elif policy.name != HINDSIGHT:
        assert scenario.placement
        check_table(briefer_for(scenario), scenario.placement)


def placer_for(scenario: Scenario, policy: Policy) -> Placer:
    if policy.plan_class:
        return partial(_planned, policy.plan_class)
    if policy.name == HINDSIGHT:
        best = _in_hindsight(scenario)
        return lambda briefer, epoch, evaluate: best
    table = scenario.placement
    assert table
    return lambda briefer, epoch, evaluate: in_epoch(table, epoch)


def _in_hindsight(scenario: Scenario) -> Placement:
    demand, size_bytes = scenario.demand, scenario.contents.size_bytes
    assert isinstance(demand, TraceDemand)
    judged = (demand.epoch < scenario.epochs) & (demand.trace.time_s >= scenario.settings.trace.report_from_s)
    requests = demand.zone[judged], demand.trace.content[judged], demand.size_bytes[judged]
    station, content = best_static_placement(
        *requests, *briefer_for(scenario).idle_savings(), size_bytes, scenario.stations.cache_bytes
    )
    return Placement(station, content, size_bytes[content])


def _planned(planner: pb.Plugin, briefer: Briefer, epoch: int, evaluate: Evaluate) -> Placement:
    demand = briefer.scenario.demand.at(epoch)

    def read(answer: Any) -> Placement:
        return _as_placement(answer, briefer, demand.size_bytes, f"'{planner.name}', epoch {epoch}")

    view = _view(briefer, epoch, demand, lambda answer: evaluate(read(answer)))
    try:
        answer = plugins.create(planner, "plan", {}).plan(view)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"'{planner.name}' failed in epoch {epoch}: {plugins.describe(error)}") from error
    return read(answer)


def _view(
    briefer: Briefer, epoch: int, demand: EpochDemand, evaluate: Callable[[ArrayLike], float]
) -> NetworkView:
    stations, (station, byte_s) = briefer.scenario.stations, briefer.idle_savings()
    zone, column = np.nonzero(station >= 0)
    coverage = np.zeros((len(station), len(stations)), bool)
    coverage[zone, station[zone, column]] = True
    saving_s_per_mb = np.zeros(coverage.shape)
    saving_s_per_mb[zone, station[zone, column]] = MB * byte_s[zone, column]
    return NetworkView(
        epoch=epoch,
        stations=list(stations.ids),
        position_m=stations.position_m.copy(),
        cache_mb=stations.cache_bytes * briefer.topology.up / MB,
        contents=briefer.scenario.contents.ids[: len(demand.size_bytes)],
        size_mb=demand.size_bytes / MB,
        rate_per_s=demand.rate_per_s[:, None] * demand.share[demand.taste].toarray(),
        coverage=coverage,
        saving_s_per_mb=saving_s_per_mb,
        evaluate=evaluate,
    )


def _as_placement(answer: Any, briefer: Briefer, size_bytes: Ints, place: str) -> Placement:
    scenario, shape = briefer.scenario, (len(briefer.scenario.stations), len(size_bytes))
    try:
        share = np.asarray(answer, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: a placement is an array of numbers: {error}.") from None
    if share.shape != shape:
        raise InputError(
            f"{place}: a placement is stations x contents, {shape}, and this one is {share.shape}."
        )
    for station, content in np.argwhere(~(np.abs(share - 0.5) <= 0.5 + _SOLVER_TOLERANCE))[:1].tolist():
        raise InputError(
            f"{place}: the share of '{scenario.contents.ids[content]}' at '{scenario.stations.ids[station]}' is "
            f"{share[station, content]:g}, and must be from 0 to 1."
        )
    share = np.where(np.abs(share - np.rint(share)) <= _SOLVER_TOLERANCE, np.rint(share), share)
    stored_bytes = (share * size_bytes).astype(np.int64)
    station, content = np.nonzero(stored_bytes)
    placement = Placement(station, content, stored_bytes[station, content])
    check(briefer, placement, size_bytes, place)
    return placement
