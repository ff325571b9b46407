"""Generated demand: popularity that drifts, taste that varies by region, and a daily curve."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from edgemarket import limits
from edgemarket.arrays import MB, Floats, best_first, sum_by
from edgemarket.errors import InputError
from edgemarket.readers.contents import Contents
from edgemarket.readers.sites import Stations
from edgemarket.scenario.coverage import Coverage
from edgemarket.scenario.demand import EpochDemand
from edgemarket.scenario.settings import Settings
from edgemarket.scenario.zones import Zones, generate_zones, taste_region
from edgemarket.seeds import stream

_MEMORY = 0.98  # Drift fades at this rate an epoch, so a long run keeps the catalogue's own order in sight.
_USERS_A_STATION = 40


class SyntheticDemand:
    def __init__(
        self, settings: Settings, stations: Stations, contents: Contents, cover: Callable[[Zones], Coverage]
    ) -> None:
        self._settings, self._stations, self._contents = settings, stations, contents
        demand = settings.demand
        self._regions = demand.taste_regions if demand.taste else 1
        if self._regions * len(contents) > limits.TASTE_CELLS:
            raise InputError(
                f"demand.taste_regions times the contents is above the limit of {limits.TASTE_CELLS:,}."
            )
        self.zones = generate_zones(stations, settings)
        self._taste = taste_region(self.zones.position_m, stations, self._regions)
        self._drifted = (0, np.zeros(len(contents)))
        self._peak = self._peak_traffic(cover)
        tastes = "taste is the same everywhere"
        if demand.taste:
            tastes = f"taste varies over {self._regions} regions with strength {demand.taste:g} (seed {settings.seed})"
        self.notes = [
            f"demand: generated in {len(self.zones):,} zones; {self._scale_note()}.",
            f"demand: {tastes}.",
        ]

    def at(self, epoch: int) -> EpochDemand:
        settings, size_bytes = self._settings, self._contents.size_bytes
        popularity, requests_per_user = self._popularity(epoch)
        share = csr_array(self._tastes(popularity, epoch))
        amount = self._peak * self._level(epoch)
        demand = EpochDemand(amount, self._taste, share, size_bytes)
        if settings.demand.rate_per_s:
            return demand
        if settings.model == "overlap":
            # The paper draws each region's density, in users per 10^5 m², from a Poisson law.
            area = self.zones.weight / 1e5
            users = stream(settings.seed, "users", epoch).poisson(amount / area) * area
            return replace(demand, rate_per_s=users * requests_per_user / settings.epoch_s, users=users)
        if settings.model == "flow":
            return replace(demand, rate_per_s=amount / (8 * (share @ size_bytes))[self._taste])
        if settings.model == "queue":
            mean_bytes = MB * (settings.queue.mean_size_mb or 0) or demand.mean_bytes or 1.0
            return replace(demand, rate_per_s=amount / (8 * mean_bytes))
        return demand

    def _peak_traffic(self, cover: Callable[[Zones], Coverage]) -> Floats:
        """By zone at the busiest hour: in users, bits a second or requests a second, as `at` expects."""
        settings = self._settings
        zones = self.zones
        count = len(self._stations)
        if settings.demand.rate_per_s:
            per_station = np.resize(settings.demand.rate_per_s, count)
            if settings.model in ("flow", "overlap"):
                return np.asarray(per_station.sum() * zones.weight / zones.weight.sum())
            return per_station
        if settings.model == "overlap":
            given_per_m2 = (settings.overlap.users_per_km2 or 0) / 1e6
            return np.asarray((given_per_m2 or _USERS_A_STATION * count / zones.weight.sum()) * zones.weight)
        load = settings.demand.load * stream(settings.seed, "loads").uniform(0.5, 1.5, count)
        if settings.model == "queue":
            return load * settings.queue.radio_mbps * 1e6 / settings.queue.origin_factor
        if settings.model != "flow":
            return load * (settings.cluster.service_per_s if settings.model == "cluster" else 1.0)
        coverage = cover(zones)
        assert coverage.rate_bps is not None
        strongest = coverage.station[:, 0]
        uncached_bps = np.minimum(coverage.rate_bps[:, 0], self._stations.backhaul_bps[strongest])
        airtime = sum_by(strongest, zones.weight / uncached_bps, count)
        if settings.demand.pixels:  # A map of traffic keeps its shape.
            return zones.weight * settings.demand.load / float(airtime.max())
        return np.asarray(zones.weight * load[strongest] / airtime[strongest])

    def _scale_note(self) -> str:
        settings, demand = self._settings, self._settings.demand
        if demand.rate_per_s:
            return f"{self._peak.sum():.4g} requests a second at the peak"
        if settings.model == "overlap":
            return f"{self._peak.sum():,.0f} users at the peak"
        if settings.model == "coded":
            return "its rate does not affect delay in this model"
        if settings.model == "flow" and demand.pixels:
            return f"with no caching or balancing, the busiest station's peak load is {demand.load:g}"
        return f"with no caching or balancing, stations' peak loads are {0.5 * demand.load:g} to {1.5 * demand.load:g}"

    def _level(self, epoch: int) -> float:
        curve = self._settings.demand.daily_curve
        hour = self._settings.demand.start_hour + epoch * self._settings.epoch_s / 3600
        return float(np.interp(hour, np.arange(len(curve)) * 24 / len(curve), curve, period=24)) / max(curve)

    def _popularity(self, epoch: int) -> tuple[Floats, float]:
        """Each content's share of requests before drift and taste, and the requests of one user in an epoch."""
        settings = self._settings
        if settings.contents.popularity == "zipf" or settings.contents.file:
            return self._contents.popularity, settings.overlap.requests_per_user
        # Equation (21) of the auction paper: each content rises and fades after its own upload time.
        random = stream(settings.seed, "life cycle")
        count = len(self._contents)
        height, span_h, upload_h = (random.uniform(*ends, count) for ends in ((0, 3), (4, 12), (-75, 25)))
        age = np.maximum((epoch * settings.epoch_s / 3600 % 24 + 1 - upload_h) / span_h, 1e-9)
        bell = np.exp(-((np.log(age) - 1) ** 2) / (2 * 0.5**2))
        requests = np.maximum(height * bell / (np.sqrt(2 * np.pi) * 0.5 * age), 1e-300)
        return requests / requests.sum(), float(requests.sum())

    def _tastes(self, popularity: Floats, epoch: int) -> Floats:
        """Noise changes the order of the contents, never the skew: every region has the same sorted shares."""
        settings = self._settings
        reached, drift = self._drifted if self._drifted[0] <= epoch else (0, np.zeros(len(popularity)))
        for step in range(reached, epoch):
            noise = stream(settings.seed, "drift", step).normal(size=len(drift))
            drift = _MEMORY * drift + settings.contents.drift * noise
        self._drifted = (epoch, drift)
        score = np.log(np.maximum(popularity, 1e-300)) + drift
        share = np.empty((self._regions, len(popularity)))
        falling = np.sort(popularity)[::-1]
        for region in range(self._regions):
            liking = settings.demand.taste * stream(settings.seed, "taste", region).normal(size=len(score))
            share[region, best_first(score + liking)] = falling
        return share
