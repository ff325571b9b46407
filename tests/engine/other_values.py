"""Another value for every key that bears on a run, and small scenarios of each kind to try them on."""

from edgemarket.readers.documents import flattened
from edgemarket.scenario.settings import Settings
from tests.helpers import news_trace

_PASSED_OVER = ("format", "model", "policy", "epochs", "baselines", "faults.", "sharing.", "stations.crop")
OTHER = {
    key: type(value)(0.6 * value) or value + 1
    for key, value in flattened(Settings().model_dump()).items()
    if type(value) in (int, float) and not key.startswith(_PASSED_OVER)
} | {
    "keep_row_order": False,
    "stations.count": 3,
    "stations.operators": 2,
    "stations.tier": "macro",
    "stations.layout": "random",
    "stations.cache_mb": 90,
    "stations.macro_cache_mb": 90,
    "stations.header": True,
    "contents.count": 25,
    "contents.sizes": "uniform",
    "contents.popularity": "life-cycle",
    "contents.repeats": "sum",
    "demand.rate_per_s": 0.01,
    "demand.pixels": 3,
    "demand.daily_curve": [1, 2],
    "demand.shortlist_caches": 0.5,
    "trace.step_s": 100,
    "trace.time_unit": "ms",
    "trace.day_first": True,
    "trace.by_region": False,
    "trace.foresight": True,
    "trace.reactive_policy": "fifo",
    "live.fill_mbps": 1,
    "movement.header": True,
    "placement.header": True,
    "live.urls": 5,
    "reactive.window_share": 0.5,
    "reactive.small_share": 0.5,
    "reactive.sample_factor": 1,
    "flow.coupling": "load",
    "flow.fixed_step": 0.1,
    "flow.macro_path_loss_db": [120, 30],
    "flow.small_path_loss_db": [120, 30],
    "links.hub_size": 1,
    "links.hub_mbps": 20,
    "links.peer_ms": 5,
    "overlap.radius_m": 300,
    "overlap.users_per_km2": 50,
    "queue.mean_size_mb": 5,
    "cluster.offload_limit": 0.1,
    "cluster.rule": "paper",
    "coded.cluster_size": 2,
    "coded.stations_per_km2": 9,
    "market.block_mb": 45,
    "market.reserve_price": 50,
    "market.replacement_fee": 50,
    "market.district_size": 3,
    "market.auction": "ascending",
    "market.bid_levels": 2,
    "placement.greedy_rounds": 1,
    "placement.exchange_passes": 1,
    "placement.prefetch_price": 20,
    "providers.*.value_of_time": 3,
    "providers.*.strategy": "absent",
    "operators.*.lease_share": 0.5,
    "operators.*.reserve_price": 50,
    "operators.*.replacement_fee": 50,
    "operators.*.strategy": "adaptive",
    "operators.*.value_of_time": 0.01,
    "operators.*.backhaul_cost_per_gb": 900,
    "operators.*.sharing_cost": 9,
    "operators.*.patience": 0.1,
    "operators.*.deadline": 1,
}

_TOWN = {"epochs": 2, "stations.count": 4, "stations.cache_mb": 150, "contents.count": 30}
_SITES = {"x_m": [0, 200, 0], "y_m": [0, 0, 250]}
_TRACED = {"epochs": 2, "stations.count": 3, "stations.cache_mb": 5, "epoch_s": 900}
_TRACE = {"trace": news_trace(requests=600, duration_s=1800)}
_DEMAND = {"station": ["s1", "s2", "s3"], "content": ["c1", "c2", "c9"], "rate_per_s": 0.01}
SCENARIOS = {
    **{
        f"{model}": (_TOWN | {"model": model}, {})
        for model in ("flow", "overlap", "queue", "cluster", "coded")
    },
    **{
        f"flow-{policy}": (_TOWN | {"policy": policy}, {})
        for policy in ("auction", "greedy", "popular", "none")
    },
    **{
        f"overlap-{policy}": (_TOWN | {"model": "overlap", "policy": policy}, {})
        for policy in ("greedy", "market")
    },
    "macro": (_TOWN | {"stations.tier": "macro", "stations.macro_cache_mb": 150}, {}),
    "overruled": (
        _TOWN | {"demand.rate_per_s": 0.02, "demand.taste": 0, "contents.sizes": "equal", "epochs": 1},
        {},
    ),
    "sites": (_TOWN, {"sites": _SITES}),
    "equipped": (
        _TOWN,
        {"sites": _SITES | {"tier": ["macro", "small", "small"], "cache_mb": 150, "backhaul_mbps": 9}},
    ),
    "contents": (_TOWN, {"contents": {"size_mb": range(20, 40), "views": range(20, 0, -1)}}),
    "demand": (_TOWN, {"demand": _DEMAND}),
    "shot-noise": (_TOWN | {"workload.kind": "shot-noise", "policy": "oga", "demand.rate_per_s": 0.02}, {}),
    "workload-of-a-table": (_TOWN | {"workload.kind": "zipf", "policy": "lru"}, {"demand": _DEMAND}),
    **{
        f"trace-{policy}": (_TRACED | {"policy": policy}, _TRACE)
        for policy in ("market", "hybrid", "popular", "lru", "lfu-decay")
    },
}
