"""A result's answer in sentences, for the page, the terminal and a notebook."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from edgemarket.results.display import deal, scaling, sizing
from edgemarket.results.display.wording import (
    currency_of,
    number,
    policy_name,
    printable,
    verdict,
    with_margin,
)


def headline(summary: Mapping[str, Any]) -> list[str]:
    """The answer, in a few sentences."""
    lines = _HEADLINES.get(summary["kind"], lambda _: [])(summary)
    # They stand beside the table that has the kWh.
    lines += [
        f"Energy{note.removeprefix('energy: it')}"
        for note in summary.get("assumptions", [])
        if note.startswith("energy: ")
    ]
    if failed := summary.get("failed_agents"):
        lines.append(f"Failed agents: {_some(failed)}.")
    return [printable(line) for line in lines]


def losses_line(summary: Mapping[str, Any]) -> list[str]:
    """One sentence, if the result had to do without some agents that the scenario has."""
    if not (losses := summary.get("losses")):
        return []
    first = losses[0]
    until = f"until epoch {first['return_epoch']}" if first["return_epoch"] else "to the end"
    more = f" The summary lists {len(losses)} losses." if len(losses) > 1 else ""
    return [
        printable(
            f"This run lost {_some(first['agents'])} from epoch {first['first_epoch']} {until}, "
            f"under {first['policy']}: {first['cause'].rstrip('.')}.{more}"
        )
    ]


def incident_line(incident: Mapping[str, Any]) -> str:
    return f"Epoch {incident['epoch']}, {incident['agent']} (x{incident['times']}): {incident['cause']}"


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:10]) + (f" and {len(names) - 10:,} more" if len(names) > 10 else "")


def _beside(amount: float, others: Mapping[str, float | None], unit: str = "s") -> str:
    """Such as "2 s: 50.0% below no caching"."""
    parts = []
    for name, other in others.items():
        if other:
            change = amount / other - 1
            side = "above" if change > 0 else "below"
            parts.append(f"level with {name}" if abs(change) < 5e-4 else f"{abs(change):.1%} {side} {name}")
    return f"{number(amount)} {unit}" + (f": {', '.join(parts)}" if parts else "")


def _run(summary: Mapping[str, Any]) -> list[str]:
    lines = []
    policy = summary["policy"]
    if summary["mean_delay_s"] is not None:
        others = summary["baselines"].items()
        others_s = {policy_name(name): row["mean_delay_s"] for name, row in others if name != policy}
        others_s["the lower bound"] = summary["lower_bound_s"]
        lines.append(f"Under {policy} the mean delay is {_beside(summary['mean_delay_s'], others_s)}.")
    if summary["overloaded"]:
        lines.append(
            f"The network is overloaded at {_places(summary)}. Lower the demand, or add cache or backhaul."
        )
        if any(account["revenue"] for account in summary["operators"].values()):
            lines.append("Until then its money means little.")
    if unserved := summary["unserved_requests"]:
        lines.append(f"{number(unserved)} requests had no station up, and are not in the mean.")
    return lines + _overbooked({policy: summary} | summary["baselines"])


def _live(summary: Mapping[str, Any]) -> list[str]:
    if not summary["requests"]:
        return ["No request was counted."]
    simulated = summary.get("simulated_hit_ratio")
    lines = [
        f"Under {summary['policy']}, {summary['hit_ratio']:.1%} of {summary['requests']:,} requests were hits"
        + ("." if simulated is None else f", and {simulated:.1%} in the simulation."),
        f"A cache of {number(summary['cache_mb'])} MB really used {number(summary['mean_disk_mb'])} MB on average.",
    ]
    if "faults" in summary:
        faults = ", ".join(f"{cause} (x{times:,})" for cause, times in summary["faults"].items())
        lines.append(f"Some requests failed: {faults}." if faults else "Every body was right.")
    return lines


def _places(figures: Mapping[str, Any]) -> str:
    """The hubs come last in the list of what is overloaded, and first here."""
    hubs = figures.get("overloaded_hubs", [])
    stations = figures["overloaded"][: len(figures["overloaded"]) - len(hubs)]
    return _some([*(f"the hub '{name}'" for name in hubs), *stations])


def _overbooked(policies: Mapping[str, Mapping[str, Any]]) -> list[str]:
    return [
        f"The plan of {policy_name(name)} prefetches more than the links of {_some(row['overbooked'])} can carry, "
        f"so it could not be carried out in time."
        for name, row in policies.items()
        if row.get("overbooked")
    ]


def _compare(summary: Mapping[str, Any]) -> list[str]:
    delays = [(row["mean_delay_s"], policy_name(name)) for name, row in summary["policies"].items()]
    ranked = sorted(pair for pair in delays if pair[0] is not None)
    lines = ["The network is overloaded under every policy."]
    if ranked:
        runner_up = {name: delay_s for delay_s, name in ranked[1:2]}
        lines = [f"The least delay, under {ranked[0][1]}, is {_beside(ranked[0][0], runner_up)}."]
        lines += [*_lead(summary, [*runner_up]), *_backhaul(summary, [name for _, name in ranked])]
    lines += [
        f"Under {policy_name(name)} the network is overloaded at {_places(row)}."
        for name, row in summary["policies"].items()
        if row.get("overloaded_hubs")
    ]
    return lines + _overbooked(summary["policies"])


def _lead(summary: Mapping[str, Any], runner_up: Sequence[str]) -> list[str]:
    """Over several seeds: whether the best policy's lead could be chance."""
    return [
        f"Seed for seed its lead is {with_margin(one['mean'], one['high'] - one['mean'])} s"
        + ("." if one["low"] > 0 else ", which could be chance.")
        for one in summary.get("intervals", [])
        if one["metric"] == "delay_over_best_s" and policy_name(one["policy"]) in runner_up and one["mean"]
    ]


