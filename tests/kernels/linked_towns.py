"""Tiny random networks with links, and their delay worked out plainly from the formula."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from edgemarket.briefing.briefer import Topology
from tests.helpers import load, tables


@dataclass
class Town:
    settings: dict
    tables: dict
    hub: np.ndarray
    slots: int
    rate_per_s: np.ndarray  # Zones x contents.
    bits: np.ndarray

    @classmethod
    def random(cls, seed, stations=3, contents=5, equal_sizes=True):
        random = np.random.default_rng(seed)
        slots = int(random.integers(1, 3))
        place_m = np.column_stack([200.0 * np.arange(stations), random.uniform(0, 100, stations)])
        zones_m = np.repeat(place_m, 2, axis=0) + random.uniform(-80, 80, (2 * stations, 2))
        size_mb = np.ones(contents) if equal_sizes else random.uniform(0.55, 1, contents).round(2)
        rate = random.lognormal(0, 0.7, (len(zones_m), contents)) / np.arange(1, contents + 1) ** 0.8
        rate *= random.uniform(0.3, 0.9) * stations / rate.sum()
        hub = np.where(np.arange(stations) < random.choice([2, stations]), 0, 1)
        settings = {
            "flow.gap": 1e-7,
            "links.origin_ms": float(random.choice([20, 100, 400])),
            "links.hub_mbps": float(random.choice([30, 100])),
            "links.peer_ms": float(random.choice([2, 10, 50])),
        }
        columns = {"backhaul_mbps": float(random.choice([15, 1000])), "hub": [f"h{one}" for one in hub]}
        return cls(
            settings,
            tables(place_m, slots, size_mb, rate, zones_m, **columns),
            hub,
            slots,
            rate,
            8e6 * size_mb,
        )

    def placements(self):
        """Every way to fill the caches with contents of equal size: ways x stations x contents."""
        contents = len(self.bits)
        fills = [np.isin(np.arange(contents), chosen) for chosen in combinations(range(contents), self.slots)]
        return np.array(list(product(fills, repeat=len(self.hub))))

    def _radio_bps(self):
        """Zones x stations, next to nothing where a station is no candidate."""
        scenario = load(self.settings, **self.tables)
        coverage = Topology(scenario).coverage
        by_zone = np.full((len(self.rate_per_s), len(self.hub) + 1), 1.0)
        np.put_along_axis(by_zone, coverage.station, coverage.rate_bps, axis=1)
        given_m = np.column_stack([self.tables["demand"][axis] for axis in ("x_m", "y_m")])[:: len(self.bits)]
        row = np.linalg.norm(given_m[:, None] - scenario.demand.zones.position_m, axis=2).argmin(axis=1)
        return by_zone[row, :-1]

    def delays_s(self, held, steps=400):
        """For each placement, by Frank-Wolfe over every request's choice of a station and a source."""
        stations, links = len(self.hub), {key[6:]: value for key, value in self.settings.items()}
        radio_bps, same_hub = self._radio_bps(), self.hub[:, None] == self.hub
        queues = np.eye(stations + 2)
        # Each option's use of the queues, and its latency: zones x contents x (stations x 3 sources).
        miss_bps = np.minimum(radio_bps, 1e6 * self.tables["sites"]["backhaul_mbps"])
        bit_s = (
            np.stack([1 / radio_bps, 1 / miss_bps, 1 / miss_bps], axis=2)[..., None] * queues[:stations, None]
        )
        bit_s[:, :, 2] += queues[stations + self.hub] / (1e6 * links["hub_mbps"])
        use = (bit_s[:, None] * self.bits[:, None, None, None]).reshape(-1, 3 * stations, stations + 2)
        latency_s = np.tile([0, links["peer_ms"] / 1000, links["origin_ms"] / 1000], stations)
        possible = np.stack([held, same_hub @ held, np.ones_like(held)], axis=3).transpose(0, 2, 1, 3)
        barred = np.where(
            np.tile(possible.reshape(len(held), -1, 3 * stations), (1, len(radio_bps), 1)), 0, np.inf
        )
        rate, request = self.rate_per_s.ravel(), np.arange(len(use))
        loads, latency = np.zeros((len(held), stations + 2)), np.zeros(len(held))
        for step in range(steps):
            price = 1 / (1 - np.minimum(loads, 0.99)) ** 2
            choice = (np.einsum("roq,pq->pro", use, price, optimize=True) + latency_s + barred).argmin(axis=2)
            loads += 2 / (step + 2) * (np.einsum("r,prq->pq", rate, use[request, choice]) - loads)
            latency += 2 / (step + 2) * (latency_s[choice] @ rate - latency)
        waiting = (loads / (1 - loads)).sum(axis=1) + latency
        return np.where((loads < 1).all(axis=1), waiting / rate.sum(), np.inf)
