"""The keys of the policies, and of the studies that judge them."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, JsonValue

from edgemarket import limits
from edgemarket.readers import options
from edgemarket.readers.options import AnyCase, ContentSize, Positive, Section
from edgemarket.scenario.settings.values import Amount, Count, OrOff, Share, as_list


class ReactiveSettings(Section):
    """Tunes the policies that decide request by request."""

    small_share: Annotated[float, Field(gt=0, lt=1)] = 0.1
    """`s3fifo`: the small queue's share of the cache."""
    window_share: Annotated[float, Field(ge=0, lt=1)] = 0.01
    """`tinylfu`: the LRU window's share of the cache."""
    sample_factor: Count = 10
    """`tinylfu`: counts halve after this many requests per cached object."""
    insert_chance: Annotated[float, Field(gt=0, le=1)] = 0.25
    """`qlru-delta`: scales the chance that a miss is stored."""
    oga_step: Annotated[float, Field(gt=0, le=1e6)] = 1
    """`oga`: scales the gradient step."""
    ftpl_noise: Annotated[float, Field(ge=0, le=1e6)] = 0.33
    """`ftpl`: scales the noise added to counts."""
    thompson_prior: Annotated[float, Field(ge=0, le=1e6)] = 1
    """`thompson`: the prior count of every object."""

    def tuning(self, policy: str) -> float:
        """The one key of an online learner."""
        return {"oga": self.oga_step, "ftpl": self.ftpl_noise, "thompson": self.thompson_prior}[policy]

    def front_share(self, policy: str) -> float:
        """Of the queue that new objects enter."""
        return self.window_share if policy == "tinylfu" else self.small_share


class MarketSettings(Section):
    """How storage is sold. Providers bid to store blocks of their contents in slots of a cache."""

    block_mb: ContentSize | None = None
    """A slot's size and, if set, the largest block under `market`. Default: about 1/20 of the median cache, or the
    median content if larger.
    """
    lease_share: Share = 1.0
    """The share of each cache that is for lease. The operator fills the rest."""
    reserve_price: Amount = 0.0
    """The lowest price of a block."""
    replacement_fee: Amount = 0.0
    """The fee for each slot's worth of newly stored bytes."""
    district_size: Count | None = None
    """In one auction, a block enters only one of this many nearby stations. Default: 4 in the first two auctions of
    `market`; under `auction`, a quarter of a cache's slots, from 1 to 8.
    """
    auction: Annotated[Literal["sealed", "ascending"], AnyCase] = "sealed"
    """Whether bids are sealed, or prices rise until bidders drop out."""
    bid_levels: Count | None = None
    """Rounds quoted savings down to this many levels, up to the largest in an operator's auction."""


class PlacementSettings(options.TableOptions):
    """Tunes the policies that plan. `file` names a table of what each station must hold."""

    prefetch_price: Amount = 1
    """Under `market`, a prefetch costs as much as this many misses of the content. It also weighs prefetches in the
    environment's reward.
    """
    greedy_rounds: Count = 64
    """The most rounds of a greedy fill; larger caches add several items per round. `market` uses at most 8."""
    exchange_passes: Count = 20
    """The most passes of exchanges under `refined`."""
    bound_iterations: Annotated[int, Field(ge=0, le=10**5)] = 100
    """The most iterations for the lower bound on delay. Large runs use fewer, and 0 skips it."""
    candidates: Annotated[int, Field(ge=1, le=limits.CANDIDATES)] = 64
    """How many contents a station scores per step, in the environment or under a trained policy."""
    options: dict[str, JsonValue] = {}
    """Keyword arguments for your own policy class."""


class EnergySettings(Section):
    """The rates from which energy use is reported."""

    cache_w: Amount = 0
    """The power of each cache."""
    storage_w_per_tb: Amount = 0
    """The power of each terabyte of storage."""
    backhaul_j_per_gb: Amount = 0
    """The energy of each gigabyte of backhaul traffic."""

    @property
    def in_use(self) -> bool:
        return any(self.model_dump().values())


class SizingSettings(Section):
    """For `edgemarket size`."""

    budget_per_month: Annotated[Amount | None, OrOff] = None
    """The most that all caches may cost. `--budget` sets it."""
    max_cache_mb: options.CacheSize | None = None
    """The largest cache to consider. Default: the whole catalogue."""
    sizes_mb: Annotated[list[options.CacheSize], BeforeValidator(as_list), Field(max_length=1000)] = []
    """The cache sizes to choose among. Empty allows any."""
    life_months: Positive = 60
    """A cache's service life, for the payback time."""
    train_share: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """The share of a trace's requests to size on. The rest judges the result."""
    runs: Annotated[int, Field(ge=4, le=10**5)] | None = None
    """How many runs the search may make. Default: about a minute's worth, from 3 to 600."""
