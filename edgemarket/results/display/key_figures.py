"""The few figures by which a result is judged, each with a plain label and its unit."""

from collections.abc import Callable, Mapping
from typing import Any

from edgemarket.results.display.wording import currency_of, number, policy_name, printable, rounded

Summary = Mapping[str, Any]


def key_figures(summary: Summary) -> dict[str, str]:
    """By label. A kind whose answer is only a sentence has none."""
    of_kind = _BY_KIND.get(summary["kind"])
    return of_kind(summary) if of_kind else {}


def _run(figures: Summary) -> dict[str, str]:
    delay_s, p99_s = figures["mean_delay_s"], figures.get("p99_delay_s")
    no_delay = "overloaded" if figures["overloaded"] else "-"
    return {
        "mean delay": no_delay if delay_s is None else f"{number(delay_s)} s",
        **({} if p99_s is None else {"99th percentile of delay": f"{number(p99_s)} s"}),
        "hit ratio": _percent(figures["hit_ratio"]),
        "backhaul": f"{number(figures['backhaul_mbps'])} Mbit/s",
    }


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def _compare(summary: Summary) -> dict[str, str]:
    policies = summary["policies"]
    served = [name for name, figures in policies.items() if figures["mean_delay_s"] is not None]
    if not served:
        return {}
    # A tie falls as it does in the headline.
    best = min(served, key=lambda name: (policies[name]["mean_delay_s"], policy_name(name)))
    its_own = {f"its {label}": figure for label, figure in _run(policies[best]).items()}
    return {"policy with least delay": printable(policy_name(best)), **its_own}


def _live(summary: Summary) -> dict[str, str]:
    return {
        "requests": number(summary["requests"]),
        "hit ratio": _percent(summary["hit_ratio"]),
        "from the origin": f"{number(summary['origin_mb'])} MB",
        "errors": number(summary["errors"]),
    }


def _monthly(summary: Summary, amount: float) -> str:
    return f"{rounded(amount / summary['months'])} {currency_of(summary)}"


def _negotiate(summary: Summary) -> dict[str, str]:
    sharing = sum(map(len, summary["coalitions"]))
    figures = {"operators that share": f"{sharing} of {len(summary['operators'])}"}
    if "months" in summary:  # A folder of an earlier release has no length to divide by.
        surplus = sum(deal["surplus"] for deal in summary["surpluses"])
        figures["joint gain a month"] = _monthly(summary, surplus)
    return figures


def _size(summary: Summary) -> dict[str, str]:
    return {
        "stations with a cache": f"{summary['caches']:,} of {summary['stations']:,}",
        "total size": f"{number(summary['total_cache_mb'])} MB",
        "cost a month": _monthly(summary, summary["cache_cost"]),
        "net gain a month": _monthly(summary, summary["net_gain"]),
    }


def _scale(summary: Summary) -> dict[str, str]:
    point = max(summary["points"], key=lambda one: (one["stations"], one["hosts"], -one.get("delay_ms", 0)))
    return {
        "most stations": number(point["stations"]),
        "their hosts": number(point["hosts"]),
        "their control time": f"{number(point['control_s'])} s",
    }


_BY_KIND: dict[str, Callable[[Summary], dict[str, str]]] = {
    "run": _run,
    "compare": _compare,
    "live": _live,
    "negotiate": _negotiate,
    "size": _size,
    "scale": _scale,
    "sweep": lambda summary: {"cases": number(summary["cases"]), "failed": number(summary["failed"])},
}
