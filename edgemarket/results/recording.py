"""From the agents' last messages of an epoch to its record."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgemarket.arrays import PAIR_STRIDE, Ints, batches_of, pair_keys, sum_by
from edgemarket.briefing.briefer import Briefer, Maps, Routes
from edgemarket.coordinator.market.slots import Trades
from edgemarket.coordinator.measurement import Measurement
from edgemarket.coordinator.planning import Planning
from edgemarket.coordinator.rounds import NoValidAnswer, replies
from edgemarket.kernels.cache.stores import Changes
from edgemarket.results.record import Caches, Dropped, Effort, Incident, Record, Statement
from edgemarket.runtime.driver import MailLog
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION, Letter

_BATCH_ROWS = 1_000_000


class EpochPlan(NamedTuple):
    catalogue: pb.Catalogue
    block_bytes: int
    measured: Measurement
    gaps: list[float]  # Of the last association.
    routes: Routes | None
    maps: Maps | None
    terms: dict[int, pb.CacheTerms]  # By address, if stations learn.
    trades: list[Trades]  # Empty until the epoch is settled.


class Settlement(NamedTuple):
    caches: Caches  # As the stations planned them.
    trades: Trades
    statements: dict[int, pb.Statement]  # These two are by address.
    snapshots: dict[int, bytes]
    incidents: list[pb.Incident]
    listings: Sequence[tuple[str, bytes]] = ()  # As in a record.


class CacheActivity(NamedTuple):
    unserved_per_s: float
    # These two are what was seen, if the caches did more than follow the plan.
    caches: Caches | None = None
    changes: Changes | None = None


def read_settlement(inbox: list[Letter], planning: Planning, content_count: int) -> Settlement:
    """`inbox` has the answers to `Settle`."""
    caches = _caches(replies(inbox, pb.Inventory), planning.roster.cache_bytes, content_count)
    trades = Trades.joined(planning.trades)
    return Settlement(caches, trades, replies(inbox, pb.Statement), snapshots_in(inbox), planning.incidents)


def snapshots_in(inbox: list[Letter]) -> dict[int, bytes]:
    return {sender: snapshot.state for sender, snapshot in replies(inbox, pb.Snapshot).items()}


def record_epoch(
    plan: EpochPlan,
    activity: CacheActivity,
    settlement: Settlement,
    briefer: Briefer,
    log: MailLog,
    effort: Effort,
    dropped: list[Dropped],
    earlier_snapshots: dict[int, bytes],
) -> Record:
    incidents = Counter(
        (briefer.scenario.agents.get(one.agent, "unknown"), one.cause[:300])
        for one in log.incidents + settlement.incidents
    )
    return Record(
        epoch=plan.catalogue.epoch,
        caches=activity.caches or settlement.caches,
        changes=activity.changes,
        trades=settlement.trades,
        block_bytes=plan.block_bytes,
        statements=[
            Statement(who, one.amount, one.value, one.half_life_s, one.local_requests)
            for who, one in sorted(settlement.statements.items())
        ],
        gaps=plan.gaps,
        maps=plan.maps,
        routes=plan.routes,
        measured=plan.measured,
        unserved_per_s=activity.unserved_per_s,
        effort=effort,
        messages=dict(log.messages),
        message_bytes=dict(log.bytes),
        incidents=[Incident(agent, cause, times) for (agent, cause), times in sorted(incidents.items())],
        down=sorted(briefer.topology.down),
        dropped=dropped,
        snapshots=earlier_snapshots | settlement.snapshots,
        listings=settlement.listings,
    )


def _caches(inventories: dict[int, pb.Inventory], cache_bytes: Ints, content_count: int) -> Caches:
    """A batch at a time, into columns that take no memory while they are 0."""
    listed, rows = list(inventories.items()), np.array(pb.Inventory.lengths(inventories.values(), "content"))
    caches, start = Caches._make(np.zeros(rows.sum(), np.int64) for _ in Caches._fields), 0
    for batch in batches_of(rows, _BATCH_ROWS):
        for column, values in zip(
            caches, _checked(dict(listed[batch]), cache_bytes, content_count), strict=False
        ):
            if values.any():
                column[start : start + len(values)] = values
        start += rows[batch].sum()
    return caches


def _checked(inventories: dict[int, pb.Inventory], cache_bytes: Ints, content_count: int) -> tuple[Ints, ...]:
    lists = inventories.values()
    station = np.repeat(list(inventories), pb.Inventory.lengths(lists, "content")) - STATION
    every = pb.Inventory.joined(lists)
    content, stored, fetch, evict = every.content, every.stored_bytes, every.fetch_bytes, every.evict_bytes
    overfull = sum_by(station, stored, len(cache_bytes)) > cache_bytes
    for wrong, cause in (
        (content >= content_count, "names an unknown content"),
        (np.diff(pair_keys(station, content), prepend=-1) <= 0, "repeats a content or is out of order"),
        (overfull[station], "is larger than its cache"),
    ):
        if wrong.any():
            raise NoValidAnswer(set((STATION + station[wrong]).tolist()), f"its inventory {cause}")
    return station, content, stored, fetch, evict


def summed_up(held: tuple[Ints, Ints, Ints], changes: Changes) -> Caches:
    """What each cache held as the epoch started, and what it fetched, evicted and kept in it."""
    station, content, stored_bytes = map(np.append, held, changes[1:4])
    keys, row = np.unique(pair_keys(station, content), return_inverse=True)
    in_turn, growth = np.argsort(row, kind="stable"), stored_bytes.copy()
    growth[in_turn[1:]] -= stored_bytes[in_turn[:-1]] * (np.diff(row[in_turn]) == 0)
    (held_row, row), (held_bytes, growth) = (np.split(column, [len(held[0])]) for column in (row, growth))
    stored, fetched, evicted, kept = totals = np.zeros((4, len(keys)), np.int64)
    stored[held_row] = held_bytes
    np.add.at(fetched, row, changes.fetch_bytes)
    np.add.at(evicted, row, np.maximum(-growth, 0))
    np.add.at(kept, row, np.maximum(growth, 0) - changes.fetch_bytes)
    return Caches(*np.divmod(keys, PAIR_STRIDE), *totals)
