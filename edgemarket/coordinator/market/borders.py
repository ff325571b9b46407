"""What an auction needs from across a shard's border. Only stations with a neighbour there are spoken of.

Two rules of the market look at a station's district, and each takes one exchange between bordering shards:

  moves    A block enters at most one station of a district, and leaves at most one. Each shard proposes its moves as
           if it were alone. Of two that conflict, that of the station with the greater gain stands.
  prices   A block that would replace a provider's at several near stations counts in full only at the first.
"""

from collections.abc import Callable

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints, occupied_groups, pair_keys, sum_by
from edgemarket.coordinator.communicator import ShardCommunicator
from edgemarket.coordinator.rounds import Rounds
from edgemarket.kernels.market.leasing import LotTable
from edgemarket.wire import typed_pb2 as pb

_BUNDLE_ROOM = 2**20  # Above the number of providers, so that a bundle's name is not negative in a key.


def without_conflicts(
    shards: ShardCommunicator,
    lot_table: LotTable,
    name: Ints,
    score: Floats,
    district: Ints,
    choose: Callable[[LotTable], Bools],
) -> Rounds[Bools]:
    """`choose`, but with no move that conflicts with another shard's.

    `name` is each lot's block, as all shards know it. If a move is lost the shard chooses again, and at its border it
    then keeps to the moves that it has announced.
    """
    chosen, held, station = choose(lot_table), lot_table.held, _stations_of(lot_table)
    gain = sum_by(station, score * (chosen.astype(np.int64) - held), len(district))
    moved = np.flatnonzero(chosen != held)
    told = moved[shards.on_border[station[moved]]]
    theirs = yield from shards.swap(
        pb.BorderLots(station=station[told], block=name[told], label=held[told], gain=gain[station[told]])
    )
    lot, row = _meetings(moved, station, name, district, theirs)
    their_gain, own_gain = theirs.gain[row], gain[station[lot]]
    is_stronger = (their_gain > own_gain) | ((their_gain == own_gain) & (theirs.station[row] < station[lot]))
    lost = lot[is_stronger & (theirs.label[row] == held[lot])]
    if not len(lost):
        return chosen
    settled = lot_table.settled | (shards.on_border[station] & (chosen == held))
    settled[lost] = True
    return choose(lot_table._replace(settled=settled))


def taken_across(
    shards: ShardCommunicator, lot_table: LotTable, name: Ints, nearest: Ints, replacements: dict[int, Ints]
) -> Rounds[dict[int, Ints]]:
    """By provider: the lots whose block an earlier station across the border would take in its place.

    `replacements` are the same for this shard's own border.
    """
    station, told = _stations_of(lot_table), np.concatenate([np.empty(0, np.int64), *replacements.values()])
    payer = np.repeat(list(replacements), [len(lots) for lots in replacements.values()])
    theirs = yield from shards.swap(
        pb.BorderLots(station=station[told], block=name[told], label=payer, gain=np.zeros(len(told)))
    )
    is_near = np.asarray(np.isin(nearest, theirs.station).any(axis=1))
    lot, row = _meetings(np.flatnonzero(is_near[station] & ~lot_table.held), station, name, nearest, theirs)
    payer = np.where(theirs.station[row] < station[lot], theirs.label[row], -1)
    return {provider: lot[rows] for provider, rows in occupied_groups(payer)}


def _stations_of(lot_table: LotTable) -> Ints:
    return np.repeat(np.arange(len(lot_table.cache_bytes)), np.diff(lot_table.first))


def _meetings(
    lots: Ints, station: Ints, name: Ints, district: Ints, theirs: pb.BorderLots
) -> tuple[Ints, Ints]:
    """Each pair of one of `lots` and a row of `theirs` that has its block, at a station of its district."""
    place, column = np.nonzero(np.isin(district, theirs.station)[station[lots]])
    lot = lots[place]
    sought = pair_keys(district[station[lot], column], name[lot] + _BUNDLE_ROOM)
    keys = pair_keys(theirs.station, theirs.block + _BUNDLE_ROOM)
    order = np.argsort(keys, kind="stable")
    first, end = np.searchsorted(keys[order], sought), np.searchsorted(keys[order], sought, side="right")
    count = end - first
    return np.repeat(lot, count), order[np.repeat(end - count.cumsum(), count) + np.arange(count.sum())]
