"""The `Caches` service of protos/edgemarket/wire/caches.proto."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import grpc

from edgemarket.caches.keeper import Keeper
from edgemarket.errors import InputError
from edgemarket.wire import caches_pb2, caches_pb2_grpc

_LONGEST_WAIT_S, _GLANCE_S = 5.0, 0.005


class CacheService(caches_pb2_grpc.CachesServicer):
    def __init__(self, keepers: Mapping[str, Keeper]) -> None:
        self._keepers = keepers

    def add_to(self, server: grpc.Server) -> None:
        caches_pb2_grpc.add_CachesServicer_to_server(self, server)

    def Look(self, request: caches_pb2.LookRequest, context: Any) -> caches_pb2.LookReply:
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
            return caches_pb2.LookReply(
                caches={name: keeper.look(mark, request.take_visits) for name, keeper, mark in wanted}
            )

    def Follow(self, request: caches_pb2.FollowRequest, context: Any) -> caches_pb2.FollowReply:
        with _told_to_caller(context):
            for name in self._keepers.keys() & request.orders:
                self._keepers[name].follow(request.orders[name])
        return caches_pb2.FollowReply()

    def Purge(self, request: caches_pb2.PurgeRequest, context: Any) -> caches_pb2.PurgeReply:
        with _told_to_caller(context):
            return caches_pb2.PurgeReply(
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
