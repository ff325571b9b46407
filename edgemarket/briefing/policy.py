"""A policy's name, parsed once into what it means for a run."""

from dataclasses import dataclass

from edgemarket import plugins
from edgemarket.briefing.rules import default_policy, playbook_for
from edgemarket.errors import InputError, suggest
from edgemarket.kernels.cache import reactions
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import typed_pb2 as pb


@dataclass(frozen=True)
class Policy:
    """The agents plan one part of each cache, and the rest reacts to requests. Either part may be empty."""

    name: str
    planner: str  # The protocol of the playbook that the agents play, or "custom" with `score_class`.
    learns: bool = False  # Stations count their own requests, and are given no forecast.
    reactive_share: float = 0.0
    reactive_rule: str = "lru"
    score_class: pb.Plugin | None = None  # These two are a user's own.
    react_class: pb.Plugin | None = None


def usual_spelling(name: str) -> str:
    if plugins.is_class_name(name):
        return name
    return name.strip().lower().replace("s3-fifo", "s3fifo").replace("w-tinylfu", "tinylfu")


def parse_policy(scenario: Scenario, name: str | None = None) -> Policy:
    """With no name, the scenario's own. One that does not suit the scenario is refused."""
    name = usual_spelling(name or scenario.settings.policy or default_policy(scenario))
    policy, planners = _parse(scenario, name), list(playbook_for(scenario).policies)
    if not scenario.traced and (policy.react_class or name in ("hybrid", *reactions.POLICIES)):
        raise InputError(
            f"The policy '{name}' reacts to requests, so it needs --trace. Without one, use {', '.join(planners)}."
        )
    if policy.planner not in planners and not policy.score_class:
        suitable = planners + ["hybrid", *reactions.POLICIES] * scenario.traced
        raise InputError(
            f"The policy '{name}' does not suit the {scenario.settings.model} model. "
            f"These do: {', '.join(suitable)}, or your own as module:Class.{suggest(name, suitable)}"
        )
    return policy


def _parse(scenario: Scenario, name: str) -> Policy:
    settings, trace = scenario.settings, scenario.settings.trace
    if plugins.is_class_name(name):
        own = plugins.message(name, settings.placement.options, scenario.module_sources)
        if hasattr(plugins.create(own, "score or react", {}), "score"):
            return Policy(name, "custom", score_class=own)
        return Policy(name, "none", react_class=own)
    if name in reactions.POLICIES:
        return Policy(name, "none", reactive_share=1.0, reactive_rule=name)
    planner, share = (default_policy(scenario), trace.reactive_share) if name == "hybrid" else (name, 0.0)
    learns = scenario.traced and planner == "market" and not trace.foresight
    return Policy(name, planner, learns, share, trace.reactive_policy)
