"""Calling the sidecars of real caches, all servers at once. One that does not answer holds up no other."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import grpc

from edgemarket.errors import InputError
from edgemarket.live.sidecar.inventory import InventoryReplica
from edgemarket.runtime.grpc.connection import connect_to
from edgemarket.scenario.settings import Endpoint
from edgemarket.wire import caches_pb2_grpc
from edgemarket.wire import typed_pb2 as pb

_DEADLINE_S = 10.0


class CacheUpdate(NamedTuple):
    view: pb.CacheView
    changes: list[pb.CopyChange]


class SidecarClient:
    def __init__(self, servers: Mapping[str, Endpoint]) -> None:
        """Each server's `agents` are the whole names of its stations."""
        self._stations = {name: server.agents for name, server in servers.items()}
        self._connections = {
            name: connect_to(name, server, _DEADLINE_S, caches_pb2_grpc.CachesStub)
            for name, server in servers.items()
        }
        self.replicas = {
            station: InventoryReplica() for server in servers.values() for station in server.agents
        }
        self.troubles: dict[str, str] = {}  # Of the servers that failed the last call.

    def look(self, wait_s: float = 0.0, take_visits: bool = False) -> dict[str, CacheUpdate]:
        def request(stations: list[str]) -> pb.LookRequest:
            since = {station: self.replicas[station].view.bookmark for station in stations}
            return pb.LookRequest(since=since, wait_s=wait_s, take_visits=take_visits)

        return {
            station: CacheUpdate(reply.caches[station], self.replicas[station].update(reply.caches[station]))
            for stations, reply in self._call("Look", request)
            for station in stations
            if station in reply.caches
        }

    def follow(self, orders: Mapping[str, pb.CacheOrder]) -> None:
        def request(stations: list[str]) -> pb.FollowRequest:
            return pb.FollowRequest(orders={name: orders[name].proto for name in stations if name in orders})

        list(self._call("Follow", request))

    def purge(self, urls: Sequence[str]) -> dict[str, int]:
        """By station that answered: how many copies it had."""
        replies = self._call("Purge", lambda _: pb.PurgeRequest(urls=urls))
        return {
            name: reply.copies[name]
            for stations, reply in replies
            for name in stations
            if name in reply.copies
        }

    def _call(self, method: str, request: Callable[[list[str]], Any]) -> Iterator[tuple[list[str], Any]]:
        calls = {
            name: connection.call(method, request(self._stations[name]), _DEADLINE_S)
            for name, connection in self._connections.items()
        }
        self.troubles = {}
        for name, call in calls.items():
            try:
                yield self._stations[name], call.result()
            except grpc.RpcError as error:
                self._connections[name].disconnect()  # gRPC would wait ever longer before it tried again.
                try:
                    self.troubles[name] = self._connections[name].cause(error)
                except InputError as refusal:
                    self.troubles[name] = str(refusal)

    def close(self) -> None:
        for connection in self._connections.values():
            connection.disconnect()
