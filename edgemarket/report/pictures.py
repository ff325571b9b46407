"""Which pictures a result gets."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
import pandas as pd

from edgemarket.report.plots import COLOURS
from edgemarket.results.display.wording import currency_of
from edgemarket.results.folder import Result
from edgemarket.results.tables import delay_distribution
from edgemarket.studies.charts import Chart

Picture = tuple[Chart, pd.DataFrame]

_MOST_ROWS = 20
_MOST_KINDS = 12
_COST_BANDS = 40
_EPOCH = ("epoch", "epoch")
_POLICY = ("policy", "")
_SPLITS = {"payoff": "agreed", "shapley": "Shapley", "nash": "Nash"}


def pictures(result: Result) -> list[Picture]:
    """Those of its kind, then those that its summary lists. One with nothing to show is left out."""
    found = [picture for make in _BY_KIND.get(result.summary["kind"], ()) for picture in make(result)]
    found += [(Chart(**chart), result[chart["table"]]) for chart in result.summary.get("charts", [])]
    return [(chart, table) for chart, table in found if table[chart.y_column].notna().any()]


def _delay(result: Result) -> Iterator[Picture]:
    epochs = result["epochs"]
    if "seeds" in result.summary and epochs["epoch"].nunique() == 1:  # Means, and not the first seed's.
        epochs = result["comparison"]
    # No caching goes last, so that each policy keeps its colour in the plots that leave it out.
    epochs = epochs.sort_values("policy", key=lambda policy: policy == "none", kind="stable")
    first = epochs[epochs["policy"] == epochs["policy"].iloc[0]]
    bound = first.assign(policy="lower bound", mean_delay_s=first["lower_bound_s"])
    delays = pd.concat([epochs, bound]) if first["lower_bound_s"].notna().any() else epochs
    if len(first) == 1:
        yield Chart("delay", "Mean delay", _POLICY, ("mean_delay_s", "delay (s)"), form="rows"), delays
        yield Chart("hits", "Hit ratio", _POLICY, ("hit_ratio", "share of requests"), form="rows"), epochs
        return
    yield Chart("delay", "Delay over time", _EPOCH, ("mean_delay_s", "mean delay (s)"), "policy"), delays
    later = epochs[(epochs["epoch"] > 0) & (epochs["policy"] != "none")]
    replaced = ("percent", "cache replaced (%)")
    note = "By fetching ahead. The first epoch fills the caches, and is left out."
    chart = Chart("replacement", "Replacement over time", _EPOCH, replaced, "policy", note=note)
    yield chart, later.assign(percent=100 * later["replaced_share"])


def _backhaul(result: Result) -> Iterator[Picture]:
    used = ("backhaul_mbps", "backhaul (Mbit/s)")
    policies = result["comparison"]
    if "miss_mbps" not in policies:  # A folder of the first release.
        yield Chart("backhaul", "Backhaul", _POLICY, used, form="rows"), policies
        return
    parts = policies.melt("policy", ["miss_mbps", "prefetch_mbps"], "part", "mbps")
    parts["part"] = parts["part"].map({"miss_mbps": "misses", "prefetch_mbps": "prefetch"})
    yield Chart("backhaul", "Backhaul", _POLICY, ("mbps", used[1]), "part", form="rows"), parts


def _traffic(result: Result) -> Iterator[Picture]:
    epochs = result["epochs"]
    form: Literal["lines", "bars"] = "lines" if len(epochs) > 1 else "bars"
    yield Chart("hits", "Hit ratio", _EPOCH, ("hit_ratio", "share of requests"), form=form), epochs
    parts = epochs.melt("epoch", ["miss_mb", "prefetch_mb"], "part", "mb")
    parts["part"] = parts["part"].map({"miss_mb": "misses", "prefetch_mb": "prefetch"})
    yield Chart("origin", "Taken from the origin", _EPOCH, ("mb", "bodies (MB)"), "part", form=form), parts


def _hubs(result: Result) -> Iterator[Picture]:
    if "hubs" in result.tables and result["hubs"]["load"].any():
        busiest = result["hubs"].groupby("hub")["load"].max().nlargest(_MOST_ROWS).reset_index()
        load = ("load", "load in its busiest epoch")
        yield Chart("hubs", "The busiest hubs", ("hub", ""), load, form="rows"), busiest


def _storage(result: Result) -> Iterator[Picture]:
    held = result["holdings"].assign(gb=result["holdings"]["stored_mb"] / 1000)
    title, stored = "Who holds the storage", ("gb", "stored (GB)")
    if result.summary["epochs"] == 1:
        chart = Chart("storage", title, ("provider", ""), stored, form="rows")
        yield chart, _totals(held, "provider", "gb", _MOST_ROWS)
    else:
        held["provider"] = _largest(held, "provider", "gb", len(COLOURS))
        chart = Chart("storage", title, _EPOCH, stored, "provider", form="stack")
        yield chart, held.groupby(["provider", "epoch"])["gb"].sum().reset_index()


def _payments(result: Result) -> Iterator[Picture]:
    paid = result["ledger_totals" if "ledger_totals" in result.tables else "ledger"].copy()
    if paid.empty:
        return
    for side, most in (("payer", _MOST_ROWS), ("payee", len(COLOURS))):
        paid[side] = paid[side].str.partition("/")[2]
        paid[side] = _largest(paid, side, "amount", most)
    sums = paid.groupby(["payer", "payee"])["amount"].sum().reset_index()
    spending = sums.groupby("payer")["amount"].transform("sum").to_numpy()
    amount = ("amount", f"paid ({currency_of(result.summary)})")
    coin = "A coin is a second of waiting at a value of time of 1. " * (
        currency_of(result.summary) == "coins"
    )
    note = f"{coin}Colours show who was paid."
    chart = Chart("payments", "Who paid whom", ("payer", ""), amount, "payee", form="rows", note=note)
    yield chart, sums.iloc[np.argsort(-spending, kind="stable")]


def _convergence(result: Result) -> Iterator[Picture]:
    gaps = result["convergence"]
    gaps = gaps[gaps["epoch"].isin([0, gaps["epoch"].max()])]
    iteration, gap = ("iteration", "iteration"), ("gap", "duality gap (share of delay)")
    note = "An epoch's last association. The gap bounds how far its delay is from the best for its caches."
    chart = Chart("convergence", "CSA convergence", iteration, gap, "epoch", log="y", note=note)
    yield chart, gaps.assign(gap=gaps["gap"].clip(lower=1e-10))


def _distribution(result: Result) -> Iterator[Picture]:
    if "zones" in result.tables:
        spread = delay_distribution(result["zones"])
        delay, share = ("delay_s", "delay (s)"), ("share", "share of zones")
        chart = Chart("distribution", "Delay over zones", delay, share, "tier")
        yield chart, spread.assign(tier="served by " + spread["tier"])


def _messages(result: Result) -> Iterator[Picture]:
    chart = Chart("messages", "Messages by kind", ("kind", ""), ("messages", "messages"), form="rows")
    yield chart, _totals(result["messages"], "kind", "messages", _MOST_KINDS)


def _offers(result: Result) -> Iterator[Picture]:
    offered = ("gain", f"gain claimed or offered ({currency_of(result.summary)})")
    yield Chart("offers", "The offers", ("turn", "turn"), offered, "operator"), result["offers"]


def _gains_map(result: Result) -> Iterator[Picture]:
    if "sites" not in result.tables or result["sites"]["real_savings"].isna().all():
        return
    sites, has_deal = result["sites"], bool(result.summary["coalitions"])
    title = "Where the gain arises" if has_deal else "Where a gain would arise, if all shared"
    note = "Each site has the waiting saved by the users around it, and its own backhaul and cache costs."
    saved = ("gain", f"real savings ({currency_of(result.summary)} a month)")
    chart = Chart(
        "sites", title, ("x_m", "east (m)"), ("y_m", "north (m)"), form="gains", note=note, colour=saved
    )
    yield chart, sites.assign(gain=sites["real_savings"] / result.summary["months"])


def _splits(result: Result) -> Iterator[Picture]:
    months = result.summary.get("months")
    names = _SPLITS | {"least_core": "nucleolus" if months else "least core"}
    positions = result["operators"][["operator", "alone", *names]].rename(columns=names)
    splits = positions.melt(["operator", "alone"], var_name="split")
    gain = ("gain", f"gain over alone ({currency_of(result.summary)}{' a month' * bool(months)})")
    chart = Chart("splits", "The deal beside fair splits", ("operator", ""), gain, "split", form="bars")
    yield chart, splits.assign(gain=(splits["value"] - splits["alone"]) / (months or 1.0))


def _sensitivity(result: Result) -> Iterator[Picture]:
    if "sensitivity" not in result.tables:
        return
    surplus = ("surplus_per_month", f"surplus ({currency_of(result.summary)} a month)")
    deals = result["sensitivity"].query("about == 'value of time'")["deal"].unique()
    for about, note in (
        ("load", "The controller is run again at each load. A missing point is an overloaded network."),
        ("value of time", f"The talks are held again at each value. They end in: {', or '.join(deals)}."),
    ):
        factor, where = ("factor", f"{about}, as a multiple of the scenario's"), {"about": about}
        chart = Chart(
            "sensitivity", f"If the {about} were different", factor, surplus, "deal", where=where, note=note
        )
        yield chart, result["sensitivity"]


def _sizes_map(result: Result) -> Iterator[Picture]:
    east, north, size = ("x_m", "east (m)"), ("y_m", "north (m)"), ("cache_mb", "cache (MB)")
    yield (
        Chart("sizes", "Where caches go, and how large", east, north, form="sizes", colour=size),
        result["sites"],
    )


def _gain_by_cost(result: Result) -> Iterator[Picture]:
    gains, currency = result["gains"], currency_of(result.summary)
    cost, gain = ("cost_per_month", f"cost of caches ({currency} a month)"), "net_gain_per_month"
    if not gains["cost_per_month"].any():
        cost = ("total_cache_mb", "all caches (MB)")
    # Far larger losses would flatten the rest.
    bests = gains.groupby("sizing")[gain].max()
    gains = gains[gains[gain] >= min(-bests.max(), 1.5 * bests.min())].replace({"no caches": "own sizes"})
    band = (_COST_BANDS * gains[cost[0]] / (gains[cost[0]].max() or 1.0)).apply(np.ceil)
    gains = gains.assign(kind=gains["sizing"] + ", by " + gains["source"], band=band)
    gains = gains.sort_values(["kind", gain], ascending=False, kind="stable").drop_duplicates(
        ["kind", "band"]
    )
    note = "Each point is the best that was found for about that money. Above 0, caches pay."
    if result.summary["judged_from_s"] is not None:
        note += " These gains are on the earlier requests, which the caches were sized on."
    net = (gain, f"net gain ({currency} a month)")
    yield Chart("gains", "Gain against money spent", cost, net, "kind", note=note), gains


def _largest(table: pd.DataFrame, names: str, amounts: str, most: int) -> "pd.Series[str]":
    """The names with the largest totals, and "others" for the rest."""
    totals = table.groupby(names)[amounts].sum().sort_values(ascending=False, kind="stable")
    shown = totals.index if len(totals) <= most else totals.index[: most - 1]
    return table[names].where(table[names].isin(shown), "others")


def _totals(table: pd.DataFrame, names: str, amounts: str, most: int) -> pd.DataFrame:
    totals = table[amounts].groupby(_largest(table, names, amounts, most)).sum()
    return totals.sort_values(ascending=False, kind="stable").reset_index()


_BY_KIND: dict[str, list[Callable[[Result], Iterator[Picture]]]] = {
    "run": [_delay, _hubs, _storage, _payments, _convergence, _distribution, _messages],
    "live": [_traffic, _storage, _payments],
    "compare": [_delay, _backhaul],
    "size": [_sizes_map, _gain_by_cost],
    "negotiate": [_gains_map, _splits, _sensitivity, _offers],
}
