"""A result's closing tables as text, for the page, the terminal and a notebook."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from edgemarket.results.display.wording import (
    currency_of,
    number,
    policy_name,
    printable,
    verdict,
    with_margin,
)

Summary = Mapping[str, Any]

_MOST_ROWS = 200
_FIGURES = {
    "mean_delay_s": "delay (s)",
    "median_delay_s": "median (s)",
    "p99_delay_s": "p99 (s)",
    "hit_ratio": "hit ratio",
    "byte_hit_ratio": "byte hits",
    "backhaul_mbps": "backhaul (Mbit/s)",
    "miss_mbps": "of it misses",
    "prefetch_mbps": "prefetch",
    "control_mbps": "control (Mbit/s)",
    "overbooked_links": "links overbooked",
    "regret_s": "regret (s)",
    "energy_kwh": "energy (kWh)",
}
_WITH_INTERVALS = ("mean_delay_s", "p99_delay_s", "hit_ratio", "backhaul_mbps", "regret_s")
_USAGE = {"waiting_s": "waiting (s)", "planned_waiting_s": "as planned", "backhaul_gb": "backhaul (GB)"}


@dataclass(frozen=True)
class Grid:
    """A table of text. The first `labels` columns name a row, and the rest are figures."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1

    @classmethod
    def of(
        cls, title: str, rows: Sequence[Mapping[Any, Any]], columns: Mapping[str, str], labels: int = 1
    ) -> "Grid":
        return cls(
            title,
            [printable(name) for name in columns.values()],
            [[number(row.get(key)) for key in columns] for row in rows],
            labels,
        )

    @classmethod
    def by_name(
        cls, title: str, kind: str, rows: Mapping[str, Mapping[str, Any]], columns: Mapping[str, str]
    ) -> "Grid":
        return cls.of(title, [{**row, "": name} for name, row in rows.items()], {"": kind, **columns})


def closing_grids(summary: Summary) -> list[Grid]:
    """The first is the answer."""
    return _BY_KIND[summary["kind"]](summary)


def _as_named(*keys: str) -> dict[str, str]:
    return {key: key.replace("_", " ") for key in keys}


def _in_money(summary: Summary, /, *keys: str, **labels: str) -> dict[str, str]:
    return {key: f"{label} ({currency_of(summary)})" for key, label in (_as_named(*keys) | labels).items()}


def _policies(figures: Mapping[str, Summary], bound_s: float | None) -> Grid:
    rows = {policy_name(policy): dict(row) for policy, row in figures.items()}
    for row in rows.values():
        if row["mean_delay_s"] is None and row["overloaded"]:
            row["mean_delay_s"] = "overloaded"
        if row.get("overbooked"):
            row["overbooked_links"] = len(row["overbooked"])
    columns = {key: label for key, label in _FIGURES.items() if any(key in row for row in rows.values())}
    if bound_s is not None:
        rows["lower bound"] = {"mean_delay_s": bound_s}
    return Grid.by_name("Policies", "policy", rows, columns)


def _run(summary: Summary) -> list[Grid]:
    policies = _policies({summary["policy"]: summary} | summary["baselines"], summary["lower_bound_s"])
    return [policies, *_money(summary, "spending", "surplus")]


def _money(summary: Summary, *of_providers: str) -> list[Grid]:
    operators = summary["operators"]
    paid = [
        key
        for key in ("revenue", "transfer", "cache_cost")
        if any(account.get(key) for account in operators.values())
    ]

    def books(kind: str, *money: str) -> Grid:
        rows = summary[f"{kind}s"]
        usage = {key: label for key, label in _USAGE.items() if all(key in row for row in rows.values())}
        return Grid.by_name(f"{kind.title()}s", kind, rows, _in_money(summary, *money) | usage)

    return [books("operator", *paid), books("provider", *of_providers)] * bool(paid)


def _live(summary: Summary) -> list[Grid]:
    rows = {"real": summary}
    if "simulated_hit_ratio" in summary:
        rows["simulated"] = {key: summary[f"simulated_{key}"] for key in ("hit_ratio", "origin_mb")}
    columns = _as_named("requests", "errors", "hit_ratio") | {
        "origin_mb": "origin (MB)",
        "prefetch_mb": "prefetch",
        "mean_disk_mb": "disk (MB)",
        "peak_disk_mb": "at most",
    }
    return [Grid.by_name("Caches", "caches", rows, columns), *_money(summary, "spending")]


