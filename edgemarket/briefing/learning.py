"""What stations and operators are told so that they can learn."""

import numpy as np

from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.flow import FlowBriefer
from edgemarket.models import half_lives
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.addresses import OPERATOR, STATION

_LOCAL_REQUESTS = 4.0 ** np.arange(10)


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
