"""A trace as real HTTP through real caches, beside its simulation."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from edgemarket.arrays import MB
from edgemarket.briefing.policy import parse_policy
from edgemarket.engine.deployment import LOCAL, Launch, deploy
from edgemarket.engine.run import run_policy
from edgemarket.engine.workspace import begun_folder
from edgemarket.errors import InputError
from edgemarket.live.backends.nginx_setup import find_nginx
from edgemarket.live.controller.journal import live_result
from edgemarket.live.controller.network import Service
from edgemarket.live.controller.run import Controller
from edgemarket.live.controller.scenarios import checked_for_live
from edgemarket.live.testbed.load_generator import LoadGenerator
from edgemarket.live.testbed.origin import VIDEO_URL
from edgemarket.readers.workload.traces import Trace
from edgemarket.results.folder import Result
from edgemarket.scenario.scenario import Scenario


def run_testbed(scenario: Scenario, launch: Launch, service: Service, log: Callable[[str], None]) -> Result:
    if not isinstance(trace := scenario.requests, Trace):
        raise InputError(
            "Give --origin URL to serve real users, or --trace FILE or --workload KIND to run the testbed."
        )
    if launch.resume:
        raise InputError("The testbed cannot be resumed, since its caches end with it.")
    find_nginx()
    # The origin has each object at one size, its largest, so the simulation must too.
    trace = replace(trace, logged_bytes=scenario.contents.size_bytes[trace.content])
    notes = [*scenario.notes, "testbed: each object has its largest size from the start, and never expires."]
    scenario = checked_for_live(replace(scenario, requests=trace, notes=notes), "the testbed")
    assert launch.out
    with begun_folder(scenario, launch.out, resume=False):
        service = replace(service, start_caches=True, is_testbed=True, video_url=VIDEO_URL)
        controller = Controller(scenario, launch, service, log)
        users = LoadGenerator(scenario, controller.stop, launch.progress)
        with users.origin() as origin:
            controller.serve(origin, users.steered_by, math.inf)
        facts = controller.facts | _measured(users)
        if controller.journal.epochs:
            sent = scenario.changed({"epochs": controller.journal.epochs})
            facts |= _simulated(sent, trace.time_s.item(max(users.sent - 1, 0)), launch)
        return live_result(scenario, launch.out, controller.journal, facts)


def _measured(users: LoadGenerator) -> dict[str, Any]:
    """By the users and the origin, who need not trust the caches' logs."""
    requests = max(users.sent - users.first_reported, 0)
    return {
        "requests": requests,
        "hits": users.hits,
        "errors": users.faults.total(),
        "faults": dict(users.faults),
        "hit_ratio": users.hits / requests if requests else None,
        "origin_mb": users.origin_bytes / MB,
        "requests_per_s": users.sent / (users.sending_s or 1.0),
    }


def _simulated(scenario: Scenario, until_s: float, launch: Launch) -> dict[str, Any]:
    simulating = replace(
        LOCAL, progress=lambda doing, share_done: launch.progress(f"simulating {doing}", share_done)
    )
    with deploy(scenario, simulating) as deployment:
        replay = run_policy(scenario, parse_policy(scenario), deployment, with_bound=False).replay
    assert replay
    log, fetches = replay.since(scenario.settings.trace.report_from_s)
    missed_bytes = (log.size_bytes - log.cached_bytes)[log.time_s <= until_s]
    origin_bytes = missed_bytes.sum() + fetches.size_bytes[fetches.ordered_s <= until_s].sum()
    return {
        "simulated_hit_ratio": float((missed_bytes == 0).mean()) if len(missed_bytes) else None,
        "simulated_origin_mb": float(origin_bytes) / MB,
    }
