"""Whether a policy can run on a scenario."""

from edgemarket.agents.factory import create_agent
from edgemarket.briefing.briefer import briefer_for
from edgemarket.briefing.policy import Policy, parse_policy
from edgemarket.briefing.setups import operator_setup, provider_setup
from edgemarket.delay_models import MODELS
from edgemarket.errors import InputError
from edgemarket.scenario.forecast import TraceDemand
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import typed_pb2 as pb


def checked_policy(scenario: Scenario, name: str | None = None) -> Policy:
    """Also refuses what could otherwise only fail after the hosts have started."""
    if scenario.traced:
        _check_replay(scenario)
    policy = parse_policy(scenario, name)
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
        briefer.set_up_model(pb.StationSetup(), group)
