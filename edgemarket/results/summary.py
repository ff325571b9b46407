"""A run's summary.json."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.arrays import MB
from edgemarket.briefing.briefer import briefer_for
from edgemarket.briefing.policy import HINDSIGHT
from edgemarket.briefing.rules import gap_to_reach
from edgemarket.briefing.shards import cut_into_shards, obstacle_to_shards, undelegated_providers
from edgemarket.briefing.shortlist import shortlist_warning, shows_all_contents
from edgemarket.results.accounts import OVERLOAD_NOTE, accounts, money_note
from edgemarket.results.energy import energy_notes
from edgemarket.results.figures import Figures, PolicyRun
from edgemarket.results.folder import summary_start
from edgemarket.results.record import Dropped
from edgemarket.scenario.idle_keys import labelled
from edgemarket.scenario.settings import TABLE
from edgemarket.wire.mail import PROVIDER

Tables = dict[str, pd.DataFrame]

MOST_INCIDENTS = 200


def summarise(
    run: PolicyRun, baselines: Sequence[PolicyRun], tables: Tables, hosting: Figures, started_s: float
) -> Figures:
    scenario, effort = run.scenario, run.effort()
    return {
        **summary_start("run", scenario),
        "policy": run.policy,
        **run.overall(),
        "unserved_requests": sum(record.unserved_per_s for record in run.records) * scenario.settings.epoch_s,
        "details": _details(run, tables),
        "baselines": {baseline.policy: baseline.overall() | accounts(baseline) for baseline in baselines},
        **accounts(run),
        "failed_agents": run.failed_agents(),
        "losses": losses([run, *baselines]),
        "incidents": incidents(run),
        "stations": len(scenario.stations),
        "contents": len(scenario.contents),
        "agents": len(scenario.agents),
        **hosting,
        "rounds": effort.rounds,
        "messages": int(tables["messages"]["messages"].sum()),
        "bytes": int(tables["messages"]["bytes"].sum()),
        "resends": effort.resends,
        "restarts": effort.restarts,
        "startup_s": started_s + effort.setup_s,
        "control_s": effort.control_s,
        "coordinator_s": effort.coordinator_s,
        **(run.cost._asdict() if run.cost else {}),
        "assumptions": assumptions(run),
    }


def _details(run: PolicyRun, tables: Tables) -> Figures:
    """Figures that only this model has, in the last epoch."""
    last = run.records[-1]
    details: Figures = dict(last.measured.figures)
    if last.gaps:
        details |= {"association_gap": last.gaps[-1], "association_iterations": len(last.gaps)}
    if "zones" in tables and not run.is_overloaded([last]):
        zones = tables["zones"].dropna()
        stations = tables["stations"]
        details["zone_mean_delay_s"] = float(zones["delay_s"].mean()) if len(zones) else None
        details |= {
            f"{tier}_zone_delay_s": delay for tier, delay in zones.groupby("tier")["delay_s"].mean().items()
        }
        details |= {
            f"{tier}_backhaul_mbps": used
            for tier, used in stations.groupby("tier")["backhaul_used_mbps"].mean().items()
        }
    return details


def incidents(run: PolicyRun) -> list[dict[str, Any]]:
    agents = run.scenario.agents
    dropped = run.records[-1].dropped
    rows = [(one.first_epoch, agents[one.address], f"dropped: {one.cause}", 1) for one in dropped]
    rows += [(one.return_epoch, agents[one.address], "rejoined", 1) for one in dropped if one.return_epoch]
    rows += [(epoch, *incident) for epoch, record in enumerate(run.records) for incident in record.incidents]
    return [
        dict(zip(("epoch", "agent", "cause", "times"), row, strict=True)) for row in rows[:MOST_INCIDENTS]
    ]


def losses(runs: Sequence[PolicyRun]) -> list[dict[str, Any]]:
    """Agents that were dropped together, under the first policy that had to do without them."""
    found: dict[tuple[object, ...], dict[str, Any]] = {}
    for run in runs:
        new = defaultdict[tuple[int, str, int | None], list[str]](list)
        for one in run.records[-1].dropped:
            new[one[1:]].append(run.scenario.agents[one.address])
        for period, agents in new.items():
            facts = dict(zip(Dropped._fields[1:], period, strict=True))
            found.setdefault((period, *agents), {"agents": agents, "policy": run.policy, **facts})
    return list(found.values())


def assumptions(run: PolicyRun) -> list[str]:
    scenario, records = run.scenario, run.records
    settings = scenario.settings
    notes = scenario.assumptions()
    if settings.epochs and settings.epochs > scenario.epochs:
        notes.append(f"epochs: the input has only {scenario.epochs}.")
    is_shortlisted = any("fill_custom" in record.messages for record in records)
    if is_shortlisted and not shows_all_contents(scenario):
        notes[:0] = labelled([shortlist_warning(run.policy)])
    notes += [*_market_notes(run), *_trace_notes(run), *_shard_notes(run), *energy_notes(scenario)]
    worst_gap = max((record.gaps[-1] for record in records if record.gaps), default=0.0)
    if worst_gap > gap_to_reach(scenario, learning=any(record.changes for record in records)):
        notes.append(
            f"flow: association stopped after {settings.flow.iterations} iterations at a gap of {worst_gap:.1e}."
        )
    return notes + briefer_for(scenario).assumptions()


def _market_notes(run: PolicyRun) -> Iterator[str]:
    records, slot_mb = run.records, run.records[-1].block_bytes / MB
    trading = [record for record in records if "offer" in record.messages]
    if trading:
        yield money_note(run.scenario)
    if trading and run.is_overloaded(trading):
        yield OVERLOAD_NOTE
    if trading and not run.scenario.settings.market.block_mb:
        if run.policy == "auction":
            yield f"market: blocks are {slot_mb:g} MB."
        elif any(record.trades.fee.any() for record in trading):
            yield f"market: the replacement fee is for {slot_mb:g} MB."


def _shard_notes(run: PolicyRun) -> Iterator[str]:
    scenario, most = run.scenario, run.scenario.settings.coordinator.shard_stations
    if len(scenario.stations) <= most:
        return
    if obstacle := obstacle_to_shards(scenario, run.policy):
        yield f"shards: the run stays in one shard, since {obstacle}."
        return
    sizes = np.bincount(cut_into_shards(scenario))
    if sizes.max() > most:
        yield f"shards: a hub or a group is never divided, so the largest shard has {sizes.max():,} stations."
    if len(sizes) == 1:
        return
    yield f"shards: {len(sizes):,} of up to {sizes.max():,} stations, each on one host."

    def sent(kind: str) -> str:
        return f"{sum(record.message_bytes.get(kind, 0) for record in run.records) / MB:,.2f} MB"

    if any("call_bids" in record.messages for record in run.records):
        for number, reason in undelegated_providers(scenario).items():
            yield f"shards: {scenario.agents[PROVIDER + number]} stays one agent, since {reason}."
        yield (
            "shards: a provider that stays one agent values all its lots on one host. That adds 3 rounds to each "
            f"auction, and {sent('relayed_bids')} of bids passed through the driver."
        )
    if any(record.changes for record in run.records):
        yield (
            f"shards: each operator pools its stations' {sent('counts')} of counts on one host. The driver plays every "
            f"request, and takes {sent('standing_order')} of standing orders."
        )


def _trace_notes(run: PolicyRun) -> Iterator[str]:
    settings, stations = run.scenario.settings, run.scenario.stations
    if any(record.changes for record in run.records):
        yield f"trace: under {run.policy}, stations learn from their own requests, in steps of {settings.step_s:g} s."
    elif (
        run.replay
        and not settings.trace.foresight
        and run.policy not in (TABLE, HINDSIGHT)
        and any(len(record.caches.station) for record in run.records)
    ):
        yield f"trace: {run.policy} plans on a forecast, at a half-life of {settings.trace.half_life_epochs:g} epochs."
    if run.policy == HINDSIGHT:
        yield f"trace: {HINDSIGHT} is chosen with all requests in hand, and is in place before the first."
    share = {
        "s3fifo": 1.0,
        "hybrid": settings.trace.reactive_share * (settings.trace.reactive_policy == "s3fifo"),
    }
    if run.replay and share.get(run.policy):
        small_bytes = stations.cache_bytes * (share[run.policy] * settings.reactive.small_share)
        if (refused := run.replay.requests.size_bytes >= small_bytes[run.replay.requests.station]).any():
            yield (
                f"reactive: s3fifo keeps no object as large as its small queue, and {refused.mean():.1%} of requests "
                f"are for one; see reactive.small_share."
            )
