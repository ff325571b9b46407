"""Hosts as Ray actors. Import this only inside `ray_session`."""

import gc
import time
from collections.abc import Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from edgemarket.errors import InputError, RunError
from edgemarket.runtime.host import Host, HostLost, Hosts, Loss, raise_together
from edgemarket.runtime.ray.environment import BETWEEN_MACHINES, inline_bytes
from edgemarket.runtime.ray.health import LOOK_EVERY_S, RayHealthCheck, answering, cause_of
from edgemarket.system.machine import give_back_memory, spare_bytes
from edgemarket.wire import host_pb2

_STARTING_S = 60
_NEW_OBJECTS_A_SCAN = 2_000_000  # Or the collector would scan each round's mail, which has no cycles.

BulkMail = dict[int, bytes]  # One actor's parcels for the others, by host.


class HostActor:
    """Only serialised bytes go in and out."""

    def node(self) -> str:
        return ray.get_runtime_context().get_node_id()

    def open(self, opening: bytes, actors: set[int]) -> None:
        """`actors` are the hosts that take parcels by reference."""
        self._actors = actors
        gc.set_threshold(_NEW_OBJECTS_A_SCAN)
        self._host: Host | None = None  # Free the old agents before building the new.
        self._host = Host(host_pb2.OpenRequest.FromString(opening))

    @ray.method(num_returns=2)
    def step(self, host: int, request: bytes, *bulk_mails: BulkMail) -> tuple[bytes, BulkMail]:
        answer, bulk_mail = self._answer(host, request, bulk_mails)
        give_back_memory(len(answer))
        return answer, bulk_mail

    def _answer(self, host: int, request: bytes, bulk_mails: Sequence[BulkMail]) -> tuple[bytes, BulkMail]:
        """If the mail for other actors is large, it is returned apart, and the reply keeps only its labels.

        Ray would send small mail through the coordinator too, and whole to each of its readers.
        """
        assert self._host is not None
        whole = host_pb2.StepRequest.FromString(request)
        whole.parcels.extend(host_pb2.Parcel.FromString(bulk_mail[host]) for bulk_mail in bulk_mails)
        reply = host_pb2.StepReply()
        bulk_mail = {}
        reply.CopyFrom(self._host.step(whole))
        for_actors = [parcel for parcel in reply.parcels if parcel.destination in self._actors]
        if sum(parcel.ByteSize() for parcel in for_actors) > inline_bytes():
            for parcel in for_actors:
                bulk_mail[parcel.destination] = parcel.SerializeToString()
                del parcel.envelopes[:]
        return reply.SerializeToString(), bulk_mail


class RayHosts(Hosts):
    """Bulk mail passes from actor to actor by reference; the coordinator never opens it."""

    def __init__(self, deadline_s: float) -> None:
        self._deadline_s = deadline_s
        self._health = RayHealthCheck()
        self._actor_class: Any = ray.remote(HostActor)
        self._actors: dict[int, Any] = {}
        self._bulk_mails: dict[int, dict[int, Any]] = {}  # By round, then by the host that wrote them.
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
        self._bulk_mails.clear()
        self._health.check()
        hosts = {opening.host for opening in openings}
        if new := sorted(hosts - self._actors.keys()):
            self._start(new)
        calls = {
            opening.host: self._actors[opening.host].open.remote(opening.SerializeToString(), hosts)
            for opening in openings
        }
        self._gather(calls, self._deadline_s + _STARTING_S)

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
        calls = {}
        for host, request in requests.items():
            self._bulk_mails = {
                number: self._bulk_mails.get(number, {}) for number in (request.round - 1, request.round)
            }
            bulk_mails = [
                self._bulk_mails[request.round - 1][parcel.origin]
                for parcel in request.parcels
                if parcel.origin in self._actors and not parcel.envelopes
            ]
            calls[host], self._bulk_mails[request.round][host] = self._actors[host].step.remote(
                host, request.SerializeToString(), *bulk_mails
            )
        replies = self._gather(calls, self._deadline_s)
        return {host: host_pb2.StepReply.FromString(reply) for host, reply in replies.items()}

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
        self._bulk_mails.clear()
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
        if not isinstance(error.cause, ray.exceptions.RayError):
            raise RunError(f"Host {host} failed: {error}") from None
        error = error.cause  # Bulk mail that it needed was lost with its writer.
    how = Loss.OUT_OF_MEMORY if isinstance(error, ray.exceptions.OutOfMemoryError) else Loss.DIED
    return HostLost([host], f"its host died: {cause_of(error)}", how)