def _over_seeds(summary: Summary) -> Grid:
    rows: dict[str, dict[str, str]] = {policy_name(policy): {} for policy in summary["policies"]}
    for one in summary["intervals"]:
        if one["mean"] is not None:
            rows[policy_name(one["policy"])][one["metric"]] = with_margin(
                one["mean"], one["high"] - one["mean"]
            )
    columns = {key: _FIGURES[key] for key in _WITH_INTERVALS if any(key in row for row in rows.values())}
    return Grid.by_name(
        f"Means of {len(summary['seeds'])} seeds, with 95% intervals", "policy", rows, columns
    )


def _compare(summary: Summary) -> list[Grid]:
    found = [
        _over_seeds(summary)
        if "seeds" in summary
        else _policies(summary["policies"], summary["lower_bound_s"])
    ]
    if rows := [row for row in summary.get("frontier", []) if row["prefetch_price"] is not None]:
        columns = _as_named("policy", "prefetch_price") | {
            key: _FIGURES[key] for key in _FIGURES if key in rows[0]
        }
        if "seeds" in summary:  # Or its figures would seem to contradict the means above.
            rows = [row | {"seed": str(summary["seeds"][0])} for row in rows]
            columns = {"seed": "only seed"} | columns
        found.append(Grid.of("By the price of a prefetch", rows, columns))
    return found


def _negotiate(summary: Summary) -> list[Grid]:
    """A folder of an earlier release has only the whole run's amounts."""
    operators, months = summary["operators"], summary.get("months")
    position = _in_money(summary, "alone", payoff="after", transfer="receives")
    splits = _in_money(
        summary, shapley="Shapley", nash="Nash", least_core="nucleolus" if months else "least core"
    )
    found = [Grid.by_name("Positions, over the run", "operator", operators, position | splits)]
    delays = {"delay_alone_s": "delay alone (s)", "delay_after_s": "delay after (s)"}
    if months:
        money = _in_money(
            summary, real_savings="real savings", from_revenue="from providers", transfer="from partners"
        )
        money |= _in_money(summary, "gain")
        monthly = {"backhaul_saved_gb": "backhaul saved (GB)"} | money
        each = Grid.by_name(
            "Each operator, for a month", "operator", _a_month(operators, monthly, months), delays | monthly
        )
        parts = _in_money(summary, "surplus", "from_waiting", "from_costs", from_revenue="from providers")
        forms = _a_month(summary["forms"], parts, months)
        for row in forms.values():
            row["who"] = "; ".join(map(" + ".join, row["coalitions"]))
        rows = [row | {"form": form} for form, row in forms.items()]
        return [
            each,
            Grid.of("Each form, for a month", rows, _as_named("form", "who") | parts, labels=2),
            *found,
        ]
    if surpluses := summary.get("surpluses"):
        found.append(Grid.by_name("Subscribers' delay", "operator", operators, delays))
        parts = _in_money(summary, "surplus", "from_waiting", "from_revenue", "from_costs")
        deals = {" + ".join(deal["members"]): deal for deal in surpluses}
        found.append(Grid.by_name("Where the surplus comes from", "deal", deals, parts))
    return found


def _a_month(
    rows: Mapping[str, Summary], keys: Mapping[str, str], months: float
) -> dict[str, dict[str, Any]]:
    return {name: {**row, **{key: round(row[key] / months, 3) for key in keys}} for name, row in rows.items()}


def _incentives(summary: Summary) -> list[Grid]:
    columns = _as_named("provider", "play") | _in_money(summary, "spending") | {"cached_mb": "cached (MB)"}
    columns |= _in_money(summary, "gain") | {"gain_percent": "gain (%)"}
    found = [Grid.of("Gain over bidding truthfully", summary["plays"], columns, labels=2)]
    if plays := summary.get("collusion"):
        columns = _as_named("play", "provider") | _in_money(summary, "spending", "revenue", "gain")
        found.append(
            Grid.of("Providers that act together", plays, columns | {"gain_percent": "gain (%)"}, labels=2)
        )
    if plays := summary.get("misreports"):
        columns = _as_named("operator", "play", "deal") | _in_money(
            summary, sharing_cost="declared cost", gain_over_alone="gain over alone", gain="over the truth"
        )
        found.append(Grid.of("Operators' misreports in talks", plays, columns, labels=2))
    if protocols := summary.get("protocols"):
        columns = {"talks": "talks"} | _in_money(
            summary, "surplus", "surplus_lost", "most_gained_by_misreport", "cost_margin"
        )
        found.append(Grid.of("The protocols side by side", protocols, columns))
    return found


