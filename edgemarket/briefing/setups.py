"""What each agent is told when it starts."""

from collections.abc import Iterator

import numpy as np

from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.flow import FlowBriefer
from edgemarket.briefing.policy import Policy
from edgemarket.kernels.forecast import half_lives
from edgemarket.kernels.market.leasing import LEAST_COST_PER_GB
from edgemarket.runtime.party import apply_settings
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import OperatorSettings
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, PROVIDER, STATION

_LEAST_VALUE_OF_TIME = 1e-9
_LOCAL_REQUESTS = 4.0 ** np.arange(10)


def agent_setups(briefer: Briefer, policy: Policy) -> list[pb.AgentSetup]:
    scenario, roster = briefer.scenario, briefer.roster
    setups = [
        *(operator_setup(scenario, number) for number in roster.operators.tolist()),
        *(provider_setup(scenario, number) for number in roster.providers.tolist()),
        *_station_setups(briefer, policy),
    ]
    if policy.learns:
        set_up_learning(briefer, setups)
    return setups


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


def _station_setups(briefer: Briefer, policy: Policy) -> Iterator[pb.AgentSetup]:
    scenario, stations, audiences = briefer.scenario, briefer.scenario.stations, briefer.audiences()
    operators = [scenario.operator_settings(number) for number in range(len(stations.operators))]
    leased_bytes = briefer.leased_bytes()
    for group in briefer.groups:
        shared = pb.StationSetup(
            operators=len(stations.operators),
            providers=len(scenario.contents.providers),
            epoch_s=scenario.settings.epoch_s,
        )
        if policy.score_class:
            shared.policy.CopyFrom(policy.score_class)
        briefer.set_up_model(shared, group)
        for station in group.tolist():
            near = briefer.near(station)
            setup = pb.AgentSetup(address=STATION + station, name=scenario.agents[STATION + station])
            setup.station = shared
            mine = setup.station
            mine.operator = stations.operator[station]
            mine.charges_fee = bool(operators[mine.operator].replacement_fee)
            mine.backhaul_s_per_gb = _backhaul_s_per_gb(operators[mine.operator])
            mine.own_bytes = stations.cache_bytes[station] - leased_bytes[station]
            mine.neighbours = near
            mine.audience = audiences[station]
            mine.cache_bytes = stations.cache_bytes[near]
            briefer.set_up_zones(mine, station, near)
            yield setup


def _backhaul_s_per_gb(operator: OperatorSettings) -> float:
    value_of_time = max(operator.value_of_time, _LEAST_VALUE_OF_TIME)
    return max(operator.backhaul_cost_per_gb / value_of_time, LEAST_COST_PER_GB)


def set_up_learning(briefer: Briefer, setups: list[pb.AgentSetup]) -> None:
    assert isinstance(briefer, FlowBriefer)
    scenario, settings, roster = briefer.scenario, briefer.settings, briefer.roster
    setup_of = {setup.address: setup for setup in setups}
    network_of = scenario.network[roster.operator_of]
    for network in np.unique(scenario.network).tolist():
        group = roster.stations[network_of[roster.stations] == network]
        rules = pb.Learning(
            step_s=settings.step_s,
            half_lives=half_lives.choices(settings.half_life_steps),
            local_requests=settings.trace.if_set("local_requests") or _LOCAL_REQUESTS,
            depth_bytes=int(
                max(roster.cache_bytes[group].max(initial=0), briefer.peers_bytes(network_of == network))
            ),
        )
        operators = roster.operators[scenario.network[roster.operators] == network]
        for operator in operators.tolist():
            own = setup_of[OPERATOR + operator].operator
            own.learning = rules
            own.stations = group[roster.operator_of[group] == operator]
        for station in group.tolist():
            learning = setup_of[STATION + station].station.learning
            learning.rules = rules
            learning.operators, learning.zones = operators, briefer.zones[station]
            learning.prefetch_price = settings.placement.prefetch_price
