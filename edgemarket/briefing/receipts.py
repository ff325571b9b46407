"""An epoch's trades as other parties are told them: which contents, at which stations, by name."""

from collections import defaultdict
from collections.abc import Iterable

from edgemarket.coordinator.market.slots import Trades
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, PROVIDER


def receipts(
    scenario: Scenario,
    catalogue: pb.Catalogue,
    blocks: pb.Blocks,
    auctions: list[Trades],
    traders: Iterable[int],
) -> dict[int, pb.Receipt]:
    """For those operators and providers."""
    found = {address: pb.Receipt(epoch=catalogue.epoch) for address in sorted(traders)}
    if not found:
        return {}
    stations, trades = scenario.stations, Trades.joined(auctions)
    ranges = _ranges_by_block(scenario.contents.ids, catalogue, blocks)
    columns = trades.station, trades.provider, trades.block, trades.price, trades.fee
    for station, provider, block, price, fee in zip(*(column.tolist() for column in columns), strict=True):
        operator = int(stations.operator[station])
        for party in found.keys() & {OPERATOR + operator, PROVIDER + provider}:
            found[party].leases.add(
                station=station,
                block=block,
                station_id=stations.ids[station],
                operator_name=stations.operators[operator],
                provider_name=scenario.contents.providers[provider],
                price=price,
                fee=fee,
                ranges=ranges[block],
            )
    return found


def _ranges_by_block(ids: list[str], catalogue: pb.Catalogue, blocks: pb.Blocks) -> dict[int, list[pb.Range]]:
    rows = catalogue.content[blocks.content]
    columns = blocks.block, rows, blocks.start_byte, blocks.end_byte
    ranges = defaultdict[int, list[pb.Range]](list)
    for block, row, start_byte, end_byte in zip(*(column.tolist() for column in columns), strict=True):
        ranges[block].append(pb.Range(content_id=ids[row], start_byte=start_byte, end_byte=end_byte))
    return ranges
