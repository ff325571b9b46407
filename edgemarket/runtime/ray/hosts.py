"""Hosts as Ray actors. Import this only inside `ray_session`."""

import gc
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any

import numpy as np
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from edgemarket.errors import InputError, RunError
from edgemarket.runtime.host import Host, HostLost, Hosts, Loss, raise_together
from edgemarket.runtime.ray.environment import BETWEEN_MACHINES
from edgemarket.runtime.ray.health import LOOK_EVERY_S, RayHealthCheck, answering, cause_of
from edgemarket.runtime.usage import CpuClock
from edgemarket.system.machine import give_back_memory, spare_bytes
from edgemarket.wire import host_pb2

_STARTING_S = 60
_NEW_OBJECTS_A_SCAN = 2_000_000  # Or the collector would scan each round's mail, which has no cycles.
# Without shards all hosts write to each other, and a call costs more than a smaller parcel does in the driver.
_WORTH_A_CALL_BYTES = 50_000
_MAIL_WAIT_S = 1.0  # Then the driver asks whether its writer is still there.


class HostActor:
    """A parcel for another actor is sent straight to it, and the driver is given only its label."""

    def __init__(self) -> None:
        self._arrival = threading.Condition()
        self._delivered: dict[tuple[str, int, int], bytes] = {}  # By run, round of writing and writer.

    def node(self) -> str:
        return ray.get_runtime_context().get_node_id()

    def open(self, opening: bytes, peers: dict[int, Any], least_direct_bytes: int) -> float:
        """`peers` are the actors that it may write to, by host. Returns the CPU time taken."""
        gc.set_threshold(_NEW_OBJECTS_A_SCAN)
        self._peers, self._least_direct_bytes, self._clock = peers, least_direct_bytes, CpuClock()
        self._host: Host | None = None  # Free the old agents before building the new.
        self._host = Host(host_pb2.OpenRequest.FromString(opening))
        return self._clock.lap()

    @ray.method(concurrency_group="mail")
    def deliver(self, run: str, written_in: int, origin: int, parcel: bytes) -> None:
        with self._arrival:
            self._delivered[run, written_in, origin] = parcel
            self._arrival.notify()

    def step(self, request: bytes, writers: list[int]) -> bytes | None:
        """None if the parcel of one of the `writers` has not come yet."""
        answer = self._answer(host_pb2.StepRequest.FromString(request), writers)
        give_back_memory(len(answer or b""))
        return answer

    def _answer(self, request: host_pb2.StepRequest, writers: list[int]) -> bytes | None:
        assert self._host is not None
        if not self._fill_parcels(request, writers):
            return None
        reply = host_pb2.StepReply()
        reply.CopyFrom(self._host.step(request))
        for parcel in reply.parcels:
            if parcel.destination in self._peers and parcel.ByteSize() >= self._least_direct_bytes:
                label = request.run, request.round, parcel.origin
                self._peers[parcel.destination].deliver.remote(*label, parcel.SerializeToString())
                del parcel.envelopes[:]
        reply.cpu_s = self._clock.lap()
        return reply.SerializeToString()

    def _fill_parcels(self, request: host_pb2.StepRequest, writers: list[int]) -> bool:
        """The round's parcels are kept, since it may be called again. Older ones are dropped."""
        run, written_in = request.run, request.round - 1
        empty = {(run, written_in, one.origin): one for one in request.parcels if one.origin in writers}
        with self._arrival:
            for label in [one for one in self._delivered if one[0] != run or one[1] < written_in]:
                del self._delivered[label]
            if not self._arrival.wait_for(lambda: empty.keys() <= self._delivered.keys(), _MAIL_WAIT_S):
                return False
            for label, parcel in empty.items():
                parcel.ParseFromString(self._delivered[label])
        return True


