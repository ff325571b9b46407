"""Hosts as Ray actors. Import this only inside `ray_session`."""

import time
from collections.abc import Collection, Sequence
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from edgemarket.errors import InputError, RunError
from edgemarket.runtime.host import Host
from edgemarket.runtime.hosts import HostLost, Loss
from edgemarket.wire import host_pb2


class HostActor:
    """Only serialised bytes go in and out."""

    def open(self, opening: bytes) -> None:
        self._host: Host | None = None  # Free the old agents before building the new.
        self._host = Host(host_pb2.OpenRequest.FromString(opening))

    @ray.method(num_returns=2)
    def step(self, host: int, request: bytes, *bundles: dict[int, bytes]) -> tuple[bytes, dict[int, bytes]]:
        """Returns the reply, with only labels for the other hosts' parcels, and those parcels as a bundle."""
        assert self._host is not None
        whole = host_pb2.StepRequest.FromString(request)
        whole.parcels.extend(host_pb2.Parcel.FromString(bundle[host]) for bundle in bundles)
        reply = host_pb2.StepReply()
        bundle = {}
        reply.CopyFrom(self._host.step(whole))
        for parcel in reply.parcels:
            if parcel.destination:
                bundle[parcel.destination] = parcel.SerializeToString()
                del parcel.envelopes[:]
        return reply.SerializeToString(), bundle


class RayHosts:
    """Bundles pass from host to host by reference; the coordinator never opens them."""

    trusted = True
    outdated: Collection[int] = ()

    def __init__(self, deadline_s: float) -> None:
        self._deadline_s = deadline_s
        self._actor_class: Any = ray.remote(HostActor)
        self._actors: dict[int, Any] = {}
        self._bundles: dict[int, dict[int, Any]] = {}  # By round, then by the host that wrote them.
        self.node_of: dict[int, str] = {}

    def cores(self) -> int:
        return max(int(ray.cluster_resources().get("CPU", 1)), 1)

    def open(self, openings: Sequence[host_pb2.OpenRequest]) -> None:
        self._bundles.clear()
        nodes = sorted(
            node["NodeID"] for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")
        )
        for host in (opening.host for opening in openings if opening.host not in self._actors):
            options: dict[str, Any] = {"num_cpus": 0}  # There may be many more hosts than cores.
            if nodes:
                self.node_of[host] = nodes[(host - 1) % len(nodes)]
                options["scheduling_strategy"] = NodeAffinitySchedulingStrategy(self.node_of[host], soft=True)
            self._actors[host] = self._actor_class.options(**options).remote()
        calls = {
            opening.host: self._actors[opening.host].open.remote(opening.SerializeToString())
            for opening in openings
        }
        starting_s = 30 + 3 * len(calls)  # This is not their silence.
        self._gather(calls, self._deadline_s + starting_s)

    def step(self, requests: dict[int, host_pb2.StepRequest]) -> dict[int, host_pb2.StepReply]:
        calls = {}
        for host, request in requests.items():
            self._bundles = {
                number: self._bundles.get(number, {}) for number in (request.round - 1, request.round)
            }
            bundles = [
                self._bundles[request.round - 1][parcel.origin] for parcel in request.parcels if parcel.origin
            ]
            calls[host], self._bundles[request.round][host] = self._actors[host].step.remote(
                host, request.SerializeToString(), *bundles
            )
        replies = self._gather(calls, self._deadline_s)
        return {host: host_pb2.StepReply.FromString(reply) for host, reply in replies.items()}

    def _gather(self, calls: dict[int, Any], deadline_s: float) -> dict[int, Any]:
        until = time.monotonic() + deadline_s
        results = {}
        dead = []
        silent = []
        for host, call in calls.items():
            try:
                results[host] = ray.get(call, timeout=max(until - time.monotonic(), 0.1))
            except ray.exceptions.GetTimeoutError:
                silent.append(host)
            except ray.exceptions.RayTaskError as error:
                if isinstance(error.cause, InputError):
                    raise error.cause from None
                if not isinstance(error.cause, ray.exceptions.RayError):
                    raise RunError(f"Host {host} failed: {error}") from None
                dead.append(host)  # A bundle that it needed was lost with its writer.
            except ray.exceptions.RayError:
                dead.append(host)
        for host in dead + silent:
            ray.kill(self._actors.pop(host))
        if silent:
            raise HostLost(silent, "its host gave no answer in time", Loss.SILENT)
        if dead:
            raise HostLost(dead, "its host died")
        return results

    def close(self) -> None:
        self._bundles.clear()
        while self._actors:
            ray.kill(self._actors.popitem()[1])
