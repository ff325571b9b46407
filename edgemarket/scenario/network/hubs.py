"""Which stations lie behind one shared link."""

from collections import Counter, defaultdict
from itertools import count
from typing import NamedTuple

import numpy as np

from edgemarket import limits
from edgemarket.arrays import Ints, groups
from edgemarket.errors import InputError
from edgemarket.kernels.partition import split_at_most
from edgemarket.readers.sites.stations import Stations
from edgemarket.scenario.settings import LinkSettings


class Hubs(NamedTuple):
    names: list[str]
    of_station: Ints


def find_hubs(stations: Stations, links: LinkSettings) -> Hubs:
    """Those that the site list names, then groups of near neighbours. No hub has two operators' stations."""
    given = stations.hub_names or [""] * len(stations)
    named = defaultdict[tuple[str, str], list[int]](list)
    for station, name in enumerate(given):
        if name:
            named[stations.operators[stations.operator[station]], name].append(station)
    owners = Counter(name for _, name in named)
    hubs = [
        (name if owners[name] == 1 else f"{operator}/{name}", np.array(members))
        for (operator, name), members in named.items()
    ]
    unnamed = np.where(np.array([not name for name in given]), stations.operator, -1)
    spare_names = (name for number in count(1) if (name := f"hub-{number}") not in owners)
    for own in groups(unnamed, len(stations.operators)):
        hubs += [
            (next(spare_names), part) for part in split_at_most(stations.position_m, own, links.hub_size)
        ]

    of_station = np.empty(len(stations), np.int64)
    for number, (name, members) in enumerate(hubs):
        if links.peer_ms is not None and len(members) > limits.PEERS:
            raise InputError(
                f"links.peer_ms: the hub '{name}' has {len(members):,} stations, and at most {limits.PEERS} "
                f"can be peers."
            )
        of_station[members] = number
    return Hubs([name for name, _ in hubs], of_station)
