"""Holding the talks between the operators' agents."""

from typing import Any, NamedTuple

from edgemarket.briefing.setups import operator_setup
from edgemarket.coordinator import negotiation
from edgemarket.coordinator.capabilities import Capability
from edgemarket.coordinator.negotiation import Game, Talks
from edgemarket.coordinator.rounds import NoValidAnswer
from edgemarket.engine.deployment import LOCAL, Launch, deploy
from edgemarket.engine.recovery import RetryBudget
from edgemarket.errors import RunError
from edgemarket.runtime.driver import MailLog, RoundDriver
from edgemarket.runtime.host import HostLost
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import EVERYONE, OperatorSettings, PostedRates, party_keys
from edgemarket.studies.negotiation.coalitions import Achieved
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, Post


class Held(NamedTuple):
    talks: Talks
    protocol: str
    incidents: list[pb.Incident]


def posted_rates(scenario: Scenario) -> dict[str, Any]:
    """No key that is set for one operator alone has any part in them."""
    for_everyone = OperatorSettings(**party_keys(scenario.settings.operators, EVERYONE))
    posted = scenario.settings.sharing.posted.model_dump(exclude_none=True)
    return for_everyone.model_dump(include=set(PostedRates.model_fields)) | posted


def hold_talks(scenario: Scenario, achieved: Achieved, launch: Launch = LOCAL) -> Held:
    """They are a few hundred small messages, so hosts are started for them only if other parties take part."""
    operators = range(len(scenario.stations.operators))
    public = achieved.game([pb.OperatorSetup(**posted_rates(scenario))] * len(operators))
    news = [Post((OPERATOR + operator,), achieved.prospects(operator)) for operator in operators]
    setups = [operator_setup(scenario, operator) for operator in operators]
    with deploy(scenario, launch if scenario.settings.endpoints else LOCAL) as deployment:
        retries = RetryBudget(scenario.settings.faults.deadline_s, deployment.progress.show)
        causes: list[str] = []
        while not causes:
            try:
                driver = RoundDriver(
                    deployment.hosts, setups, deployment.host_of, job=f"{deployment.name}-talks"
                )
                return _play(scenario, driver, public, news.copy())
            except HostLost as lost:
                causes += retries.spend(lost).values()
            except NoValidAnswer as failure:
                causes.append(
                    f"from {', '.join(scenario.agents[one] for one in failure.addresses)}, {failure}"
                )
    raise RunError(f"The talks broke off: {causes[0]}.")


def _play(scenario: Scenario, driver: RoundDriver, public: Game, news: list[Post]) -> Held:
    log, terms = MailLog(), scenario.settings.sharing
    protocol: str = terms.talks
    older = [agent for agent, able in driver.capabilities.items() if Capability.DEALS not in able]
    if older and protocol == "posted":
        raise NoValidAnswer(older, "it is of a release that knows no posted terms")
    if older and protocol == "simultaneous":
        protocol = "alternating"
        cause = "it is of a release that knows no simultaneous talks, so all took turns"
        log.incidents.append(pb.Incident(agent=older[0], cause=cause))
    talks = driver.play(negotiation.negotiate(protocol, public, terms.close_enough), news, log=log)
    return Held(talks, protocol, log.incidents)
