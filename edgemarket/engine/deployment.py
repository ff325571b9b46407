"""Starting a runtime's hosts, with other parties' beside them, and assigning the agents to them."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from edgemarket.arrays import MB, Ints, groups
from edgemarket.briefing.shards import cut_into_shards, undelegated_providers
from edgemarket.engine.progress import Progress
from edgemarket.engine.recovery import DropList
from edgemarket.errors import InputError, suggest
from edgemarket.kernels.partition import split_at_most
from edgemarket.results.figures import PolicyRun
from edgemarket.results.folder import SCENARIO
from edgemarket.results.record import Record
from edgemarket.runtime.host import Hosts, LocalHosts
from edgemarket.runtime.ray import cluster
from edgemarket.runtime.ray.session import ray_session
from edgemarket.scenario.scenario import Scenario
from edgemarket.system.machine import cores, spare_bytes
from edgemarket.wire.mail import OPERATOR, PROVIDER, SHARD, STATION, role_of

RUNTIMES = ("ray", "local", "grpc")
_EACH_UP_TO = 16
_MOST_PROCESSES = 256
_HOST_BYTES = 110 * MB  # A process with its kernels loaded, before it has any agents.
_SHARD_HOST_BYTES = 180 * MB  # It also briefs its agents and writes their tables.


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
        return cluster.resolve(self.address)


LOCAL = Launch("local")


@dataclass
class Deployment:
    """Running hosts, and the agents that they have lost."""

    hosts: Hosts
    host_of: dict[int, int]
    runtime: str
    name: str  # Under which other parties file it.
    progress: Progress
    started_s: float  # What starting the runtime took.
    drop_list: DropList = field(default_factory=DropList)
    routed: PolicyRun | None = None  # The last replay in which the agents only planned routes.

    @cached_property
    def outsiders(self) -> list[int]:
        return [address for address, host in self.host_of.items() if host in self.hosts.outside]

    def agents_on(self, host: int) -> list[int]:
        return [
            address
            for address, assigned in self.host_of.items()
            if assigned == host and role_of(address) != SHARD
        ]

    def routes_for(self, scenario: Scenario) -> list[Record]:
        """The records of `routed`, if the agents would do just the same again."""
        done = self.routed
        is_same = done and done.scenario is scenario and done.records[-1].dropped == self.drop_list.listed()
        return done.records if done and is_same else []

    def readmit_hosts(self, epoch: int) -> None:
        """Let in the dropped parties that answer again. Wait for none that an earlier policy has already given up."""
        is_back = cache(self.hosts.is_back)
        self.drop_list.readmit(epoch, lambda address: is_back(self.host_of[address]))
        if not epoch:
            for address, first_epoch, cause, return_epoch in self.drop_list.listed():
                host = self.host_of[address]
                if first_epoch and not return_epoch and host in self.hosts.outside and not is_back(host):
                    self.drop_list.drop([address], 0, cause)

    def hosting(self) -> dict[str, Any]:
        place_of = {host: self.hosts.place(host) for host in sorted(set(self.host_of.values()))}
        nodes = {place for host, place in place_of.items() if place and host not in self.hosts.outside}
        return {
            "runtime": self.runtime,
            "actors": len(place_of),
            "nodes": len(nodes) or 1,
            "hosts_at": dict(Counter(filter(None, place_of.values()))),
        }


@contextmanager
def deploy(scenario: Scenario, launch: Launch) -> Iterator[Deployment]:
    began, progress, settings = time.perf_counter(), Progress(launch.progress), scenario.settings
    remote, connections = {}, []
    if settings.endpoints and launch.runtime != "local":
        from edgemarket.runtime.grpc.connection import connect_to
        from edgemarket.runtime.grpc.endpoints import WithEndpoints

        remote = at_endpoints(scenario)
        connections = [connect_to(*named, settings.faults.deadline_s) for named in settings.endpoints.items()]
    with ExitStack() as stack:
        shard_of = cut_into_shards(scenario)
        if shard_of.any():  # A shard is not spread over hosts.
            apart = shard_of.max() + 1 + len(set(_principals(scenario)) - remote.keys())
        else:
            apart = len(scenario.agents) - len(remote)
        hosts, count = _our_hosts(launch, int(apart), bool(shard_of.any()), settings.faults.deadline_s, stack)
        if connections:
            hosts = WithEndpoints(hosts, connections, progress.show)
        stack.callback(hosts.close)
        first = len(connections) + 1
        ours = (
            assign_shards(scenario, shard_of, first, count)
            if shard_of.any()
            else assign_hosts(scenario, remote, first, count)
        )
        host_of = ours | remote
        yield Deployment(
            hosts, host_of, launch.runtime, _name(scenario, launch), progress, time.perf_counter() - began
        )


def _our_hosts(
    launch: Launch, agents: int, has_shards: bool, deadline_s: float, stack: ExitStack
) -> tuple[Hosts, int]:
    """And how many there are to be. `agents` is the most that could each have their own."""
    wanted = (
        0
        if launch.actors == "auto"
        else agents
        if launch.actors == "each"
        else min(int(launch.actors), agents)
    )
    if launch.runtime == "local":
        return LocalHosts(), wanted or 1
    if wanted > _MOST_PROCESSES:
        raise InputError(
            f"{wanted:,} hosts, each a process, are above the limit of {_MOST_PROCESSES}. Use fewer actors."
        )
    host_bytes = _SHARD_HOST_BYTES if has_shards else _HOST_BYTES
    if launch.runtime == "grpc":
        from edgemarket.runtime.grpc.hosts import GrpcHosts

        return GrpcHosts(deadline_s), _within_memory(wanted, cores(), spare_bytes(), host_bytes)
    stack.enter_context(ray_session(launch.ray_address))
    from edgemarket.runtime.ray.hosts import RayHosts

    hosts = RayHosts(deadline_s)
    usual = agents if agents <= _EACH_UP_TO and not has_shards else hosts.cores()
    return hosts, _within_memory(wanted, usual, hosts.spare_bytes(), host_bytes)


def _within_memory(wanted: int, usual: int, free_bytes: int, host_bytes: int) -> int:
    """Left to us, half of the memory stays free for the agents."""
    fitting = int(free_bytes // host_bytes)
    count = wanted or max(min(usual, fitting // 2), 1)
    if count > fitting:
        advice = f"Use --actors {fitting} or fewer" if fitting else "Use --runtime local"
        raise InputError(
            f"Each host takes {host_bytes / MB:.0f} MB of memory, so {count} would need "
            f"{count * host_bytes / MB:,.0f} MB, and {free_bytes / MB:,.0f} MB are free. {advice}."
        )
    return count


def _name(scenario: Scenario, launch: Launch) -> str:
    """From when the run's folder was begun, so that a resumed run has the same."""
    begun = launch.out and launch.out / SCENARIO
    began_s = begun.stat().st_mtime if begun and begun.exists() else time.time()
    name = scenario.name.encode(errors="replace").decode()  # A file's name need not be text.
    return f"{name}-{datetime.fromtimestamp(began_s, UTC):%Y%m%d-%H%M%S-%f}"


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


