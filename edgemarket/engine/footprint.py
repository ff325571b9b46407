"""The memory that a run will need, from its sizes alone, so that one which cannot fit is refused at once.

Each term is a little under what was measured, so a run that is refused would really have failed.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from edgemarket.arrays import GB, Floats, Ints, best_first
from edgemarket.briefing.policy import Policy
from edgemarket.briefing.rules import obstacle_to_bundles, playbook_for
from edgemarket.coordinator.policies import ASSIGNED
from edgemarket.engine.deployment import Launch
from edgemarket.errors import InputError
from edgemarket.kernels.market.lots import MOST_SINGLE_BLOCKS
from edgemarket.scenario.scenario import Scenario
from edgemarket.system.machine import spare_bytes

_STATION_BYTES = 18_000
_COPY_BYTES = 70  # For one content in one cache.
_LEASE_BYTES = 700  # For one block that is held and quoted, with its rivals.
_BUNDLES_HELD = 700
_TASTE_BYTES = 40  # For one listed content in one taste.
_ROW_BYTES = 30


class Need(NamedTuple):
    size_bytes: float
    cause: str
    cure: str


def check_memory(
    scenario: Scenario, launch: Launch, policies: Collection[Policy], lists_rows: bool = False
) -> None:
    """`lists_rows` says that the result has a row for each copy in each epoch."""
    limit_gb = scenario.settings.memory_gb
    if launch.address and limit_gb is None:  # A cluster's memory is not this machine's.
        return
    found = max(
        (list(_needs(scenario, policy, lists_rows and not launch.out)) for policy in policies), key=_total
    )
    free_bytes = spare_bytes() if limit_gb is None else limit_gb * GB
    if _total(found) > free_bytes:
        most, free = max(found), "are free" if limit_gb is None else "are allowed by memory_gb"
        raise InputError(
            f"This run needs at least {_total(found) / GB:,.1f} GB of memory, and {free_bytes / GB:,.1f} GB {free}. "
            f"Of that, {most.size_bytes / GB:,.1f} GB are for {most.cause}. {most.cure} "
            f"To try it all the same, set memory_gb to more than it needs."
        )


def _total(found: list[Need]) -> float:
    return sum(need.size_bytes for need in found)


def _needs(scenario: Scenario, policy: Policy, holds_rows: bool) -> Iterator[Need]:
    settings, cache_bytes = scenario.settings, scenario.stations.cache_bytes
    fewer_stations = "crop the site list" if settings.stations.file else "lower stations.count"
    yield Need(
        len(cache_bytes) * _STATION_BYTES, f"{len(cache_bytes):,} stations", f"{fewer_stations.capitalize()}."
    )
    if policy.planner in ("none", ASSIGNED) or policy.learns:  # What is held is then not up to a plan.
        return
    held = _contents_held(scenario, cache_bytes)
    smaller = f"Lower stations.cache_mb, or {fewer_stations}"
    yield Need(held.sum() * _COPY_BYTES, f"{held.sum():,.0f} copies of contents in caches", f"{smaller}.")
    if policy.planner == "market":
        obstacle = obstacle_to_bundles(scenario)
        lots = held if obstacle else np.where(held > MOST_SINGLE_BLOCKS, _BUNDLES_HELD, held)
        unbundled = obstacle and held.max() > MOST_SINGLE_BLOCKS
        cure = (
            f"{smaller}; or leave out {obstacle}, so that they can be bundled."
            if unbundled
            else f"{smaller}."
        )
        yield Need(lots.sum() * _LEASE_BYTES, f"auctioning {lots.sum():,.0f} leases", cure)
    if playbook_for(scenario).selling and not (scenario.traced or settings.demand.file):
        listed = _contents_held(scenario, np.array([settings.demand.shortlist_caches * cache_bytes.max()]))[0]
        tastes = min(settings.demand.taste_regions, len(cache_bytes)) if settings.demand.taste else 1
        cure = "Lower demand.taste_regions or demand.shortlist_caches."
        yield Need(listed * tastes * _TASTE_BYTES, f"{tastes:,} tastes of {listed:,.0f} contents", cure)
    if holds_rows:
        rows = held.sum() * scenario.epochs
        yield Need(
            rows * _ROW_BYTES, f"a placement of {rows:,.0f} rows", "Lower epochs, or use `run` with a folder."
        )


def _contents_held(scenario: Scenario, room_bytes: Ints | Floats) -> Ints:
    """If that room is filled with the most popular."""
    contents = scenario.contents
    return np.searchsorted(contents.size_bytes[best_first(contents.popularity)].cumsum(), room_bytes)
