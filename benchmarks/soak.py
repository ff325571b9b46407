"""The soak test: `python -m benchmarks.soak [REQUESTS [SECONDS_BETWEEN_KILLS]]`. With 0 seconds, nothing is killed.

Four caches serve traffic whose popular set is replaced five times, while their parts are killed at random. It exits 1
if a body is wrong, the hit ratio is over 2 points from the replay's, or anything grows in the second half.
"""

import json
import os
import random
import sys
import threading
from collections import Counter
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import uvloop

import edgemarket
from benchmarks.service import BODY_BYTES, running_service, send
from edgemarket.arrays import MB
from edgemarket.live.controller.local_caches import SIDECARS
from edgemarket.live.controller.network import STEERING
from edgemarket.system.processes import end, memory_bytes, with_descendants

RATE_PER_S, GENERATIONS, ZIPF, ONE_TIME_SHARE, SIDE_M = 1500, 6, 0.9, 0.25, 600
NETWORK = {"stations.count": 4, "stations.operators": 1, "epoch_s": 10, "trace.step_s": 2}
# The modelled radios and backhaul must be able to carry the traffic, as loopback can.
NETWORK |= {"stations.backhaul_mbps": 100, "flow.bandwidth_mhz": 100}
MOST_GAP, MOST_GROWTH = 0.02, 0.1
_SAMPLE_EVERY_S = 3


def workload(requests):
    """Each request's content and place. A quarter are for URLs that are asked for only once."""
    chance, popular = np.random.default_rng(0), requests // 100
    weights = 1 / np.arange(1, popular + 1) ** ZIPF
    contents = chance.choice(popular, requests, p=weights / weights.sum())
    contents += popular * (np.arange(requests) * GENERATIONS // requests)
    once = chance.permutation(requests)[: int(ONE_TIME_SHARE * requests)]
    contents[once] = popular * GENERATIONS + np.arange(len(once))
    return contents, chance.integers(SIDE_M, size=(requests, 2)) - SIDE_M // 2


def kill_at_random(service, mean_gap_s, stop, kills):
    """With SIGKILL. The controller starts the rest again, and this starts the controller, as systemd would."""
    chance, names = random.Random(0), [f"the nginx of {one['name']}" for one in service.status()["stations"]]
    while mean_gap_s:
        for victim in chance.sample(["a cache", "the sidecars", "steering", "the controller"], 4):
            if stop.wait(chance.uniform(0.5, 1.5) * mean_gap_s):
                return
            kills[victim] += 1
            if victim == "the controller":
                service.controller.kill()
                service.controller.wait()
                service.start_controller()
            else:
                name = {"the sidecars": SIDECARS, "steering": STEERING}.get(victim) or chance.choice(names)
                end(service.processes(name))


def usage(service):
    servers = service.processes()
    named = {"sidecars": service.processes(SIDECARS), "steering": service.processes(STEERING)}
    named["nginx"] = set(servers).difference(*named.values())
    named["controller"] = set(with_descendants([service.controller])) - set(servers)
    row = Counter()
    for name, processes in named.items():
        for process in set(processes):
            with suppress(psutil.Error):
                row[f"memory of {name} (MB)"] += memory_bytes(process) / MB
                row["open files"] += process.num_fds()
    for folder, _, files in os.walk(service.out):
        for name in files:
            with suppress(OSError):
                size_mb = os.stat(f"{folder}/{name}").st_size / MB  # noqa: PTH116
                row["disk (MB)"] += size_mb
                row["disk for tables (MB)"] += size_mb * name.endswith(".csv")
    return row


def replayed_hit_ratio(settings, trace):
    scenario = edgemarket.load_scenario(
        "demo", settings | {"policy": "market", "baselines": False}, trace=trace
    )
    return edgemarket.run(scenario, runtime="local").summary["hit_ratio"]


def soak(requests=1_000_000, kill_every_s=30):
    contents, places_m = workload(requests)
    network = NETWORK | {"stations.cache_mb": requests / 50_000}
    # The table of URLs and the tables on disk must come round several times, as they would in a month.
    limits = {"live.urls": requests // 20, "live.keep_days": requests / RATE_PER_S / 8 / 86_400}
    stop, kills, samples = threading.Event(), Counter(), []
    with running_service(network | limits) as service:

        def sample():
            while not stop.wait(_SAMPLE_EVERY_S):
                samples.append(usage(service))

        threads = [
            threading.Thread(target=sample),
            threading.Thread(target=kill_at_random, args=(service, kill_every_s, stop, kills)),
        ]
        for thread in threads:
            thread.start()
        try:
            positions = [f"{x_m},{y_m}" for x_m, y_m in places_m.tolist()]
            sent_s, outcomes = uvloop.run(send(service.at.address, contents.tolist(), positions, RATE_PER_S))
        finally:
            stop.set()
            for thread in threads:
                thread.join()
    trace = pd.DataFrame({"time": sent_s, "id": contents, "x_m": places_m[:, 0], "y_m": places_m[:, 1]})
    trace = trace[np.isin(outcomes, ["hit", "miss"])].assign(size_mb=BODY_BYTES / MB)
    got, table = Counter(outcomes), pd.DataFrame(samples)
    quarter = np.arange(len(table)) * 4 // len(table) + 1
    return {
        "requests": requests,
        "urls": len(set(contents.tolist())),
        "seconds": round(max(sent_s)),
        "kills": kills,
        "outcomes": got,
        "hit_ratio": got["hit"] / len(trace),
        "replayed_hit_ratio": replayed_hit_ratio(network, trace),
        "median_by_quarter": {
            name: table[name].groupby(quarter).median().round(1).tolist() for name in sorted(table)
        },
    }


def faults(result):
    if result["outcomes"]["wrong body"]:
        yield "A body was wrong."
    if abs(result["hit_ratio"] - result["replayed_hit_ratio"]) > MOST_GAP:
        yield "The hit ratio is far from the replay's."
    for name, medians in result["median_by_quarter"].items():
        if medians[3] > (1 + MOST_GROWTH) * medians[2]:
            yield f"This grew: {name}."


if __name__ == "__main__":
    found = soak(*map(int, sys.argv[1:]))
    print(json.dumps(found, indent=2))
    sys.exit("\n".join(faults(found)) or 0)
