"""How much traffic a learning station expects, from where, and for whose contents."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarket.agents.base import Outbox
from edgemarket.agents.station.state import StationState
from edgemarket.arrays import Floats, Ints, sum_by
from edgemarket.kernels.forecast.drift import evened, rates_in, summed_by_zone
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION

_NEWEST_PART = 0.5  # Of each rate, the part that the last epoch makes up.


class TrafficForecast:
    def __init__(self, setup: pb.AgentSetup, state: StationState, outbox: Outbox) -> None:
        self._setup, self._state, self._outbox = setup.station, state, outbox
        self._audience = (setup.address, *(STATION + self._setup.audience).tolist())
        self._zones = self._setup.learning.zones
        self._served: list[pb.Requests] = []  # In this epoch.
        self._heard: list[pb.Traffic] = []

    def on_requests(self, sender: int, requests: pb.Requests) -> None:
        self._served.append(requests)

    def on_call_favourites(self, sender: int, call: pb.CallFavourites) -> None:
        state = self._state
        news = pb.Traffic(zone=state.zone, rate_per_s=state.zone_rate_per_s)
        self._outbox.send(self._audience, news)

    def on_traffic(self, sender: int, traffic: pb.Traffic) -> None:
        self._heard.append(traffic)

    def expected_per_s(self) -> Floats:
        """In each zone that it can serve, whichever stations served it before."""
        heard = pb.Traffic.joined(self._heard)
        return evened(rates_in(self._zones, heard.zone, heard.rate_per_s))

    def usual_request(self, unknown_bytes: float) -> Floats:
        """Each provider's share of the requests, and its bytes for each request of any kind."""
        rates = self._provider_rates()
        if not rates.any():
            rates += [[1.0], [unknown_bytes]]
        return np.asarray(rates / rates[0].sum())

    @property
    def served_per_s(self) -> float:
        return float(self._provider_rates()[0].sum())

    def last_served(self) -> tuple[Ints, Ints]:
        """A content of each provider that it has served, and its size."""
        content, size_bytes = self._state.last_served.reshape(2, -1)
        return content[size_bytes > 0], size_bytes[size_bytes > 0]

    def _provider_rates(self) -> Floats:
        return _by_provider(self._state.provider_rate_per_s, self._setup.providers)

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        state, served, self._served, self._heard = self._state, pb.Requests.joined(self._served), [], []
        newest = _NEWEST_PART if len(state.provider_rate_per_s) else 1.0
        zone, provider, size_bytes = served.zone, served.provider, served.size_bytes
        each_per_s = np.full(len(zone), newest / self._setup.epoch_s)
        state.zone, state.zone_rate_per_s = summed_by_zone(
            np.concatenate([state.zone, zone]),
            np.concatenate([(1 - newest) * state.zone_rate_per_s, each_per_s]),
        )
        amounts = each_per_s, each_per_s * size_bytes
        fresh = [sum_by(provider, amount, self._setup.providers) for amount in amounts]
        state.provider_rate_per_s = ((1 - newest) * self._provider_rates() + fresh).ravel()
        last_served = _by_provider(state.last_served, self._setup.providers)
        last = np.full(self._setup.providers, -1)
        np.maximum.at(last, provider, np.arange(len(provider)))
        last_served[:, last >= 0] = served.content[last[last >= 0]], size_bytes[last[last >= 0]]
        state.last_served = last_served.ravel()


def _by_provider(saved: NDArray[Any], providers: int) -> NDArray[Any]:
    """Two rows, of zeros if none were saved."""
    return (
        saved.reshape(2, -1).copy() if len(saved) == 2 * providers else np.zeros((2, providers), saved.dtype)
    )
