"""Should operators share their networks, in which form, and who pays whom if they do?"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.briefing.policy import parse_policy
from edgemarket.coordinator.negotiation import Game
from edgemarket.engine.deployment import Launch
from edgemarket.engine.footprint import check_memory
from edgemarket.engine.workspace import run_in_folder
from edgemarket.errors import InputError
from edgemarket.kernels.market import games
from edgemarket.results.accounts import MONTH_S, money_note, reported_share
from edgemarket.results.folder import Result, json_rows, summary_start
from edgemarket.results.summary import MOST_INCIDENTS
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.negotiation import gains
from edgemarket.studies.negotiation.coalitions import (
    MOST_OPERATORS,
    Achieved,
    Trials,
    achieved_in,
    before_sharing,
    coalition_trials,
    options_on_offer,
)
from edgemarket.studies.negotiation.talks import Held, hold_talks
from edgemarket.studies.negotiation.transcript import offers_table, transcript
from edgemarket.studies.negotiation.trials import Option, deal_keys, under_deal
from edgemarket.system.storage import write_text


def negotiate(scenario: Scenario, launch: Launch) -> Result:
    scenario, operators = before_sharing(scenario), len(scenario.stations.operators)
    if not 2 <= operators <= MOST_OPERATORS:
        raise InputError(
            f"Negotiation takes 2 to {MOST_OPERATORS} operators, since it runs the controller for every coalition, "
            f"and this scenario has {operators}."
        )
    if scenario.sharing.in_area is not None and not np.ptp(
        scenario.stations.operator[scenario.sharing.in_area]
    ):
        _check_radios_on_offer(scenario)

    def work(_: Path | None) -> Result:
        check_memory(scenario, launch, [parse_policy(scenario)])
        # These are the same whatever is agreed, so other terms find them kept.
        everyone = {
            f"all share {option.form}": {2**operators - 1: option}
            for option in options_on_offer(scenario)
            if not option.fewer_caches
        }
        with Trials(scenario, launch) as trials:
            trials.prepare([*coalition_trials(scenario), *gains.load_trials(everyone.values())])
            achieved = achieved_in(trials)
            launch.progress("bargaining", 1.0)
            outcome = _Outcome(trials, achieved, hold_talks(scenario, achieved, launch))
            is_other = outcome.deals and outcome.deals not in everyone.values()
            result = outcome.result(everyone | ({"the deal": outcome.deals} if is_other else {}))
        if launch.out:
            write_text(launch.out / "transcript.txt", "\n".join(result.summary["transcript"]) + "\n")
        return result

    return run_in_folder(scenario, launch, work)


def _check_radios_on_offer(scenario: Scenario) -> None:
    """Where only one operator has sites, the others can still use its radios."""
    if all(option.form == "caches" for option in options_on_offer(scenario)):
        raise InputError(
            "sharing: all the sites that may be shared are one operator's, so no caches could be joined. "
            "Widen sharing.area or sharing.sites."
        )


@dataclass(frozen=True)
class _Outcome:
    """The summary and the tables of talks that are over."""

    trials: Trials
    achieved: Achieved
    held: Held

    @property
    def _scenario(self) -> Scenario:
        return self.trials.scenario

    @property
    def _names(self) -> list[str]:
        return self._scenario.stations.operators

    @cached_property
    def deals(self) -> gains.Deals:
        return {mask: self.achieved.options[option] for mask, option in self.held.talks.deals.items()}

    def _named(self, mask: int) -> list[str]:
        return [self._names[member] for member in games.members(mask)]

    def _parts(self, *deals: tuple[int, int]) -> dict[str, float]:
        return gains.surplus_parts(self._scenario, self.held.talks, self.achieved, deals)

    def result(self, at_other_loads: dict[str, gains.Deals]) -> Result:
        scenario, talks, names = self._scenario, self.held.talks, self._names
        declared, everyone = talks.declared, 2 ** len(names) - 1
        positions, epsilon = self._positions()
        best = {everyone: self.achieved.options[declared.best_option[everyone]]}
        sensitivity = [
            *gains.by_load(self.trials, at_other_loads),
            *gains.by_value_of_time(scenario, self.achieved),
        ]
        tables = {
            "operators": positions.reset_index(),
            "coalitions": self._coalitions(),
            "offers": offers_table(talks, names),
            "sites": gains.gains_by_site(self.trials, self.deals or best),
            "sensitivity": pd.DataFrame(sensitivity).astype({"surplus_per_month": float}),
        }
        pressed = {event.operator for event in talks.minutes if event.for_deadline}
        agreement = self._agreement()
        summary: dict[str, Any] = summary_start("negotiate", scenario) | {
            "talks": self.held.protocol,
            "outcome": "none" if not self.deals else "full" if everyone in self.deals else "partial",
            "coalitions": list(map(self._named, self.deals)),
            "operators": dict(zip(names, json_rows(positions), strict=True)),
            "surpluses": [self._deal(mask, option, tables["sites"]) for mask, option in talks.deals.items()],
            "forms": dict(self._forms()),
            "months": scenario.reported_s / MONTH_S,
            "payments": self._payments(agreement),
            "no_deal": list(self._why_alone()),
            "deadline_decided": [name for operator, name in enumerate(names) if operator in pressed],
            "least_core_epsilon": epsilon,
            "would_leave": [
                {"members": self._named(mask), "gain": gain}
                for mask, gain in games.temptations(declared.worth, talks.payoff).items()
            ],
            "agreement": agreement,
            "trials": {"ran": self.trials.ran, "reused": self.trials.reused},
            "incidents": self._incidents(),
            "transcript": transcript(talks, names, self.achieved.options, scenario.settings.money.currency),
            "assumptions": [*scenario.assumptions(), money_note(scenario), *self._notes()],
        }
        return Result(summary, tables)

    def _positions(self) -> tuple[pd.DataFrame, float]:
        """And the least core's ε. The benchmarks are of the game in which any group may also split up."""
        talks, achieved, operators = self.held.talks, self.achieved, range(len(self._names))
        worth = games.with_best_partitions(talks.declared.worth)
        nucleolus, epsilon = games.nucleolus(worth)
        own = pd.DataFrame(
            gains.member_gains(self._scenario, talks, achieved, *talks.deal_of(one), one) for one in operators
        )
        columns = {
            "alone": games.alone(worth),
            "payoff": talks.payoff,
            "transfer": talks.transfer,
            "shapley": games.shapley(worth),
            "nash": games.nash_split(worth),
            "least_core": nucleolus,
            "delay_alone_s": [achieved.delay_s(0, 1 << one, one) for one in operators],
            "delay_after_s": [achieved.delay_s(*talks.deal_of(one), one) for one in operators],
            "nucleolus": nucleolus,
            "gain": talks.payoff - games.alone(worth),
            **{str(key): column.to_numpy() for key, column in own.items()},
        }
        return pd.DataFrame(columns, pd.Index(self._names, name="operator"), dtype=float), epsilon

    def _deal(self, mask: int, option: int, sites: pd.DataFrame) -> dict[str, Any]:
        theirs = sites[sites["operator"].isin(self._named(mask))]
        return {
            "members": self._named(mask),
            **self._parts((option, mask)),
            "form": self.achieved.options[option].form,
            "sites": len(theirs),
            "shared_sites": int(theirs["shared"].sum()),
            "closed_caches": int(theirs["cache_closed"].sum()),
        }

    def _forms(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Under each form alone: the best coalitions, or if none pays, everyone together."""
        options, everyone = self.achieved.options, 2 ** len(self._names) - 1
        for form in dict.fromkeys(option.form for option in options):
            numbers = [number for number, option in enumerate(options) if option.form == form]
            game = Game(self.held.talks.declared.by_option[numbers])
            masks = game.tables(everyone) or [everyone]
            parts = self._parts(*((numbers[game.best_option[mask]], mask) for mask in masks))
            yield form, {"coalitions": list(map(self._named, masks)), **parts}

    def _agreement(self) -> dict[str, Any]:
        """All that `run` needs beside the scenario. A transfer is for an epoch that is reported in full."""
        scenario, terms = self._scenario, self._scenario.settings.sharing
        epochs = sum(reported_share(scenario, epoch) for epoch in range(scenario.epochs))
        transfers = dict(zip(self._names, (self.held.talks.transfer / epochs).tolist(), strict=True))
        keys = {"area", "sites"} | ({"gap"} & terms.model_fields_set)
        if any(option.form != "radios" for option in self.deals.values()):
            keys |= {"peer_ms", "reach_m", "mast_m"}
        given = terms.model_dump(include=keys, exclude_none=True)
        return (
            deal_keys(scenario, self.deals)
            | {"sharing.transfers": transfers}
            | {f"sharing.{key}": value for key, value in given.items()}
        )

    def _payments(self, agreement: dict[str, Any]) -> list[dict[str, Any]]:
        agreed = self._scenario.changed(agreement)
        epochs = sum(reported_share(agreed, epoch) for epoch in range(agreed.epochs))
        return [
            {"payer": payer, "payee": payee, "per_month": amount * epochs * MONTH_S / agreed.reported_s}
            for payer, payee, amount in agreed.sharing_payments()
        ]

    def _why_alone(self) -> Iterator[str]:
        """A sentence for each reason that leaves some operator with no deal."""
        talks, names, said = self.held.talks, self._names, set[int]()
        surplus, is_posted = games.surplus(talks.declared.worth), self.held.protocol == "posted"
        for event in talks.minutes:
            who = "" if event.operator is None else names[event.operator]
            if event.kind == "walk away":
                yield f"{who} {'reached its deadline' if event.for_deadline else 'left'} before terms were agreed."
            elif event.kind == "sent away":
                yield f"{who} lost its seat for offering what is not a split of the surplus."
            elif event.kind == "stalled":
                yield f"Talks between {', '.join(names[one] for one in event.gains)} ran to the limit of rounds."
            elif event.kind == "reject" and is_posted:
                yield f"{who} refused the posted terms."
            elif event.kind == "alone":
                groups = games.coalitions_with(event.operator or 0, len(names))[1:]
                best = max(groups, key=surplus.item)
                if surplus[best] > 0:
                    why = "at the posted rates" if is_posted else "by sharing with it"
                    yield f"{who} has no partner left that gains {why}."
                elif best not in said:
                    said.add(best)
                    parts = self._parts((talks.declared.best_option[best], best))
                    yield (
                        "Sharing does not pay {}: over the run it would bring {from_waiting:+,.0f} {} from "
                        "waiting, {from_revenue:+,.0f} from revenue and {from_costs:+,.0f} from costs."
                    ).format(" + ".join(self._named(best)), self._scenario.settings.money.currency, **parts)

    def _coalitions(self) -> pd.DataFrame:
        """Each under its best option."""
        rows, achieved, declared = [], self.achieved, self.held.talks.declared
        for mask in sorted(range(1, len(declared.worth)), key=int.bit_count):
            option, members = declared.best_option[mask], games.members(mask)
            parts, chosen = self._parts((option, mask)), achieved.options[option]
            rows.append(
                {
                    "members": " + ".join(self._named(mask)),
                    "worth": declared.worth[mask],
                    "surplus": parts.pop("surplus"),
                    "waiting_saved_s": achieved.waiting_s[0, 0, members].sum()
                    - achieved.waiting_s[option, mask, members].sum(),
                    "revenue": achieved.revenue[option, mask, members].sum(),
                    "backhaul_gb": achieved.backhaul_gb[option, mask, members].sum(),
                    **parts,
                    "form": chosen.form if len(members) > 1 else "alone",
                    "fewer_caches": chosen.fewer_caches,
                }
            )
        return pd.DataFrame(rows)

    def _incidents(self) -> list[dict[str, Any]]:
        times = Counter((self._scenario.agents[one.agent], one.cause) for one in self.held.incidents)
        rows = [
            {"epoch": 0, "agent": agent, "cause": cause, "times": n} for (agent, cause), n in times.items()
        ]
        return rows[:MOST_INCIDENTS]

    def _notes(self) -> Iterator[str]:
        scenario, achieved = self._scenario, self.achieved
        yield "negotiation: waiting is saved against standing alone with no caches."
        yield f"negotiation: a month is 730 hours, all like the run's {scenario.reported_s / 3600:.3g} h."
        if achieved.overloaded.any():
            yield (
                "negotiation: some runs were overloaded, so their waiting is a finite stand-in for an unbounded "
                "queue, and their money means little."
            )
        if scenario.settings.endpoints:
            yield "negotiation: in the trial runs of the coalitions, built-in agents play every party."
        if any(option.form != "radios" for option in achieved.options):
            yield under_deal(
                scenario, 2 ** len(self._names) - 1, Option("caches")
            ).sharing.describe_partners()
        if any(option.fewer_caches for option in self.deals.values()):
            for operator, worth in enumerate(games.alone(self.held.talks.declared.worth).tolist()):
                per_gb, name = (
                    scenario.operator_settings(operator).backhaul_cost_per_gb,
                    self._names[operator],
                )
                if worth < -per_gb * achieved.backhaul_gb[0, 0, operator]:
                    yield f"negotiation: {name}'s caches cost more than they bring it, even with no deal."
