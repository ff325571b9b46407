"""Which host each agent lives on."""

import numpy as np

from edgemarket.arrays import groups
from edgemarket.errors import InputError
from edgemarket.models.partition import split_at_most
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire.addresses import OPERATOR, STATION


def at_endpoints(scenario: Scenario) -> dict[int, int]:
    host_of: dict[int, int] = {}
    for host, (name, endpoint) in enumerate(scenario.settings.endpoints.items(), 1):
        for pattern in endpoint.agents:
            for address in scenario.agents_matching(pattern, f"endpoints.{name}.agents"):
                if host_of.setdefault(address, host) != host:
                    raise InputError(
                        f"endpoints.{name}: {scenario.agents[address]} is already at another endpoint."
                    )
    return host_of


def pack(scenario: Scenario, taken: dict[int, int], first: int, hosts: int) -> dict[int, int]:
    """Neighbours go together, so that most mail stays within a host. An operator joins its stations."""
    stations = scenario.stations
    networks = groups(scenario.network[stations.operator], len(stations.operators))
    in_line = np.concatenate(
        [part for members in networks for part in split_at_most(stations.position_m, members, 16)]
    )
    line = [address for address in (STATION + in_line).tolist() if address not in taken]
    parties = [address for address in scenario.agents if address < STATION and address not in taken]
    if hosts >= len(line):
        everyone = line + parties
        return {address: first + place % hosts for place, address in enumerate(everyone)}
    host_of = {address: first + place * hosts // len(line) for place, address in enumerate(line)}
    for place, address in enumerate(parties):
        host_of[address] = first + place % hosts
    for operator, own in enumerate(groups(stations.operator, len(stations.operators))):
        if OPERATOR + operator in host_of and (home := host_of.get(STATION + int(own[0]))):
            host_of[OPERATOR + operator] = home
    return host_of
