"""One trial run of the controller: some operators under one kind of deal, with all others left out."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edgemarket.arrays import GB, Floats, Ints, sum_by
from edgemarket.briefing.policy import parse_policy
from edgemarket.engine.deployment import LOCAL, deploy
from edgemarket.engine.run import run_policy
from edgemarket.kernels.market import games
from edgemarket.readers.workload.demand import DemandTable
from edgemarket.readers.workload.traces import Trace
from edgemarket.results.accounts import accounts
from edgemarket.results.record import Record
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire.mail import STATION


class Option(NamedTuple):
    """A kind of deal that a coalition may choose."""

    form: str = "radios"
    fewer_caches: bool = False


class Trial(NamedTuple):
    members: int  # A mask. The empty one is everyone alone with no caches.
    option: Option = Option()
    load: float = 1.0  # As a multiple of the scenario's.


class TrialResult(NamedTuple):
    """Over the time that is reported. Amounts are 0 for those left out, so that the results of parts add up."""

    waiting_s: Floats  # These four are by operator.
    revenue: Floats
    backhaul_gb: Floats
    requests: Floats  # Only of one that is alone.
    site_waiting_s: Floats  # By station: of the users for whom it is their own operator's strongest.
    site_backhaul_gb: Floats
    overloaded: Floats  # One count, of runs whose waiting has no bound.


def deal_keys(scenario: Scenario, deals: dict[int, Option]) -> dict[str, Any]:
    """The scenario keys that put these coalitions' deals into effect."""
    stations, forms = scenario.stations, [option.form for option in deals.values()]
    keys: dict[str, Any] = {
        "sharing.groups": [[stations.operators[one] for one in games.members(mask)] for mask in deals],
        "sharing.form": forms[0] if forms else scenario.settings.sharing.form,
    }
    if len(set(forms)) > 1:
        keys["sharing.group_forms"] = forms
    spare = [
        scenario.changed(deal_keys(scenario, {mask: Option(option.form)})).sharing.spare_caches()
        for mask, option in deals.items()
        if option.fewer_caches
    ]
    if spare:
        keys["sharing.closed_caches"] = [stations.ids[one] for one in np.sort(np.concatenate(spare))]
    return keys


def under_deal(scenario: Scenario, members: int, option: Option) -> Scenario:
    return scenario.changed(deal_keys(scenario, {members: option})) if members.bit_count() > 1 else scenario


def at_load(scenario: Scenario, load: float) -> Scenario:
    """With so many times the requests a second. A trace is played faster, in as many epochs and steps."""
    requests, settings = scenario.requests, scenario.settings
    if load == 1:
        return scenario
    if isinstance(requests, DemandTable):
        return replace(scenario, requests=replace(requests, rate_per_s=load * requests.rate_per_s))
    if isinstance(requests, Trace):
        times_s = {"epoch_s": settings.epoch_s, "trace.report_from_s": settings.trace.report_from_s}
        times_s |= {"trace.step_s": settings.trace.step_s} if settings.trace.step_s else {}
        faster = replace(scenario, requests=replace(requests, time_s=requests.time_s / load))
        return faster.changed(
            {key: time_s / load for key, time_s in times_s.items()} | {"epochs": scenario.epochs}
        )
    given = settings.model_dump(exclude_unset=True).get("operators", {})
    for number, name in enumerate(scenario.stations.operators):
        given.setdefault(name, {})["demand_factor"] = load * scenario.operator_settings(number).demand_factor
    return scenario.changed({"operators": given})


def run_trial(job: tuple[Scenario, Trial]) -> TrialResult:
    scenario, (mask, option, load) = job
    scenario, stations = at_load(under_deal(scenario, mask, option), load), scenario.stations
    by_zone = scenario.model.shares_by_station and not scenario.traced
    scenario = scenario.changed({"flow.maps": bool(by_zone and mask)})
    zone_waiting_s: Floats = np.zeros(len(scenario.demand.zones))

    def add_up_zones(record: Record) -> None:
        if record.maps:
            requests = scenario.demand.at(record.epoch).rate_per_s * scenario.settings.epoch_s
            zone_waiting_s[:] += np.nan_to_num(record.maps.delay_s) * requests

    with deploy(scenario, LOCAL) as deployment:
        if mask:
            outsiders = np.flatnonzero(~np.isin(stations.operator, games.members(mask)))
            deployment.drop_list.drop((STATION + outsiders).tolist(), 0, "not a member")
        policy = parse_policy(scenario, None if mask else "none")
        run = run_policy(scenario, policy, deployment, with_bound=False, note=add_up_zones)
    if run.replay:
        log = run.reported.requests
        zone_waiting_s = sum_by(log.zone, log.delay_s, len(zone_waiting_s))
    books = accounts(run)["operators"].values()
    waiting_s, revenue, backhaul_gb = (
        np.array([one[key] for one in books]) for key in ("waiting_s", "revenue", "backhaul_gb")
    )
    return TrialResult(
        waiting_s,
        revenue,
        backhaul_gb,
        run.overall()["requests"] * (1 << np.arange(len(books)) == mask),
        sum_by(_home_stations(scenario), zone_waiting_s, len(stations)),
        run.carried.backhaul_bytes / GB,
        np.array([float(run.waiting_has_no_bound)]),
    )


def _home_stations(scenario: Scenario) -> Ints:
    stations = scenario.stations
    up, alone = np.ones(len(stations), dtype=bool), np.arange(len(stations.operators))
    return scenario.population.cover(scenario.demand.zones, up, alone).station[:, 0]