class RayHosts(Hosts):
    def __init__(self, deadline_s: float) -> None:
        self._deadline_s = deadline_s
        self._health = RayHealthCheck()
        # Ray's log of each call, for its dashboard, would take the driver as long as the call.
        options: dict[str, Any] = {"concurrency_groups": {"mail": 1}, "enable_task_events": False}
        self._actor_class: Any = ray.remote(**options)(HostActor)
        self._actors: dict[int, Any] = {}
        self._places: dict[int, str] = {}

    def cores(self) -> int:
        return max(int(ray.cluster_resources().get("CPU", 1)), 1)

    def spare_bytes(self) -> int:
        """Hosts are dealt evenly, so the tightest node counts. Nodes on this machine share its memory."""
        nodes, here = _working_nodes(), ray.util.get_node_ip_address()
        near = sum(node["NodeManagerAddress"] == here for node in nodes)
        return len(nodes) * min(
            spare_bytes() // near
            if node["NodeManagerAddress"] == here
            else int(node["Resources"].get("memory", spare_bytes()))
            for node in nodes
        )

    def open(self, openings: Sequence[host_pb2.OpenRequest]) -> None:
        self._health.check()
        hosts = {opening.host for opening in openings}
        if new := sorted(hosts - self._actors.keys()):
            self._start(new)
        has_shards = any(setup.HasField("shard") for opening in openings for setup in opening.agents)
        calls = {}
        for opening in openings:
            known = hosts.intersection(np.frombuffer(opening.hosts, "<i4").tolist()) - {opening.host}
            calls[opening.host] = self._actors[opening.host].open.remote(
                opening.SerializeToString(),
                {host: self._actors[host] for host in known},
                0 if has_shards else _WORTH_A_CALL_BYTES,
            )
        self.usage.add_round(self._gather(calls, self._deadline_s + _STARTING_S).values())

    def _start(self, hosts: list[int]) -> None:
        nodes = _working_nodes(after_a_loss=not self._places.keys().isdisjoint(hosts))
        for host in hosts:
            self._actors[host] = self._actor_on(nodes[(host - 1) % len(nodes)])
        allowed_s = max(_STARTING_S, self._deadline_s / 2) + 3 * len(hosts)
        try:
            node_of = self._gather({host: self._actors[host].node.remote() for host in hosts}, allowed_s)
        except HostLost as lost:
            if any(how is Loss.SILENT for how, _ in lost.losses.values()):  # No fault of their agents'.
                raise RunError(f"Ray did not start its hosts within {allowed_s:.0f} s.") from None
            self.close()  # So that the next try asks them all again.
            raise
        address = {node["NodeID"]: node["NodeManagerAddress"] for node in ray.nodes()}
        self._places |= {host: f"node {node[:8]} at {address[node]}" for host, node in node_of.items()}

    def _actor_on(self, node: dict[str, Any]) -> Any:
        # There may be many more hosts than cores. Ray heeds only a hard affinity for an actor that takes none.
        home = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
        is_far = node["NodeManagerAddress"] != ray.util.get_node_ip_address()
        tuning = {"env_vars": BETWEEN_MACHINES} if is_far else None
        return self._actor_class.options(num_cpus=0, scheduling_strategy=home, runtime_env=tuning).remote()

    def place(self, host: int) -> str | None:
        return self._places.get(host)

    def step(self, requests: dict[int, host_pb2.StepRequest]) -> dict[int, host_pb2.StepReply]:
        until, replies = time.monotonic() + self._deadline_s, dict[int, host_pb2.StepReply]()
        while left := {host: request for host, request in requests.items() if host not in replies}:
            calls = {
                host: self._actors[host].step.remote(request.SerializeToString(), self._writers(request))
                for host, request in left.items()
            }
            for host, reply in self._gather(calls, until - time.monotonic()).items():
                if reply is not None:
                    replies[host] = host_pb2.StepReply.FromString(reply)
            if late := [request for host, request in left.items() if host not in replies]:
                self._check_writers(late, until)
        self.usage.add_round([reply.cpu_s for reply in replies.values()])
        return {host: replies[host] for host in requests}

    def _writers(self, request: host_pb2.StepRequest) -> list[int]:
        """The actors that have sent their parcels themselves."""
        return [one.origin for one in request.parcels if one.origin in self._actors and not one.envelopes]

    def _check_writers(self, late: list[host_pb2.StepRequest], until: float) -> None:
        """A host may be lost between its reply and the delivery of its mail. It is then to blame, not the reader."""
        writers = {writer for request in late for writer in self._writers(request)}
        self._gather({host: self._actors[host].node.remote() for host in writers}, until - time.monotonic())
        if time.monotonic() > until:
            readers = {parcel.destination for request in late for parcel in request.parcels}
            raise HostLost(readers, "its mail from other hosts did not come in time", Loss.SILENT)

    def _gather(self, calls: dict[int, Any], deadline_s: float) -> dict[int, Any]:
        until = time.monotonic() + deadline_s
        results, losses = {}, []
        for host, call in calls.items():
            try:
                results[host] = self._result(call, until)
            except ray.exceptions.RayError as error:
                self._health.check()
                losses.append(_as_loss(host, error))
                ray.kill(self._actors.pop(host))
        raise_together(losses)
        return results

    def _result(self, call: Any, until: float) -> Any:
        while (left_s := until - time.monotonic()) > LOOK_EVERY_S:
            self._health.check_if_due()
            with suppress(ray.exceptions.GetTimeoutError):
                return ray.get(call, timeout=LOOK_EVERY_S)
        return ray.get(call, timeout=max(left_s, 0.1))

    def close(self) -> None:
        with suppress(RunError):  # A dead Ray has nothing left to end, and would not answer.
            self._health.check()
            while self._actors:
                ray.kill(self._actors.popitem()[1])


def _working_nodes(after_a_loss: bool = False) -> list[dict[str, Any]]:
    """Those with cores, if there are any: a head without is kept for the coordinator."""
    alive = sorted((node for node in ray.nodes() if node["Alive"]), key=itemgetter("NodeID"))
    if after_a_loss:
        alive = answering(alive) or alive
    return [node for node in alive if node["Resources"].get("CPU")] or alive


def _as_loss(host: int, error: Exception) -> HostLost:
    if isinstance(error, ray.exceptions.GetTimeoutError):
        return HostLost([host], "its host gave no answer in time", Loss.SILENT)
    if isinstance(error, ray.exceptions.RayTaskError):
        if isinstance(error.cause, InputError):
            raise error.cause from None
        raise RunError(f"Host {host} failed: {error}") from None
    how = Loss.OUT_OF_MEMORY if isinstance(error, ray.exceptions.OutOfMemoryError) else Loss.DIED
    return HostLost([host], f"its host died: {cause_of(error)}", how)