def assign_hosts(scenario: Scenario, taken: dict[int, int], first: int, hosts: int) -> dict[int, int]:
    """Neighbours go together, so that most mail stays within a host. An operator joins its stations."""
    stations = scenario.stations
    networks = groups(scenario.sharing.network[stations.operator], len(stations.operators))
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
        if OPERATOR + operator in host_of and (assigned := host_of.get(STATION + int(own[0]))):
            host_of[OPERATOR + operator] = assigned
    return host_of


def assign_shards(scenario: Scenario, shard_of: Ints, first: int, hosts: int) -> dict[int, int]:
    """Each host gets a run of shards, with about as many stations as any other. Parties take the hosts left over."""
    sizes = np.bincount(shard_of)
    if hosts >= len(sizes):
        host = np.arange(len(sizes))
    else:
        host = np.unique((2 * sizes.cumsum() - sizes) * hosts // (2 * len(shard_of)), return_inverse=True)[1]
    host_of = {address: first for address in scenario.agents if address < STATION}
    for place, address in enumerate(_principals(scenario), int(host.max()) + 1):
        host_of[address] = first + place % hosts
    host_of |= enumerate((first + host[shard_of]).tolist(), STATION)
    return host_of | dict(enumerate((first + host).tolist(), SHARD))


def _principals(scenario: Scenario) -> list[int]:
    """The parties that have an agent outside the shards."""
    operators = range(OPERATOR, OPERATOR + len(scenario.stations.operators))
    return [*operators, *(PROVIDER + number for number in undelegated_providers(scenario))]
