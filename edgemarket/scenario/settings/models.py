"""The keys of the delay models."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from edgemarket.readers.options import AnyCase, ContentSize, Positive, Section
from edgemarket.scenario.settings.values import Amount, Count, Level, OrOff, Share, as_list

Levels = Annotated[list[Level], BeforeValidator(as_list), Field(min_length=1)]


class FlowSettings(Section):
    """The flow model, in which a busy station is slow for all its users. A zone is a point with users."""

    coupling: Annotated[Literal["static", "load"], AnyCase] = "static"
    """Stations interfere for a fixed share of the time, or in proportion to their load."""
    interference: Share = 0.5
    """The share of time that a station interferes under `static` (η)."""
    bandwidth_mhz: Positive = 10
    """Each operator's spectrum."""
    noise_dbm_per_hz: Level = -174
    """The noise density."""
    min_distance_m: Positive = 10
    """The least distance used for path loss."""
    macro_power_dbm: Level = 43
    """A macro station's transmit power."""
    macro_path_loss_db: tuple[Level, Level] = (128.1, 37.6)
    """A macro station's path loss at 1 km, and per tenfold distance."""
    small_power_dbm: Level = 33
    """A small station's transmit power."""
    small_path_loss_db: tuple[Level, Level] = (140.7, 36.7)
    """A small station's path loss, in the same form."""
    candidates: Annotated[int, Field(ge=1, le=64)] = 6
    """How many stations may serve a zone."""
    heard: Annotated[int, Field(ge=1, le=256)] = 24
    """How many stations of each tier and operator interfere at a zone."""
    gap: Annotated[float, Field(gt=0, lt=1)] = 1e-5
    """Load balancing (CSA) stops at this duality gap, raised to 0.001 when stations learn. Auctions stop when they
    would gain less than this share.
    """
    iterations: Count = 200
    """The most iterations of load balancing. The run says if `gap` was not reached."""
    fixed_step: Annotated[float, Field(gt=0, le=1)] | None = None
    """A fixed step for load balancing as in the paper, such as 0.5. Default: a line search."""
    maps: bool = False
    """Write each zone's delay and each content's coverage."""


class LinkSettings(Section):
    """The flow model's path to the origin. A hub is the stations behind one shared link."""

    origin_ms: Amount = 0
    """The latency of a miss."""
    hub_size: Count = 10
    """The most stations per hub, where the site list gives no `hub`."""
    hub_mbps: Annotated[Annotated[float, Field(ge=1e-6, le=1e15)] | None, OrOff] = None
    """The rate of each hub's link. Off is unlimited."""
    peer_ms: Annotated[Amount | None, OrOff] = None
    """The latency of fetching from another station of the hub. Off forbids such fetches."""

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
    """The overlap model, in which stations cover discs and delay grows with the number of users."""

    radius_m: Positive | None = None
    """The discs' radius. Default: 0.7 × the median distance to the second-nearest site, up to 400."""
    users_per_km2: Positive | None = None
    """The peak density of users. Default: 40 users per station."""
    requests_per_user: Positive = 20
    """Each user's requests per epoch."""
    backhaul_ms_per_user: Amount = 1
    """A miss's extra delay per user in the network (β1)."""
    downlink_ms_per_user: Amount = 5
    """The delay per user under the serving station (β2)."""
    choosing_ms: Amount = 0
    """The delay per station that covers the user (β3)."""


class QueueSettings(Section):
    """The queue model, in which each station is one queue and can fetch from its group."""

    radio_mbps: Positive = 100
    """The rate at which a local hit is served (r1)."""
    mean_size_mb: ContentSize | None = None
    """The size that service times assume. Default: the mean request's."""
    peer_factor: Annotated[float, Field(ge=1, le=1e6)] = 4
    """How many times longer a peer's copy takes than a local hit (k2). At most `origin_factor`."""
    origin_factor: Annotated[float, Field(ge=1, le=1e6)] = 20
    """How many times longer a miss takes than a local hit (k3)."""
    group_size: Annotated[int, Field(ge=1, le=256)] = 20
    """The most stations that cooperate."""

    @model_validator(mode="after")
    def _peers_are_nearer(self) -> Self:
        if self.peer_factor > self.origin_factor:
            raise ValueError("peer_factor must not be above origin_factor")
        return self


class ClusterSettings(Section):
    """The cluster model, in which a few linked stations divide the catalogue."""

    service_per_s: Positive = 250
    """The requests that a station can serve per second (μ)."""
    origin_s: Amount = 0.03
    """The delay of a miss (D_gh)."""
    link_mbps: Amount = 800
    """The rate of the links between stations (B)."""
    offload_limit: Amount | None = None
    """The largest share of requests that peers may serve (B0). Default: what the links can carry."""
    rule: Annotated[Literal["best", "paper"], AnyCase] = "best"
    """How many different contents a cluster holds: the best number, or as many as the links allow (`paper`)."""
    group_size: Annotated[int, Field(ge=1, le=256)] = 10
    """The most stations in a cluster."""


class CodedSettings(Section):
    """The coded model, in which a user collects coded segments from several stations."""

    cluster_size: Annotated[int, Field(ge=1, le=64)] | None = None
    """How many stations serve each user (K). Default: the best number."""
    largest_cluster_size: Annotated[int, Field(ge=1, le=64)] = 8
    """The largest `cluster_size` to try."""
    backhaul_s: Amount = 0.2
    """The extra delay of a miss."""
    bandwidth_mhz: Positive = 10
    """The spectrum."""
    power_dbm_per_mhz: Level = 30
    """The transmit power density."""
    noise_dbm_per_mhz: Level = -105
    """The noise density."""
    interference_dbm_per_mhz: Levels = [-75, -70, -68]
    """The interference when using the nearest station, the second nearest, and so on. The last value repeats."""
    path_loss_exponent: Annotated[float, Field(ge=2, le=10)] = 4
    """How steeply the signal falls with distance."""
    stations_per_km2: Positive | None = None
    """The density of stations. Default: estimated from the sites."""
    users_per_station: Positive = 10
    """The mean number of users per station."""
    segments: Annotated[int, Field(ge=1, le=10**9)] = 100_000
    """How many segments a cache holds."""
