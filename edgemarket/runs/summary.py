"""A run's summary.json."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from edgemarket.arrays import MB
from edgemarket.runs.accounts import accounts
from edgemarket.runs.figures import Figures, Outcome
from edgemarket.runs.folder import summary_start
from edgemarket.runs.launch import Deployment, Launch

_MOST_INCIDENTS = 200


def summarise(
    outcome: Outcome,
    baselines: Sequence[Outcome],
    tables: dict[str, pd.DataFrame],
    launch: Launch,
    deployment: Deployment,
) -> dict[str, Any]:
    scenario, total = outcome.scenario, outcome.total
    return {
        **summary_start("run", scenario),
        "policy": outcome.policy,
        **outcome.overall(),
        "unserved_requests": total("unserved_per_s") * scenario.settings.epoch_s,
        "details": _details(outcome, tables),
        "baselines": {baseline.policy: baseline.overall() for baseline in baselines},
        **accounts(outcome),
        "failed_agents": outcome.failed_agents(),
        "incidents": incidents(outcome),
        "stations": len(scenario.stations),
        "contents": len(scenario.contents),
        "agents": len(scenario.agents),
        "runtime": launch.runtime,
        "actors": len(set(deployment.host_of.values())),
        "nodes": len(set(getattr(deployment.hosts, "node_of", {}).values())) or 1,
        "rounds": total("rounds"),
        "messages": int(tables["messages"]["messages"].sum()),
        "bytes": int(tables["messages"]["bytes"].sum()),
        "resends": total("resends"),
        "restarts": total("restarts"),
        "startup_s": deployment.started_s + total("setup_s"),
        "control_s": total("control_s"),
        "coordinator_s": total("coordinator_s"),
        "assumptions": assumptions(outcome),
    }


def _details(outcome: Outcome, tables: dict[str, pd.DataFrame]) -> Figures:
    """Figures that only this model has, in the last epoch."""
    facts = outcome.records[-1].facts
    details = dict(outcome.records[-1].facts["figures"])
    if facts["gaps"]:
        details |= {"association_gap": facts["gaps"][-1], "association_iterations": len(facts["gaps"])}
    if "zones" in tables and not (outcome.records[-1].arrays["station_load"] >= 1).any():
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


def incidents(outcome: Outcome) -> list[dict[str, Any]]:
    agents = outcome.scenario.agents
    rows = [
        (epoch, agents[address], f"dropped: {cause}", 1)
        for address, epoch, cause in outcome.records[-1].facts["dropped"]
    ]
    rows += [
        (epoch, *incident)
        for epoch, record in enumerate(outcome.records)
        for incident in record.facts["incidents"]
    ]
    return [
        dict(zip(("epoch", "agent", "cause", "times"), row, strict=True)) for row in rows[:_MOST_INCIDENTS]
    ]


def assumptions(outcome: Outcome) -> list[str]:
    scenario, records = outcome.scenario, outcome.records
    settings = scenario.settings
    notes = scenario.assumptions()
    if settings.epochs and settings.epochs > scenario.epochs:
        notes.append(f"epochs: the input has only {scenario.epochs}.")
    if not settings.market.block_mb and any(len(record.arrays["trade_block"]) for record in records):
        notes.append(f"market: blocks are {records[-1].facts['block_bytes'] / MB:g} MB.")
    if settings.model == "queue" and not settings.queue.mean_size_mb:
        notes.append("queue: service times use the mean size of a request.")
    if settings.model == "overlap" and not settings.overlap.radius_m:
        notes.append(f"overlap: a station covers {scenario.disc_radius_m:.0f} m.")
    if settings.model == "coded":
        notes.append("coded: every station of a network is given its smallest cache.")
    if settings.model == "flow":
        worst = max(record.facts["gaps"][-1] for record in records)
        if worst > settings.flow.gap:
            notes.append(
                f"flow: association stopped after {settings.flow.iterations} iterations at a gap of {worst:.1e}."
            )
        if settings.flow.coupling == "load":
            notes.append("flow: with load coupling the association is a fixed point, not a proven optimum.")
    return notes
