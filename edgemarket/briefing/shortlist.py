"""An epoch's demand, cut down to the contents that are worth caching."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from edgemarket.arrays import Floats, Ints, best_first
from edgemarket.kernels.knapsack import best_to_depth
from edgemarket.readers.workload.contents import Contents
from edgemarket.readers.workload.demand import DemandTable
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.workload.demand import EpochDemand
from edgemarket.wire import typed_pb2 as pb

_ALWAYS_LISTED = 256
_MOST_SHOWN = 20_000_000  # Contents times stations, or times zones if each has a taste of its own.


def shows_all_contents(scenario: Scenario) -> bool:
    """Whether a user's class with `score` gets the whole catalogue, and not only the shortlist."""
    tastes = len(scenario.demand.zones) if isinstance(scenario.requests, DemandTable) else 0
    return len(scenario.contents) * max(len(scenario.stations), tastes) <= _MOST_SHOWN


def shortlist_warning(policy: str) -> str:
    return (
        f"'{policy}' is shown only the shortlist, since the whole catalogue would be too large for so many stations. "
        f"It cannot cache the other contents; raise demand.shortlist_caches, or use --placement."
    )


def favourites(demand: EpochDemand, depth_bytes: float) -> Ints:
    """Each taste's best contents, by request and by byte, down to that depth."""
    share, size_bytes = demand.share, demand.size_bytes
    if len(size_bytes) <= _ALWAYS_LISTED:
        return np.arange(len(size_bytes))
    listed = np.zeros(len(size_bytes), dtype=bool)
    rows: list[tuple[Any, Floats]] = [
        (share.indices[start:end], share.data[start:end])
        for start, end in zip(share.indptr, share.indptr[1:], strict=False)
    ]
    asked = np.flatnonzero(demand.popularity)
    for content, liking in [*rows, (asked, demand.popularity[asked])]:
        sizes = size_bytes[content]
        for score in (liking, liking / sizes):
            listed[content[best_to_depth(score, sizes, depth_bytes, ranked=False)]] = True
    listed[best_first(demand.popularity)[:_ALWAYS_LISTED]] = True
    return np.flatnonzero(listed)


@dataclass(frozen=True)
class ZoneDemand:
    """All that stations are told of some zones' demand."""

    rate_per_s: Floats
    taste: Ints
    by_taste: (
        csr_array  # Its shares of the listed contents, then by provider its other requests and their bytes.
    )
    listed_count: int
    users: Floats | None = None

    @property
    def taste_count(self) -> int:
        return int(self.by_taste.shape[0])

    def tastes(self, rows: csr_array) -> pb.Tastes:
        """Some rows of `by_taste`, or blends of them."""
        table: Floats = rows.toarray()
        tail_share, tail_bytes = np.hsplit(table[:, self.listed_count :], 2)
        share = table[:, : self.listed_count]
        return pb.Tastes(rows=len(table), share=share, tail_share=tail_share, tail_bytes=tail_bytes)


@dataclass(frozen=True)
class ListedDemand:
    epoch: int
    contents: Contents
    demand: EpochDemand
    listed: Ints  # The shortlist. The rest is never cached.
    mean_bytes: float

    def catalogue(self, with_names: bool) -> pb.Catalogue:
        listed = self.listed
        return pb.Catalogue(
            epoch=self.epoch,
            content=listed,
            size_bytes=self.demand.size_bytes[listed],
            provider=self.contents.provider[listed],
            popularity=self.demand.popularity[listed],
            names=[self.contents.ids[content] for content in listed] if with_names else [],
            mean_bytes=self.mean_bytes,
        )

    @cached_property
    def in_zones(self) -> ZoneDemand:
        demand, size_bytes, listed = self.demand, self.demand.size_bytes, self.listed
        providers = len(self.contents.providers)
        tail = np.setdiff1d(np.arange(len(size_bytes)), listed, assume_unique=True)
        owner = len(listed) + self.contents.provider[tail]
        amount = np.concatenate([np.ones(len(size_bytes)), size_bytes[tail]])
        content = np.concatenate([listed, tail, tail])
        column = np.concatenate([np.arange(len(listed)), owner, owner + providers])
        gather = csr_array((amount, (content, column)), shape=(len(size_bytes), len(listed) + 2 * providers))
        by_taste = csr_array(demand.share @ gather)
        return ZoneDemand(demand.rate_per_s, demand.taste, by_taste, len(listed), demand.users)
