"""The keys of providers and operators, and of the deals between operators."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, JsonValue, StringConstraints, model_validator

from edgemarket import limits
from edgemarket.readers import options
from edgemarket.readers.options import AnyCase, Positive, Section
from edgemarket.scenario.settings.values import Amount, Share, as_list, split_names
from edgemarket.system.storage import FORMAT

COINS = "coins"  # The currency, unless a scenario names one.
EVERYONE = "*"  # In place of a party's name.
Form = Annotated[Literal["caches", "radios", "both"], AnyCase]


class MoneySettings(Section):
    """The unit of prices and costs."""

    currency: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=16)] = COINS
    """The label of every amount."""


class ProviderSettings(Section):
    """One content provider. The name `"*"` sets keys for all, and a provider's own section overrides it."""

    value_of_time: Amount = 1.0
    """What a second of its users' waiting costs it."""
    strategy: Annotated[str, AnyCase] = "truthful"
    """How it bids: `truthful`, `shading`, `overbidding`, `budget`, `absent`, or your own `module:Class`."""
    options: dict[str, JsonValue] = {}
    """Keyword arguments for the strategy."""


class OperatorSettings(Section):
    """One operator, or all under the name `"*"`. Costs are in `money.currency`, and a month is 730 hours."""

    lease_share: Share | None = None
    """Overrides `market.lease_share`."""
    reserve_price: Amount | None = None
    """Overrides `market.reserve_price`."""
    replacement_fee: Amount | None = None
    """Overrides `market.replacement_fee`."""
    unsold: Annotated[Literal["filled", "empty"], AnyCase] = "filled"
    """Under `market`, whether storage that nobody buys is filled for free or left empty."""
    strategy: Annotated[str, AnyCase] = "fixed"
    """How it sets its reserve price: `fixed`, `adaptive`, or your own `module:Class`."""
    options: dict[str, JsonValue] = {}
    """Keyword arguments for the strategy."""
    value_of_time: Amount = 1.0
    """What a second of its users' waiting costs it."""
    backhaul_cost_per_gb: Amount = 0.0
    """Its cost of backhaul traffic, as counted by `market`, `negotiate` and `size`."""
    sharing_cost: Amount = 0.0
    """Its cost per partner in a deal, over the whole run."""
    patience: Annotated[float, Field(ge=0, lt=1)] = 0.8
    """Its discount factor per round of talks. A patient operator concedes less."""
    deadline: Annotated[int, Field(ge=0, le=limits.OFFERS)] = 30
    """The most rounds of talks that it stays for."""
    bargainer: Annotated[str, AnyCase] | None = None
    """Your own `module:Class` that decides how it concedes."""
    bargainer_options: dict[str, JsonValue] = {}
    """Keyword arguments for the bargainer."""
    cache_cost_per_month: Amount = 0.0
    """Its cost for each station that has a cache."""
    storage_cost_per_gb_month: Amount = 0.0
    """Its cost for each gigabyte of cache."""
    demand_factor: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    """Scales its generated demand, its traffic table, or its share of a trace's requests without a place. 0 makes it
    a neutral host.
    """
    bandwidth_mhz: Positive | None = None
    """Overrides `flow.bandwidth_mhz`, without changing its demand."""


# Of an operator. Stations and the coordinator need these too, so no party can keep them to itself.
PUBLIC_TERMS = {"lease_share", "replacement_fee", "unsold", "demand_factor", "bandwidth_mhz"}


def party_keys(tables: Mapping[str, ProviderSettings | OperatorSettings], name: str) -> dict[str, Any]:
    """The keys set for everyone, and over them those set for this party."""
    keys: dict[str, Any] = {}
    for table in (tables.get(EVERYONE), tables.get(name)):
        own = table.model_dump(exclude_unset=True, exclude_none=True) if table else {}
        if "strategy" in own:
            keys.pop("options", None)  # Those belong to the other strategy.
        if "bargainer" in own:
            keys.pop("bargainer_options", None)
        keys |= own
    return keys


class PostedRates(Section):
    """The public rates at which `posted` talks value a deal. Each defaults to the same key of `[operators."*"]`."""

    value_of_time: Amount | None = None
    """The cost of a second of waiting."""
    backhaul_cost_per_gb: Amount | None = None
    """The cost of backhaul traffic."""
    sharing_cost: Amount | None = None
    """The cost per partner."""
    cache_cost_per_month: Amount | None = None
    """The cost per cache."""
    storage_cost_per_gb_month: Amount | None = None
    """The cost per gigabyte of cache."""


class SharingSettings(Section):
    """Deals between operators. `--agreement` sets the groups, transfers, forms, area, sites and closed caches."""

    groups: list[list[str]] = []
    """The groups of operators that share, each a list of names."""
    transfers: dict[str, float] = {}
    """What each operator receives per epoch. A payer's amount is negative."""
    form: Form = "radios"
    """What partners share. Sharing caches needs the flow model."""
    group_forms: list[Form] = []
    """One form for each group, if they differ."""
    area: options.Crop | None = None
    """Limits deals to the sites inside a circle."""
    sites: Annotated[list[str], BeforeValidator(as_list)] | None = None
    """Limits deals to these station ids, plus any in `area`."""
    closed_caches: list[str] = []
    """The ids of stations that give up their caches."""
    peer_ms: Amount = 5
    """The latency of fetching from a partner, or `links.peer_ms` if larger."""
    reach_m: Amount = 1000
    """Partners' stations within this distance can fetch from each other."""
    mast_m: Annotated[float, Field(ge=0, le=1000)] = 30
    """Partners' stations within this distance share one cache."""
    gap: Annotated[float, Field(gt=0, lt=1)] = 1e-3
    """The least `flow.gap` when deals cover over 24 stations."""

    talks: Annotated[Literal["simultaneous", "alternating", "posted"], AnyCase] = "simultaneous"
    """Whether operators concede at once, concede in turn, or answer one posted offer."""
    forms: Annotated[list[Form], BeforeValidator(split_names)] = []
    """The forms that talks choose among, if not just `form`. `--forms` sets it."""
    close_enough: Annotated[float, Field(gt=0, lt=1)] = 0.01
    """Talks end when at most this share of the surplus is in dispute."""
    posted: PostedRates = PostedRates()

    @model_validator(mode="after")
    def _a_form_for_each_group(self) -> Self:
        if self.group_forms and len(self.group_forms) != len(self.groups):
            raise ValueError("group_forms must have one form for each of the groups")
        return self

    @property
    def deals(self) -> list[tuple[list[str], str]]:
        """Each group that has partners, with its form."""
        forms = self.group_forms or [self.form] * len(self.groups)
        return [(group, form) for group, form in zip(self.groups, forms, strict=True) if len(group) > 1]


class Parties(Section):
    """What a scenario and a party's own file have in common."""

    format: int = FORMAT
    """The version of the file format."""
    money: MoneySettings = MoneySettings()
    providers: dict[str, ProviderSettings] = {}
    operators: dict[str, OperatorSettings] = {}

    def class_names(self) -> list[str]:
        strategies = [
            party.strategy for parties in (self.providers, self.operators) for party in parties.values()
        ]
        return [*strategies, *filter(None, (operator.bargainer for operator in self.operators.values()))]
