"""Looking for better sizes by trying them: pattern search, with steps that shrink."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product

import numpy as np

from edgemarket.arrays import GB, Ints, sum_by
from edgemarket.studies.sizing.economics import Prices, nearest, within_budget
from edgemarket.studies.sizing.runs import Runs, SizedRun

_FACTORS = (1.5, 1.2, 1.07, 1.02)
_FEW_SIZES = 12  # A station then tries them all.
_MOST_PAIRED, _MOST_SUBSETS, _RESTARTS = 12, 64, 5


def step(sizes: Ints, size: int, factor: float) -> int:
    """The size that is so many times as large, but at least the next one. It is never 0."""
    found = int(nearest(sizes, np.array([size * factor], float))[0])
    beside = np.clip(np.searchsorted(sizes, size) + (1 if factor > 1 else -1), 1, len(sizes) - 1)
    return found if found not in (size, 0) else int(sizes[beside])


def best_single_size(
    net_gains: Callable[[list[int]], list[float]],
    sizes: Ints,
    prices: Prices,
    start_bytes: float,
    factors: Sequence[float],
) -> int:
    """0 if the budget allows none. `net_gains` gives minus infinity for a size that it will not try."""
    monthly = prices.per_cache_month.sum() + prices.per_gb_month.sum() * sizes / GB
    sizes = sizes[(monthly <= prices.budget_per_month * (1 + 1e-12)) | (sizes == 0)]
    if len(sizes) == 1:
        return 0
    best = int(nearest(sizes, np.array([start_bytes or np.sqrt(1.0 * sizes[1] * sizes[-1])]))[0])
    for factor in factors:
        while True:
            options = [best, step(sizes, best, 1 / factor), step(sizes, best, factor)]
            if (winner := options[np.argmax(net_gains(options))]) == best:
                break
            best = winner
    return best


def search_single_size(runs: Runs, sizes: Ints, start_bytes: float, most_runs: int) -> None:
    """With runs to spare it tries every size, since whole contents make the gain jump."""
    last = len(runs.done) + most_runs

    def net_gains(options: list[int]) -> list[float]:
        sizings = [runs.no_caches + size for size in options]
        runs.run(sizings, last - len(runs.done))
        return [runs.gain(runs[one]).net if one.tobytes() in runs.done else -np.inf for one in sizings]

    spread = sizes[
        np.unique(np.linspace(1, len(sizes) - 1, min(most_runs // 2, len(sizes))).round().astype(int))
    ]
    if len(spread) >= (_FEW_SIZES if start_bytes else 2) or len(spread) == len(sizes) - 1:
        tried = net_gains(spread.tolist())
        start_bytes = spread[np.argmax(tried)] if max(tried) > -np.inf else start_bytes
    best_single_size(net_gains, sizes, runs.prices, start_bytes, _FACTORS)


def by_own_curves(runs: Runs, sizes: Ints, unit: Ints) -> Ints:
    """Each takes the size at which it gained most itself, among the runs with one size for all."""
    prices, uniform = runs.prices, [one for one in runs.done.values() if one.is_uniform]
    net = []
    for one in uniform:
        saved = runs.saved(one)
        gain = prices.per_waiting_s * saved.waiting_s + prices.per_backhaul_gb * saved.backhaul_gb
        net.append(sum_by(unit, gain - prices.months * prices.monthly(one.cache_bytes), unit.max() + 1))
    chosen = np.array([one.cache_bytes[0] for one in uniform])[np.argmax(net, axis=0)]
    return within_budget(chosen[unit], sizes, prices)


def improve(runs: Runs, sizes: Ints, unit: Ints) -> None:
    """From each of the sizings so far in turn, the best first, while runs are left. A unit's stations are alike."""
    if 2 ** int(unit.max() + 1) <= min(runs.left // 4, _MOST_SUBSETS):
        runs.run(_every_subset(runs, sizes, unit))
    starts = runs.with_caches()
    own = [one for one in starts if not one.is_uniform]
    for start in [*starts[:1], *own[:_RESTARTS], *[one for one in starts if one.is_uniform][:1]]:
        best = start
        for factor in _FACTORS[:2] if runs.left > 2 else _FACTORS[1:2]:
            while (better := _best_of(runs, best, _scaled(best, sizes, factor), sizes)) is not best:
                best = better
        while (better := _sweep(runs, best, sizes, unit)) is not best:
            best = better


def _every_subset(runs: Runs, sizes: Ints, unit: Ints) -> Iterator[Ints]:
    """A cache's fixed cost leaves valleys between sets of stations, which small steps do not cross."""
    for best in runs.with_caches()[:1]:
        usual = int(np.quantile(best.cache_bytes[best.cache_bytes > 0], 0.5, method="higher"))
        for subset in product((0, usual), repeat=unit.max() + 1):
            yield within_budget(np.array(subset)[unit], sizes, runs.prices)


def _scaled(run: SizedRun, sizes: Ints, factor: float) -> list[Ints]:
    return [nearest(sizes, run.cache_bytes * one) for one in (factor, 1 / factor)]


def _sweep(runs: Runs, best: SizedRun, sizes: Ints, unit: Ints) -> SizedRun:
    """Each unit alone, and then each pair, since one cache can stand in for another."""
    first = np.unique(unit, return_index=True)[1]
    for factor in _FACTORS:
        pairs = list(combinations(range(len(first)), 2)) if len(first) <= _MOST_PAIRED else []
        for some in [*((one,) for one in range(len(first))), *pairs]:
            while runs.left > 0:
                moves = _moves(best.cache_bytes[first], some, sizes, factor)
                if (better := _best_of(runs, best, [one[unit] for one in moves], sizes)) is best:
                    break
                best = better
    return best


def _moves(now: Ints, some: tuple[int, ...], sizes: Ints, factor: float) -> Iterator[Ints]:
    """By unit. Opening, closing and swapping go with the coarsest step."""
    is_coarse, usual = factor == _FACTORS[0], int(np.median(now[now > 0]))
    options: list[tuple[float, ...]]
    if len(some) == 1:
        size = int(now[some[0]])
        options = [(step(sizes, size, one),) for one in (factor, 1 / factor) if size]
        if len(sizes) <= _FEW_SIZES:
            options = [(one,) for one in sizes.tolist()]
        elif is_coarse:
            options += [(0,)] if size else [(usual,), (usual / 3,)]
    else:
        one, other = now[list(some)].tolist()
        options = [(other, one), (one + other, 0), (0, one + other), ((one + other) / 2,) * 2] * is_coarse
        if one and other:
            shift = max(one - step(sizes, one, 1 / factor), other - step(sizes, other, 1 / factor))
            options += [(one - shift, other + shift), (one + shift, other - shift)]
    for option in options:
        moved = now.copy()
        moved[list(some)] = nearest(sizes, np.array(option, float))
        yield moved


def _best_of(runs: Runs, incumbent: SizedRun, sizings: list[Ints], sizes: Ints) -> SizedRun:
    """Having no caches at all is weighed elsewhere."""
    sizings = [within_budget(one, sizes, runs.prices) for one in sizings]
    runs.run(sizings)
    tried = [runs[one] for one in sizings if one.any() and one.tobytes() in runs.done]
    return max([incumbent, *tried], key=runs.merit)
