"""The papers' algorithms as a researcher would write them in NumPy. The tests use these as naive twins."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def dense_rates(radio_bps, backhaul_bps, cached):
    """Equation (5) of the flow paper as pixels x contents x stations."""
    return np.where(cached.T, radio_bps[:, None], np.minimum(radio_bps, backhaul_bps)[:, None]).copy("C")


def dense_response(rate_bps, traffic_bps, load):
    """One iteration of Algorithm 1: the loads if every request takes its best station."""
    loads, free = np.zeros(len(load)), (1 - load) ** 2
    for start in range(0, len(rate_bps), 100):  # Slices that fit the processor's cache are twice as fast.
        rates = rate_bps[start : start + 100]
        best = (rates * free).argmax(axis=2)
        airtime = traffic_bps[start : start + 100] / np.take_along_axis(rates, best[..., None], 2)[..., 0]
        loads += np.bincount(best.ravel(), airtime.ravel(), len(load))
    return loads


def queue_delay_s(rate, cached, route_s):
    """Equations (3) and (4) of the queue paper."""
    time_s = np.where(cached, route_s[0], np.where(cached.any(axis=0), route_s[1], route_s[2]))
    load, burst = (rate * time_s).sum(axis=1), (rate * time_s**2).sum(axis=1)
    return (load + rate.sum(axis=1) * burst / (1 - load)).sum() / rate.sum() if load.max() < 1 else np.inf


def queue_greedy(rate, route_s, size, room, per_size):
    """Every gain of every pair, at every step. The network must be stable when empty."""
    cached = np.zeros(rate.shape, bool)
    room = room.copy()
    arrivals = rate.sum(axis=1, keepdims=True)
    load, burst = arrivals * route_s[2], arrivals * route_s[2] ** 2
    slow = np.full(rate.shape[1], route_s[2])  # Each content's route where it is not cached.

    def relief(fast):
        lighter, smoother = rate * (slow - fast), rate * (slow**2 - fast**2)
        return lighter + arrivals * (burst / (1 - load) - (burst - smoother) / (1 - load + lighter))

    while True:
        as_peer = relief(route_s[1])
        gain = relief(route_s[0]) + (as_peer.sum(axis=0) - as_peer)
        score = np.where(cached | (size > room[:, None]), 0, gain / size if per_size else gain)
        station, content = np.unravel_index(score.argmax(), score.shape)
        if score[station, content] <= 0:
            return cached
        fast = np.where(cached[:, content], slow[content], route_s[1])[:, None]
        fast[station] = route_s[0]
        load = load - rate[:, [content]] * (slow[content] - fast)
        burst = burst - rate[:, [content]] * (slow[content] ** 2 - fast**2)
        cached[station, content], slow[content] = True, route_s[1]
        room[station] -= size[content]


def coded_greedy(popularity, segments, efficiency, radio_s, backhaul_s, room):
    """Algorithm 1 of the coded paper: one vectorised step for each segment."""
    ranks = np.arange(len(efficiency) + 1)
    extra = efficiency**-0.5 - efficiency[0] ** -0.5
    count, x = np.zeros(len(segments), int), efficiency[0] ** -0.5

    def next_segment(content):
        reached = np.minimum(ranks * (count[content] + 1), segments[content]) - np.minimum(
            ranks * count[content], segments[content]
        )
        share = popularity[content] / segments[content]
        return share * ((reached[1:] - reached[:-1]) @ extra), share * reached[-1]

    slower, hits = np.array([next_segment(content) for content in range(len(segments))]).T.copy()
    for _ in range(room):
        gain = backhaul_s * hits - radio_s * slower * (2 * x + slower)
        best = gain.argmax()
        if gain[best] <= 0:
            break
        x += slower[best]
        count[best] += 1
        slower[best], hits[best] = next_segment(best)
    return count


def overlap_hour(covers, users, popularity, size, provider, block_size, slots):
    """One hour of the auction paper, with no agents or prices. `covers` is regions x stations. Returns delay in s."""
    blocks = []
    for owner in np.unique(provider):
        mine = np.flatnonzero(provider == owner)
        ribbon = mine[np.argsort(-popularity[mine] / size[mine], kind="stable")]
        along = np.append(0, size[ribbon].cumsum())
        worth = np.append(0, popularity[ribbon].cumsum())
        blocks.append(np.diff(np.interp(np.arange(0, along[-1] + block_size, block_size), along, worth)))
    asked = np.concatenate(blocks)
    hit_s = np.where(covers, 5e-3 * (users @ covers), np.inf)
    delay_s = np.repeat(hit_s.min(axis=1, keepdims=True) + 1e-3 * users.sum(), len(asked), axis=1)
    for _ in range(slots):
        # A station at a time, since one table of regions x stations x blocks costs more to allocate than to fill.
        values = np.array([users @ np.maximum(delay_s - own_s[:, None], 0) for own_s in hit_s.T]) * asked
        for station, block in zip(*linear_sum_assignment(values, maximize=True), strict=True):
            delay_s[:, block] = np.minimum(delay_s[:, block], hit_s[:, station])
    return users @ delay_s @ asked / users.sum()
