"""Choosing a runtime, and which host each agent lives on."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from edgemarket.arrays import groups
from edgemarket.errors import InputError, suggest
from edgemarket.models.partition import split_at_most
from edgemarket.results.record import Dropped
from edgemarket.runtime import standing_ray
from edgemarket.runtime.hosts import Hosts, LocalHosts
from edgemarket.runtime.processes import cores
from edgemarket.runtime.ray_session import ray_session
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire.addresses import OPERATOR, STATION

RUNTIMES = ("ray", "local", "grpc")
_EACH_UP_TO = 16
_MOST_PROCESSES = 256


@dataclass(frozen=True)
class Launch:
    """How a command is carried out: where its agents live, where its result goes, and who hears of progress."""

    runtime: str = "ray"
    actors: int | str = "auto"
    address: str | None = None
    out: Path | None = None
    resume: bool = False
    progress: Callable[[str, float], None] = lambda doing, share_done: None

    def __post_init__(self) -> None:
        if self.runtime not in RUNTIMES:
            raise InputError(
                f"The runtime '{self.runtime}' is not one of {', '.join(RUNTIMES)}.{suggest(self.runtime, RUNTIMES)}"
            )
        is_count = str(self.actors).isdecimal() and int(self.actors) > 0
        if not is_count and self.actors not in ("auto", "each"):
            raise InputError(f"actors must be auto, each or a positive number, not '{self.actors}'.")
        if self.address and self.runtime != "ray":
            raise InputError(
                f"An address names a Ray cluster, so it does not go with the {self.runtime} runtime."
            )

    @property
    def ray_address(self) -> str | None:
        return standing_ray.resolve(self.address)


LOCAL = Launch("local")


@dataclass
class Deployment:
    """Running hosts, and the agents that they have lost for good."""

    hosts: Hosts
    host_of: dict[int, int]
    launch: Launch
    started_s: float  # What starting the runtime took.
    dropped: dict[int, Dropped] = field(default_factory=dict)

    def drop(self, addresses: Iterable[int], first_epoch: int, cause: str) -> None:
        self.dropped |= {address: Dropped(address, first_epoch, cause) for address in addresses}

    def hosting(self) -> dict[str, str | int]:
        nodes = len(set(getattr(self.hosts, "node_of", {}).values())) or 1
        return {"runtime": self.launch.runtime, "actors": len(set(self.host_of.values())), "nodes": nodes}


@contextmanager
def deploy(scenario: Scenario, launch: Launch) -> Iterator[Deployment]:
    settings = scenario.settings
    began = time.perf_counter()
    remote = _remote_agents(scenario) if launch.runtime == "grpc" else {}
    ours = len(scenario.agents) - len(remote)
    wanted = _hosts_asked_for(launch, ours)
    with ExitStack() as stack:
        hosts: Hosts
        if launch.runtime == "ray":
            stack.enter_context(ray_session(launch.ray_address))
            from edgemarket.runtime.ray_hosts import RayHosts

            hosts = RayHosts(settings.faults.deadline_s)
            usual = ours if ours <= _EACH_UP_TO else hosts.cores()
        elif launch.runtime == "grpc":
            from edgemarket.runtime.grpc_hosts import GrpcHosts

            hosts = GrpcHosts(settings.endpoints, settings.faults.deadline_s)
            usual = cores()
        else:
            hosts = LocalHosts()
            usual = 1
        stack.callback(hosts.close)
        first = len(settings.endpoints) + 1 if remote else 1
        host_of = remote | _pack(scenario, remote, first, wanted or usual)
        yield Deployment(hosts, host_of, launch, time.perf_counter() - began)


def _hosts_asked_for(launch: Launch, agents: int) -> int | None:
    if launch.actors == "auto":
        return None
    count = agents if launch.actors == "each" else min(int(launch.actors), agents)
    if count > _MOST_PROCESSES and launch.runtime != "local":
        raise InputError(
            f"{count:,} hosts, each a process, are above the limit of {_MOST_PROCESSES}. Use fewer actors."
        )
    return count


def _remote_agents(scenario: Scenario) -> dict[int, int]:
    host_of: dict[int, int] = {}
    for host, (name, endpoint) in enumerate(scenario.settings.endpoints.items(), 1):
        for pattern in endpoint.agents:
            for address in scenario.agents_matching(pattern, f"endpoints.{name}.agents"):
                if host_of.setdefault(address, host) != host:
                    raise InputError(
                        f"endpoints.{name}: {scenario.agents[address]} is already at another endpoint."
                    )
    return host_of


def _pack(scenario: Scenario, taken: dict[int, int], first: int, hosts: int) -> dict[int, int]:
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
