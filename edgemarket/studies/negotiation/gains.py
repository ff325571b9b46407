"""What a deal gains over its members standing alone: in which ways, at which sites, and at other loads."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.arrays import GB, Floats
from edgemarket.coordinator.negotiation import Talks
from edgemarket.kernels.market import games
from edgemarket.results.accounts import MONTH_S
from edgemarket.results.tables import station_table
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.cases import with_party
from edgemarket.studies.negotiation.coalitions import Achieved, Trials
from edgemarket.studies.negotiation.talks import hold_talks, posted_rates
from edgemarket.studies.negotiation.trials import Option, Trial, TrialResult, at_load, under_deal

_LOADS = (0.5, 1.0, 1.25)
_VALUES_OF_TIME = (0.25, 0.5, 1.0, 2.0, 4.0)
_PARTS = ("from_waiting", "from_revenue", "from_costs", "real_savings")

Deals = dict[int, Option]  # By coalition.


def member_gains(
    scenario: Scenario, talks: Talks, achieved: Achieved, option: int, mask: int, member: int
) -> dict[str, float]:
    """Before transfers. Operators declare only totals, so costs are what waiting and revenue leave unexplained."""

    def change(table: Floats) -> float:
        return float(table[option, mask, member] - table[0, 1 << member, member])

    surplus, saved_s, revenue = (
        change(talks.declared.by_option),
        -change(achieved.waiting_s),
        change(achieved.revenue),
    )
    waiting = scenario.operator_settings(member).value_of_time * saved_s
    costs = round(surplus - waiting - revenue, 6)  # Or no cost at all would show as 1e-11.
    amounts = dict(zip(_PARTS, (waiting, revenue, costs, waiting + costs), strict=True))
    amounts |= {"waiting_saved_s": saved_s, "backhaul_saved_gb": -change(achieved.backhaul_gb)}
    return {key: amount + 0.0 for key, amount in amounts.items()}


def surplus_parts(
    scenario: Scenario, talks: Talks, achieved: Achieved, deals: Collection[tuple[int, int]]
) -> dict[str, float]:
    """Of some coalitions, each after its option. Revenue is paid by providers, so it is no real saving."""
    gains = [
        member_gains(scenario, talks, achieved, option, mask, member)
        for option, mask in deals
        for member in games.members(mask)
    ]
    surplus = sum(games.surplus(talks.declared.by_option[option].sum(axis=1))[mask] for option, mask in deals)
    return {"surplus": float(surplus)} | {key: sum(one[key] for one in gains) for key in _PARTS}


def _rates(scenario: Scenario, key: str) -> Floats:
    """By operator."""
    operators = range(len(scenario.stations.operators))
    return np.array([getattr(scenario.operator_settings(one), key) for one in operators])


def _saved(trials: Trials, deals: Deals, load: float = 1.0) -> TrialResult:
    """Its members' results alone, less those together. `overloaded` counts either."""
    together = [trials.result(Trial(mask, option, load)) for mask, option in deals.items()]
    alone = [trials.result(Trial(1 << one, load=load)) for mask in deals for one in games.members(mask)]
    before, after = (TrialResult._make(map(sum, zip(*some, strict=True))) for some in (alone, together))
    saved = TrialResult._make(map(np.subtract, before, after))
    return saved._replace(overloaded=before.overloaded + after.overloaded)


def _closed_bytes(scenario: Scenario, deals: Deals) -> Floats:
    """By station."""
    cache_bytes = scenario.stations.cache_bytes
    closed = [cache_bytes - under_deal(scenario, *deal).stations.cache_bytes for deal in deals.items()]
    return np.asarray(np.sum(closed, axis=0), dtype=np.float64)


def _monthly_cache_cost(scenario: Scenario, cache_bytes: Floats) -> Floats:
    """By station."""
    for_one, for_gb = (
        _rates(scenario, key)[scenario.stations.operator]
        for key in ("cache_cost_per_month", "storage_cost_per_gb_month")
    )
    return np.asarray(for_one * (cache_bytes > 0) + for_gb * cache_bytes / GB)


