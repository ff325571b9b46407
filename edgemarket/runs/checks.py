"""Whether a policy can run on a scenario."""

from edgemarket.agents.factory import create_agent
from edgemarket.briefing.briefer import briefer_for
from edgemarket.briefing.rules import default_policy, playbook_for
from edgemarket.briefing.setups import operator_setup, provider_setup
from edgemarket.delay_models import MODELS
from edgemarket.errors import InputError, suggest
from edgemarket.models import reactions
from edgemarket.scenario.forecast import TraceDemand
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import setup_pb2
from edgemarket.worlds.choice import reacts


def usual_spelling(policy: str) -> str:
    if ":" in policy:
        return policy
    return policy.strip().lower().replace("s3-fifo", "s3fifo").replace("w-tinylfu", "tinylfu")


def checked_policy(scenario: Scenario, policy: str | None = None) -> str:
    """The policy's own name. Also refuses what could otherwise only fail after the hosts have started."""
    settings = scenario.settings
    policy = policy or settings.policy or default_policy(scenario)
    if scenario.traced:
        _check_replay(scenario)
    policy = usual_spelling(policy)
    _check_suits(scenario, policy)
    _check_agents(scenario)
    return policy


def _check_replay(scenario: Scenario) -> None:
    settings, demand = scenario.settings, scenario.demand
    if not scenario.model.replay:
        models = " and ".join(name for name, model in MODELS.items() if model.replay)
        raise InputError(f"A trace can be replayed in the {models} models, not in {settings.model}.")
    assert isinstance(demand, TraceDemand)
    since_s = settings.trace.report_from_s
    if not (demand.trace.time_s[demand.epoch < scenario.epochs] >= since_s).any():
        raise InputError(f"trace.report_from_s = {since_s:g} is after the last request that is replayed.")


def _check_suits(scenario: Scenario, policy: str) -> None:
    suitable = [
        *playbook_for(scenario).policies,
        *(("hybrid", *reactions.POLICIES) if scenario.traced else ()),
    ]
    if (reacts(scenario, policy) or policy == "hybrid") and not scenario.traced:
        raise InputError(
            f"The policy '{policy}' reacts to requests, so it needs --trace. "
            f"Without one, use {', '.join(suitable)}."
        )
    if policy not in suitable and ":" not in policy:
        raise InputError(
            f"The policy '{policy}' does not suit the {scenario.settings.model} model. "
            f"These do: {', '.join(suitable)}, or your own as module:Class.{suggest(policy, suitable)}"
        )


def _check_agents(scenario: Scenario) -> None:
    providers = [provider_setup(scenario, number) for number in range(len(scenario.contents.providers))]
    operators = [operator_setup(scenario, number) for number in range(len(scenario.stations.operators))]
    for setup in providers + operators:
        try:
            create_agent(setup)
        except InputError as error:
            raise InputError(f"The strategy of {setup.name}: {error}") from None
    briefer = briefer_for(scenario)
    for group in briefer.groups:
        briefer.set_up_model(setup_pb2.StationSetup(), group)
