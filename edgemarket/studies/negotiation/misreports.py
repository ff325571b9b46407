"""What would an operator gain in talks by declaring other terms than its own, if the others did not change?"""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from edgemarket.coordinator.negotiation import Talks
from edgemarket.engine.deployment import Launch
from edgemarket.kernels.market import games
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.cases import with_party
from edgemarket.studies.negotiation.coalitions import Achieved, Trials, achieved_in, before_sharing
from edgemarket.studies.negotiation.talks import hold_talks

_PROTOCOLS = ("simultaneous", "alternating", "posted")
_HALVINGS = 12
_SHARES_OF_THE_WAY = (0.25, 0.5, 0.75)


def misreports(scenario: Scenario, launch: Launch) -> dict[str, pd.DataFrame]:
    """The plays in the scenario's own talks and under posted terms, and the three protocols side by side."""
    scenario = before_sharing(scenario)
    with Trials(scenario, launch) as trials:  # Declarations do not change what coalitions achieve.
        achieved = achieved_in(trials)
    plays, rows = {}, []
    for protocol in _PROTOCOLS:
        held_so = scenario.changed({"sharing.talks": protocol})
        honest = hold_talks(held_so, achieved).talks
        operators = range(len(honest.payoff))
        plays[protocol] = pd.DataFrame(
            [row for one in operators for row in _plays(held_so, achieved, honest, one)]
        )
        rows.append({"talks": protocol, **_weighed(honest, plays[protocol])})
    return {
        "misreports": plays[scenario.settings.sharing.talks],
        "posted_misreports": plays["posted"],
        "protocols": pd.DataFrame(rows),
    }


def _weighed(honest: Talks, plays: pd.DataFrame) -> dict[str, float]:
    """`cost_margin` is the least rise in one operator's cost for each partner that puts it out of the deal."""
    worth = honest.declared.worth
    surplus = float((honest.payoff - games.alone(worth)).sum())
    possible = float(games.surplus(games.with_best_partitions(worth))[-1])
    costs = plays[plays["about"] == "sharing cost"]
    true_cost = costs.groupby("operator")["sharing_cost"].transform("first")
    rises = (costs["sharing_cost"] - true_cost)[costs["play"] == "overstate cost past it"]
    return {
        "surplus": surplus,
        "surplus_lost": max(round(possible - surplus, 6), 0.0) + 0.0,
        "most_gained_by_misreport": plays["gain"].max(),
        "cost_margin": rises.min(),
    }


def _plays(scenario: Scenario, achieved: Achieved, honest: Talks, operator: int) -> Iterator[dict[str, Any]]:
    name, own = scenario.stations.operators[operator], scenario.operator_settings(operator)
    alone, true_worth = 1 << operator, honest.declared.by_option[..., operator]

    def gain_in(talks: Talks) -> float:
        return float(true_worth[talks.deal_of(operator)] + talks.transfer[operator] - true_worth[0, alone])

    def play(label: str, **declared: float) -> dict[str, Any]:
        talks = hold_talks(with_party(scenario, "operators", name, declared), achieved).talks
        return {
            "operator": name,
            "about": next(iter(declared), "sharing_cost").replace("_", " "),
            "play": label,
            "sharing_cost": declared.get("sharing_cost", own.sharing_cost),
            "deal": talks.deal_of(operator)[1] != alone,
            "gain_over_alone": gain_in(talks),
            "gain": gain_in(talks) - gain_in(honest),
        }

    yield play("truthful")
    yield play("half its value of time", value_of_time=own.value_of_time / 2)
    yield play("twice its value of time", value_of_time=own.value_of_time * 2)
    if honest.deal_of(operator)[1] == alone:
        if own.sharing_cost:
            yield play("hide its cost", sharing_cost=0.0)
        return
    # It cannot carry an extra cost above its own gain and the greatest surplus.
    most = max(float(games.surplus(honest.declared.worth).max()), gain_in(honest))
    kept, lost = own.sharing_cost, own.sharing_cost + 1.01 * most
    for _ in range(_HALVINGS):
        middle = (kept + lost) / 2
        kept, lost = (middle, lost) if play("", sharing_cost=middle)["deal"] else (kept, middle)
    for share in _SHARES_OF_THE_WAY:
        cost = own.sharing_cost + share * (lost - own.sharing_cost)
        yield play(f"overstate cost {share:.0%} of the way", sharing_cost=cost)
    yield play("overstate cost to the brink", sharing_cost=kept)
    yield play("overstate cost past it", sharing_cost=lost)
