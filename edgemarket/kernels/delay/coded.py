"""Coded segments fetched from a user's K nearest stations, which all hold the same number of each content.

Delay (23) is `radio_s * x² + backhaul_s * miss`, where x = Σ Ω_k / √τ_k and `miss` is Ω_(K+1). Both are sums
over contents of functions that are linear between the counts ⌊s/k⌋ and ⌈s/k⌉.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from edgemarket.arrays import Floats, Ints, best_first
from edgemarket.kernels.jit import kernel


def efficiency(
    stations_per_m2: float, users_per_m2: float, signal_to_noise: Floats, path_loss_exponent: float
) -> Floats:
    """τ for each rank, from (15). `signal_to_noise` is P_T / (σ² + I_k) by rank."""
    harmonic = np.append(0.0, np.cumsum(1 / np.arange(1, len(signal_to_noise))))
    bits = np.log2(signal_to_noise * (np.pi * stations_per_m2) ** (path_loss_exponent / 2))
    spread = path_loss_exponent / (2 * np.log(2)) * (np.euler_gamma - harmonic)
    return np.asarray(stations_per_m2 / users_per_m2 * (bits + spread))


def sampled_efficiency(
    stations_per_m2: float,
    users_per_m2: float,
    signal_to_noise: Floats,
    path_loss_exponent: float,
    random: np.random.Generator,
    samples: int,
) -> Floats:
    """What Lemma 1 bounds from below, by dropping Poisson stations around a user again and again."""
    expected = 10 * len(signal_to_noise) + 30  # Enough that the K nearest are all inside the square.
    side_m = np.sqrt(expected / stations_per_m2)
    count = random.poisson(expected, samples)
    distance_m = np.hypot(*random.uniform(-side_m / 2, side_m / 2, (2, samples, count.max())))
    distance_m[np.arange(count.max()) >= count[:, None]] = np.inf
    nearest_m = np.sort(distance_m, axis=1)[:, : len(signal_to_noise)]
    bits = np.log2(1 + signal_to_noise * nearest_m**-path_loss_exponent).mean(axis=0)
    return np.asarray(stations_per_m2 / users_per_m2 * bits)


@dataclass(frozen=True)
class Library:
    """The contents as one cluster size sees them."""

    popularity: Floats  # May sum to less than 1; the rest is never cached.
    segments: Ints
    efficiency: Floats  # τ for ranks 1 to K.
    radio_s: float  # S̄·L / W.
    backhaul_s: float

    def group_shares(self, count: Ints) -> Floats:
        """Ω for ranks 1 to K and then the backhaul: (1) to (3)."""
        ranks = np.arange(len(self.efficiency) + 1)[:, None]
        reached = (np.minimum(ranks * count / self.segments, 1.0) * self.popularity).sum(axis=1)
        return np.diff(np.append(reached, 1.0))

    def bandwidth_split(self, count: Ints) -> Floats:
        """Equation (18)."""
        need = self.group_shares(count) * self._slowness()
        return np.asarray(need / need.sum())

    def delay_s(self, count: Ints) -> float:
        """Equation (23)."""
        shares = self.group_shares(count)
        return float(self.radio_s * (shares * self._slowness()).sum() ** 2 + self.backhaul_s * shares[-1])

    def useful_cluster_size(self) -> int:
        """The largest size, up to this one, for which (25) holds."""
        slowness = self._slowness()[:-1]
        holds = 2 * self.radio_s * slowness * (slowness - slowness[0]) <= self.backhaul_s
        return int(np.cumprod(holds).sum())

    def greedy(self, room: int) -> Ints:
        """Algorithm 1. It stops early if every further segment would add delay."""
        return _greedy(self.popularity, self.segments, self._slowness(), self.radio_s, self.backhaul_s, room)

    def most_hits(self, room: int) -> Ints:
        """The hit-ratio baseline: 1/K of each content, the most popular per segment first."""
        order = best_first(self.popularity / self.segments)
        wanted = -(-self.segments[order] // len(self.efficiency))
        count = np.empty_like(wanted)
        count[order] = np.clip(room - np.cumsum(wanted) + wanted, 0, wanted)
        return count

    def lower_bound_s(self, room: int, near: Ints) -> float:
        """No placement has less delay. Tightest when the placement `near` is good.

        The tangent of x² at that placement lies below it and splits the delay by content; a price on segments
        then relaxes the capacity.
        """
        slowness = self._slowness()
        ranks = np.arange(1, len(self.efficiency) + 1)
        x = float((self.group_shares(near) * slowness).sum())
        size = self.segments[:, None]
        corners = np.hstack([0 * size, size // ranks, -(-size // ranks)])
        by_rank = np.diff(np.minimum(np.append(0, ranks) * (corners / size)[..., None], 1.0))
        per_share_s = 2 * self.radio_s * x * (slowness[:-1] - slowness[0]) - self.backhaul_s
        change = self.popularity[:, None] * (by_rank * per_share_s).sum(axis=2)
        empty_s = self.radio_s * (2 * x * slowness[0] - x * x) + self.backhaul_s

        def loss(log_price: float) -> float:
            price = np.exp(log_price)
            return float(price * room - empty_s - (change + price * corners).min(axis=1).sum())

        return -float(minimize_scalar(loss, bounds=(-60.0, 10.0), method="bounded").fun) * (1 - 1e-9)

    def _slowness(self) -> Floats:
        """1 / √τ for each group; the backhaul's users are served by the nearest station."""
        return np.asarray(1 / np.sqrt(np.append(self.efficiency, self.efficiency[0])))


