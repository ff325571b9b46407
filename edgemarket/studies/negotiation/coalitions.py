"""What each coalition of operators would achieve under each option, from as few trial runs as will do.

Operators touch if a user of one could attach to the other's station, if their caches are joined, or if they pool
counts. A coalition falls into parts that do not touch, and achieves the sum of what they do. So two operators in
different towns need no run together, and `both` needs none of its own where no caches can be joined.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.sparse.csgraph import connected_components

from edgemarket.agents.operator.bargainer import worth_of
from edgemarket.arrays import Bools, Floats
from edgemarket.briefing.policy import parse_policy
from edgemarket.coordinator.negotiation import Game, prospect_rows
from edgemarket.engine.deployment import Launch
from edgemarket.engine.preflight import checked_policy
from edgemarket.kernels.market import games
from edgemarket.results.accounts import cache_use
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import OperatorSettings, PostedRates
from edgemarket.studies.cases import each_as_done, ray_kept_up
from edgemarket.studies.negotiation.trial_store import TrialStore
from edgemarket.studies.negotiation.trials import Option, Trial, TrialResult, run_trial, under_deal
from edgemarket.wire import typed_pb2 as pb

MOST_OPERATORS = 8
_FORMS = ("caches", "radios", "both")  # Of two that are worth the same, the first is chosen.


def before_sharing(scenario: Scenario) -> Scenario:
    no_deal: dict[str, object] = {"groups": [], "group_forms": [], "transfers": {}, "closed_caches": []}
    return scenario.changed(
        {"policy": checked_policy(scenario).name}
        | {f"sharing.{key}": value for key, value in no_deal.items()}
    )


def options_on_offer(scenario: Scenario) -> list[Option]:
    """To close caches is an option only if they cost something, and only where a partner's can stand in."""
    terms, operators = scenario.settings.sharing, range(len(scenario.stations.operators))
    forms = [form for form in _FORMS if form in (terms.forms or [terms.form])]
    payers: list[PostedRates | OperatorSettings] = [terms.posted, *map(scenario.operator_settings, operators)]
    have_cost = any(one.cache_cost_per_month or one.storage_cost_per_gb_month for one in payers)
    return [*map(Option, forms), *(Option(form, True) for form in forms if have_cost and form != "radios")]


class Trials(ExitStack):
    """Runs those that are wanted and not yet known. Ray starts with the first, and stays up to the end of the block."""

    def __init__(self, scenario: Scenario, launch: Launch) -> None:
        super().__init__()
        self.scenario, self._launch, self._store = scenario, launch, TrialStore(scenario)
        self._known: dict[Trial, TrialResult] = {}
        self._touching: dict[str, Bools] = {}
        self.ran = self.reused = 0

    def prepare(self, wanted: Iterable[Trial]) -> None:
        missing = []
        for trial in sorted({part for one in wanted for part in self._parts(one)} - self._known.keys()):
            if found := self._store.find(trial):
                self._known[trial], self.reused = found, self.reused + 1
            else:
                missing.append(trial)
        if not missing:
            return
        if not self.ran:
            self.enter_context(ray_kept_up(self._launch))
            self.callback(self._store.trim)
        missing.sort(key=lambda trial: (-trial.members.bit_count(), -trial.load))  # The longest first.
        jobs = [(self.scenario, trial) for trial in missing]
        for number, result in each_as_done(run_trial, jobs, self._launch, "running coalitions"):
            self._known[missing[number]], self.ran = result, self.ran + 1
            self._store.keep(missing[number], result)

    def result(self, trial: Trial) -> TrialResult:
        """Of one that was prepared."""
        return TrialResult._make(map(sum, zip(*map(self._known.get, self._parts(trial)), strict=True)))

    def _parts(self, trial: Trial) -> Iterator[Trial]:
        members, option = np.array(games.members(trial.members)), trial.option
        if len(members) < 2:
            yield trial._replace(option=Option())
            return
        among = np.ix_(members, members)
        radios = self._touch("radios")[among] & (option.form != "caches")
        caches = self._touch("caches")[among] & (option.form != "radios")
        count, part_of = connected_components(radios | caches, directed=False)
        for part in (part_of == number for number in range(count)):
            has_radios, has_caches = radios[part].any(), caches[part].any()
            form = "radios" if not has_caches else "both" if has_radios else "caches"
            own = Option(form, bool(option.fewer_caches and has_caches))
            yield Trial(int((1 << members[part]).sum()), own, trial.load)

    def _touch(self, form: str) -> Bools:
        """Operators x operators. A third member can only take a partner's place, so pairs tell all."""
        if form not in self._touching:
            count = len(self.scenario.stations.operators)
            self._touching[form] = touching = np.zeros((count, count), dtype=bool)
            for pair in combinations(range(count), 2):
                touching[pair] = touching[pair[::-1]] = self._pair_touches(pair, form)
        return self._touching[form]

    def _pair_touches(self, pair: tuple[int, int], form: str) -> bool:
        scenario, stations = self.scenario, self.scenario.stations
        if not scenario.model.shares_by_station:
            return form == "radios"
        if parse_policy(scenario).learns and stations.cache_bytes[np.isin(stations.operator, pair)].any():
            return True
        shared = under_deal(scenario, sum(1 << one for one in pair), Option(form))
        if form == "caches":
            return shared.sharing.partners is not None
        zones, sharing = scenario.demand.zones, shared.sharing
        up = np.isin(stations.operator, pair)
        station = scenario.population.cover(zones, up, sharing.radio_network, sharing.in_area).station
        return bool(((station >= 0) & (stations.operator[station] != zones.operator[:, None])).any())


