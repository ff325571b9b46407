"""Numbering stations, contents and demand by what they are, and not by their rows in a table.

Random streams are dealt by number, ties go to the lower number, and sums round in that order. So tables are sorted
once, here, and no algorithm needs to know how they were listed.
"""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from edgemarket.arrays import Ints
from edgemarket.readers.sites.stations import OUTSIDE, Stations
from edgemarket.readers.table import id_ranks
from edgemarket.readers.workload.contents import Contents
from edgemarket.readers.workload.demand import DemandTable
from edgemarket.scenario.settings import Settings

SORTED_TABLES = frozenset({"stations", "contents", "demand"})  # A trace is in order of time.


def sorts_rows(settings: Settings, tables: Container[str]) -> bool:
    """Without a demand table, users are drawn station by station, so sorting would make another network of them."""
    if settings.keep_row_order is None:
        return "demand" in tables
    return not settings.keep_row_order and any(table in tables for table in SORTED_TABLES)


def sorted_stations(stations: Stations) -> Stations:
    """By the list's own ids, then by all else that tells two apart. Names made of row numbers play no part."""
    assert stations.id_rank is not None
    assert stations.rows is not None
    keys = [stations.id_rank, *stations.position_m.T]
    keys += [stations.macro, stations.cache_bytes, stations.backhaul_bps]
    if stations.hub_names:
        keys.append(id_ranks(stations.hub_names))
    order = np.lexsort(
        [stations.operator, *keys[::-1]]
    )  # Last comes the operator, whose number follows its name.
    number = np.argsort(order)
    return replace(
        stations,
        ids=_taken(stations.ids, order),
        operator=stations.operator[order],
        position_m=stations.position_m[order],
        macro=stations.macro[order],
        cache_bytes=stations.cache_bytes[order],
        backhaul_bps=stations.backhaul_bps[order],
        hub_names=stations.hub_names and _taken(stations.hub_names, order),
        rows=stations.rows[order],
        other_ids={
            name: [one if one == OUTSIDE else int(number[one]) for one in some]
            for name, some in stations.other_ids.items()
        },
        id_rank=stations.id_rank[order],
        listed_at=order,
    )


def sorted_contents(contents: Contents, has_ids: bool, has_demand: bool) -> Contents:
    """The most popular first, as generated ones are. A demand table overrules popularity, so then by id alone."""
    # With no ids of their own they are named after their rows, which only a demand table can refer to.
    keys = [id_ranks(contents.ids)] if has_ids or has_demand else [contents.provider, contents.size_bytes]
    order = np.lexsort(keys if has_demand else [*keys, -contents.popularity])
    return replace(
        contents,
        ids=_taken(contents.ids, order),
        provider=contents.provider[order],
        size_bytes=contents.size_bytes[order],
        popularity=contents.popularity[order],
    )


def sorted_demand(table: DemandTable) -> DemandTable:
    """Its zones are in order of place already."""
    order = np.lexsort((table.rate_per_s, table.epoch, table.content, table.zone))
    return replace(
        table,
        zone=table.zone[order],
        content=table.content[order],
        rate_per_s=table.rate_per_s[order],
        epoch=table.epoch[order],
    )


def _taken(names: list[str], order: Ints) -> list[str]:
    return [names[row] for row in order.tolist()]
