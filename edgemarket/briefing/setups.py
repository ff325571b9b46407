"""What each agent is told when it starts."""

from collections.abc import Iterator

import numpy as np

from edgemarket.arrays import Ints
from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.flow import FlowBriefer
from edgemarket.briefing.policy import Policy
from edgemarket.kernels.forecast import half_lives
from edgemarket.kernels.market.leasing import LEAST_COST_PER_GB
from edgemarket.plugins import is_class_name
from edgemarket.runtime.party import apply_settings
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import OperatorSettings, Settings
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, PROVIDER, STATION

_LEAST_VALUE_OF_TIME = 1e-9
_LOCAL_REQUESTS = 4.0 ** np.arange(10)


def agent_setups(briefer: Briefer, policy: Policy) -> list[pb.AgentSetup]:
    """For a run with one coordinator."""
    depth_bytes = learning_depths(briefer) if policy.learns else None
    return [
        *party_setups(briefer, policy, briefer.bare_roster.providers, depth_bytes),
        *station_setups(briefer, policy.score_class, depth_bytes, bool(policy.act_class)),
    ]


def party_setups(
    briefer: Briefer, policy: Policy, providers: Ints, depth_bytes: Ints | None
) -> Iterator[pb.AgentSetup]:
    """The operators that are up, and these providers. `depth_bytes` is given if stations learn."""
    scenario, roster = briefer.scenario, briefer.bare_roster
    for number in roster.operators.tolist():
        setup = operator_setup(scenario, number)
        if depth_bytes is not None:
            setup.operator.learning = _learning_rules(briefer.settings, depth_bytes[number])
            setup.operator.stations = roster.stations[roster.operator_of[roster.stations] == number]
        if policy.act_class:
            _set_up_scoring(setup.operator, scenario, policy.act_class)
        yield setup
    yield from (provider_setup(scenario, number) for number in providers.tolist())


def _set_up_scoring(setup: pb.OperatorSetup, scenario: Scenario, act_class: pb.Plugin) -> None:
    # A trained policy expects these, whatever the scenario sets.
    setup.learning.half_lives = half_lives.HALF_LIVES
    setup.scoring.candidates = scenario.settings.placement.candidates
    setup.scoring.cache_bytes = scenario.stations.cache_bytes[setup.stations]
    if is_class_name(act_class.name):
        setup.scoring.policy.CopyFrom(act_class)


def provider_setup(scenario: Scenario, number: int) -> pb.AgentSetup:
    setup = pb.AgentSetup(address=PROVIDER + number, name=scenario.agents[PROVIDER + number])
    setup.provider.epochs = scenario.epochs
    apply_settings(setup.provider, scenario.provider_settings(number), scenario.module_sources)
    return setup


def operator_setup(scenario: Scenario, number: int) -> pb.AgentSetup:
    setup = pb.AgentSetup(address=OPERATOR + number, name=scenario.agents[OPERATOR + number])
    market = scenario.settings.market
    setup.operator.providers = len(scenario.contents.providers)
    setup.operator.bid_levels = market.bid_levels or 0
    setup.operator.ascending = market.auction == "ascending"
    apply_settings(setup.operator, scenario.operator_settings(number), scenario.module_sources)
    return setup


def station_setups(
    briefer: Briefer, score_class: pb.Plugin | None, depth_bytes: Ints | None, operators_score: bool
) -> Iterator[pb.AgentSetup]:
    scenario, stations, audiences = briefer.scenario, briefer.scenario.stations, briefer.audiences()
    operators = [scenario.operator_settings(number) for number in range(len(stations.operators))]
    leased_bytes = briefer.leased_bytes()
    for group in briefer.groups:
        shared = pb.StationSetup(
            operators=len(stations.operators),
            providers=len(scenario.contents.providers),
            epoch_s=scenario.settings.epoch_s,
        )
        if score_class:
            shared.policy.CopyFrom(score_class)
        if depth_bytes is not None:
            shared.learning = _station_learning(briefer, stations.operator[group[0]], depth_bytes)
        if operators_score:
            shared.learning.operators = ()
        briefer.set_up_model(shared, group)
        for station in group.tolist():
            near = briefer.near(station)
            setup = pb.AgentSetup(address=STATION + station, name=scenario.agents[STATION + station])
            setup.station = shared
            mine = setup.station
            mine.operator = stations.operator[station]
            if score_class:
                mine.id = stations.ids[station]
            mine.charges_fee = bool(operators[mine.operator].replacement_fee)
            mine.backhaul_s_per_gb = backhaul_s_per_gb(operators[mine.operator])
            mine.own_bytes = stations.cache_bytes[station] - leased_bytes[station]
            mine.neighbours = near
            mine.audience = audiences[station]
            mine.cache_bytes = stations.cache_bytes[near]
            briefer.set_up_zones(mine, station, near)
            if depth_bytes is not None:
                assert isinstance(briefer, FlowBriefer)
                mine.learning.zones = briefer.topology.zone_numbers(briefer.zones[station])
            yield setup


def backhaul_s_per_gb(operator: OperatorSettings) -> float:
    value_of_time = max(operator.value_of_time, _LEAST_VALUE_OF_TIME)
    return max(operator.backhaul_cost_per_gb / value_of_time, LEAST_COST_PER_GB)


def learning_depths(briefer: Briefer) -> Ints:
    """By operator: the most storage that one request can draw on in its network."""
    assert isinstance(briefer, FlowBriefer)
    scenario = briefer.scenario
    network_of = scenario.sharing.network
    depth_bytes = np.zeros_like(network_of)
    for network in np.unique(network_of).tolist():
        members = network_of[scenario.stations.operator] == network
        largest_bytes = scenario.stations.cache_bytes[members & briefer.topology.up].max(initial=0)
        depth_bytes[network_of == network] = max(largest_bytes, briefer.peers_bytes(members))
    return depth_bytes


def _learning_rules(settings: Settings, depth_bytes: int) -> pb.Learning:
    return pb.Learning(
        step_s=settings.step_s,
        half_lives=half_lives.choices(settings.half_life_steps),
        local_requests=settings.trace.if_set("local_requests") or _LOCAL_REQUESTS,
        depth_bytes=depth_bytes,
    )


def _station_learning(briefer: Briefer, operator: int, depth_bytes: Ints) -> pb.StationLearning:
    """What all the stations of that operator's network share."""
    network = briefer.scenario.sharing.network
    return pb.StationLearning(
        rules=_learning_rules(briefer.settings, depth_bytes[operator]),
        operators=np.flatnonzero(
            (network == network[operator]) & briefer.topology.is_up(OPERATOR, len(network))
        ),
        prefetch_price=briefer.settings.placement.prefetch_price,
    )