def _backhaul(summary: Mapping[str, Any], by_delay: Sequence[str]) -> list[str]:
    """What the least delay costs, beside the next best; and who takes the least, if that is a third."""
    mbps = {policy_name(name): row["backhaul_mbps"] for name, row in summary["policies"].items()}
    best, *runner_up = by_delay[:2]
    lines = [f"Its backhaul is {_beside(mbps[best], {name: mbps[name] for name in runner_up}, 'Mbit/s')}."]
    if (thriftiest := min(by_delay, key=mbps.__getitem__)) not in by_delay[:2]:
        lines.append(f"The least backhaul, under {thriftiest}, is {number(mbps[thriftiest])} Mbit/s.")
    return lines


def _incentives(summary: Mapping[str, Any]) -> list[str]:
    best = max(summary["plays"], key=lambda play: play["gain_percent"] or 0.0)
    lines, currency = ["No provider gains by any of these plays."], currency_of(summary)
    if best["gain_percent"]:
        lines = [
            f"The most that a provider gains is {best['gain_percent']:.2g}%: {best['provider']}, {best['play']}."
        ]
    lines += _collusion(summary.get("collusion", []))
    if paying := [play for play in summary.get("misreports", []) if play["gain"] > 0]:
        best = max(paying, key=lambda play: play["gain"])
        lines.append(
            f"In talks, an operator gains up to {number(best['gain'])} {currency} by a misreport: "
            f"{best['operator']}, {best['play']}."
        )
    lines += _posted_terms(summary.get("protocols", []), currency)
    return lines + [
        f"{play['operator']} loses the deal by declaring a sharing cost of {number(play['sharing_cost'])} {currency}."
        for play in summary.get("misreports", [])
        if play["play"].startswith("overstate") and not play["deal"]
    ]


def _posted_terms(protocols: Sequence[Mapping[str, Any]], currency: str) -> list[str]:
    if not protocols:
        return []
    bargained, *_, posted = protocols
    most, lost = posted["most_gained_by_misreport"], posted["surplus_lost"]
    lines = [
        "Under posted terms "
        f"{f'a misreport gains up to {number(most)} {currency}' if most > 0 else 'no misreport gains'}, "
        + (f"and {number(lost)} {currency} of surplus are lost." if lost else "and here no surplus is lost.")
    ]
    if posted["cost_margin"] is not None and bargained["cost_margin"] is not None:
        lines.append(
            f"A posted deal would fail if one operator's cost for each partner were {number(posted['cost_margin'])} "
            f"{currency} higher, where bargaining bears {number(bargained['cost_margin'])}."
        )
    return lines


def _collusion(plays: Sequence[Mapping[str, Any]]) -> list[str]:
    lines = []
    if gains := [play["gain_percent"] or 0.0 for play in plays if play["play"] == "boycott"]:
        outcome = f"each gains {min(gains):.2g} to {max(gains):.2g}%"
        if min(gains) <= 0:
            outcome = f"{sum(gain <= 0 for gain in gains)} of {len(gains)} gain nothing or lose"
        lines.append(f"If all providers sit out together, {outcome}.")
    for play in plays:
        if play["play"] == "merger":
            gain = play["gain_percent"] or 0.0
            lines.append(
                f"By a merger, {play['provider']} {'gain' if gain >= 0 else 'lose'} {abs(gain):.2g}%."
            )
    return lines


def _reproduce(summary: Mapping[str, Any]) -> list[str]:
    count = Counter(map(verdict, summary["claims"]))
    return [
        f"Of {count.total()} claims, {count['holds']} hold and {count['fails']} fail. "
        f"Gains far above the claim: {count['far above']}."
    ]


_HEADLINES: dict[str, Any] = {
    "run": _run,
    "live": _live,
    "compare": _compare,
    "negotiate": deal.headline,
    "size": sizing.headline,
    "scale": scaling.headline,
    "sweep": lambda summary: [
        f"{summary['cases']:,} cases, of which {summary['failed']:,} failed. Intervals are 95%, over seeds."
    ],
    "incentives": _incentives,
    "reproduce": _reproduce,
}
