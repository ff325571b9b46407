"""The kernels, on one core."""

import tempfile
from pathlib import Path

import lap
import libcachesim
import numpy as np
from scipy.optimize import linear_sum_assignment

import edgemarket
from benchmarks import plain
from benchmarks.timing import Row, race
from edgemarket.briefing.briefer import Topology
from edgemarket.kernels.delay import association, coded, congestion, queue
from edgemarket.kernels.delay.serving import Reach
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.workload.contents import zipf
from edgemarket.readers.workload.traces import read_trace
from edgemarket.studies.one_cache import replay_one_cache


def auction():
    random = np.random.default_rng(0)
    for bidders, slots in ((277, 24), (2000, 200)):
        uniform = random.random((bidders, slots))
        # As in a real auction, where every slot wants the same few popular blocks.
        skewed = zipf(bidders, 0.8)[:, None] * (1 + uniform)
        yield from (_auction(values, kind) for values, kind in ((uniform, "uniform"), (skewed, "skewed")))


def _auction(values, kind):
    slots = np.arange(values.shape[1])
    ours, scipy_s, lap_s = race(
        lambda: values[edgemarket.clear_market(values).winner, slots].sum(),
        lambda: values[linear_sum_assignment(values, maximize=True)].sum(),
        lambda: -lap.lapjv(-values, extend_cost=True)[0],
        agree=lambda *surplus: np.allclose(surplus, surplus[0]),
        repeats=101 if len(slots) < 100 else 7,
    )
    peer = "SciPy" if scipy_s < lap_s else "lap"
    return Row(
        f"clear_market, {len(values)} x {len(slots)}, {kind}",
        f"{peer}, matching only",
        ours,
        min(scipy_s, lap_s),
        1 / 3,
    )


def csa_iteration():
    """All stations' parts of one best response, including the work they do only when a cache changes."""
    scenario = edgemarket.load_scenario("qu2018")
    placement = edgemarket.run(scenario.changed({"baselines": False}), runtime="local")
    stations = scenario.stations
    demand = scenario.demand.at(0)
    load = placement["loads"]["load"].to_numpy()
    cached = np.zeros((len(stations), len(scenario.contents)), bool)
    for station, content in placement["placement"][["station", "content"]].to_numpy():
        cached[stations.ids.index(station), scenario.contents.ids.index(content)] = True
    bits = 8.0 * demand.share.toarray() * demand.size_bytes

    unpruned = scenario.changed({"flow.coupling": "load", "flow.candidates": 17})
    everyone = Topology(unpruned).coverage
    radio_bps = np.full((len(demand.taste), len(stations)), 1e-6)
    np.put_along_axis(radio_bps, everyone.heard[:, : everyone.rate_bps.shape[1]], everyone.rate_bps, 1)
    rate_bps = plain.dense_rates(radio_bps, stations.backhaul_bps, cached)
    traffic_bps = demand.rate_per_s[:, None] * bits[demand.taste]

    near = Topology(scenario).coverage
    hit_s = 1 / near.rate_bps
    reach = Reach(
        demand.rate_per_s,
        demand.taste,
        near.station,
        hit_s,
        np.maximum(hit_s, 1 / stations.backhaul_bps[near.station]),
    )
    ours, theirs = race(
        lambda: association.best_response(
            reach, congestion.prices(load), association.arrange(cached, bits, bits.sum(axis=1))
        )[:-1],
        lambda: plain.dense_response(rate_bps, traffic_bps, load),
        agree=np.allclose,
        repeats=15,
    )
    yield Row("One CSA iteration, 17 x 40,000 x 50", "the dense argmax", ours, theirs, 50)


def hgc_case():
    """20 stations with their own tastes, each with room for a twentieth of 2,000 contents."""
    random = np.random.default_rng(0)
    rate = zipf(2000, 0.5) * random.lognormal(0, 0.5, (20, 2000))
    rate *= random.uniform(0.1, 0.9, (20, 1)) / rate.sum(axis=1, keepdims=True)
    return (
        rate,
        np.array([0.05, 0.2, 1.0]),
        random.exponential(625_000, 2000).astype(int) + 1,
        np.full(20, 62_500_000),
    )


def hgc():
    rate, route_s, size, room = hgc_case()
    ours, theirs = race(
        lambda: queue.greedy(
            queue.queues(rate, np.zeros(20), np.zeros(rate.shape, bool), route_s), size * 1.0, size, room
        ),
        lambda: plain.queue_greedy(rate, route_s, size, room, per_size=True),
        agree=np.array_equal,
        repeats=3,
    )
    yield Row("hgc kernel, 20 x 2,000", "all gains at each step", ours, theirs, 20)

    names = [str(number) for number in range(2000)]
    scenario = edgemarket.load_scenario(
        {"model": "queue", "baselines": False, "queue.mean_size_mb": 0.625, "placement.bound_iterations": 0},
        sites={"id": names[:20], "x_m": range(0, 2000, 100), "y_m": 0, "cache_mb": room / 1e6},
        contents={"id": names, "size_bytes": size},
        demand={"station": np.repeat(names[:20], 2000), "content": names * 20, "rate_per_s": rate.ravel()},
    )
    summary = edgemarket.run(scenario, runtime="local").summary
    assert np.isclose(
        summary["mean_delay_s"],
        plain.queue_delay_s(rate, plain.queue_greedy(rate, route_s, size, room, True), route_s),
    )
    yield Row("hgc through 20 local agents", "all gains at each step", summary["control_s"], theirs, None)


def coded_segments():
    efficiency = coded.efficiency(
        50e-6, 500e-6, 1000 / (10**-10.5 + 10 ** (np.array([-75, -70, -68, -68]) / 10)), 4
    )
    case = (zipf(1000, 1.0), np.full(1000, 1000), efficiency, 0.1, 0.2)
    ours, theirs = race(
        lambda: coded.Library(*case).greedy(100_000),
        lambda: plain.coded_greedy(*case, 100_000),
        agree=np.array_equal,
        repeats=3,
    )
    yield Row("coded, 1,000 contents, 100,000 segments", "one step a segment", ours, theirs, 50)


def lru_replay():
    random, count, objects = np.random.default_rng(0), 5_000_000, 500_000
    records = np.zeros(count, [("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
    records["id"] = random.integers(2**62, size=objects)[random.choice(objects, count, p=zipf(objects, 0.9))]
    records["time"] = np.arange(count) // 1000
    records["size"] = 1
    records["next"] = -1
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.oracleGeneral")
        records.tofile(path)

        def theirs():
            reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
            return round(count * libcachesim.LRU(50_000).process_trace(reader)[0])

        times_s = race(
            lambda: replay_one_cache(read_trace(path, TraceOptions())[0], "lru", 50_000)["misses"],
            theirs,
            agree=int.__eq__,
        )
    yield Row("LRU, 5 million requests, file to count", "libcachesim", *times_s, 3)
