"""The keys of the network and its traffic, whether read from tables or generated."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from edgemarket import limits
from edgemarket.readers import options
from edgemarket.readers.options import AnyCase, Positive, Section
from edgemarket.scenario.settings.values import Amount, OrOff, Share, as_list

LEARNED_KEYS = {"half_life_epochs", "local_requests"}  # Of `trace`.
Amounts = Annotated[list[Amount], BeforeValidator(as_list), Field(min_length=1)]


class StationSettings(options.SiteOptions):
    """The base stations. They are generated unless `file` names a site list."""

    count: Annotated[int, Field(ge=1, le=limits.STATIONS)] = 10
    """How many stations to generate."""
    operators: Annotated[int, Field(ge=1, le=limits.OPERATORS)] = 1
    """How many operators to generate. Each covers the whole area."""
    layout: Annotated[Literal["scattered", "hexagonal", "random", "two-tier"], AnyCase] = "scattered"
    """Where generated sites stand. `scattered` is a jittered lattice; `two-tier` has 7 macro stations, and the rest
    small.
    """
    spacing_m: Annotated[float, Field(ge=1, le=1e5)] = 250
    """The distance between one operator's generated sites."""
    overlap: Annotated[float, Field(gt=0, le=5)] | None = None
    """Sets the spacing so that, for discs of `overlap.radius_m`, total area / covered area = 1 + `overlap`."""


class ContentSettings(options.ContentOptions):
    """The catalogue. It is generated unless `file` names one."""

    count: Annotated[int, Field(ge=1, le=limits.CONTENTS)] = 500
    """How many contents to generate."""
    providers: Annotated[int, Field(ge=1, le=limits.PROVIDERS)] = 3
    """How many content providers to generate."""
    sizes: Annotated[Literal["equal", "uniform", "exponential", "lognormal"], AnyCase] = "lognormal"
    """The distribution of generated sizes."""
    size_spread: Annotated[float, Field(ge=0, lt=1)] = 0.5
    """The σ of `lognormal` sizes, or the relative half-width of `uniform` ones."""
    popularity: Annotated[Literal["zipf", "life-cycle"], AnyCase] = "zipf"
    """How popularity is generated. Under `life-cycle`, as in `hu2016`, each content rises and fades."""
    drift: Annotated[float, Field(ge=0, le=10)] = 0.15
    """The σ of each epoch's random step in log popularity. It reorders contents and keeps the skew."""


# Quiet before dawn and busiest at 20:00. Only the shape matters.
_DAY = [55, 40, 28, 22, 20, 22, 32, 48, 62, 68, 72, 76, 80, 80, 78, 78, 82, 88, 93, 97, 100, 97, 86, 70]


class DemandSettings(options.DemandOptions):
    """Where users are, and how much they request. Demand is generated unless `file` names a table."""

    load: Annotated[float, Field(gt=0, le=100)] = 0.5
    """Each station's peak load, without caching or balancing, is 0.5 to 1.5 times this. With `pixels`, the busiest
    station's equals it.
    """
    rate_per_s: Amounts | None = None
    """A station's peak request rate, instead of `load`, which scales with radio and backhaul. A list is dealt to
    stations in turn, but the flow and overlap models use only the total.
    """
    zones_per_station: Annotated[int, Field(ge=1, le=10_000)] = 8
    """How many zones (points with users) surround each site."""
    scatter: bool = False
    """Spread a traffic table's users around their station, instead of at it."""
    pixels: Annotated[int, Field(ge=1, le=2_000)] | None = None
    """Puts users on a `pixels` × `pixels` grid with hot spots instead."""
    taste: Annotated[float, Field(ge=0, le=10)] = 1
    """The σ of each region's noise on log popularity. 0 makes all regions alike."""
    taste_regions: Annotated[int, Field(ge=1, le=10_000)] = 9
    """How many regions have a taste of their own."""
    daily_curve: Amounts = [float(level) for level in _DAY]
    """Relative traffic levels, evenly spaced over a day. The default peaks at 20:00."""
    start_hour: Annotated[float, Field(ge=0, lt=24)] = 20
    """The time of day when the run starts."""
    shortlist_caches: Positive = 6
    """Built-in planners cache only each region's favourites: enough to fill this many caches, or with peers at least
    1.25 times a hub's storage. Other contents still count in traffic and the lower bound.
    """

    @model_validator(mode="after")
    def _some_traffic(self) -> Self:
        if not any(self.daily_curve) or not any(self.rate_per_s or [1]):
            raise ValueError("daily_curve and rate_per_s must not be all zero")
        return self


class TraceSettings(options.TraceOptions):
    """A log of requests to replay, and how caches learn from it."""

    half_life_epochs: Positive = 6
    """The half-life of request counts. Unless it is set, stations learn it, and only planners that are handed a
    forecast use the default.
    """
    local_requests: Positive = 1000
    """A station's own counts are blended with the network's, which weigh as this many requests. Learned unless set,
    like `half_life_epochs`.
    """
    step_s: Positive | None = None
    """How often stations share their counts, shortened to divide the epoch into at most 10,000 steps. Default: 300,
    or a quarter epoch if less, and steps with little traffic are joined.
    """
    by_region: bool = True
    """Place clients with the same `region` together."""
    foresight: bool = False
    """Plan each epoch knowing its requests in advance."""
    reactive_share: Share = 0.2
    """The share of a `hybrid` cache that is reactive, not planned."""
    reactive_policy: Annotated[Literal["lru", "lfu", "fifo", "sieve", "s3fifo"], AnyCase] = "lru"
    """The eviction policy of that reactive share."""
    report_from_s: Amount = 0
    """Count requests and money only from this time."""

    def if_set(self, key: str) -> float | None:
        return getattr(self, key) if key in self.model_fields_set else None


class WorkloadSettings(Section):
    """Generates single requests, unless there is a trace."""

    kind: Annotated[
        Literal["demand", "zipf", "shot-noise", "flash-crowd", "mobility"] | None, AnyCase, OrOff
    ] = None
    """The request pattern. A movement table implies `mobility`."""
    life_s: Annotated[float, Field(ge=1, le=1e9)] = 7200
    """`shot-noise`: a content's lifetime."""
    crowds_per_hour: Annotated[float, Field(gt=0, le=1000)] = 1
    """`flash-crowd`: how often a crowd forms."""
    crowd_s: Annotated[float, Field(ge=1, le=86_400)] = 600
    """`flash-crowd`: how long a crowd lasts."""
    crowd_radius_m: Amount = 500
    """`flash-crowd`: the radius of a crowd's area."""
    crowd_factor: Annotated[float, Field(gt=0, le=1000)] = 2
    """`flash-crowd`: a crowd's initial rate, relative to its area's usual rate."""
    users: Annotated[int, Field(ge=1, le=10**7)] = 5000
    """`mobility`: how many users to generate."""
    day_s: Positive = 86_400
    """`mobility`: the length of generated users' day."""