@kernel
def _next_segment(segments: int, count: int, slowness: Floats) -> tuple[float, float, int]:
    """How the next segment changes x and the misses, per unit of popularity, and how many do the same."""
    ranks = len(slowness) - 1
    slower = fewer = 0
    x = 0.0
    for rank in range(1, ranks + 1):
        slower = min(rank * (count + 1), segments) - min(rank * count, segments)
        x += (slower - fewer) * (slowness[rank - 1] - slowness[0])
        fewer = slower
    whole_ranks = min(ranks, segments // (count + 1))
    alike = segments // whole_ranks - count
    if whole_ranks < ranks and (whole_ranks + 1) * count < segments:
        alike = 1  # This one straddles a corner.
    return x / segments, -fewer / segments, alike


@kernel
def _greedy(
    popularity: Floats, segments: Ints, slowness: Floats, radio_s: float, backhaul_s: float, room: int
) -> Ints:
    """Gains are linear in x, so a run of segments of one content is taken at once, up to where another overtakes.

    Nothing is assumed of how gains change, since they need not diminish where (25) fails.
    """
    contents = len(segments)
    count, alike = np.zeros(contents, np.int64), np.zeros(contents, np.int64)
    shift, base = np.zeros(contents), np.zeros(contents)  # A segment's gain is base - 2·radio_s·shift·x.
    x, stale_from, stale_to = slowness[0], 0, contents
    while room > 0:
        for content in range(stale_from, stale_to):
            if count[content] == segments[content]:
                base[content] = -np.inf
                continue
            slower, missed, alike[content] = _next_segment(segments[content], count[content], slowness)
            shift[content] = popularity[content] * slower
            base[content] = -backhaul_s * popularity[content] * missed - radio_s * shift[content] ** 2
        best, most, tilt = -1, 0.0, 2 * radio_s * x
        for content in range(contents):
            if base[content] - tilt * shift[content] > most:
                best, most = content, base[content] - tilt * shift[content]
        if best < 0:
            break
        run, pace = min(room, alike[best]), 2 * radio_s * shift[best]
        if run > 1 and pace != 0:
            run = int(min(run, np.ceil(most / (pace * shift[best]))))
            for content in range(contents):
                lead = most - (base[content] - tilt * shift[content])  # Exactly as above, so never negative.
                closing = pace * (shift[best] - shift[content])
                if lead < closing * (run - 1):
                    run = int(lead / closing) + 1
        count[best] += run
        x = x + run * shift[best]
        room = room - run
        stale_from = best
        stale_to = best + 1
    return count
