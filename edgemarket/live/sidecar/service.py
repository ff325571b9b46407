"""The `Caches` service of protos/edgemarket/wire/caches.proto."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import grpc

from edgemarket.errors import InputError
from edgemarket.live.sidecar.sidecar import Sidecar
from edgemarket.wire import caches_pb2_grpc
from edgemarket.wire import typed_pb2 as pb

_LONGEST_WAIT_S, _GLANCE_S = 5.0, 0.005


class CacheService(caches_pb2_grpc.CachesServicer):
    def __init__(self, sidecars: Mapping[str, Sidecar]) -> None:
        self._sidecars = sidecars

    def add_to(self, server: grpc.Server) -> None:
        caches_pb2_grpc.add_CachesServicer_to_server(self, server)

    def Look(self, request: pb.LookRequest, context: Any) -> pb.LookReply:
        wanted = [
            (name, sidecar, request.since[name])
            for name, sidecar in self._sidecars.items()
            if name in request.since
        ]
        until_s = time.monotonic() + min(request.wait_s, _LONGEST_WAIT_S)
        while time.monotonic() < until_s and all(
            sidecar.inventory.bookmark == mark for _, sidecar, mark in wanted
        ):
            time.sleep(_GLANCE_S)
        with _told_to_caller(context):
            return pb.LookReply(
                caches={name: sidecar.look(mark, request.take_visits) for name, sidecar, mark in wanted}
            )

    def Follow(self, request: pb.FollowRequest, context: Any) -> pb.FollowReply:
        with _told_to_caller(context):
            for name in self._sidecars.keys() & request.orders:
                self._sidecars[name].follow(pb.CacheOrder.of(request.orders[name]))
        return pb.FollowReply()

    def Purge(self, request: pb.PurgeRequest, context: Any) -> pb.PurgeReply:
        with _told_to_caller(context):
            return pb.PurgeReply(
                copies={name: sidecar.purge(request.urls) for name, sidecar in self._sidecars.items()}
            )


@contextmanager
def _told_to_caller(context: Any) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
    except OSError as error:
        context.abort(grpc.StatusCode.INTERNAL, str(error))
