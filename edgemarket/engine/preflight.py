"""What is checked before any host starts: that the policy can run, and which keys will have no effect."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from edgemarket import plugins
from edgemarket.agents.base import create_agent
from edgemarket.briefing.briefer import briefer_for
from edgemarket.briefing.policy import Policy, parse_policy, usual_spelling
from edgemarket.briefing.rules import default_policy, playbook_for
from edgemarket.briefing.setups import operator_setup, provider_setup
from edgemarket.briefing.shortlist import shortlist_warning, shows_all_contents
from edgemarket.coordinator.policies import ASSIGNED
from edgemarket.delay_models import MODELS
from edgemarket.engine.deployment import Launch
from edgemarket.engine.planners import check_placer
from edgemarket.engine.workspace import as_begun
from edgemarket.errors import InputError, warn
from edgemarket.kernels.cache.scoring import checked_scores
from edgemarket.kernels.forecast.observations import FEATURES
from edgemarket.plugins import is_class_name
from edgemarket.readers.options import TableOptions
from edgemarket.scenario.idle_keys import MADE_DEMAND, Idle, Rule, idle_among, within
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import TABLE
from edgemarket.scenario.workload.forecast import TraceDemand
from edgemarket.wire import typed_pb2 as pb

_HOLD_TALKS = ("negotiate", "incentives")
_TALKS = " ".join(
    [
        within("sharing", "close_enough talks forms posted"),
        within("operators.*", "sharing_cost patience deadline bargainer bargainer_options"),
    ]
)
_OF_A_DEAL = within("sharing", "area sites peer_ms reach_m mast_m gap")
_TERMS = "lease_share reserve_price replacement_fee"
_SALES = " ".join(
    [
        within("providers.*", "strategy options"),
        within("market", f"{_TERMS} auction bid_levels district_size"),
        within("operators.*", f"{_TERMS} strategy options"),
    ]
)
_OF_LEARNING = within("trace", "step_s half_life_epochs local_requests")
_TUNING = {"small_share": "s3fifo", "window_share sample_factor": "tinylfu", "insert_chance": "qlru-delta"}
_TUNING |= {"oga_step": "oga", "ftpl_noise": "ftpl", "thompson_prior": "thompson"}


def checked_policy(scenario: Scenario, name: str | None = None) -> Policy:
    """Also refuses what could otherwise only fail after the hosts have started."""
    if scenario.traced:
        _check_replay(scenario)
    policy = parse_policy(scenario, name)
    if policy.planner == ASSIGNED:
        check_placer(scenario, policy)
    if policy.act_class:
        check_acting(scenario, policy.act_class)
    if policy.score_class and not shows_all_contents(scenario):
        warn(shortlist_warning(policy.name))
    _check_agents(scenario)
    return policy


def check_acting(scenario: Scenario, plugin: pb.Plugin) -> None:
    """A class that cannot score would leave every cache to LRU. `placement.candidates` may be the cause."""
    candidates, policy = scenario.settings.placement.candidates, plugins.create(plugin, "act", {})
    try:
        checked_scores(policy.act(np.ones((candidates, len(FEATURES)), np.float32)), candidates)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"'{plugin.name}' cannot score placement.candidates = {candidates}: {plugins.describe(error)}"
        ) from None


def _check_replay(scenario: Scenario) -> None:
    settings, demand = scenario.settings, scenario.demand
    if not scenario.model.replay:
        models = " and ".join(name for name, model in MODELS.items() if model.replay)
        raise InputError(f"A trace can be replayed in the {models} models, not in {settings.model}.")
    assert isinstance(demand, TraceDemand)
    since_s = settings.trace.report_from_s
    if not (demand.trace.time_s[demand.epoch < scenario.epochs] >= since_s).any():
        raise InputError(f"trace.report_from_s = {since_s:g} is after the last request that is replayed.")


def _check_agents(scenario: Scenario) -> None:
    providers = [provider_setup(scenario, number) for number in range(len(scenario.contents.providers))]
    operators = [operator_setup(scenario, number) for number in range(len(scenario.stations.operators))]
    for setup in providers + operators:
        try:
            create_agent(setup)
        except InputError as error:
            has_bargainer = setup.HasField("operator") and setup.operator.HasField("bargainer")
            raise InputError(
                f"The strategy{' or bargainer' * has_bargainer} of {setup.name}: {error}"
            ) from None
    briefer = briefer_for(scenario)
    for group in briefer.groups:
        briefer.set_up_model(pb.StationSetup(), group)


def prepared(
    scenario: Scenario, launch: Launch, command: str, policies: Collection[str] | None = ()
) -> Scenario:
    """With its warnings told at once, since the run may be long. No `policies` are its own, and None is any."""
    scenario = as_begun(scenario, launch)
    # The sources may be large data frames, and the scenario is sent to every job. Seeds need them again.
    sources = scenario.sources if command == "compare" else {}
    scenario = replace(scenario, sources=sources, idle=idle_keys(scenario, launch, command, policies))
    announce(scenario.warnings)
    return scenario


def announce(warnings: Iterable[str]) -> None:
    for warning in warnings:
        warn(warning)


def idle_keys(
    scenario: Scenario, launch: Launch, command: str, policies: Collection[str] | None = ()
) -> Idle:
    rules = list(_command_rules(scenario, launch, command))
    if policies is not None:
        names = {
            usual_spelling(name)
            for name in policies or [scenario.settings.policy or default_policy(scenario)]
        }
        rules += _policy_rules(scenario, names, command)
    idle = scenario.idle
    if command == "live" and not scenario.traced:  # Its stations learn, though there is no trace.
        idle = {key: reason for key, reason in idle.items() if key.lower() not in _OF_LEARNING.split()}
    return idle_among(scenario.own_keys, rules) | idle


def _command_rules(scenario: Scenario, launch: Launch, command: str) -> Iterator[Rule]:
    if command == "size":
        yield "stations.*cache_mb sharing.closed_caches", "size chooses the caches"
        yield "sizing.train_share" * (not scenario.traced), "there is no trace"
    else:
        yield "sizing", "only edgemarket size reads it"
    if command not in ("run", "compare", "size"):
        yield "energy", f"{command} reports no energy"
    if command in ("sweep", "incentives", "reproduce", "size"):
        yield "endpoints", f"{command} plays every party with a built-in agent"
    elif launch.runtime == "local" and command != "live":  # There they also say where the caches are.
        yield "endpoints", "the local runtime plays every party with a built-in agent"
    yield from _live_rules(scenario) if command == "live" else [("live", "only edgemarket live reads it")]
    if command not in _HOLD_TALKS:
        yield _TALKS, "only negotiate and incentives hold talks"
        if not scenario.settings.sharing.deals and "sharing.transfers" not in " ".join(scenario.own_keys):
            yield f"sharing.form {_OF_A_DEAL}", "sharing.groups names no operators that share"
    if command == "negotiate":
        yield (
            within("sharing", "groups transfers group_forms closed_caches"),
            "talks start with no one sharing",
        )
    if command == "scale":
        yield "stations.count", "--stations gives the counts"
    if command in ("compare", "negotiate", "incentives", "scale", "live", "size"):
        yield "baselines", f"{command} runs no baselines"
    if scenario.epochs == 1 and command != "reproduce":
        yield "contents.drift", "there is only one epoch"
    if not playbook_for(scenario).selling:
        yield f"{_SALES} market", f"the {scenario.settings.model} model has no market"


def _live_rules(scenario: Scenario) -> Iterator[Rule]:
    yield "links.peer_ms", "real caches fetch only from the origin"
    yield "trace.foresight", "real caches know only the past"
    yield "placement.bound_iterations", "live works out no bound"
    if scenario.traced:
        yield "live.fresh_s", "the testbed's objects never expire"
        yield (
            within("live", "ignore_cookies trusted_proxies coverage_zone_file"),
            "the testbed's users send their positions, and no cookies",
        )
    else:
        yield "live.requests_per_s", "it is for the testbed"
        made = f"{MADE_DEMAND} demand.taste_regions demand.shortlist_caches"
        yield f"{made} {within('contents', 'count size_mb sizes size_spread')}", "the requests are real"


def _policy_rules(scenario: Scenario, policies: set[str], command: str) -> Iterator[Rule]:
    is_hybrid, chosen = "hybrid" in policies, " or ".join(sorted(policies))
    planners = policies | ({default_policy(scenario)} if is_hybrid else set())
    reactive = policies | ({scenario.settings.trace.reactive_policy} if is_hybrid else set())
    if TABLE not in policies and command != "compare":
        yield (
            within("placement", " ".join(TableOptions.model_fields)),
            f"it is for {TABLE}, and the policy is {chosen}",
        )
    has_own_class = any(map(is_class_name, policies))
    if not has_own_class:
        yield "placement.options placement.candidates", "it is for a policy of your own"
    if planners.isdisjoint(playbook_for(scenario).selling):
        yield _SALES + " market.block_mb" * ("greedy" not in planners), f"nothing is sold under {chosen}"
    costs = within("operators.*", "value_of_time backhaul_cost_per_gb") * (
        command not in (*_HOLD_TALKS, "size")
    )
    for keys, running, readers in (
        (f"placement.prefetch_price operators.*.unsold {costs}", planners, ["market"]),
        ("placement.greedy_rounds", planners, ["market", "greedy", "gcc-csa", "refined"]),
        ("placement.exchange_passes", planners, ["refined"]),
        (
            "trace.step_s" * (command != "live" and not has_own_class),
            planners | reactive,
            ["market", "lfu-decay"],
        ),
        ("trace.reactive_share trace.reactive_policy", policies, ["hybrid"]),
        *((within("reactive", keys), reactive, [reader]) for keys, reader in _TUNING.items()),
    ):
        if running.isdisjoint(readers):
            yield keys, f"it is for {' or '.join(readers)}, and the policy is {chosen}"
