"""A shard's part of an epoch's record, as it travels, and the parts of all shards joined.

A shard numbers its stations and zones in its own way. A part has their numbers in the whole network.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from edgemarket.arrays import Floats, Ints, pair_keys, sum_by
from edgemarket.briefing.briefer import Briefer, Maps, Routes
from edgemarket.coordinator.epoch import Planned
from edgemarket.coordinator.market.slots import Trades
from edgemarket.coordinator.measurement import Measurement
from edgemarket.kernels.market.metering import Rates
from edgemarket.results.listings import ListingRows
from edgemarket.results.parquet_parts import encoded
from edgemarket.results.record import Caches
from edgemarket.results.recording import EpochPlan, Settlement
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import PROVIDER, SHARD, STATION, index_of, role_of

Table = TypeVar("Table", Caches, Trades)


def plan_part(planned: Planned, briefer: Briefer, station: Ints, call: pb.CallPlan) -> pb.PlanPart:
    """`station` is each one's number in the whole network."""
    measured, own, topology = planned.measured, briefer.roster.stations, briefer.topology
    fetching, copying = (
        np.flatnonzero(measured.station_backhaul_bps),
        np.flatnonzero(measured.station_peer_bps),
    )
    sums = pb.Outcome(
        requests_per_s=measured.requests_per_s,
        hits_per_s=measured.hits_per_s,
        provider_waiting=measured.provider_waiting,
        subscriber_waiting=measured.subscriber_waiting,
        backhaul_station=station[fetching],
        backhaul_bps=measured.station_backhaul_bps[fetching],
        peer_station=station[copying],
        peer_bps=measured.station_peer_bps[copying],
        figures={name: mean * len(own) for name, mean in measured.figures.items()},
    )
    part = pb.PlanPart(sums=sums, load=measured.station_load[own])
    if call.with_routes and (routes := briefer.read_routes(planned.outcomes)):
        part.route_zone, part.route_share = topology.zone_numbers(routes.zone), routes.share
        part.route_price, part.route_rate_bps, part.route_hub_price = routes[2:]
    if maps := briefer.read_maps(planned.outcomes, call.catalogue.content):
        zones = np.concatenate([topology.own_zones[one] for one in own])
        part.map_zone, part.map_delay_s = topology.zone_numbers(zones), maps.delay_s[zones]
        part.map_station = station[maps.station[zones]]
    for terms in planned.terms.values():
        terms = terms.copy()
        terms.near = station[terms.near]
        part.terms.append(terms.proto)
    return part


def joined_plan(
    parts: Sequence[pb.PlanPart], stations: Sequence[Ints], briefer: Briefer, call: pb.CallPlan
) -> EpochPlan:
    """`stations` are each shard's."""
    every, own = pb.PlanPart.joined(parts), np.concatenate(stations)
    zones, width = briefer.topology.coverage.station.shape
    routes = maps = None
    if every.HasField("route_zone"):
        tables = every.route_price, every.route_rate_bps, every.route_hub_price
        routes = Routes(every.route_zone, every.route_share, *(table.reshape(-1, width) for table in tables))
    if every.HasField("map_zone"):
        listed = call.catalogue.content
        maps = Maps(np.full(zones, np.nan), np.full((zones, len(listed)), -1, np.int32), listed)
        maps.delay_s[every.map_zone] = every.map_delay_s
        maps.station[every.map_zone] = every.map_station.reshape(len(every.map_zone), len(listed))
    terms = (pb.CacheTerms.of(one) for part in parts for one in part.terms)
    return EpochPlan(
        catalogue=call.catalogue,
        block_bytes=call.block_bytes,
        measured=_added_up([part.sums for part in parts], own, every.load, len(briefer.scenario.stations)),
        gaps=parts[0].gaps.tolist(),
        routes=routes,
        maps=maps,
        terms=dict(zip((STATION + own).tolist(), terms, strict=False)),
        trades=[],
    )


def _added_up(sums: list[pb.Outcome], own: Ints, own_load: Floats, stations: int) -> Measurement:
    every, load, figures = pb.Outcome.joined(sums), np.full(stations, np.nan), Counter[str]()
    load[own] = own_load
    for one in sums:
        figures.update(dict(one.figures))
    return Measurement(
        requests_per_s=sum(one.requests_per_s for one in sums),
        hits_per_s=sum(one.hits_per_s for one in sums),
        provider_waiting=every.provider_waiting.reshape(len(sums), -1).sum(axis=0),
        subscriber_waiting=every.subscriber_waiting.reshape(len(sums), -1).sum(axis=0),
        station_load=load,
        station_backhaul_bps=sum_by(every.backhaul_station, every.backhaul_bps, stations),
        station_peer_bps=sum_by(every.peer_station, every.peer_bps, stations),
        figures={name: total / len(own) for name, total in sorted(figures.items())},
    )


