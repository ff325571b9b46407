"""What the reproductions share: grids of runs, figures, and claims."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from edgemarket.engine.deployment import Launch
from edgemarket.results.folder import Result
from edgemarket.scenario.loading import load_scenario
from edgemarket.scenario.scenario import Scenario
from edgemarket.studies.cases import POLICY_ONLY, run_all, run_locally, with_intervals
from edgemarket.studies.charts import Axis, Chart

NEAR_ENOUGH = 0.9
FAR_ABOVE = 1.5
Choice = TypeVar("Choice")
Reader = Callable[[Result], pd.DataFrame]


def headline(result: Result) -> pd.DataFrame:
    numbers = {
        key: value for key, value in result.summary.items() if value is None or isinstance(value, int | float)
    }
    return pd.DataFrame([numbers | result.summary["details"]]).astype(float)


def _run(read: Reader, job: tuple[str, dict[str, Any]]) -> pd.DataFrame:
    return read(run_locally(load_scenario(*job)))


@dataclass
class Lab:
    name: str
    quick: bool
    changes: dict[str, Any]
    launch: Launch
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    claims: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def pick(self, full: Choice, quick: Choice) -> Choice:
        return quick if self.quick else full

    def seeds(self, full: int, quick: int) -> list[int]:
        return [self.changes.get("seed", 0) + number for number in range(self.pick(full, quick))]

    def scenario(self, fixed: Mapping[str, Any] | None = None) -> Scenario:
        return load_scenario(self.name, self.changes | dict(fixed or {}))

    def grid(
        self,
        axes: Mapping[str, Sequence[Any]],
        fixed: Mapping[str, Any] | None = None,
        read: Reader = headline,
        seed_each: bool = False,
    ) -> pd.DataFrame:
        """Run the paper's scenario at every combination. Each axis becomes a column, named by its key's last word."""
        cases = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
        if seed_each:
            cases = [
                case | {"seed": seed}
                for case, seed in zip(cases, self.seeds(len(cases), len(cases)), strict=True)
            ]
        jobs = [(self.name, POLICY_ONLY | self.changes | dict(fixed or {}) | case) for case in cases]
        frames = run_all(
            partial(_run, read), jobs, self.launch, f"{self.name}, after {len(self.charts)} figures"
        )
        labels = [
            {
                key.rpartition(".")[2]: value[-1] if isinstance(value, list) else value
                for key, value in case.items()
            }
            for case in cases
        ]
        return pd.concat(
            [frame.assign(**label) for frame, label in zip(frames, labels, strict=True)], ignore_index=True
        )

    def figure(
        self,
        number: str,
        title: str,
        rows: pd.DataFrame,
        x: Axis,
        y: Axis,
        series: str | None = None,
        **more: Any,
    ) -> "pd.Series[float]":
        """Plot the mean over seeds, and return it by panel, series and x."""
        keys = [*more.get("panels", []), *([series] if series else []), x[0]]
        means = with_intervals(rows, keys, [y[0]])
        self.plot(number, title, means, x, ("mean", y[1]), series=series, **more)
        return means.set_index(keys)["mean"].sort_index()

    def plot(self, number: str, title: str, table: pd.DataFrame, x: Axis, y: Axis, **more: Any) -> None:
        name = f"{self.name}-figure-{number}"
        self.tables[name] = table
        self.charts.append(Chart(name, f"{self.name}, figure {number}: {title}", x, y, **more))

    def claim(
        self, claim: str, paper: float | bool, measured: float | bool, holds: bool, far: bool = False
    ) -> None:
        shown: float | None = measured
        if not isinstance(measured, bool):
            shown = float(f"{measured:.4g}") if np.isfinite(measured) else None
        row = {"scenario": self.name, "claim": claim, "paper": paper, "measured": shown, "holds": bool(holds)}
        self.claims.append(row | {"verdict": "far above" if far else "holds" if holds else "fails"})

    def claim_true(self, claim: str, holds: bool) -> None:
        self.claim(claim, True, bool(holds), holds)

    def claim_gain(self, claim: str, paper: float, ours: Any, other: Any) -> None:
        """That `ours` is below `other` by the share `paper`."""
        measured = 1 - float(ours) / float(other)
        self.claim(claim, paper, measured, measured >= NEAR_ENOUGH * paper, far=measured > FAR_ABOVE * paper)

    def claim_always(self, claim: str, checks: Any) -> None:
        """The measured value is the share of points at which it is true."""
        share = float(np.mean(np.asarray(checks, dtype=float)))
        self.claim(f"{claim} (share of points)", 1.0, share, share == 1)


def steps(means: "pd.Series[float]") -> "pd.Series[float]":
    """The change from each x to the next, within each series."""
    within = list(range(means.index.nlevels - 1))
    return (means.groupby(level=within).diff() if within else means.diff()).dropna()