def gains_by_site(trials: Trials, deals: Deals) -> pd.DataFrame:
    """`real_savings` leaves out sharing costs, which belong to no site."""
    scenario, saved = trials.scenario, _saved(trials, deals)
    operator, closed_bytes = scenario.stations.operator, _closed_bytes(scenario, deals)
    is_member = np.isin(operator, [one for mask in deals for one in games.members(mask)])
    money = (
        _rates(scenario, "value_of_time")[operator] * saved.site_waiting_s
        + _rates(scenario, "backhaul_cost_per_gb")[operator] * saved.site_backhaul_gb
        + _monthly_cache_cost(scenario, closed_bytes) * scenario.reported_s / MONTH_S
    )
    is_placed = scenario.model.shares_by_station or scenario.traced
    return station_table(scenario)[["station", "operator", "x_m", "y_m"]].assign(
        shared=is_member & (True if scenario.sharing.in_area is None else scenario.sharing.in_area),
        cache_closed=closed_bytes > 0,
        waiting_saved_s=saved.site_waiting_s if is_placed else np.nan,
        backhaul_saved_gb=saved.site_backhaul_gb,
        real_savings=money if is_placed else np.nan,
    )


def load_trials(candidates: Iterable[Deals]) -> Iterator[Trial]:
    for mask, option in (deal for deals in candidates for deal in deals.items()):
        for load in _LOADS:
            yield Trial(mask, option, load)
            yield from (Trial(1 << one, load=load) for one in games.members(mask))


def by_load(trials: Trials, candidates: dict[str, Deals]) -> Iterator[dict[str, Any]]:
    """Each candidate's surplus, on the scenario's own terms. It has none where some waiting has no bound."""
    scenario = trials.scenario
    trials.prepare(load_trials(candidates.values()))
    for name, deals in candidates.items():
        sharing_cost = sum(
            _rates(scenario, "sharing_cost")[games.members(mask)].sum() * (mask.bit_count() - 1)
            for mask in deals
        )
        fixed = _monthly_cache_cost(scenario, _closed_bytes(scenario, deals)).sum()
        fixed -= sharing_cost * MONTH_S / scenario.reported_s
        for load in _LOADS:
            saved = _saved(trials, deals, load)
            over_run = _rates(scenario, "value_of_time") @ saved.waiting_s - saved.revenue.sum()
            over_run += _rates(scenario, "backhaul_cost_per_gb") @ saved.backhaul_gb
            surplus = fixed + over_run * MONTH_S / at_load(scenario, load).reported_s
            yield _row("load", load, name, None if saved.overloaded else surplus)


def by_value_of_time(scenario: Scenario, achieved: Achieved) -> Iterator[dict[str, Any]]:
    """The talks are held again on the same runs, so the deal itself may change."""
    names, posted = scenario.stations.operators, posted_rates(scenario)["value_of_time"]
    for factor in _VALUES_OF_TIME:
        valued = scenario.changed({"sharing.posted.value_of_time": factor * posted})
        for name, own in zip(names, _rates(scenario, "value_of_time").tolist(), strict=True):
            valued = with_party(valued, "operators", name, {"value_of_time": factor * own})
        talks = hold_talks(valued, achieved).talks
        deals = [
            f"{mask.bit_count()} share {achieved.options[option].form}"
            for mask, option in talks.deals.items()
        ]
        surplus = (talks.payoff - games.alone(talks.declared.worth)).sum() * MONTH_S / scenario.reported_s
        yield _row("value of time", factor, "; ".join(sorted(deals)) or "no deal", surplus)


def _row(about: str, factor: float, deal: str, surplus: float | None) -> dict[str, Any]:
    return {"about": about, "factor": factor, "deal": deal, "surplus_per_month": surplus}
