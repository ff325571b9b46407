"""What all of a station's parts are given: the facts of its site, and the epoch's demand."""

from typing import NamedTuple

import numpy as np

from edgemarket.agents.agent import Outbox, Refusal
from edgemarket.agents.stations.items import Items
from edgemarket.arrays import Floats, Ints, sum_by
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire import setup_pb2
from edgemarket.wire.addresses import STATION
from edgemarket.wire.packing import i32, i64, pack_f64, pack_i32


class Site:
    """A table by neighbour has the station itself in row 0."""

    def __init__(self, setup: setup_pb2.AgentSetup, outbox: Outbox) -> None:
        self.address, self.name, self.setup = setup.address, setup.name, setup.station
        self.outbox = outbox
        self.memory = setup_pb2.StationState.FromString(setup.snapshot)
        self.neighbours = i32(self.setup.neighbours)
        self.row_of = _Rows((STATION + one, row) for row, one in enumerate(self.neighbours.tolist()))
        self.audience = tuple((STATION + i32(self.setup.audience)).tolist())
        self.cache_bytes = int(i64(self.setup.cache_bytes)[0])
        self.subscriber = i32(self.setup.subscriber)
        self.own_zones = len(self.subscriber)


class _Rows(dict[int, int]):
    def __missing__(self, address: int) -> int:
        raise Refusal("it is no neighbour")


class LocalDemand(NamedTuple):
    catalogue: pb.Catalogue
    contents: Items
    rate_per_s: Floats  # These three are by zone, the station's own first.
    taste: Ints
    users: Floats


def outcome(
    site: Site,
    demand: LocalDemand,
    provider_waiting: Floats,
    zone_waiting: Floats,
    hits_per_s: float,
    backhaul_bps: Floats,
) -> pb.Outcome:
    """The fields that every model reports. `backhaul_bps` is by neighbour, and may stop short."""
    fetching = np.flatnonzero(backhaul_bps)
    return pb.Outcome(
        requests_per_s=demand.rate_per_s[: site.own_zones].sum(),
        hits_per_s=hits_per_s,
        provider_waiting=pack_f64(provider_waiting),
        subscriber_waiting=pack_f64(sum_by(site.subscriber, zone_waiting, site.setup.operators)),
        backhaul_station=pack_i32(site.neighbours[fetching]),
        backhaul_bps=pack_f64(backhaul_bps[fetching]),
    )
