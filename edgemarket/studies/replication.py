"""A comparison over several seeds: means, and their confidence intervals."""

from collections.abc import Sequence

import pandas as pd

from edgemarket.results.folder import Result, json_rows
from edgemarket.studies.cases import with_intervals

_OVER_BEST = "delay_over_best_s"


def over_seeds(results: Sequence[Result]) -> Result:
    """Its figures are means. What cannot be averaged, such as a frontier, is the first seed's."""
    first, seeds = results[0], [result.summary["seed"] for result in results]
    rows = pd.concat(
        [result["comparison"].assign(seed=seed) for result, seed in zip(results, seeds, strict=True)],
        ignore_index=True,
    )
    rows[_OVER_BEST] = _over_the_best(rows)
    metrics = [column for column in rows.columns if column not in ("policy", "seed")]
    intervals = with_intervals(rows, ["policy"], metrics)
    means = intervals.pivot(index="policy", columns="metric", values="mean")
    means = means.loc[list(first.summary["policies"]), metrics].rename_axis(columns=None)
    policies = {
        str(name): figures | _listed(results, str(name))
        for name, figures in zip(means.index, json_rows(means), strict=True)
    }
    summary = first.summary | {
        "seeds": seeds,
        "lower_bound_s": next(iter(policies.values()))["lower_bound_s"],
        "policies": policies,
        "intervals": json_rows(intervals),
        "failed_agents": sorted({name for result in results for name in result.summary["failed_agents"]}),
        **{
            key: [one for result in results for one in result.summary[key]] for key in ("losses", "incidents")
        },
    }
    summary["assumptions"] = [
        f"seeds: figures are means over seeds {seeds[0]} to {seeds[-1]}. "
        "Epochs, delay against backhaul and these notes are of the first.",
        *summary["assumptions"],
    ]
    tables = {"comparison": means.reset_index(), "intervals": intervals, "by_seed": rows}
    return Result(summary, first.tables | tables)


def _over_the_best(rows: pd.DataFrame) -> "pd.Series[float]":
    """Less that of the policy with the least mean delay, on the same seed. What the seed does to both cancels."""
    delay_s = rows["mean_delay_s"].astype(float)
    by_policy = delay_s.groupby(rows["policy"]).agg(lambda own: own.mean(skipna=False))
    if by_policy.isna().all():
        return delay_s * float("nan")
    is_best = rows["policy"] == by_policy.idxmin()
    return delay_s - rows["seed"].map(delay_s[is_best].set_axis(rows["seed"][is_best]))


def _listed(results: Sequence[Result], policy: str) -> dict[str, list[str]]:
    """Its lists of names, such as the overloaded stations, under any seed."""
    rows = [result.summary["policies"][policy] for result in results]
    keys = [key for key, value in rows[0].items() if isinstance(value, list)]
    return {key: list(dict.fromkeys(name for row in rows for name in row[key])) for key in keys}
