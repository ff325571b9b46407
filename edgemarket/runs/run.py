"""Running a scenario."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from edgemarket.results.figures import PolicyRun
from edgemarket.results.folder import Result, tables_of
from edgemarket.results.listings import Listings
from edgemarket.results.record import Record
from edgemarket.results.summary import summarise
from edgemarket.results.tables import run_tables
from edgemarket.runs.checkpoints import Checkpoints
from edgemarket.runs.checks import checked_policy
from edgemarket.runs.deployment import BASELINES, Deployment, deploy
from edgemarket.runs.footprint import check_memory
from edgemarket.runs.launch import LOCAL, Launch
from edgemarket.runs.loop import EpochLoop
from edgemarket.runs.workspace import run_in_folder
from edgemarket.scenario.loading import load_scenario
from edgemarket.scenario.scenario import Scenario
from edgemarket.worlds.choice import learns, planning_policy, world_for


def run_scenario(scenario: Scenario, launch: Launch) -> Result:
    policy = checked_policy(scenario)
    scenario = scenario if scenario.settings.policy == policy else scenario.changed({"policy": policy})

    def work(checkpoints: Path | None) -> Result:
        check_memory(scenario, launch, [policy], lists_rows=True)
        names = [name for name in BASELINES if scenario.settings.baselines and name != policy]
        with (
            Listings(scenario, launch.out, learns(scenario, policy)) as listings,
            warm_deployment(scenario, launch, [policy]) as deployment,
        ):
            run, *others = (
                run_policy(scenario, name, deployment, checkpoints, note=listings.add)
                if name == policy
                else run_policy(scenario, name, deployment, checkpoints, with_bound=False)
                for name in deployment.status.in_turn([policy, *names])
            )
        launch.progress(f"{policy}: writing the result", 1.0)
        baselines = [*others, run] if scenario.settings.baselines and policy in BASELINES else others
        tables = run_tables(run, others)
        summary = summarise(run, baselines, tables, deployment.hosting(), deployment.started_s)
        return Result(summary, tables_of({**listings.tables(), **tables}))

    return run_in_folder(scenario, launch, work)


def run_policy(
    scenario: Scenario,
    policy: str,
    deployment: Deployment,
    checkpoints: Path | None = None,
    with_bound: bool = True,
    label: str = "",
    note: Callable[[Record], None] | None = None,
) -> PolicyRun:
    """`label` keeps apart the checkpoints of two runs of one policy. `note` is shown each whole record."""
    world, name = world_for(scenario, policy), policy + label
    loop = EpochLoop(world, deployment, Checkpoints(checkpoints, name), with_bound, name)
    only_routes = scenario.traced and world.policy == "none"
    if only_routes and not (note or loop.checkpoints.epochs) and (records := deployment.routes_for(scenario)):
        for record in records:
            world.carry_out(record)
    else:
        records = loop.run(note)
    if only_routes:
        deployment.routed = PolicyRun(scenario, "none", records)
    return PolicyRun(scenario, policy, records, world.replay())


@contextmanager
def warm_deployment(scenario: Scenario, launch: Launch, policies: list[str]) -> Iterator[Deployment]:
    if launch.runtime != "local":
        launch.progress("loading kernels", 0.0)
        _rehearse(scenario, policies)
        launch.progress(f"starting {launch.runtime}", 0.0)
    with deploy(scenario, launch) as deployment:
        yield deployment


def _rehearse(scenario: Scenario, policies: list[str]) -> None:
    """Compile the kernels once, on a toy network. On a new install every host would otherwise do so at once."""
    settings = scenario.settings
    toy = {
        "model": settings.model,
        "stations.count": 2,
        "stations.cache_mb": 60,
        "contents.count": 8,
        "coded.stations_per_km2": 50,
    }
    rehearsal = load_scenario(toy | {"flow.maps": settings.flow.maps, "links": settings.links.model_dump()})
    with deploy(rehearsal, LOCAL) as deployment:
        for policy in policies:
            planner = planning_policy(scenario, policy)
            run_policy(rehearsal, "popular" if ":" in planner else planner, deployment, with_bound=False)
