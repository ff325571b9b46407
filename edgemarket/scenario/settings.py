"""The keys of a scenario, with their defaults and ranges. docs/scenarios.md explains them."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, JsonValue, StringConstraints, model_validator

from edgemarket import limits
from edgemarket.delay_models import MODELS
from edgemarket.readers import options
from edgemarket.readers.options import AnyCase, ContentSize, Positive, Section
from edgemarket.system.network import network_of
from edgemarket.system.storage import FORMAT

_USUAL_STEP_S, _FEWEST_STEPS = 300, 4
TABLE = "table"  # The policy that holds what `placement.file` lists.
COINS = "coins"  # The currency, unless a scenario names one.
EVERYONE = "*"  # In place of a party's name.
LEARNED_KEYS = {"half_life_epochs", "local_requests"}  # Of `trace`.
_TRACKING_PARAMETER = r"CMCD|utm_.*|gclid|fbclid|msclkid"
KEYS_OF_NO_RESULT = ("large_tables", "memory_gb")


def policy_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _names(value: object) -> object:
    return policy_names(value) if isinstance(value, str) else value


def _unless_off(value: object) -> object:
    return None if options.is_off(value) else value


def _http_name(name: str) -> str:
    if not re.fullmatch(r"[\w.~%-]{1,100}\*?", name, re.ASCII):
        raise ValueError(f"'{name}' is not a name of letters, digits and _.~%-, with at most a * at its end")
    return name


OrOff = BeforeValidator(_unless_off)
Amount = Annotated[float, Field(ge=0, le=1e15)]
Share = Annotated[float, Field(ge=0, le=1)]
Chance = Annotated[float, Field(ge=0, le=0.9)]
Count = Annotated[int, Field(ge=1, le=10**6)]
FreshFor = Annotated[int, Field(ge=0, le=10**9)]
HttpNames = Annotated[
    list[Annotated[str, AfterValidator(_http_name)]], BeforeValidator(_names), Field(max_length=30)
]
Network = Annotated[str, AfterValidator(network_of)]
Level = Annotated[float, Field(ge=-300, le=300)]  # In dB or dBm.
Amounts = Annotated[list[Amount], BeforeValidator(_listed), Field(min_length=1)]
Levels = Annotated[list[Level], BeforeValidator(_listed), Field(min_length=1)]
Form = Annotated[Literal["caches", "radios", "both"], AnyCase]

# A key's choices come from the table of models, which a type checker cannot follow.
if TYPE_CHECKING:
    ModelName = str
else:
    ModelName = Literal[tuple(MODELS)]


class StationSettings(options.SiteOptions):
    count: Annotated[int, Field(ge=1, le=limits.STATIONS)] = 10
    operators: Annotated[int, Field(ge=1, le=limits.OPERATORS)] = 1
    layout: Annotated[Literal["scattered", "hexagonal", "random", "two-tier"], AnyCase] = "scattered"
    spacing_m: Annotated[float, Field(ge=1, le=1e5)] = 250
    overlap: Annotated[float, Field(gt=0, le=5)] | None = None


class ContentSettings(options.ContentOptions):
    count: Annotated[int, Field(ge=1, le=limits.CONTENTS)] = 500
    providers: Annotated[int, Field(ge=1, le=limits.PROVIDERS)] = 3
    sizes: Annotated[Literal["equal", "uniform", "exponential", "lognormal"], AnyCase] = "lognormal"
    size_spread: Annotated[float, Field(ge=0, lt=1)] = 0.5
    popularity: Annotated[Literal["zipf", "life-cycle"], AnyCase] = "zipf"
    drift: Annotated[float, Field(ge=0, le=10)] = 0.15


# Quiet before dawn and busiest at 20:00. Only the shape matters.
_DAY = [55, 40, 28, 22, 20, 22, 32, 48, 62, 68, 72, 76, 80, 80, 78, 78, 82, 88, 93, 97, 100, 97, 86, 70]


class DemandSettings(options.DemandOptions):
    load: Annotated[float, Field(gt=0, le=100)] = 0.5
    rate_per_s: Amounts | None = None
    zones_per_station: Annotated[int, Field(ge=1, le=10_000)] = 8
    scatter: bool = False
    pixels: Annotated[int, Field(ge=1, le=2_000)] | None = None
    taste: Annotated[float, Field(ge=0, le=10)] = 1
    taste_regions: Annotated[int, Field(ge=1, le=10_000)] = 9
    daily_curve: Amounts = [float(level) for level in _DAY]
    start_hour: Annotated[float, Field(ge=0, lt=24)] = 20
    shortlist_caches: Positive = 6

    @model_validator(mode="after")
    def _some_traffic(self) -> Self:
        if not any(self.daily_curve) or not any(self.rate_per_s or [1]):
            raise ValueError("daily_curve and rate_per_s must not be all zero")
        return self


class TraceSettings(options.TraceOptions):
    # These two are learned unless they are set. The defaults are for the forecast that other planners are given.
    half_life_epochs: Positive = 6
    local_requests: Positive = 1000
    step_s: Positive | None = None
    by_region: bool = True
    foresight: bool = False
    reactive_share: Share = 0.2
    reactive_policy: Annotated[Literal["lru", "lfu", "fifo", "sieve", "s3fifo"], AnyCase] = "lru"
    report_from_s: Amount = 0

    def if_set(self, key: str) -> float | None:
        return getattr(self, key) if key in self.model_fields_set else None


class WorkloadSettings(Section):
    kind: Annotated[
        Literal["demand", "zipf", "shot-noise", "flash-crowd", "mobility"] | None, AnyCase, OrOff
    ] = None
    life_s: Annotated[float, Field(ge=1, le=1e9)] = 7200
    crowds_per_hour: Annotated[float, Field(gt=0, le=1000)] = 1
    crowd_s: Annotated[float, Field(ge=1, le=86_400)] = 600
    crowd_radius_m: Amount = 500
    crowd_factor: Annotated[float, Field(gt=0, le=1000)] = 2
    users: Annotated[int, Field(ge=1, le=10**7)] = 5000
    day_s: Positive = 86_400


class HttpSettings(Section):
    """How a real cache reads requests, and asks the origin."""

    fresh_s: FreshFor = 3600
    ignore_query: HttpNames = ["CMCD"]
    ignore_cookies: HttpNames = []
    authorize: bool | None = None
    trusted_proxies: Annotated[list[Network], BeforeValidator(_names)] = []
    origin_name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}$")] | None = None
    max_fetches: Annotated[int, Field(ge=1, le=60_000)] = 2000
    keys_zone_mb: Annotated[int, Field(ge=1, le=65_536)] | None = None

    @property
    def tokens(self) -> list[str]:
        """The ignored parameters that might grant access."""
        return [name for name in self.ignore_query if not re.fullmatch(_TRACKING_PARAMETER, name)]

    @property
    def authorizes(self) -> bool:
        return bool(self.tokens) if self.authorize is None else self.authorize


class LiveSettings(HttpSettings):
    coverage_zone_file: Path | None = None
    failover_s: Annotated[float, Field(ge=0, le=600)] = 4
    fill_mbps: Positive | None = None
    urls: Annotated[int, Field(ge=1, le=limits.CONTENTS)] = 200_000
    requests_per_s: Positive | None = None
    keep_days: Annotated[Positive | None, OrOff] = 35
    table_mb: Annotated[Positive | None, OrOff] = 200


class ReactiveSettings(Section):
    small_share: Annotated[float, Field(gt=0, lt=1)] = 0.1
    window_share: Annotated[float, Field(ge=0, lt=1)] = 0.01
    sample_factor: Count = 10
    insert_chance: Annotated[float, Field(gt=0, le=1)] = 0.25
    oga_step: Annotated[float, Field(gt=0, le=1e6)] = 1
    ftpl_noise: Annotated[float, Field(ge=0, le=1e6)] = 0.33
    thompson_prior: Annotated[float, Field(ge=0, le=1e6)] = 1

    def tuning(self, policy: str) -> float:
        """The one key of an online learner."""
        return {"oga": self.oga_step, "ftpl": self.ftpl_noise, "thompson": self.thompson_prior}[policy]

    def front_share(self, policy: str) -> float:
        """Of the queue that new objects enter."""
        return self.window_share if policy == "tinylfu" else self.small_share


class FlowSettings(Section):
    coupling: Annotated[Literal["static", "load"], AnyCase] = "static"
    interference: Share = 0.5
    bandwidth_mhz: Positive = 10
    noise_dbm_per_hz: Level = -174
    min_distance_m: Positive = 10
    macro_power_dbm: Level = 43
    macro_path_loss_db: tuple[Level, Level] = (128.1, 37.6)
    small_power_dbm: Level = 33
    small_path_loss_db: tuple[Level, Level] = (140.7, 36.7)
    candidates: Annotated[int, Field(ge=1, le=64)] = 6
    heard: Annotated[int, Field(ge=1, le=256)] = 24
    gap: Annotated[float, Field(gt=0, lt=1)] = 1e-5
    iterations: Count = 200
    fixed_step: Annotated[float, Field(gt=0, le=1)] | None = None
    maps: bool = False


class LinkSettings(Section):
    origin_ms: Amount = 0
    hub_size: Count = 10
    hub_mbps: Annotated[Annotated[float, Field(ge=1e-6, le=1e15)] | None, OrOff] = None
    peer_ms: Annotated[Amount | None, OrOff] = None

    @property
    def in_use(self) -> bool:
        return bool(self.origin_ms or self.hub_mbps or self.peer_ms is not None)

    @property
    def origin_s(self) -> float:
        return self.origin_ms / 1000

    @property
    def peer_s(self) -> float:
        return math.inf if self.peer_ms is None else self.peer_ms / 1000

    @property
    def hub_bit_s(self) -> float:
        return 1e-6 / (self.hub_mbps or math.inf)


class OverlapSettings(Section):
    radius_m: Positive | None = None
    users_per_km2: Positive | None = None
    requests_per_user: Positive = 20
    backhaul_ms_per_user: Amount = 1
    downlink_ms_per_user: Amount = 5
    choosing_ms: Amount = 0


class QueueSettings(Section):
    radio_mbps: Positive = 100
    mean_size_mb: ContentSize | None = None
    peer_factor: Annotated[float, Field(ge=1, le=1e6)] = 4
    origin_factor: Annotated[float, Field(ge=1, le=1e6)] = 20
    group_size: Annotated[int, Field(ge=1, le=256)] = 20

    @model_validator(mode="after")
    def _peers_are_nearer(self) -> Self:
        if self.peer_factor > self.origin_factor:
            raise ValueError("peer_factor must not be above origin_factor")
        return self


class ClusterSettings(Section):
    service_per_s: Positive = 250
    origin_s: Amount = 0.03
    link_mbps: Amount = 800
    offload_limit: Amount | None = None
    rule: Annotated[Literal["best", "paper"], AnyCase] = "best"
    group_size: Annotated[int, Field(ge=1, le=256)] = 10


class CodedSettings(Section):
    cluster_size: Annotated[int, Field(ge=1, le=64)] | None = None
    largest_cluster_size: Annotated[int, Field(ge=1, le=64)] = 8
    backhaul_s: Amount = 0.2
    bandwidth_mhz: Positive = 10
    power_dbm_per_mhz: Level = 30
    noise_dbm_per_mhz: Level = -105
    interference_dbm_per_mhz: Levels = [-75, -70, -68]
    path_loss_exponent: Annotated[float, Field(ge=2, le=10)] = 4
    stations_per_km2: Positive | None = None
    users_per_station: Positive = 10
    segments: Annotated[int, Field(ge=1, le=10**9)] = 100_000


class MarketSettings(Section):
    block_mb: ContentSize | None = None
    lease_share: Share = 1.0
    reserve_price: Amount = 0.0
    replacement_fee: Amount = 0.0
    district_size: Count | None = None
    auction: Annotated[Literal["sealed", "ascending"], AnyCase] = "sealed"
    bid_levels: Count | None = None


class PlacementSettings(options.TableOptions):
    prefetch_price: Amount = 1
    greedy_rounds: Count = 64
    exchange_passes: Count = 20
    bound_iterations: Annotated[int, Field(ge=0, le=10**5)] = 100
    candidates: Annotated[int, Field(ge=1, le=limits.CANDIDATES)] = 64
    options: dict[str, JsonValue] = {}


class CoordinatorSettings(Section):
    shard_stations: Count = 512


class MoneySettings(Section):
    currency: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=16)] = COINS


class EnergySettings(Section):
    cache_w: Amount = 0
    storage_w_per_tb: Amount = 0
    backhaul_j_per_gb: Amount = 0

    @property
    def in_use(self) -> bool:
        return any(self.model_dump().values())


class SizingSettings(Section):
    budget_per_month: Annotated[Amount | None, OrOff] = None
    max_cache_mb: options.CacheSize | None = None
    sizes_mb: Annotated[list[options.CacheSize], BeforeValidator(_listed), Field(max_length=1000)] = []
    life_months: Positive = 60
    train_share: Annotated[float, Field(gt=0, lt=1)] = 0.5
    runs: Annotated[int, Field(ge=4, le=10**5)] | None = None


class ProviderSettings(Section):
    value_of_time: Amount = 1.0
    strategy: Annotated[str, AnyCase] = "truthful"
    options: dict[str, JsonValue] = {}


class OperatorSettings(Section):
    lease_share: Share | None = None
    reserve_price: Amount | None = None
    replacement_fee: Amount | None = None
    unsold: Annotated[Literal["filled", "empty"], AnyCase] = "filled"
    strategy: Annotated[str, AnyCase] = "fixed"
    options: dict[str, JsonValue] = {}
    value_of_time: Amount = 1.0
    backhaul_cost_per_gb: Amount = 0.0
    sharing_cost: Amount = 0.0
    patience: Annotated[float, Field(ge=0, lt=1)] = 0.8
    deadline: Annotated[int, Field(ge=0, le=limits.OFFERS)] = 30
    bargainer: Annotated[str, AnyCase] | None = None
    bargainer_options: dict[str, JsonValue] = {}
    cache_cost_per_month: Amount = 0.0
    storage_cost_per_gb_month: Amount = 0.0
    demand_factor: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    bandwidth_mhz: Positive | None = None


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
    """What the chair takes every operator's terms to be. One that is left out is as set for everyone."""

    value_of_time: Amount | None = None
    backhaul_cost_per_gb: Amount | None = None
    sharing_cost: Amount | None = None
    cache_cost_per_month: Amount | None = None
    storage_cost_per_gb_month: Amount | None = None


