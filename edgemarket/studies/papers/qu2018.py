"""Qu, Ren, Zhao, Tan and Zhao: joint placement and association."""

from typing import Any

import numpy as np
import pandas as pd

from edgemarket.results.folder import Result
from edgemarket.results.tables import delay_distribution
from edgemarket.studies.papers.lab import Lab, steps

_POLICIES = ["gcc-csa", "mpc-csa", "mpc-msa"]
_BACKHAUL = ("backhaul_mbps", "small stations' backhaul (Mbit/s)")


def reproduce(lab: Lab) -> None:
    grid = {"demand.pixels": lab.pick(200, 60)}
    lab.notes += [
        "the traffic map, the small stations' places, the regional orders of popularity and η are not given; "
        "we draw the first three from the seed and take η = 0.5, so orderings can reproduce and digits cannot.",
        f"{grid['demand.pixels']} x {grid['demand.pixels']} pixels and {len(lab.seeds(3, 1))} seeds.",
        "the paper's text credits its gains against MPC-CSA, but its tables show that they are against MPC-MSA.",
    ]
    _tables(lab, grid)
    _maps(lab, grid)
    _optimality(lab)


def _tables(lab: Lab, grid: dict[str, int]) -> None:
    axes: dict[str, list[Any]] = {
        "flow.coupling": ["load", "static"],
        "stations.cache_mb": lab.pick([50, 100], [50]),
        "contents.skew": [0.8, 1.2],
        "policy": _POLICIES,
        "stations.backhaul_mbps": [1, 10, 100],
        "seed": lab.seeds(3, 1),
    }
    rows = lab.grid(axes, grid)
    panels = ["coupling", "cache_mb", "skew"]

    def figure(number: str, title: str, column: str, label: str) -> "pd.Series[float]":
        return lab.figure(
            number, title, rows, _BACKHAUL, (column, label), "policy", panels=panels, form="bars"
        )

    small = figure("4-5a", "delay where small stations serve", "small_zone_delay_s", "mean delay (s)")
    figure("4-5b", "delay where only macro stations serve", "macro_zone_delay_s", "mean delay (s)")
    overall = figure("4-5c", "delay over all pixels", "zone_mean_delay_s", "mean delay (s)")
    used = figure("8-9a", "backhaul of a small station", "small_backhaul_mbps", "backhaul used (Mbit/s)")
    figure("8-9b", "backhaul of a macro station", "macro_backhaul_mbps", "backhaul used (Mbit/s)")
    for coupling, skew, paper in (
        ("static", 0.8, 0.194),
        ("load", 0.8, 0.361),
        ("static", 1.2, 0.243),
        ("load", 1.2, 0.376),
    ):
        ours, plain = (small[coupling, 50, skew, policy, 10] for policy in ("gcc-csa", "mpc-msa"))
        claim = "Headline: GCC-CSA's cut in delay near small stations, against MPC-MSA"
        lab.claim_gain(f"{claim} ({coupling}, skew {skew})", paper, ours, plain)
    delay, fetched = (means.unstack("policy").fillna(np.inf) for means in (overall, used))
    lab.claim_always(
        "GCC-CSA has the least delay over all pixels", delay["gcc-csa"] <= delay.min(axis=1) * (1 + 1e-4)
    )
    lab.claim_always(
        "Faster backhaul means less delay under GCC-CSA", steps(overall.xs("gcc-csa", level="policy")) < 0
    )
    lab.claim_always(
        "GCC-CSA uses less small-station backhaul than MPC-CSA", fetched["gcc-csa"] < fetched["mpc-csa"]
    )


def _distribution(result: Result) -> pd.DataFrame:
    return delay_distribution(result["zones"])


def _coverage(result: Result) -> pd.DataFrame:
    """For the two contents that the most small stations differ on caching."""
    placement, zones = result["placement"], result["zones"]
    copies = placement["content"].value_counts()
    small = (result["stations"]["tier"] == "small").sum()
    contested = (copies.sort_index() - small / 2).abs().sort_values(kind="stable").index[:2]
    macros = set(result["stations"].query("tier == 'macro'")["station"])
    maps = pd.concat(
        zones[["x_m", "y_m"]].assign(content=content, station=result["coverage"][content].astype(str))
        for content in contested
    )
    return maps.assign(tier=np.where(maps["station"].isin(macros), "macro", "small"))


def _maps(lab: Lab, grid: dict[str, int]) -> None:
    ten_slots = grid | {"stations.cache_mb": 100}
    maps = lab.grid({"flow.coupling": ["static", "load"]}, ten_slots, _coverage)
    lab.plot(
        "2-3",
        "coverage by content",
        maps,
        ("x_m", "x (m)"),
        ("y_m", "y (m)"),
        panels=["coupling", "content"],
        form="areas",
    )
    rows = lab.grid({"flow.coupling": ["static", "load"], "policy": _POLICIES}, ten_slots, _distribution)
    lab.plot(
        "6-7",
        "distribution of delay",
        rows,
        ("delay_s", "delay (s)"),
        ("share", "share of pixels"),
        series="policy",
        panels=["coupling", "tier"],
    )


def _optimality(lab: Lab) -> None:
    lab.notes.append(
        "for Table 4, the proven lower bound stands in for exhaustive search, on 7 macro stations and 1 small one."
    )
    simple = {
        "stations.count": 8,
        "contents.count": 10,
        "stations.cache_mb": 20,
        "demand.pixels": 60,
        "placement.bound_iterations": 100,
    }
    rows = lab.grid({"stations.backhaul_mbps": [1, 10, 100], "seed": lab.seeds(5, 2)}, simple)
    lab.claim_always(
        "In a simple network GCC finds the optimum, to 0.1%",
        rows["mean_delay_s"] <= 1.001 * rows["lower_bound_s"],
    )
