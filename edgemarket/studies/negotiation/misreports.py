"""What would an operator gain in talks by declaring other terms than its own, if the others did not change?"""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from edgemarket.coordinator.negotiation import Talks
from edgemarket.engine.deployment import LOCAL, Launch
from edgemarket.kernels.market import games
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.cases import with_party
from edgemarket.studies.negotiation.coalitions import Achieved, before_sharing, hold_talks, run_coalitions

_HALVINGS = 12
_SHARES_OF_THE_WAY = (0.25, 0.5, 0.75)


def misreports(scenario: Scenario, launch: Launch) -> pd.DataFrame:
    """Declarations do not change what coalitions achieve, so those are run once."""
    scenario = before_sharing(scenario)
    achieved = run_coalitions(scenario, launch)
    honest = hold_talks(scenario, LOCAL, achieved)
    operators = range(len(scenario.stations.operators))
    return pd.DataFrame(
        [row for operator in operators for row in _plays(scenario, achieved, honest, operator)]
    )


def _plays(scenario: Scenario, achieved: Achieved, honest: Talks, operator: int) -> Iterator[dict[str, Any]]:
    name, own = scenario.stations.operators[operator], scenario.operator_settings(operator)
    alone = 1 << operator

    def play(label: str, **declared: float) -> dict[str, Any]:
        talks = hold_talks(with_party(scenario, "operators", name, declared), LOCAL, achieved)
        coalition = talks.coalition_of(operator)
        truly = honest.declared[coalition, operator] + talks.transfer[operator]
        return {
            "operator": name,
            "about": "value of time" if "value_of_time" in declared else "sharing cost",
            "play": label,
            "sharing_cost": declared.get("sharing_cost", own.sharing_cost),
            "deal": coalition != alone,
            "gain_over_alone": truly - honest.declared[alone, operator],
            "gain": truly - honest.payoff[operator] if declared else 0.0,
        }

    yield play("truthful")
    if honest.coalition_of(operator) == alone:
        return
    yield play("half its value of time", value_of_time=own.value_of_time / 2)
    # No group can carry an extra cost above the greatest surplus.
    kept, lost = own.sharing_cost, own.sharing_cost + 1.01 * float(games.surplus(honest.worth).max())
    for _ in range(_HALVINGS):
        middle = (kept + lost) / 2
        kept, lost = (middle, lost) if play("", sharing_cost=middle)["deal"] else (kept, middle)
    for share in _SHARES_OF_THE_WAY:
        cost = own.sharing_cost + share * (lost - own.sharing_cost)
        yield play(f"overstate cost {share:.0%} of the way", sharing_cost=cost)
    yield play("overstate cost to the brink", sharing_cost=kept)
    yield play("overstate cost past it", sharing_cost=lost)