def _size(summary: Summary) -> list[Grid]:
    money = _in_money(
        summary, "net_gain", waiting_gain="waiting saved", backhaul_gain="backhaul saved", cache_cost="cost"
    )
    bought = {"caches": "caches", "total_cache_mb": "in all (MB)"}
    figures = {key: _FIGURES[key] for key in ("mean_delay_s", "hit_ratio", "energy_kwh") if key in summary}
    options = _a_month(
        summary["options"], money | {key: key for key in figures if key == "energy_kwh"}, summary["months"]
    )
    operators = _a_month(summary["operators"], money, summary["months"])
    return [
        Grid.by_name("The options", "for a month", options, bought | money | figures),
        *[Grid.by_name("Each operator, for a month", "operator", operators, bought | money)]
        * (len(operators) > 1),
    ]


def _sweep(summary: Summary) -> list[Grid]:
    labels = {key: key for key in (*summary["grid"], "policy")}
    rows = [row for row in summary["means"] if row["metric"] == "mean_delay_s"][:_MOST_ROWS]
    return [
        Grid.of("Mean delay", rows, labels | {"mean": "delay (s)", **_as_named("low", "high")}, len(labels))
    ]


def _scale(summary: Summary) -> list[Grid]:
    points, layout = summary["points"], _as_named("stations", "hosts", "nodes")
    counts = _as_named("rounds", "messages", "bytes")
    costs = {"control_s": "control (s)", "memory_mb": "memory (MB)"}
    clocks = {"shards": "shards", "work_s": "work (s)", "span_s": "span (s)", "driver_cpu_s": "driver (s)"}
    clocks |= {"speed_up_bound": "bound", "speed_up": "measured"}
    clocked = [one for one in points if "work_s" in one and not one.get("delay_ms")]
    speed_ups = [Grid.of("Speed-up", clocked, layout | clocks, labels=0)] * bool(clocked)
    if not summary.get("delayer"):
        return [Grid.of("Measured", points, layout | counts | costs, labels=0), *speed_ups]
    delay = {"delay_ms": "delay (ms)"}
    by_link = [one for one in summary.get("links", []) if not one["delay_ms"]]
    links = {"round_trip_ms": "round trip (ms)", "rate_mbps": "rate (Mbit/s)", "rounds": "rounds"}
    added = {
        "least_added_s": "adds at least (s)",
        "projected_added_s": "projected (s)",
        "added_s": "measured (s)",
        "delays_per_round": "delays a round",
    }
    crossing = {
        "bytes": "bytes counted",
        "link_bytes": "on all links",
        "coordinator_bytes": "at the coordinator",
        "projected_coordinator_bytes": "projected there",
    }
    delayed, undelayed = ([one for one in points if bool(one["delay_ms"]) is side] for side in (True, False))
    grids = [
        Grid.of("Measured", points, layout | delay | links | costs, labels=0),
        Grid.of("What the delay adds to the control time", delayed, layout | delay | added, labels=0),
        Grid.of("The bytes that cross the links", undelayed, layout | crossing, labels=0),
        Grid.of("The bytes on each link", by_link, layout | _as_named("link", "bytes"), labels=0),
        *speed_ups,
    ]
    return [grid for grid in grids if grid.rows]


def _reproduce(summary: Summary) -> list[Grid]:
    columns = {
        "scenario": "paper",
        "claim": "claim",
        "paper": "theirs",
        "measured": "ours",
        "verdict": "verdict",
    }
    claims = [claim | {"verdict": verdict(claim)} for claim in summary["claims"]]
    return [Grid.of("Claims", claims, columns, labels=2)]


_BY_KIND: dict[str, Callable[[Summary], list[Grid]]] = {
    "run": _run,
    "live": _live,
    "compare": _compare,
    "negotiate": _negotiate,
    "incentives": _incentives,
    "size": _size,
    "sweep": _sweep,
    "scale": _scale,
    "reproduce": _reproduce,
}
