"""A policy's name, parsed once into what it means for a run."""

from dataclasses import dataclass

from edgemarket import plugins
from edgemarket.briefing.rules import default_policy, playbook_for
from edgemarket.coordinator.policies import ASSIGNED, CUSTOM, FOR_USERS
from edgemarket.errors import InputError, suggest
from edgemarket.kernels.cache import online, reactions
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import TABLE
from edgemarket.wire import typed_pb2 as pb

HINDSIGHT = "hindsight"
_NEED_REQUESTS = ("hybrid", *reactions.POLICIES, *online.POLICIES, HINDSIGHT)


@dataclass(frozen=True)
class Policy:
    """The agents plan one part of each cache, and the rest reacts to requests. Either part may be empty."""

    name: str
    planner: str  # The protocol that the agents play: one of the playbook's, or of `FOR_USERS`.
    learns: bool = False  # Stations count their own requests, and are given no forecast.
    reactive_share: float = 0.0
    reactive_rule: str = "lru"
    # At most one of these is set. Each is a user's class with that method, or else something built in.
    score_class: pb.Plugin | None = None
    react_class: pb.Plugin | None = None
    plan_class: pb.Plugin | None = None
    act_class: pb.Plugin | None = None


# Operators observe, and whoever drives the loop gives the scores.
ENVIRONMENT = Policy("environment", "none", learns=True, act_class=pb.Plugin(name="environment"))


def usual_spelling(name: str) -> str:
    if plugins.is_class_name(name):
        return name
    return name.strip().lower().replace("s3-fifo", "s3fifo").replace("w-tinylfu", "tinylfu")


def parse_policy(scenario: Scenario, name: str | None = None) -> Policy:
    """With no name, the scenario's own. One that does not suit the scenario is refused."""
    name = usual_spelling(name or scenario.settings.policy or default_policy(scenario))
    policy, planners = _parse(scenario, name), list(playbook_for(scenario).policies)
    if not scenario.traced and (policy.react_class or policy.act_class or name in _NEED_REQUESTS):
        raise InputError(
            f"The policy '{name}' reacts to requests, so it needs --trace or --workload. "
            f"Without one, use {', '.join(planners)}."
        )
    if name == TABLE and not scenario.placement:
        raise InputError(f"The policy '{TABLE}' holds what a table lists, so it needs --placement FILE.")
    if policy.act_class and not scenario.model.learns:
        raise InputError(
            f"'{name}' needs stations that learn, which the {scenario.settings.model} model lacks."
        )
    if name in FOR_USERS or policy.planner not in (*planners, *FOR_USERS):
        suitable = planners + [*_NEED_REQUESTS] * scenario.traced
        raise InputError(
            f"The policy '{name}' does not suit the {scenario.settings.model} model. "
            f"These do: {', '.join(suitable)}, or your own as module:Class.{suggest(name, suitable)}"
        )
    return policy


def own_policy(scenario: Scenario, name: str) -> Policy:
    """A user's class is the first of these kinds whose method it has."""
    own = plugins.message(name, scenario.settings.placement.options, scenario.module_sources)
    kinds = {
        "score": Policy(name, CUSTOM, score_class=own),
        "react": Policy(name, "none", react_class=own),
        "plan": Policy(name, ASSIGNED, plan_class=own),
        "act": Policy(name, "none", learns=True, act_class=own),
    }
    instance = plugins.create(own, " or ".join(kinds), {})
    return next(policy for method, policy in kinds.items() if callable(getattr(instance, method, None)))


def _parse(scenario: Scenario, name: str) -> Policy:
    trace = scenario.settings.trace
    if plugins.is_class_name(name):
        return own_policy(scenario, name)
    if name in (TABLE, HINDSIGHT):
        return Policy(name, ASSIGNED)
    if name in online.POLICIES:
        return Policy(name, "none", react_class=pb.Plugin(name=name))
    if name in reactions.POLICIES:
        return Policy(name, "none", reactive_share=1.0, reactive_rule=name)
    planner, share = (default_policy(scenario), trace.reactive_share) if name == "hybrid" else (name, 0.0)
    learns = scenario.traced and planner == "market" and not trace.foresight
    return Policy(name, planner, learns, share, trace.reactive_policy)