@dataclass(frozen=True)
class Achieved:
    """Tables are options x coalitions x operators. The empty coalition is everyone alone with no caches."""

    options: list[Option]
    waiting_s: Floats
    revenue: Floats
    backhaul_gb: Floats
    cache_months: Floats
    gb_months: Floats
    requests: Floats  # By operator.
    overloaded: Bools  # Options x coalitions.

    def prospects(self, operator: int) -> pb.Prospects:
        option, coalition = prospect_rows(operator, len(self.requests), len(self.options))
        rows = option, coalition, operator
        return pb.Prospects(
            coalition=coalition,
            waiting_saved_s=self.waiting_s[0, 0, operator] - self.waiting_s[rows],
            revenue=self.revenue[rows],
            backhaul_gb=self.backhaul_gb[rows],
            cache_months=self.cache_months[rows],
            gb_months=self.gb_months[rows],
        )

    def game(self, terms: list[pb.OperatorSetup]) -> Game:
        """If the operators had these terms."""
        worth = np.zeros_like(self.waiting_s)
        for operator, own in enumerate(terms):
            option, coalition = prospect_rows(operator, len(terms), len(self.options))
            worth[option, coalition, operator] = worth_of(self.prospects(operator), own)
            worth[:, 1 << operator] = worth[0, 1 << operator]
        return Game(worth)

    def delay_s(self, option: int, mask: int, operator: int) -> float | None:
        """The mean for one member's subscribers."""
        requests = self.requests[operator]
        is_known = requests and not self.overloaded[option, mask]
        return float(self.waiting_s[option, mask, operator] / requests) if is_known else None


def coalition_trials(scenario: Scenario) -> list[Trial]:
    masks = range(2 ** len(scenario.stations.operators))
    return [Trial(mask, option) for option, mask in product(options_on_offer(scenario), masks)]


def achieved_in(trials: Trials) -> Achieved:
    scenario, wanted = trials.scenario, coalition_trials(trials.scenario)
    options, operators = options_on_offer(scenario), len(scenario.stations.operators)
    trials.prepare(wanted)
    results = [trials.result(trial) for trial in wanted]

    def table(rows: Iterable[Floats]) -> Floats:
        return np.array(list(rows)).reshape(len(options), 2**operators, -1)

    use = [
        cache_use(under_deal(scenario, mask, one) if one.fewer_caches else scenario)
        for mask, one, _ in wanted
    ]
    return Achieved(
        options,
        waiting_s=table(one.waiting_s for one in results),
        revenue=table(one.revenue for one in results),
        backhaul_gb=table(one.backhaul_gb for one in results),
        cache_months=table(caches for caches, _ in use),
        gb_months=table(storage for _, storage in use),
        requests=np.sum([results[1 << operator].requests for operator in range(operators)], axis=0),
        overloaded=table(one.overloaded for one in results)[..., 0] > 0,
    )
