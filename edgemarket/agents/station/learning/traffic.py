"""How much traffic a learning station expects, from where, and for whose contents."""

import numpy as np

from edgemarket.agents.base import Outbox
from edgemarket.agents.station.state import StationState
from edgemarket.arrays import Floats, sum_by
from edgemarket.kernels.forecast.drift import evened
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
        zone, rate_per_s = heard.zone, heard.rate_per_s
        zones, row = np.unique(np.append(self._zones, zone), return_inverse=True)
        mine, theirs = np.split(row, [len(self._zones)])
        return evened(sum_by(theirs, rate_per_s, len(zones))[mine])

    def usual_request(self, unknown_bytes: float) -> Floats:
        """Each provider's share of the requests, and its bytes for each request of any kind."""
        rates = self._provider_rates()
        if not rates.any():
            rates += [[1.0], [unknown_bytes]]
        return np.asarray(rates / rates[0].sum())

    def _provider_rates(self) -> Floats:
        return np.resize(self._state.provider_rate_per_s, (2, self._setup.providers))

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        state, served, self._served, self._heard = self._state, pb.Requests.joined(self._served), [], []
        newest = _NEWEST_PART if len(state.provider_rate_per_s) else 1.0
        zone, provider = served.zone, served.provider
        each_per_s = np.full(len(zone), newest / self._setup.epoch_s)
        zones, row = np.unique(np.append(state.zone, zone), return_inverse=True)
        rate_per_s = np.append((1 - newest) * state.zone_rate_per_s, each_per_s)
        state.zone, state.zone_rate_per_s = zones, sum_by(row, rate_per_s, len(zones))
        amounts = each_per_s, each_per_s * served.size_bytes
        fresh = [sum_by(provider, amount, self._setup.providers) for amount in amounts]
        state.provider_rate_per_s = ((1 - newest) * self._provider_rates() + fresh).ravel()
