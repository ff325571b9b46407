"""A scenario: settings and tables that were checked against each other."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from edgemarket import limits
from edgemarket.delay_models import MODELS, DelayModel, load
from edgemarket.errors import InputError, suggest
from edgemarket.readers.documents import validate, with_changes
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.sources import Source
from edgemarket.readers.workload.contents import Contents
from edgemarket.readers.workload.demand import DemandTable
from edgemarket.readers.workload.placement import PlacementTable
from edgemarket.readers.workload.traces import Trace
from edgemarket.readers.workload.traffic import TrafficTable
from edgemarket.scenario.idle_keys import Idle, as_warnings, labelled
from edgemarket.scenario.modules import module_sources
from edgemarket.scenario.network.populations import Population
from edgemarket.scenario.network.sharing import Sharing, with_caches_closed
from edgemarket.scenario.settings import EVERYONE, OperatorSettings, ProviderSettings, Settings, party_keys
from edgemarket.scenario.workload.demand import DemandSource, GivenDemand
from edgemarket.scenario.workload.forecast import TraceDemand
from edgemarket.scenario.workload.synthetic import SyntheticDemand
from edgemarket.scenario.workload.traffic import TrafficDemand
from edgemarket.wire.mail import OPERATOR, PROVIDER, STATION, name_matches


@dataclass(frozen=True, repr=False)
class Scenario:
    """Checked settings and tables, from `load_scenario`. Only `name` and `settings` are public."""

    name: str
    """The scenario's name, as results show it."""
    settings: Settings
    """Every key's value, read-only, as in `settings.stations.count`."""
    stations: Stations
    contents: Contents
    requests: DemandTable | Trace | None
    notes: list[str]  # What was assumed in reading.
    input_hashes: dict[str, str]
    folder: Path  # Where the user's own modules are looked for.
    module_sources: dict[str, str]
    sources: dict[str, Source]
    own_keys: frozenset[str]  # Those that the user set, and no built-in or stored scenario.
    cautions: list[str]  # What reading found doubtful.
    idle: Idle  # Those of the user's keys that have no effect.
    placement: PlacementTable | None = None
    traffic: TrafficTable | None = None  # It gives the demand, or beside a trace, where the clients are.

    def __repr__(self) -> str:
        return f"<Scenario '{self.name}': {self.settings.model} model, {len(self.stations)} stations>"

    def __post_init__(self) -> None:
        settings, operators = self.settings, self.stations.operators
        shared = [name for group in settings.sharing.groups for name in group]
        for key, names, known in (
            ("providers", settings.providers.keys() - {EVERYONE}, self.contents.providers),
            ("operators", settings.operators.keys() - {EVERYONE}, operators),
            ("sharing", {*shared, *settings.sharing.transfers}, operators),
        ):
            for name in sorted(names - set(known)):
                raise InputError(
                    f"{key}: '{name}' is not one of {', '.join(known[:20])}.{suggest(name, known)}"
                )
        if len(set(shared)) < len(shared):
            raise InputError("sharing.groups: an operator can be in only one group.")
        for transfers in self._transfers_by_group():
            if abs(total := sum(transfers.values())) > 1e-6 * max(sum(map(abs, transfers.values())), 1):
                raise InputError(
                    f"sharing.transfers of {', '.join(transfers)} must sum to zero, not {total:g}."
                )
        self._check_deals()
        if self.epochs > limits.EPOCHS:
            raise InputError(
                f"The trace spans {self.epochs:,} epochs, above the limit of {limits.EPOCHS:,}. Raise epoch_s."
            )
        for outage in settings.faults.outages:
            self.agents_matching(outage.agent, "faults.outages")

    def _check_deals(self) -> None:
        terms = self.settings.sharing
        is_limited = self.sharing.in_area is not None
        shares_caches = {terms.form, *terms.group_forms, *terms.forms} != {"radios"}
        if (is_limited or shares_caches) and not self.model.shares_by_station:
            what = "A deal on caches" if shares_caches else "A deal that is limited to some sites"
            raise InputError(f"sharing: {what} needs the flow model, and this is {self.settings.model}.")

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """The same tables under other settings. Keys that shape the tables have no effect here."""
        document = with_changes(self.settings.model_dump(exclude_unset=True), changes)
        settings = validate(Settings, document, self.name)
        sources = module_sources(settings.class_names(), self.folder) | self.module_sources
        stations = with_caches_closed(self.stations, settings.sharing)
        return replace(self, settings=settings, stations=stations, module_sources=sources)

    def assumptions(self) -> list[str]:
        notes = [*labelled(self.warnings), *self.notes, *self.equipment(), *self.demand.notes]
        shares_caches = any(form != "radios" for _, form in self.settings.sharing.deals)
        return [*notes, self.sharing.describe_partners()] if shares_caches else notes

    @property
    def warnings(self) -> list[str]:
        return [*self.cautions, *as_warnings(self.idle)]

    def equipment(self, label: str = "equipment") -> list[str]:
        return [f"{label}: {note}." for note in self.population.describe_equipment(self.contents)]

    @property
    def traced(self) -> bool:
        return isinstance(self.requests, Trace)

    @property
    def model(self) -> DelayModel:
        return MODELS[self.settings.model]

    @cached_property
    def population(self) -> Population:
        population: Population = load(self.model.population)(self.settings, self.stations)
        return population

    @cached_property
    def epochs(self) -> int:
        """As set, but no more than a trace or a demand table by epoch has."""
        given, requests = self.settings.epochs, self.requests
        if isinstance(requests, Trace):
            available = int(requests.time_s[-1] // self.settings.epoch_s) + 1
        elif requests and requests.epoch.max() >= 0:
            available = int(requests.epoch.max()) + 1
        elif self.traffic and self.traffic.is_timed:
            available = self.traffic.rate.shape[0]
        else:
            return given or 1
        return min(given or available, available)

    @cached_property
    def demand(self) -> DemandSource:
        if isinstance(self.requests, Trace):
            return TraceDemand(self.population, self.requests, self.traffic)
        if self.requests:
            return GivenDemand(self.requests, self.contents)
        if self.traffic:
            return TrafficDemand(self.population, self.contents, self.traffic)
        return SyntheticDemand(self.population, self.contents)

    @cached_property
    def sharing(self) -> Sharing:
        return Sharing(self.settings, self.stations)

    @property
    def reported_s(self) -> float:
        """How long the time is that results and money are for."""
        span_s = self.epochs * self.settings.epoch_s
        if not isinstance(self.requests, Trace):
            return span_s
        return max(min(float(self.requests.time_s[-1]), span_s) - self.settings.trace.report_from_s, 1.0)

    def _transfers_by_group(self) -> list[dict[str, float]]:
        sharing = self.settings.sharing
        others = sorted(set(sharing.transfers).difference(*sharing.groups))
        return [
            {name: sharing.transfers.get(name, 0.0) for name in group} for group in (*sharing.groups, others)
        ]

    def sharing_payments(self) -> list[tuple[str, str, float]]:
        """Payer, payee and amount each epoch. A payer pays its group's receivers in proportion."""
        return [
            (payer, payee, -paid * received / sum(amount for amount in transfers.values() if amount > 0))
            for transfers in self._transfers_by_group()
            for payer, paid in transfers.items()
            for payee, received in transfers.items()
            if paid < 0 < received
        ]

    @cached_property
    def agents(self) -> dict[int, str]:
        """Every agent's name, by address."""
        stations, operators = self.stations, self.stations.operators
        return {
            **{OPERATOR + number: f"operator/{name}" for number, name in enumerate(operators)},
            **{PROVIDER + number: f"provider/{name}" for number, name in enumerate(self.contents.providers)},
            **{
                STATION + row: f"station/{operators[stations.operator[row]]}/{name}"
                for row, name in enumerate(stations.ids)
            },
        }

    @cached_property
    def station_names(self) -> list[str]:
        return [self.agents[STATION + row] for row in range(len(self.stations))]

    def agents_matching(self, pattern: str, key: str) -> list[int]:
        found = [address for address, name in self.agents.items() if name_matches(name, pattern)]
        if not found:
            raise InputError(
                f"{key}: no agent is named '{pattern}'. Names are operator/NAME, provider/NAME and "
                f"station/OPERATOR/ID, and * stands for anything.{suggest(pattern, list(self.agents.values())[:2000])}"
            )
        return found

    def provider_settings(self, number: int) -> ProviderSettings:
        return ProviderSettings(**party_keys(self.settings.providers, self.contents.providers[number]))

    def operator_settings(self, number: int) -> OperatorSettings:
        defaults = self.settings.market.model_dump(
            include={"lease_share", "reserve_price", "replacement_fee"}
        )
        return OperatorSettings(
            **defaults | party_keys(self.settings.operators, self.stations.operators[number])
        )
