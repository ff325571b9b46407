"""From the agents' last messages of an epoch to its record."""

from collections import Counter

import numpy as np

from edgemarket.arrays import pair_keys, sum_by
from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.shortlist import ListedDemand
from edgemarket.coordinator.auction import Trades
from edgemarket.coordinator.epoch import FinishedEpoch
from edgemarket.coordinator.rounds import NoValidAnswer
from edgemarket.results.record import Caches, Dropped, Effort, Incident, Record, Statement, TradeTable
from edgemarket.runtime.switchboard import MailLog
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import STATION
from edgemarket.wire.packing import i32, i64, joined, rows_of


def record_epoch(
    finished: FinishedEpoch,
    briefer: Briefer,
    seen: ListedDemand,
    log: MailLog,
    effort: Effort,
    dropped: list[Dropped],
    earlier_snapshots: dict[int, bytes],
    with_routes: bool,
) -> Record:
    measured, scenario, topology = finished.measured, briefer.scenario, briefer.topology
    incidents = Counter(
        (scenario.agents.get(one.agent, "unknown"), one.cause[:300])
        for one in log.incidents + finished.incidents
    )
    return Record(
        epoch=seen.epoch,
        caches=_caches(finished.inventories, scenario),
        trades=_trades(finished.trades),
        block_bytes=finished.block_bytes,
        statements=[Statement(sender, one.amount, one.value) for sender, one in finished.statements.items()],
        gaps=finished.gaps,
        maps=briefer.read_maps(measured.outcomes, seen.listed),
        routes=briefer.read_routes(measured.outcomes) if with_routes else None,
        requests_per_s=measured.requests_per_s,
        unserved_per_s=float(seen.demand.rate_per_s[topology.coverage.station[:, 0] < 0].sum()),
        hits_per_s=measured.hits_per_s,
        provider_waiting=measured.provider_waiting,
        subscriber_waiting=measured.subscriber_waiting,
        station_load=measured.load,
        station_backhaul_bps=measured.backhaul_bps,
        figures=measured.figures,
        effort=effort,
        messages=dict(log.messages),
        message_bytes=dict(log.bytes),
        incidents=[Incident(agent, cause, times) for (agent, cause), times in sorted(incidents.items())],
        down=sorted(topology.down),
        dropped=dropped,
        snapshots=earlier_snapshots | finished.snapshots,
    )


def _trades(auctions: list[Trades]) -> TradeTable:
    numbers, amounts = np.empty(0, np.int64), np.empty(0)
    nothing = Trades(numbers, numbers, numbers, amounts, amounts, amounts)  # Sets the columns' types.
    auction = np.repeat(np.arange(len(auctions)), [len(trades.station) for trades in auctions])
    return TradeTable._make([*map(np.concatenate, zip(nothing, *auctions, strict=True)), auction])


def _caches(inventories: dict[int, pb.Inventory], scenario: Scenario) -> Caches:
    lists = inventories.values()
    station = np.repeat(list(inventories), rows_of(lists, "content")) - STATION
    content = i32(joined(lists, "content"))
    stored, fetch, evict = (
        i64(joined(lists, name)) for name in ("stored_bytes", "fetch_bytes", "evict_bytes")
    )
    overfull = sum_by(station, stored, len(scenario.stations)) > scenario.stations.cache_bytes
    for wrong, cause in (
        (content >= len(scenario.contents), "names an unknown content"),
        (np.diff(pair_keys(station, content), prepend=-1) <= 0, "repeats a content or is out of order"),
        (overfull[station], "is larger than its cache"),
    ):
        if wrong.any():
            raise NoValidAnswer(set((STATION + station[wrong]).tolist()), f"its inventory {cause}")
    return Caches(station, content, stored, fetch, evict)
