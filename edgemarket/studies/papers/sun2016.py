"""Sun, Chen and Liu: cooperating cells with queues."""

import numpy as np
import pandas as pd

from edgemarket.briefing.by_group import route_bps
from edgemarket.kernels.delay import queue, waiting
from edgemarket.seeds import stream
from edgemarket.studies.cases import POLICY_ONLY, run_locally
from edgemarket.studies.papers.lab import Lab, steps

_POLICIES = ["hgc", "cgc", "lgc", "popular"]
_DELAY = ("mean_delay_s", "mean delay (s)")


def reproduce(lab: Lab) -> None:
    seeds = lab.seeds(20, 5)
    lab.notes.append(
        f"all cells have one popularity, as the paper does not say how they differ; {len(seeds)} seeds for sizes."
    )
    _formula(lab)
    even = {"demand.rate_per_s": 0.5}
    rows = lab.grid(
        {"stations.count": [1, 2, 4, 8], "stations.cache_mb": [1.25, 2.5, 5, 10], "seed": seeds[:5]}, even
    )
    delay = lab.figure("3", "cells and storage", rows, ("cache_mb", "cache (MB)"), _DELAY, "count")
    lab.claim_always(
        "More storage and more cells both cut delay",
        [*(steps(delay) < 0), *(steps(delay.swaplevel().sort_index()) < 0)],
    )

    rates = [[0.05, 0.05, rate] for rate in lab.pick([0.05, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0], [0.05, 0.5, 1.0])]
    rows = lab.grid({"policy": _POLICIES, "demand.rate_per_s": rates, "seed": seeds})
    delay = lab.figure(
        "4", "one busy cell", rows, ("rate_per_s", "requests a second at the third cell"), _DELAY, "policy"
    )
    for other, paper in (("popular", 0.65), ("lgc", 0.5), ("cgc", 0.33)):
        lab.claim_gain(
            f"Headline: HGC cuts delay against {other} by up to this share",
            paper,
            delay["hgc", 1.0],
            delay[other, 1.0],
        )

    rows = lab.grid(
        {
            "policy": _POLICIES,
            "queue.peer_factor": lab.pick([1, 4, 8, 12, 16, 20], [1, 10, 20]),
            "seed": seeds,
        },
        even,
    )
    delay = lab.figure("5", "the speed of peers", rows, ("peer_factor", "peer factor k2"), _DELAY, "policy")
    lab.claim_always("Slower peers mean more delay under HGC", steps(delay.xs("hgc")) > 0)
    for one, other in (("hgc", "lgc"), ("cgc", "popular")):
        apart = abs(delay[one, 20] / delay[other, 20] - 1)
        claim = f"With peers as slow as the origin, {one} equals {other} (relative difference)"
        lab.claim(claim, 0.0, apart, apart < 1e-6)


def _formula(lab: Lab) -> None:
    """Figure 2: Poisson arrivals and exponential service through a real queue, beside equation (3)."""
    rows = []
    requests = lab.pick(2_000_000, 500_000)
    for skew in (0.2, 0.5, 0.8, 1.1, 1.4):
        scenario = lab.scenario(
            POLICY_ONLY
            | {"policy": "popular", "stations.count": 1, "demand.rate_per_s": 0.5, "contents.skew": skew}
        )
        summary = run_locally(scenario).summary
        settings = scenario.settings.queue
        random = stream(scenario.settings.seed, "queue")
        route = np.where(random.random(requests) < summary["hit_ratio"], queue.LOCAL, queue.ORIGIN)
        service_s = random.exponential(8e6 * (settings.mean_size_mb or 0) / route_bps(settings)[route])
        delay_s = waiting.first_come_first_served(random.exponential(1 / 0.5, requests).cumsum(), service_s)
        rows += [(skew, "formula", summary["mean_delay_s"]), (skew, "simulation", delay_s.mean())]
    table = pd.DataFrame(rows, columns=["skew", "method", "mean_delay_s"])
    delay = lab.figure("2", "formula and simulation", table, ("skew", "skew γ"), _DELAY, "method")
    lab.claim_always(
        "Equation (3) matches simulation, to 2%",
        (delay.xs("simulation") / delay.xs("formula") - 1).abs() < 0.02,
    )
