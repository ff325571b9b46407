"""A sizing's answer in sentences. Amounts are for a month."""

from collections.abc import Iterator, Mapping
from typing import Any

from edgemarket.errors import counted
from edgemarket.results.display.wording import currency_of, number, rounded

Summary = Mapping[str, Any]


def headline(summary: Summary) -> list[str]:
    lines = _advice(summary) if summary["caches"] else _no_caches(summary)
    overloaded = summary["options"]["no caches"]["overloaded"] and summary["judged_from_s"] is None
    caveat = [
        "Without caches the network is overloaded, so the waiting that they save means little as money."
    ]
    return [*caveat * bool(overloaded and summary["caches"]), *lines]


def _monthly(summary: Summary, amount: float) -> str:
    return f"{rounded(amount / summary['months'])} {currency_of(summary)} a month"


def _size(size_mb: float) -> str:
    return f"{number(size_mb / 1000)} GB" if size_mb >= 1000 else f"{number(size_mb)} MB"


def _no_caches(summary: Summary) -> Iterator[str]:
    tried = [row for row in summary["options"].values() if row["caches"]]
    if not tried and summary["budget_per_month"] is not None:
        yield "Caches do not pay within this budget: it buys none."
        return
    yield "Caches do not pay here: the advice is to buy none."
    for best in sorted(tried, key=lambda row: -row["net_gain"])[:1]:
        yield (
            f"The best that was tried, {counted(best['caches'], 'cache')}, would lose "
            f"{_monthly(summary, -best['net_gain'])}."
        )
    if (price := summary["break_even_backhaul_cost_per_gb"]) is not None:
        yield f"Caching would break even if backhaul cost {rounded(price)} {currency_of(summary)} a GB."


def _advice(summary: Summary) -> Iterator[str]:
    sizes = " to ".join(dict.fromkeys(_size(summary[f"{end}_cache_mb"]) for end in ("smallest", "largest")))
    yield (
        f"Caches of {sizes} at {summary['caches']:,} of {counted(summary['stations'], 'station')} gain "
        f"{_monthly(summary, summary['net_gain'])} after their costs."
    )
    waiting, backhaul = (
        rounded(summary[key] / summary["months"]) for key in ("waiting_gain", "backhaul_gain")
    )
    budget = (
        ""
        if summary["budget_per_month"] is None
        else f", of a budget of {rounded(summary['budget_per_month'])}"
    )
    yield (
        f"They cost {_monthly(summary, summary['cache_cost'])}{budget}. They save {waiting} in waiting "
        f"and {backhaul} in backhaul."
    )
    if summary["choice"] == "own sizes" and (single := summary["options"].get("one size")):
        outcome = (
            f"{'gain' if single['net_gain'] >= 0 else 'lose'} {_monthly(summary, abs(single['net_gain']))}"
        )
        yield f"The best single size for all, {_size(single['largest_cache_mb'])}, would {outcome}."
    yield (
        f"If {number(summary['life_months'])} months of their costs were paid at the start, the payback time would be "
        f"{rounded(summary['payback_months'])} months."
    )
    if price := summary["break_even_backhaul_cost_per_gb"]:
        yield f"They break even at a backhaul price of {rounded(price)} {currency_of(summary)} a GB."
    elif price is not None:
        yield "They break even at a backhaul price of 0: the waiting that they save pays for them."
