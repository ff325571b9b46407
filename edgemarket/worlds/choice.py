"""Which world a policy runs in."""

from edgemarket.agents import plugins
from edgemarket.briefing.rules import default_policy
from edgemarket.models import reactions
from edgemarket.scenario.scenario import Scenario
from edgemarket.worlds.own_rule import OwnRuleReplay, own_policy
from edgemarket.worlds.replay import ReplayWorld
from edgemarket.worlds.watched import WatchedReplay
from edgemarket.worlds.world import FormulaWorld, World


def reacts(scenario: Scenario, policy: str) -> bool:
    """Whether caches decide alone, request by request. A user's class does if it has `react` and no `score`."""
    if ":" not in policy:
        return policy in reactions.POLICIES
    return not hasattr(plugins.create(own_policy(scenario, policy), "score or react", {}), "score")


def planning_policy(scenario: Scenario, policy: str) -> str:
    """What the agents run. A reactive cache is no work of theirs."""
    if reacts(scenario, policy):
        return "none"
    return default_policy(scenario) if policy == "hybrid" else policy


def learns(scenario: Scenario, policy: str) -> bool:
    """Whether stations learn from their own requests."""
    return (
        scenario.traced
        and planning_policy(scenario, policy) == "market"
        and not scenario.settings.trace.foresight
    )


def world_for(scenario: Scenario, policy: str) -> World:
    if not scenario.traced:
        return FormulaWorld(scenario, policy)
    if reacts(scenario, policy):
        return (
            OwnRuleReplay(scenario, policy) if ":" in policy else ReplayWorld(scenario, "none", policy, 1.0)
        )
    trace, planner = scenario.settings.trace, planning_policy(scenario, policy)
    kind = WatchedReplay if learns(scenario, policy) else ReplayWorld
    return kind(scenario, planner, trace.reactive_policy, trace.reactive_share if policy == "hybrid" else 0.0)