class SharingSettings(Section):
    groups: list[list[str]] = []
    transfers: dict[str, float] = {}  # Each epoch; positive if received.
    form: Form = "radios"
    group_forms: list[Form] = []  # By group, where they differ.
    area: options.Crop | None = None
    sites: Annotated[list[str], BeforeValidator(_listed)] | None = None
    closed_caches: list[str] = []
    peer_ms: Amount = 5
    reach_m: Amount = 1000
    mast_m: Annotated[float, Field(ge=0, le=1000)] = 30
    gap: Annotated[float, Field(gt=0, lt=1)] = 1e-3

    talks: Annotated[Literal["simultaneous", "alternating", "posted"], AnyCase] = "simultaneous"
    forms: Annotated[list[Form], BeforeValidator(_names)] = []  # That talks choose among, if not only `form`.
    close_enough: Annotated[float, Field(gt=0, lt=1)] = 0.01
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


class Outage(Section):
    agent: str
    first_epoch: Annotated[int, Field(ge=0)] = 0
    return_epoch: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _returns_later(self) -> Self:
        if self.return_epoch is not None and self.return_epoch <= self.first_epoch:
            raise ValueError("return_epoch must be after first_epoch")
        return self


class FaultSettings(Section):
    outages: list[Outage] = []
    loss: Chance = 0
    delay: Chance = 0
    duplication: Chance = 0
    deadline_s: Annotated[float, Field(gt=0, le=1e6)] = 120


