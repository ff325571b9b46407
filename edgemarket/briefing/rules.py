"""The terms that the coordinator works to in an epoch, and how storage is cut for sale."""

from typing import NamedTuple

import numpy as np

from edgemarket import limits
from edgemarket.arrays import MB, Ints, occupied_groups
from edgemarket.briefing.briefer import Briefer
from edgemarket.coordinator.association import Accuracy
from edgemarket.coordinator.capabilities import Capabilities
from edgemarket.coordinator.market.slots import AuctionTerms
from edgemarket.coordinator.planning import Playbook, Rules
from edgemarket.delay_models import load
from edgemarket.errors import InputError
from edgemarket.kernels.partition import split_at_most
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import typed_pb2 as pb

# For the default size of a block.
_SLOTS = 20
_MOST_SLOTS = 200
_MOST_BLOCKS = 20_000
# A block wins once a district, so the best blocks need several auctions to reach everyone.
_SLOTS_A_MEMBER = 4
_LARGEST_DISTRICT = 8
_LEARNING_GAP = 1e-3  # A learning station's forecast of its traffic is far rougher than this.
# A deal gives each request several good routes, and the last digits of the plan then take most of a run.
_FEW_SHARED_STATIONS = 24


def playbook_for(scenario: Scenario) -> Playbook:
    playbook: Playbook = load(scenario.model.playbook)
    return playbook


def default_policy(scenario: Scenario) -> str:
    return next(iter(playbook_for(scenario).policies))


def obstacle_to_bundles(scenario: Scenario) -> str | None:
    """A key under which each content must be a lot by itself: for receipts, or for matching among peers."""
    if scenario.settings.endpoints:
        return "endpoints"
    if scenario.settings.links.peer_ms is not None:
        return "links.peer_ms"
    return "sharing.form" if scenario.sharing.partners else None


def gap_to_reach(scenario: Scenario, learning: bool = False) -> float:
    settings, sharing = scenario.settings, scenario.sharing
    is_shared = sharing.shared(sharing.network if sharing.partners else sharing.radio_network)
    is_widely_shared = is_shared.sum() > _FEW_SHARED_STATIONS
    return float(max(settings.flow.gap, _LEARNING_GAP * learning, settings.sharing.gap * is_widely_shared))


class StorageCut(NamedTuple):
    """How storage is cut for sale. It follows from all caches, so the root tells it to each shard."""

    block_bytes: int
    largest_block_bytes: int
    district_size: int


def storage_cut(briefer: Briefer, catalogue: pb.Catalogue) -> StorageCut:
    cache_bytes, market, size_bytes = (
        briefer.scenario.stations.cache_bytes,
        briefer.settings.market,
        catalogue.size_bytes,
    )
    block_bytes = round(MB * (market.block_mb or 0)) or _default_block_bytes(cache_bytes, size_bytes)
    slots = briefer.leased_bytes() // block_bytes
    too_many = slots.max() > limits.SLOTS or size_bytes.sum() > limits.BLOCKS * block_bytes
    if too_many and briefer.sells_storage:
        raise InputError(
            f"market.block_mb = {block_bytes / MB:g} is too small: the limits are {limits.SLOTS:,} slots in a cache "
            f"and {limits.BLOCKS:,} blocks in all."
        )
    return StorageCut(
        block_bytes,
        block_bytes if market.block_mb else max(block_bytes, _usual(cache_bytes)),
        market.district_size or min(max(_usual(slots) // _SLOTS_A_MEMBER, 1), _LARGEST_DISTRICT),
    )


def rules_for(
    briefer: Briefer, catalogue: pb.Catalogue, cut: StorageCut, capabilities: Capabilities, learning: bool
) -> Rules:
    settings = briefer.settings
    flow, placement = settings.flow, settings.placement
    return Rules(
        playbook=playbook_for(briefer.scenario),
        accuracy=Accuracy(
            gap_to_reach(briefer.scenario, learning),
            flow.iterations,
            flow.fixed_step,
            flow.coupling == "load",
        ),
        capabilities=capabilities,
        terms=_terms(briefer, catalogue, cut),
        prefetch_price=placement.prefetch_price,
        greedy_rounds=placement.greedy_rounds,
        exchange_passes=placement.exchange_passes,
        maps=flow.maps,
        warm=catalogue.epoch > 0,
        learning=learning,
        steps=settings.steps,
    )


def _terms(briefer: Briefer, catalogue: pb.Catalogue, cut: StorageCut) -> AuctionTerms:
    scenario = briefer.scenario
    stations, market = scenario.stations, scenario.settings.market
    slots = briefer.leased_bytes() // cut.block_bytes
    return AuctionTerms(
        block_bytes=cut.block_bytes,
        slots=slots,
        district=_districts(briefer, slots, cut.district_size),
        ascending=market.auction == "ascending",
        size_bytes=catalogue.size_bytes,
        provider=catalogue.provider,
        largest_block_bytes=cut.largest_block_bytes,
        district_size=market.district_size,
        bundles=not obstacle_to_bundles(scenario),
        unsold_stays_empty=np.array(
            [scenario.operator_settings(one).unsold == "empty" for one in range(len(stations.operators))]
        )[stations.operator],
    )


def _usual(amounts: Ints) -> int:
    """The median of those that are not 0."""
    return int(np.median(amounts[amounts > 0])) if amounts.any() else 0


def _default_block_bytes(cache_bytes: Ints, size_bytes: Ints) -> int:
    """A share of the usual cache or the usual content, whichever is more, but never absurdly many blocks."""
    usual_cache = _usual(cache_bytes)
    natural = min(max(usual_cache // _SLOTS, _usual(size_bytes)), usual_cache)
    return max(natural, int(cache_bytes.max()) // _MOST_SLOTS, int(size_bytes.sum()) // _MOST_BLOCKS + 1)


def _districts(briefer: Briefer, slots: Ints, size: int) -> Ints:
    position_m = briefer.scenario.stations.position_m
    district = np.zeros(len(slots), np.int64)
    sellers = [group[slots[group] > 0] for group in briefer.groups]
    parts = [part for members in sellers for part in split_at_most(position_m, members, size)]
    for number, members in enumerate(parts):
        district[members] = number
    if partners := briefer.scenario.sharing.partners:  # Or each would be paid for the same first copy.
        for number, (_, members) in enumerate(occupied_groups(partners.dividing), len(parts)):
            district[members] = number
    return district
