"""What is generated when no table gives it: the catalogue, and demand that varies by time and region."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from edgemarket import limits
from edgemarket.arrays import MB, Floats, best_first, to_bytes
from edgemarket.errors import InputError
from edgemarket.readers.workload.contents import Contents, provider_names, zipf
from edgemarket.readers.workload.traces import Trace
from edgemarket.scenario.network.populations import Population
from edgemarket.scenario.network.zones import taste_region
from edgemarket.scenario.settings import ContentSettings, Settings
from edgemarket.scenario.workload.demand import EpochDemand
from edgemarket.seeds import stable_hash, stream

_MEMORY = 0.98  # Drift fades at this rate an epoch, so a long run keeps the catalogue's own order in sight.


def generate_contents(settings: ContentSettings, seed: int) -> Contents:
    """Contents in order of popularity, dealt to the providers in turn. `size_mb` is the mean size."""
    random = stream(seed, "contents")
    count = settings.count
    spread = settings.size_spread
    relative = {
        "equal": lambda: np.ones(count),
        "uniform": lambda: random.uniform(1 - spread, 1 + spread, count),
        "exponential": lambda: random.exponential(1.0, count),
        "lognormal": lambda: random.lognormal(-(spread**2) / 2, spread, count),
    }[settings.sizes]()  # type: ignore[no-untyped-call]
    return Contents(
        [f"c{number + 1}" for number in range(count)],
        provider_names(settings.providers),
        np.arange(count) % settings.providers,
        to_bytes(np.clip(settings.size_mb * relative, 1 / MB, limits.CONTENT_MB)),
        zipf(count, settings.skew),
    )


def catalogue_of(
    trace: Trace, sized: bool, listed: Contents | None, settings: Settings
) -> tuple[Trace, Contents]:
    """The trace's objects are the catalogue. A content table adds their providers, and sizes if the trace has none."""
    if len(trace.names) > limits.CONTENTS:
        raise InputError(
            f"The trace has {len(trace.names):,} objects; a network takes at most {limits.CONTENTS:,}."
        )
    ids = [str(name) for name in trace.names.tolist()]
    providers = listed.providers if listed else provider_names(settings.contents.providers)
    provider = np.array([stable_hash(name) % len(providers) for name in ids])
    if listed:
        row = pd.Index(listed.ids).get_indexer(pd.Index(ids))
        provider = np.where(row >= 0, listed.provider[row], provider)
        if not sized:
            row = row[trace.content]
            trace = replace(
                trace, logged_bytes=np.where(row >= 0, listed.size_bytes[row], trace.logged_bytes)
            )
    size_bytes = np.ones(len(ids), np.int64)
    np.maximum.at(size_bytes, trace.content, trace.logged_bytes)
    return trace, Contents(ids, providers, provider, size_bytes, np.bincount(trace.content) / len(trace))


class SyntheticDemand:
    def __init__(self, population: Population, contents: Contents) -> None:
        settings, stations = population.settings, population.stations
        self._settings, self._population, self._contents = settings, population, contents
        demand = settings.demand
        self._regions = demand.taste_regions if demand.taste else 1
        if self._regions * len(contents) > limits.TASTE_CELLS:
            raise InputError(
                f"demand.taste_regions times the contents is above the limit of {limits.TASTE_CELLS:,}."
            )
        volume = self._lay_out()
        self._taste = taste_region(self.zones.position_m, stations, self._regions)
        self._drifted = (0, np.zeros(len(contents)))
        tastes = "taste is the same everywhere"
        if demand.taste:
            tastes = f"taste varies over {self._regions} regions with strength {demand.taste:g} (seed {settings.seed})"
        self.notes = [f"demand: {volume}.", f"demand: {tastes}."]

    def _lay_out(self) -> str:
        """Find the zones and their traffic, and describe them."""
        population, demand = self._population, self._settings.demand
        self.zones = population.zones
        factor = population.demand_factor[self.zones.operator]
        if demand.rate_per_s:
            self._peak = factor * population.spread(np.resize(demand.rate_per_s, len(population.stations)))
            scale = f"{self._peak.sum():.4g} requests a second at the peak"
        else:
            self._peak = factor * population.peak_traffic()
            scale = population.describe(self._peak) + ", before each demand_factor" * bool(
                (factor != 1).any()
            )
        return f"generated in {len(self.zones):,} zones; {scale}"

    def at(self, epoch: int) -> EpochDemand:
        popularity, requests_per_user = self._popularity(epoch)
        share = csr_array(self._tastes(popularity, epoch))
        traffic = EpochDemand(self._traffic(epoch), self._taste, share, self._contents.size_bytes)
        return self._as_requests(traffic, epoch, requests_per_user)

    def _traffic(self, epoch: int) -> Floats:
        return self._peak * self._level(epoch)

    def _as_requests(self, traffic: EpochDemand, epoch: int, requests_per_user: float) -> EpochDemand:
        if self._settings.demand.rate_per_s:
            return traffic
        return self._population.as_requests(traffic, epoch, requests_per_user)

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