def weights_part(rates: Rates, own: Ints) -> pb.Weights:
    return pb.Weights(rates=[table[own] for table in rates[:4]], stays_empty=rates.stays_empty[own])


def joined_weights(parts: Sequence[pb.Weights], stations: Sequence[Ints], before: Rates) -> Rates:
    """An empty part changes nothing."""
    if not any(part.HasField("rates") for part in parts):
        return before
    tables, stays_empty = np.array(before[:4]), before.stays_empty.copy()
    for part, own in zip(parts, stations, strict=True):
        tables[:, own], stays_empty[own] = part.rates.reshape(4, len(own), -1), part.stays_empty
    return Rates._make((*tables, stays_empty))


def with_listings(
    settlement: Settlement, scenario: Scenario, epoch: int, place: Ints, facts: pb.ContentFacts
) -> Settlement:
    """`scenario` is the shard's, and `place` is where in `facts` each row of its caches has its content."""
    caches = settlement.caches._replace(content=place)
    rows = ListingRows(scenario.stations, list(facts.names), scenario.contents.providers)
    listings = [(name, encoded(piece)) for name, piece in rows.pieces(epoch, caches, settlement.trades)]
    return settlement._replace(listings=listings)


def settlement_part(settlement: Settlement, station: Ints, blocks: pb.Blocks) -> pb.SettlementPart:
    caches, trades = settlement.caches, settlement.trades
    statements = {
        index_of(who): one for who, one in settlement.statements.items() if role_of(who) == PROVIDER
    }
    rows = pb.SettlementRows(
        station=station[caches.station],
        inventory=pb.Inventory(
            content=caches.content,
            stored_bytes=caches.stored_bytes,
            fetch_bytes=caches.fetch_bytes,
            evict_bytes=caches.evict_bytes,
        ),
        awards=pb.Awards(
            station=station[trades.station], block=trades.block, price=trades.price, fee=trades.fee
        ),
        provider=trades.provider,
        bid=trades.bid,
        auction=trades.auction,
        blocks=blocks,
        delegate=list(statements),
        statements=statements.values(),
        incidents=settlement.incidents,
    )
    states = {index_of(who): one for who, one in settlement.snapshots.items() if role_of(who) == STATION}
    return pb.SettlementPart(
        rows=rows.compressed(),
        snapshots=pb.Snapshots(agent=STATION + station[list(states)], states=states.values()).compressed(),
        tables=[name for name, _ in settlement.listings],
        listings=[part for _, part in settlement.listings],
    )


def unpacked(snapshots: dict[int, bytes]) -> dict[int, bytes]:
    """With those of a shard's stations in place of its own. That is needed only when agents are started anew."""
    found = {address: state for address, state in snapshots.items() if role_of(address) != SHARD}
    for address in snapshots.keys() - found.keys():
        packed = pb.Snapshots.parse(snapshots[address])
        found |= zip(packed.agent.tolist(), packed.states, strict=True)
    return found


def joined_settlement(
    parts: Mapping[int, pb.SettlementPart], call: pb.CallSettlement
) -> tuple[Settlement, pb.Blocks]:
    """`parts` are by shard. Rows that are not sums get the order that one coordinator would give them."""
    rows = [pb.SettlementRows.parse(part.rows) for part in parts.values()]
    every = pb.SettlementRows.joined(rows)
    held, sold = (
        pb.Inventory.joined(one.inventory for one in rows),
        pb.Awards.joined(one.awards for one in rows),
    )
    caches = Caches._make((every.station, *held.arrays().values(), np.zeros(len(every.station), np.int64)))
    trades = Trades(sold.station, every.provider, sold.block, every.bid, sold.price, sold.fee, every.auction)
    if not call.sum_caches:
        caches = _in_order(caches, caches.station)
    if not call.sum_trades:
        trades = _in_order(trades, pair_keys(trades.auction, trades.station))
    statements: dict[int, pb.Statement] = {}
    for provider, one in zip(
        every.delegate.tolist(), (one for part in rows for one in part.statements), strict=True
    ):
        total = statements.setdefault(PROVIDER + provider, pb.Statement())
        total.amount, total.value = total.amount + one.amount, total.value + one.value
    snapshots = {shard: part.snapshots for shard, part in parts.items()}
    incidents = [incident for part in rows for incident in part.incidents]
    listings = [named for part in parts.values() for named in zip(part.tables, part.listings, strict=True)]
    return Settlement(caches, trades, statements, snapshots, incidents, listings), rows[0].blocks


def _in_order(table: Table, key: Ints) -> Table:
    order = np.argsort(key, kind="stable")
    return type(table)._make(column[order] for column in table)
