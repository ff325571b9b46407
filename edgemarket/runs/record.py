"""What is kept of a finished epoch: plain facts and flat arrays, ready for a checkpoint."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarket.arrays import pair_keys, sum_by
from edgemarket.coordinator.auction import Trades
from edgemarket.coordinator.epoch import FinishedEpoch
from edgemarket.coordinator.rounds import NoValidAnswer
from edgemarket.runs.briefing import Briefing
from edgemarket.runs.topology import Topology
from edgemarket.runtime.switchboard import MailLog
from edgemarket.wire.addresses import STATION
from edgemarket.wire.packing import f64, i32, i64, joined, rows_of

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Record:
    facts: dict[str, Any]  # As JSON holds them.
    arrays: Arrays  # The columns of one table share a prefix, as in `trade_price`.

    def table(self, name: str) -> Arrays:
        return {
            key.removeprefix(f"{name}_"): column
            for key, column in self.arrays.items()
            if key.startswith(f"{name}_")
        }

    @property
    def snapshots(self) -> dict[int, bytes]:
        states = np.split(self.arrays["snapshot_bytes"], self.arrays["snapshot_end"])
        return {
            int(address): state.tobytes()
            for address, state in zip(self.arrays["snapshot_address"], states, strict=False)
        }


def record_epoch(
    epoch: FinishedEpoch, briefing: Briefing, traffic: MailLog, snapshots: dict[int, bytes]
) -> Record:
    measured, scenario = epoch.measured, briefing.topology.scenario
    incidents = Counter(
        (scenario.agents.get(one.agent, "unknown"), one.cause[:300])
        for one in traffic.incidents + epoch.incidents
    )
    unserved = briefing.topology.coverage.station[:, 0] < 0
    facts = {
        "requests_per_s": measured.requests_per_s,
        "unserved_per_s": float(briefing.demand.rate_per_s[unserved].sum()),
        "hits_per_s": measured.hits_per_s,
        "figures": measured.figures,
        "gaps": epoch.gaps,
        "statements": [
            [address, statement.amount, statement.value] for address, statement in epoch.statements.items()
        ],
        "incidents": [[agent, cause, count] for (agent, cause), count in sorted(incidents.items())],
        "down": sorted(briefing.topology.down),
        "rounds": traffic.rounds,
        "resends": traffic.resends,
        "messages": dict(traffic.messages),
        "bytes": dict(traffic.bytes),
    }
    arrays: Arrays = {
        "station_load": measured.load,
        "station_backhaul_bps": measured.backhaul_bps,
        "provider_waiting": measured.provider_waiting,
        "subscriber_waiting": measured.subscriber_waiting,
        "snapshot_address": np.array(list(snapshots), np.int64),
        "snapshot_end": np.cumsum([len(state) for state in snapshots.values()], dtype=np.int64),
        "snapshot_bytes": np.frombuffer(b"".join(snapshots.values()), np.uint8),
    }
    arrays |= _trades(epoch.trades) | _inventories(epoch, briefing)
    if scenario.settings.model == "flow" and scenario.settings.flow.maps:
        arrays |= _maps(epoch, briefing)
    if scenario.settings.model == "flow" and scenario.traced:
        arrays |= _routes(epoch, briefing.topology)
    return Record(facts, arrays)


def _trades(auctions: list[Trades]) -> Arrays:
    numbers, amounts = np.empty(0, np.int64), np.empty(0)
    nothing = Trades(numbers, numbers, numbers, amounts, amounts, amounts)  # Sets the columns' types.
    columns = dict(
        zip(Trades._fields, map(np.concatenate, zip(nothing, *auctions, strict=True)), strict=True)
    )
    columns["auction"] = np.repeat(np.arange(len(auctions)), [len(auction.station) for auction in auctions])
    return {f"trade_{name}": column for name, column in columns.items()}


def _inventories(epoch: FinishedEpoch, briefing: Briefing) -> Arrays:
    scenario = briefing.topology.scenario
    lists = epoch.inventories.values()
    station = np.repeat(list(epoch.inventories), rows_of(lists, "content")) - STATION
    content = i32(joined(lists, "content"))
    sizes = {name: i64(joined(lists, name)) for name in ("stored_bytes", "fetch_bytes", "evict_bytes")}
    overfull = sum_by(station, sizes["stored_bytes"], len(scenario.stations)) > scenario.stations.cache_bytes
    for wrong, cause in (
        (content >= len(scenario.contents), "names an unknown content"),
        (np.diff(pair_keys(station, content), prepend=-1) <= 0, "repeats a content or is out of order"),
        (overfull[station], "is larger than its cache"),
    ):
        if wrong.any():
            raise NoValidAnswer(set((STATION + station[wrong]).tolist()), f"its inventory {cause}")
    return {
        f"cache_{name}": column for name, column in {"station": station, "content": content, **sizes}.items()
    }


def _maps(epoch: FinishedEpoch, briefing: Briefing) -> Arrays:
    """Each zone's delay, and its station for each content."""
    topology, listed = briefing.topology, briefing.listed
    delay_s = np.full(len(topology.coverage.station), np.nan)
    serving = np.full((len(delay_s), len(listed)), -1, np.int32)
    for station, outcome in epoch.measured.outcomes.items():
        zones = topology.own_zones[station]
        delay_s[zones] = _shaped(station, f64(outcome.zone_delay_s), len(zones))
        serving[zones] = _shaped(station, i32(outcome.coverage), len(zones), len(listed))
    return {"map_delay_s": delay_s, "map_station": serving, "map_content": listed}


def _routes(epoch: FinishedEpoch, topology: Topology) -> Arrays:
    """For a replay: a row for each zone and each response in its mix, with its candidates' prices and rates."""
    candidates = topology.coverage.station
    row_of = np.zeros(len(topology.up) + 1, np.int64)  # The spare entry is for padding.
    parts = []
    for station, outcome in epoch.measured.outcomes.items():
        zones = topology.own_zones[station]
        if not len(zones):
            continue
        near = topology.near(station)
        row_of[near] = np.arange(len(near))
        share = f64(outcome.mix_weight)
        price = _shaped(station, f64(outcome.mix_price), max(len(share), 1), len(near))
        rate_bps = _shaped(station, f64(outcome.rate_bps), len(zones), candidates.shape[1])
        zone, response = np.indices((len(zones), len(share))).reshape(2, -1)
        candidate = row_of[candidates[zones[zone]]]
        parts.append((zones[zone], share[response], price[response[:, None], candidate], rate_bps[zone]))
    columns = map(np.concatenate, zip(*parts, strict=True))
    return dict(zip(("route_zone", "route_share", "route_price", "route_rate_bps"), columns, strict=True))


def _shaped(station: int, values: NDArray[Any], *shape: int) -> NDArray[Any]:
    if len(values) != math.prod(shape):
        raise NoValidAnswer([STATION + station], "its outcome has the wrong shape")
    return values.reshape(shape)
