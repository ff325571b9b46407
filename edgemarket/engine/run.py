"""Running a scenario."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from edgemarket.briefing.policy import Policy, parse_policy
from edgemarket.briefing.shards import cut_into_shards
from edgemarket.coordinator.policies import FOR_USERS
from edgemarket.engine.checkpoints import Checkpoints
from edgemarket.engine.compiling.pool import compiling_meanwhile, most_workers
from edgemarket.engine.compiling.signatures import recorded
from edgemarket.engine.compiling.workloads import is_large, workload_of
from edgemarket.engine.deployment import LOCAL, Deployment, Launch, deploy
from edgemarket.engine.footprint import check_memory
from edgemarket.engine.loop import ControlLoop, drive
from edgemarket.engine.preflight import checked_policy
from edgemarket.engine.progress import BASELINES
from edgemarket.engine.workspace import run_in_folder
from edgemarket.results.figures import PolicyRun
from edgemarket.results.folder import Result, tables_of
from edgemarket.results.listings import Listings
from edgemarket.results.record import Record, abridged
from edgemarket.results.summary import summarise
from edgemarket.results.tables import as_listed, run_tables
from edgemarket.scenario.loading import load_scenario
from edgemarket.scenario.scenario import Scenario
from edgemarket.worlds.learning import LearningReplay
from edgemarket.worlds.own_rule import OwnRuleReplay
from edgemarket.worlds.replay import ReplayWorld


def run_scenario(scenario: Scenario, launch: Launch) -> Result:
    policy = checked_policy(scenario)
    if scenario.settings.policy != policy.name:
        scenario = scenario.changed({"policy": policy.name})

    def work(checkpoints: Path | None) -> Result:
        check_memory(scenario, launch, [policy], lists_rows=True)
        names = [name for name in BASELINES if scenario.settings.baselines and name != policy.name]
        policies = [policy, *(parse_policy(scenario, name) for name in names)]
        with (
            Listings(scenario, launch.out, policy.learns) as listings,
            warm_deployment(scenario, launch, [policy], policies[1:]) as deployment,
        ):
            run, *others = (
                run_policy(scenario, one, deployment, checkpoints, note=listings.add)
                if one is policy
                else run_policy(scenario, one, deployment, checkpoints, with_bound=False)
                for one in deployment.progress.in_turn(policies)
            )
        launch.progress(f"{policy.name}: writing the result", 1.0)
        baselines = [*others, run] if scenario.settings.baselines and policy.name in BASELINES else others
        shard_of = cut_into_shards(scenario, policy.planner)
        tables = run_tables(run, others)
        tables["stations"]["shard"] = shard_of + 1
        hosting = deployment.hosting() | {"shards": int(shard_of.max()) + 1}
        summary = summarise(run, baselines, tables, hosting, deployment.started_s)
        return Result(summary, tables_of({**listings.tables(), **as_listed(tables, scenario)}))

    return run_in_folder(scenario, launch, work)


def run_policy(
    scenario: Scenario,
    policy: Policy,
    deployment: Deployment,
    folder: Path | None = None,
    with_bound: bool = True,
    note: Callable[[Record], None] | None = None,
) -> PolicyRun:
    """`folder` is for checkpoints. Only `note` is shown each record whole: those kept have sums for long tables."""
    cost_before = deployment.hosts.usage.so_far()
    caches = LearningReplay(scenario, policy) if policy.learns else None
    replay = caches or (replay_for(scenario, policy) if scenario.traced else None)
    checkpoints, only_routes = Checkpoints(folder, policy.name), scenario.traced and policy.planner == "none"
    only_routes &= not policy.learns
    saved, records = checkpoints.epochs, list[Record]()
    source: Iterable[Record] = deployment.routes_for(scenario) if only_routes and not (note or saved) else []
    if not source:
        for_agents = replay.scenario if replay else scenario
        loop = ControlLoop(for_agents, policy, deployment, checkpoints, with_bound).after(checkpoints.last())
        source = chain(map(checkpoints.load, range(saved)), drive(loop, caches))
    for record in islice(source, scenario.epochs):
        if replay:
            replay.carry_out(record)
        if note:
            note(record)
        record = abridged(record, scenario.contents.provider)
        # Only the last snapshots and maps are ever needed again.
        records[-1:] = [*(replace(one, snapshots={}, maps=None) for one in records[-1:]), record]
    if only_routes:
        deployment.routed = PolicyRun(scenario, "none", records)
    cost = deployment.hosts.usage.so_far().since(cost_before)
    if not replay:
        return PolicyRun(scenario, policy.name, records, cost=cost)
    return PolicyRun(scenario, policy.name, records, replay.replay(), cost, replay.new_bytes)


def replay_for(scenario: Scenario, policy: Policy) -> ReplayWorld:
    return (OwnRuleReplay if policy.react_class else ReplayWorld)(scenario, policy)


@contextmanager
def warm_deployment(
    scenario: Scenario, launch: Launch, policies: list[Policy], baselines: Sequence[Policy] = ()
) -> Iterator[Deployment]:
    """With its kernels on disk. On a new install every host would otherwise compile them, all at once."""
    known = recorded() if most_workers() else {}
    signatures = [
        one for policy in (*policies, *baselines) for one in known.get(workload_of(scenario, policy), [])
    ]
    unknown = [policy for policy in policies if workload_of(scenario, policy) not in known]
    with ExitStack() as stack:
        with compiling_meanwhile(signatures, lambda doing: launch.progress(doing, 0.0)):
            if launch.runtime != "local":
                launch.progress(f"starting {launch.runtime}", 0.0)
            deployment = stack.enter_context(deploy(scenario, launch))
        # Hosts in one process load them once, which would count as the work of whichever came first.
        if unknown and (launch.runtime != "local" or (is_large(scenario) and launch.actors != "auto")):
            launch.progress("loading kernels", 0.0)
            _compile_kernels(scenario, unknown)
        yield deployment


def _compile_kernels(scenario: Scenario, policies: list[Policy]) -> None:
    """Where no signatures are recorded, by running the policies on a toy network."""
    settings = scenario.settings
    keys = {
        "model": settings.model,
        "stations.count": 2,
        "stations.cache_mb": 60,
        "contents.count": 8,
        "coded.stations_per_km2": 50,
    }
    if is_large(scenario):
        keys |= {"stations.count": 8, "coordinator.shard_stations": 4}
    toy = load_scenario(keys | {"flow.maps": settings.flow.maps, "links": settings.links.model_dump()})
    with deploy(toy, LOCAL) as deployment:
        for policy in policies:
            planner = "popular" if policy.planner in FOR_USERS else policy.planner
            run_policy(toy, parse_policy(toy, planner), deployment, with_bound=False)
