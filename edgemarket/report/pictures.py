"""Which pictures a result gets, and the data behind its map."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from edgemarket.report.plots import COLOURS, Chart
from edgemarket.report.wording import printable
from edgemarket.runs.folder import Result

Picture = tuple[Chart, pd.DataFrame]

_MAP_CELLS = (
    400_000  # Stations times epochs. Beyond it the map shows every n-th epoch, and the page stays small.
)
_MOST_ROWS = 20
_MOST_KINDS = 12


def pictures(result: Result) -> list[Picture]:
    kind = result.summary["kind"]
    own = {"run": _of_run, "compare": _of_comparison, "negotiate": _of_negotiation}.get(kind)
    listed = [(Chart(**chart), result[chart["table"]]) for chart in result.summary.get("charts", [])]
    return [
        (chart, table)
        for chart, table in [*(own(result) if own else []), *listed]
        if table[chart.y].notna().any()
    ]


def _over_time(result: Result) -> Iterator[Picture]:
    # No caching goes last, so that each policy keeps its colour in the plots that leave it out.
    epochs = result["epochs"].sort_values("policy", key=lambda policy: policy == "none", kind="stable")
    first = epochs[epochs["policy"] == epochs["policy"].iloc[0]]
    bound = first.assign(policy="lower bound", mean_delay_s=first["lower_bound_s"]).dropna(
        subset="mean_delay_s"
    )
    delays = pd.concat([epochs, bound]) if len(bound) else epochs
    if len(first) == 1:
        yield Chart("delay", "Mean delay", "policy", "", "mean_delay_s", "delay (s)", form="rows"), delays
        yield Chart("hits", "Hit ratio", "policy", "", "hit_ratio", "share of requests", form="rows"), epochs
        return
    yield (
        Chart("delay", "Delay over time", "epoch", "epoch", "mean_delay_s", "mean delay (s)", "policy"),
        delays,
    )
    replaced = epochs[(epochs["epoch"] > 0) & (epochs["policy"] != "none")].assign(
        percent=100 * epochs["replaced_share"]
    )
    note = "The first epoch fills the caches, and is left out."
    yield (
        Chart(
            "replacement",
            "Replacement over time",
            "epoch",
            "epoch",
            "percent",
            "cache replaced (%)",
            "policy",
            note=note,
        ),
        replaced,
    )


def _of_comparison(result: Result) -> Iterator[Picture]:
    yield from _over_time(result)
    yield (
        Chart("backhaul", "Backhaul", "policy", "", "backhaul_mbps", "backhaul (Mbit/s)", form="rows"),
        result["comparison"],
    )


def _largest(table: pd.DataFrame, names: str, amounts: str, most: int) -> "pd.Series[str]":
    """The names with the largest totals, and "others" for the rest."""
    totals = table.groupby(names)[amounts].sum().sort_values(ascending=False, kind="stable")
    return (
        table[names]
        if len(totals) <= most
        else table[names].where(table[names].isin(totals.index[: most - 1]), "others")
    )


def _of_run(result: Result) -> Iterator[Picture]:
    yield from _over_time(result)
    held = result["holdings"].assign(gb=result["holdings"]["stored_mb"] / 1000)
    if result.summary["epochs"] == 1:
        held = (
            held.assign(provider=_largest(held, "provider", "gb", _MOST_ROWS))
            .groupby("provider")["gb"]
            .sum()
            .sort_values(ascending=False)
            .reset_index()
        )
        yield (
            Chart("storage", "Who holds the storage", "provider", "", "gb", "stored (GB)", form="rows"),
            held,
        )
    else:
        held = (
            held.assign(provider=_largest(held, "provider", "gb", len(COLOURS)))
            .groupby(["provider", "epoch"])["gb"]
            .sum()
            .reset_index()
        )
        yield (
            Chart(
                "storage",
                "Who holds the storage",
                "epoch",
                "epoch",
                "gb",
                "stored (GB)",
                "provider",
                form="stack",
            ),
            held,
        )
    if len(ledger := result["ledger"]):
        paid = ledger.assign(**{side: ledger[side].str.partition("/")[2] for side in ("payer", "payee")})
        paid = paid.assign(
            payer=_largest(paid, "payer", "amount", _MOST_ROWS),
            payee=_largest(paid, "payee", "amount", len(COLOURS)),
        )
        sums = paid.groupby(["payer", "payee"])["amount"].sum().reset_index()
        sums = sums.iloc[
            np.argsort(-sums.groupby("payer")["amount"].transform("sum").to_numpy(), kind="stable")
        ]
        note = "One unit is a second of waiting at a value of time of 1. Colours are the operators that were paid."
        yield (
            Chart(
                "payments",
                "Who paid whom",
                "payer",
                "",
                "amount",
                "paid (units)",
                "payee",
                form="rows",
                note=note,
            ),
            sums,
        )
    gaps = result["convergence"]
    gaps = gaps[gaps["epoch"].isin([0, gaps["epoch"].max()])].assign(gap=gaps["gap"].clip(lower=1e-10))
    if len(gaps):
        note = "Each epoch's last association. The gap bounds how far its delay is from the best for those caches."
        yield (
            Chart(
                "convergence",
                "CSA convergence",
                "iteration",
                "iteration",
                "gap",
                "duality gap (share of delay)",
                "epoch",
                log="y",
                note=note,
            ),
            gaps,
        )
    if "zones" in result.tables:
        shares = np.linspace(0, 1, 101)
        spread = pd.concat(
            pd.DataFrame(
                {
                    "tier": f"served by {tier}",
                    "delay_s": zones["delay_s"].quantile(shares).to_numpy(),
                    "share": shares,
                }
            )
            for tier, zones in result["zones"].groupby("tier")
        )
        yield (
            Chart(
                "distribution", "Delay over zones", "delay_s", "delay (s)", "share", "share of zones", "tier"
            ),
            spread,
        )
    messages = result["messages"].assign(kind=_largest(result["messages"], "kind", "messages", _MOST_KINDS))
    messages = (
        messages.groupby("kind")["messages"].sum().sort_values(ascending=False, kind="stable").reset_index()
    )
    yield Chart("messages", "Messages by kind", "kind", "", "messages", "messages", form="rows"), messages


def _of_negotiation(result: Result) -> Iterator[Picture]:
    yield (
        Chart("offers", "The offers", "turn", "turn", "gain", "gain offered (units)", "operator"),
        result["offers"],
    )
    positions = result["operators"].rename(
        columns={"payoff": "agreed", "shapley": "Shapley", "nash": "Nash", "least_core": "least core"}
    )
    splits = positions.melt(["operator", "alone"], ["agreed", "Shapley", "Nash", "least core"], "split")
    chart = Chart(
        "splits",
        "The deal beside fair splits",
        "operator",
        "",
        "gain",
        "gain over alone (units)",
        "split",
        form="bars",
    )
    yield chart, splits.assign(gain=splits["value"] - splits["alone"])


def map_data(result: Result) -> dict[str, Any]:
    stations, epochs = result["stations"], result.summary["epochs"]
    shown = list(range(0, epochs, -(-len(stations) * epochs // _MAP_CELLS)))

    def frames(rows: pd.DataFrame, column: str) -> list[list[float | None]] | None:
        rows = rows[rows["epoch"].isin(shown)].dropna(subset=column)
        if not len(rows):
            return None
        table = (
            rows.groupby(["epoch", "station"])[column]
            .mean()
            .unstack()
            .reindex(index=shown, columns=stations["station"])
        )
        return [
            [None if np.isnan(value) else float(f"{value:.3g}") for value in row]
            for row in table.to_numpy(float)
        ]

    operator, operators = pd.factorize(stations["operator"], sort=True)
    return {
        "ids": [printable(name)[:60] for name in stations["station"]],
        "x": stations["x_m"].round().tolist(),
        "y": stations["y_m"].round().tolist(),
        "operator": operator.tolist(),
        "operators": [printable(name) for name in operators],
        "colours": COLOURS,
        "epochs": shown,
        "load": frames(result["loads"], "load"),
        "price": frames(result["trades"], "price"),
    }
