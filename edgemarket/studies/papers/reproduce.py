"""Recomputing the five papers' figures, and checking their claims."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from edgemarket.engine.deployment import Launch
from edgemarket.engine.preflight import announce, idle_keys
from edgemarket.errors import InputError, suggest
from edgemarket.results import folder as folders
from edgemarket.results.folder import Result
from edgemarket.scenario.idle_keys import as_warnings, in_all, labelled
from edgemarket.scenario.loading import load_scenario
from edgemarket.studies.cases import ray_kept_up
from edgemarket.studies.papers import hu2016, qu2018, sun2016, zhang2018, zhou2017
from edgemarket.studies.papers.lab import FAR_ABOVE, NEAR_ENOUGH, Lab
from edgemarket.system.storage import FORMAT, claimed_folder

PAPERS = {
    paper.__name__.rpartition(".")[2]: paper.reproduce
    for paper in (hu2016, qu2018, sun2016, zhou2017, zhang2018)
}


def reproduce(paper: str | None, quick: bool, changes: Mapping[str, Any], launch: Launch) -> Result:
    if paper and paper not in PAPERS:
        raise InputError(f"'{paper}' is not one of the papers: {', '.join(PAPERS)}.{suggest(paper, PAPERS)}")
    labs = [Lab(name, quick, dict(changes), launch) for name in ([paper] if paper else PAPERS)]
    warnings = as_warnings(
        in_all(idle_keys(load_scenario(lab.name, changes), launch, "reproduce", None) for lab in labs)
    )
    announce(warnings)
    with claimed_folder(launch.out):
        with ray_kept_up(launch):
            for lab in labs:
                PAPERS[lab.name](lab)
        return folders.write_result(_result(labs, paper, quick, warnings), launch.out)


def _result(labs: list[Lab], paper: str | None, quick: bool, warnings: list[str]) -> Result:
    claims = [claim for lab in labs for claim in lab.claims]
    rule = (
        f"claims: a gain holds if ours is {NEAR_ENOUGH:.0%} to {FAR_ABOVE:.0%} of it, and past that is far above. "
        "A trend holds if it is true at every point."
    )
    summary = {
        "format": FORMAT,
        "kind": "reproduce",
        "scenario": paper or "five papers",
        "quick": quick,
        "claims": claims,
        "charts": [asdict(chart) for lab in labs for chart in lab.charts],
        "assumptions": [
            *labelled(warnings),
            rule,
            *(f"{lab.name}: {note}" for lab in labs for note in lab.notes),
        ],
    }
    tables = {"claims": pd.DataFrame(claims)} | {
        name: table for lab in labs for name, table in lab.tables.items()
    }
    return Result(summary, tables)
