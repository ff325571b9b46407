"""Small cases of every model and policy, and a short record of what each decides.

`python -m tests.release.decisions CASE...` records the named cases again. That is for a new policy, or for
`market` and `hybrid` when they are meant to decide better. The papers' policies keep their records for good.
"""

import hashlib
import json
import platform
import sys
from pathlib import Path

import numpy as np

import edgemarket

RECORDS = Path(__file__).with_suffix(".json")
POLICIES = {
    "flow": "market auction greedy gcc-csa mpc-csa mpc-msa popular refined none",
    "overlap": "auction market greedy popular refined none",
    "queue": "hgc cgc lgc popular refined none",
    "cluster": "cluster uniform popular none",
    "coded": "coded hit-ratio popular none",
}
_TOWN = {
    "epochs": 2,
    "baselines": False,
    "placement.bound_iterations": 0,
    "stations": {"count": 6, "operators": 2, "cache_mb": 200},
    "contents.count": 40,
    "market": {"block_mb": 40, "reserve_price": 0.5, "replacement_fee": 0.5},
    "operators.operator-2": {"lease_share": 0.6, "strategy": "adaptive"},
    "providers.provider-1.value_of_time": 1.2,
    "coded": {"backhaul_s": 60, "cluster_size": 3, "stations_per_km2": 50},
    "cluster.origin_s": 0.012,
}
_VARIANTS = {
    "ascending": {"market.auction": "ascending", "market.bid_levels": 20, "market.district_size": 3},
    "bundles": {
        "stations": {"count": 2, "operators": 2, "cache_mb": 30_000},
        "contents": {"count": 25_000, "size_mb": 5},
        "market": {"reserve_price": 0, "replacement_fee": 0},
    },
    "coupled": {"flow.coupling": "load"},
    "fixed-step": {"flow.fixed_step": 0.5, "flow.iterations": 20},
    "foresight": {"trace.foresight": True},
    "links": {"links": {"origin_ms": 3000, "hub_size": 2, "hub_mbps": 20, "peer_ms": 200}},
    "maps": {"flow.maps": True, "demand.pixels": 6},
    "outage": {"epochs": 3, "faults.outages": [{"agent": "*/s3", "first_epoch": 1, "return_epoch": 2}]},
    "paper-rule": {"cluster.rule": "paper"},
    "prefetch-price": {"placement.prefetch_price": 30, "contents.drift": 1},
    "rates": {"demand.rate_per_s": [0.01, 0.02], "overlap.requests_per_user": 1},
    "shared": {"sharing.groups": [["operator-1", "operator-2"]]},
    "shortlist": {"contents.count": 600, "demand.shortlist_caches": 1},
    "strategies": {
        "contents.providers": 4,
        "providers.provider-1.strategy": "shading",
        "providers.provider-2.strategy": "overbidding",
        "providers.provider-3": {"strategy": "budget", "options": {"budget": 100}},
        "providers.provider-4.strategy": "absent",
    },
    "trace": {"epoch_s": 4000, "epochs": 3},
}
_WITH_VARIANTS = """
    flow/market/ascending flow/market/coupled flow/market/outage flow/market/shared flow/market/shortlist
    flow/market/links flow/popular/links flow/auction/ascending
    flow/gcc-csa/coupled flow/gcc-csa/maps flow/gcc-csa/outage flow/gcc-csa/rates flow/gcc-csa/shared
    flow/gcc-csa/shortlist flow/mpc-csa/fixed-step flow/mpc-msa/coupled
    flow/market/trace flow/hybrid/trace flow/gcc-csa/trace flow/popular/trace
    flow/lru/trace flow/lfu/trace flow/fifo/trace flow/sieve/trace flow/s3fifo/trace
    flow/lfu-decay/trace flow/tinylfu/trace flow/multi-lru/trace flow/qlru-delta/trace
    flow/oga/trace flow/ftpl/trace flow/thompson/trace
    flow/market/trace/links flow/hybrid/trace/links flow/gcc-csa/trace/links flow/lru/trace/links
    flow/market/trace/foresight flow/market/trace/outage flow/market/trace/shared
    flow/market/bundles flow/market/prefetch-price flow/market/strategies flow/auction/strategies
    flow/auction/links flow/greedy/links flow/gcc-csa/links
    overlap/auction/ascending overlap/auction/outage overlap/auction/rates overlap/auction/shared
    overlap/auction/shortlist
    queue/hgc/outage queue/hgc/rates queue/hgc/shared queue/hgc/shortlist queue/hgc/trace queue/hybrid/trace
    queue/lru/trace queue/lfu/trace queue/fifo/trace queue/sieve/trace queue/s3fifo/trace
    queue/lfu-decay/trace queue/tinylfu/trace queue/multi-lru/trace queue/qlru-delta/trace
    cluster/cluster/outage cluster/cluster/paper-rule cluster/cluster/shortlist
    coded/coded/outage coded/coded/shared coded/coded/shortlist
"""
CASES = [f"{model}/{policy}" for model, names in POLICIES.items() for policy in names.split()]
CASES += _WITH_VARIANTS.split()

_TABLES = ("placement", "changes", "trades", "ledger", "loads")


def scenario_of(case):
    model, policy, *variants = case.split("/")
    settings = {key: value for variant in variants for key, value in _VARIANTS[variant].items()}
    trace = _trace() if "trace" in variants else None
    return edgemarket.load_scenario(_TOWN | {"model": model, "policy": policy}, settings, trace=trace)


def _trace():
    number = np.arange(900)
    content = 1200 // (1 + number * 7919 % 499) % 61
    return {"time": 13 * number, "id": content, "size_mb": 10 + content % 7 * 5, "client": number * 31 % 47}


def record_of(case):
    """A hash of each table's CSV, and two figures that show how far a change went."""
    result = edgemarket.run(scenario_of(case), runtime="local")
    tables = {name: result[name].to_csv(index=False, lineterminator="\n") for name in _TABLES}
    figures = {key: result.summary[key] for key in ("mean_delay_s", "hit_ratio")}
    return {name: _digest(text.encode()) for name, text in tables.items()} | figures


def arithmetic():
    """A hash of how this machine rounds."""
    x = np.linspace(0.01, 9, 5000)
    samples = [np.exp(x), np.log(x), np.log2(x), np.log10(x), np.sin(x), np.cos(x), x**-0.8, np.hypot(x, 3)]
    return _digest(np.array(samples).tobytes())


def check_arithmetic():
    """What was recorded byte for byte cannot be compared on a machine that rounds in another way."""
    here, recorded = arithmetic(), json.loads(RECORDS.read_text())["arithmetic"]
    if here != recorded:
        raise AssertionError(
            f"The recorded decisions cannot be checked: NumPy {np.__version__} on this {platform.machine()} machine "
            f"rounds in another way ({here}) than where they were recorded ({recorded}). Use x86-64 Linux with the "
            f"versions in constraints.txt, and let tests/__init__.py set NPY_DISABLE_CPU_FEATURES."
        )


def _digest(content):
    return hashlib.sha256(content).hexdigest()[:12]


if __name__ == "__main__":
    check_arithmetic()
    records = json.loads(RECORDS.read_text())
    records |= {case: record_of(case) for case in sys.argv[1:]}
    lines = [f"{json.dumps(case)}: {json.dumps(record)}" for case, record in records.items()]
    RECORDS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
