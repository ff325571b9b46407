"""The `Caches` service of protos/edgemarket/wire/caches.proto."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import grpc

from edgemarket.errors import InputError
from edgemarket.live.sidecar.sidecar import Keeper
from edgemarket.wire import caches_pb2_grpc
from edgemarket.wire import typed_pb2 as pb

_LONGEST_WAIT_S, _GLANCE_S = 5.0, 0.005


class CacheService(caches_pb2_grpc.CachesServicer):
    def __init__(self, keepers: Mapping[str, Keeper]) -> None:
        self._keepers = keepers

    def add_to(self, server: grpc.Server) -> None:
        caches_pb2_grpc.add_CachesServicer_to_server(self, server)

    def Look(self, request: pb.LookRequest, context: Any) -> pb.LookReply:
        wanted = [
            (name, keeper, request.since[name])
            for name, keeper in self._keepers.items()
            if name in request.since
        ]
        until_s = time.monotonic() + min(request.wait_s, _LONGEST_WAIT_S)
        while time.monotonic() < until_s and all(
            keeper.inventory.bookmark == mark for _, keeper, mark in wanted
        ):
            time.sleep(_GLANCE_S)
        with _told_to_caller(context):
            return pb.LookReply(
                caches={name: keeper.look(mark, request.take_visits) for name, keeper, mark in wanted}
            )

    def Follow(self, request: pb.FollowRequest, context: Any) -> pb.FollowReply:
        with _told_to_caller(context):
            for name in self._keepers.keys() & request.orders:
                self._keepers[name].follow(pb.CacheOrder.of(request.orders[name]))
        return pb.FollowReply()

    def Purge(self, request: pb.PurgeRequest, context: Any) -> pb.PurgeReply:
        with _told_to_caller(context):
            return pb.PurgeReply(
                copies={name: keeper.purge(request.urls) for name, keeper in self._keepers.items()}
            )


@contextmanager
def _told_to_caller(context: Any) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
    except OSError as error:
        context.abort(grpc.StatusCode.INTERNAL, str(error))