class Endpoint(Section):
    address: str
    agents: list[str]
    token_file: Path | None = None
    ca_file: Path | None = None


class Parties(Section):
    """What a scenario and a party's own file have in common."""

    format: int = FORMAT
    money: MoneySettings = MoneySettings()
    providers: dict[str, ProviderSettings] = {}
    operators: dict[str, OperatorSettings] = {}

    def class_names(self) -> list[str]:
        strategies = [
            party.strategy for parties in (self.providers, self.operators) for party in parties.values()
        ]
        return [*strategies, *filter(None, (operator.bargainer for operator in self.operators.values()))]


class Settings(Parties):
    model: Annotated[ModelName, AnyCase] = "flow"
    policy: Annotated[str, AnyCase] | None = None
    epochs: Annotated[int, Field(ge=1, le=limits.EPOCHS)] | None = None
    epoch_s: Positive = 3600
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    baselines: bool = True
    keep_row_order: bool | None = None
    memory_gb: Positive | None = None
    large_tables: Annotated[Literal["parquet", "csv"], AnyCase] = "parquet"

    stations: StationSettings = StationSettings()
    contents: ContentSettings = ContentSettings()
    demand: DemandSettings = DemandSettings()
    trace: TraceSettings = TraceSettings()
    workload: WorkloadSettings = WorkloadSettings()
    movement: options.TimedOptions = options.TimedOptions()
    reactive: ReactiveSettings = ReactiveSettings()
    live: LiveSettings = LiveSettings()

    flow: FlowSettings = FlowSettings()
    links: LinkSettings = LinkSettings()
    overlap: OverlapSettings = OverlapSettings()
    queue: QueueSettings = QueueSettings()
    cluster: ClusterSettings = ClusterSettings()
    coded: CodedSettings = CodedSettings()

    market: MarketSettings = MarketSettings()
    placement: PlacementSettings = PlacementSettings()
    coordinator: CoordinatorSettings = CoordinatorSettings()
    sharing: SharingSettings = SharingSettings()
    sizing: SizingSettings = SizingSettings()
    energy: EnergySettings = EnergySettings()
    faults: FaultSettings = FaultSettings()
    endpoints: dict[str, Endpoint] = {}

    @model_validator(mode="after")
    def _not_too_many_steps(self) -> Self:
        if self.epoch_s / (self.trace.step_s or math.inf) > limits.STEPS:
            raise ValueError(f"trace.step_s cuts an epoch into more than the limit of {limits.STEPS:,} steps")
        return self

    @property
    def workload_kind(self) -> str | None:
        """A table of movement needs no other key."""
        return self.workload.kind or ("mobility" if self.movement.file else None)

    @property
    def steps(self) -> int:
        """In an epoch."""
        if self.trace.step_s:
            return math.ceil(round(self.epoch_s / self.trace.step_s, 9)) or 1
        return min(max(math.ceil(self.epoch_s / _USUAL_STEP_S), _FEWEST_STEPS), limits.STEPS)

    @property
    def step_s(self) -> float:
        return self.epoch_s / self.steps

    @property
    def half_life_steps(self) -> float | None:
        """None if it is to be learned."""
        epochs = self.trace.if_set("half_life_epochs")
        return epochs and epochs * self.steps

    def class_names(self) -> list[str]:
        return [*super().class_names(), *policy_names(self.policy or "")]
