"""A placement that was made outside the agents: checking it, and telling the stations what to hold."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from edgemarket.arrays import MB, PAIR_STRIDE, Ints, groups, pair_keys, sum_by
from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.shortlist import ListedDemand
from edgemarket.errors import InputError
from edgemarket.kernels.market.ribbon import cut_at
from edgemarket.readers.workload.placement import PlacementTable
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.workload.demand import EpochDemand
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION, Post


class Placement(NamedTuple):
    """For one epoch, with a row for each copy. A part of a content is its first bytes."""

    station: Ints
    content: Ints
    stored_bytes: Ints


def in_epoch(table: PlacementTable, epoch: int) -> Placement:
    """An epoch with no rows of its own keeps those of the last that had any. Of repeated rows the largest counts."""
    latest = table.epoch[table.epoch <= epoch].max(initial=-1)
    rows = np.flatnonzero(((table.epoch == latest) | (table.epoch < 0)) & (table.stored_bytes > 0))
    keys, copy = np.unique(pair_keys(table.station[rows], table.content[rows]), return_inverse=True)
    stored_bytes = np.zeros(len(keys), np.int64)
    np.maximum.at(stored_bytes, copy, table.stored_bytes[rows])
    return Placement(*np.divmod(keys, PAIR_STRIDE), stored_bytes)


def check_table(briefer: Briefer, table: PlacementTable) -> None:
    scenario = briefer.scenario
    # A trace's objects may grow, so what is only a part shows in each epoch.
    size_bytes = scenario.contents.size_bytes * (not scenario.traced)
    for epoch in np.unique(table.epoch[table.epoch < scenario.epochs]).tolist():
        place = f"{scenario.settings.placement.file or 'The placement'}{f', epoch {epoch}' * (epoch >= 0)}"
        check(briefer, in_epoch(table, epoch), size_bytes, place)


def check(briefer: Briefer, placement: Placement, size_bytes: Ints, place: str) -> None:
    """`place` starts the message."""
    scenario, stations = briefer.scenario, briefer.scenario.stations
    used_bytes = sum_by(placement.station, placement.stored_bytes, len(stations))
    if len(overfull := np.flatnonzero(used_bytes > stations.cache_bytes)):
        one, others = overfull[0], f" So are {len(overfull) - 1:,} more." * (len(overfull) > 1)
        raise InputError(
            f"{place}: the cache of '{stations.ids[one]}' is overfull, with {used_bytes[one] / MB:.12g} MB "
            f"where {stations.cache_bytes[one] / MB:.12g} MB fit.{others}"
        )
    is_part = placement.stored_bytes < size_bytes[placement.content]
    if is_part.any() and briefer.holds_whole_contents:
        raise InputError(
            f"{place}: {_copy(scenario, placement, int(is_part.argmax()))} is only a part, "
            f"and the {scenario.settings.model} model holds whole contents."
        )
    if briefer.has_equal_caches:
        _check_equal(briefer, placement, place)


def _check_equal(briefer: Briefer, placement: Placement, place: str) -> None:
    ids, rows = briefer.scenario.stations.ids, groups(placement.station, len(briefer.topology.up))
    held = [np.array(placement[1:])[:, own] for own in rows]
    for first, *others in briefer.groups:
        for other in (other for other in others if not np.array_equal(held[other], held[first])):
            raise InputError(
                f"{place}: '{ids[first]}' and '{ids[other]}' differ, "
                f"and in the {briefer.settings.model} model a network's caches all hold the same."
            )


def _copy(scenario: Scenario, placement: Placement, row: int) -> str:
    content, station = placement.content[row], placement.station[row]
    return f"'{scenario.contents.ids[content]}' at '{scenario.stations.ids[station]}'"


def with_placement(
    briefer: Briefer, epoch: int, demand: EpochDemand, placement: Placement
) -> tuple[ListedDemand, list[Post]]:
    """The demand with every placed content on its shortlist, and the messages that assign the copies."""
    demand = _knowing_of(placement, demand)
    check(briefer, placement, demand.size_bytes, f"The placement, epoch {epoch}")
    seen = briefer.listed_demand(epoch, demand)
    seen = replace(seen, listed=np.union1d(seen.listed, placement.content))
    listed, size_bytes = np.searchsorted(seen.listed, placement.content), demand.size_bytes[seen.listed]
    return seen, list(_assignments(briefer, placement._replace(content=listed), size_bytes))


def _knowing_of(placement: Placement, demand: EpochDemand) -> EpochDemand:
    """A trace's forecast has only the contents that were asked for so far, at the sizes logged so far."""
    count = max(len(demand.size_bytes), placement.content.max(initial=-1) + 1)
    size_bytes = np.append(demand.size_bytes, np.ones(count - len(demand.size_bytes), np.int64))
    np.maximum.at(size_bytes, placement.content, placement.stored_bytes)
    known = demand.share
    share = csr_array((known.data, known.indices, known.indptr), shape=(demand.taste_count, int(count)))
    return replace(demand, share=share, size_bytes=size_bytes)


def _assignments(briefer: Briefer, placement: Placement, size_bytes: Ints) -> Iterator[Post]:
    """Contents are cut wherever some copy ends, so that all stations count in the same pieces."""
    pieces = cut_at(placement.content, placement.stored_bytes, size_bytes)
    roster, rows = briefer.bare_roster, groups(placement.station, len(briefer.topology.up))
    yield Post(
        roster.to_stations,
        pb.Cuts(content=pieces.content, start_byte=pieces.start_byte, end_byte=pieces.end_byte),
    )
    for station in roster.stations.tolist():
        content, stored_bytes = placement.content[rows[station]], placement.stored_bytes[rows[station]]
        yield Post((STATION + station,), pb.Assignment(content=content, stored_bytes=stored_bytes))
