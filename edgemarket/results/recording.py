"""From the agents' last messages of an epoch to its record."""

from collections import Counter

import numpy as np

from edgemarket.arrays import pair_keys, sum_by
from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.shortlist import ListedDemand
from edgemarket.coordinator.auction import Trades
from edgemarket.coordinator.epoch import FinishedEpoch
from edgemarket.coordinator.rounds import NoValidAnswer, replies
from edgemarket.results.record import Caches, Dropped, Effort, Incident, Record, Statement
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
    planning, measured, outcomes, inbox = finished
    scenario, topology = briefer.scenario, briefer.topology
    statements = replies(inbox, pb.Statement)
    incidents = Counter(
        (scenario.agents.get(one.agent, "unknown"), one.cause[:300])
        for one in log.incidents + planning.incidents
    )
    return Record(
        epoch=seen.epoch,
        caches=_caches(replies(inbox, pb.Inventory), scenario),
        trades=Trades.joined(planning.trades),
        block_bytes=planning.rules.terms.block_bytes,
        statements=[Statement(who, one.amount, one.value) for who, one in statements.items()],
        gaps=planning.gaps,
        maps=briefer.read_maps(outcomes, seen.listed),
        routes=briefer.read_routes(outcomes) if with_routes else None,
        measured=measured,
        unserved_per_s=float(seen.demand.rate_per_s[topology.coverage.station[:, 0] < 0].sum()),
        effort=effort,
        messages=dict(log.messages),
        message_bytes=dict(log.bytes),
        incidents=[Incident(agent, cause, times) for (agent, cause), times in sorted(incidents.items())],
        down=sorted(topology.down),
        dropped=dropped,
        snapshots=earlier_snapshots | {who: one.state for who, one in replies(inbox, pb.Snapshot).items()},
    )


def _caches(inventories: dict[int, pb.Inventory], scenario: Scenario) -> Caches:
    lists = inventories.values()
    station = np.repeat(list(inventories), rows_of(lists, "content")) - STATION
    content = i32(joined(lists, "content"))
    stored, fetch, evict = (i64(joined(lists, f"{name}_bytes")) for name in ("stored", "fetch", "evict"))
    overfull = sum_by(station, stored, len(scenario.stations)) > scenario.stations.cache_bytes
    for wrong, cause in (
        (content >= len(scenario.contents), "names an unknown content"),
        (np.diff(pair_keys(station, content), prepend=-1) <= 0, "repeats a content or is out of order"),
        (overfull[station], "is larger than its cache"),
    ):
        if wrong.any():
            raise NoValidAnswer(set((STATION + station[wrong]).tolist()), f"its inventory {cause}")
    return Caches(station, content, stored, fetch, evict)
