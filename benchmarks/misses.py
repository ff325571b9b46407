"""One cache under nothing but misses: `python -m benchmarks.misses [CACHE_MB [MISSES_PER_S [MISSES]]]`.

Its size is counted from its files, and not taken from its sidecar.
"""

import json
import os
import sys
import threading
import time
from collections import Counter

import uvloop

from benchmarks.service import BODY_BYTES, running_service, send
from edgemarket.arrays import MB
from edgemarket.live.controller.local_caches import SIDECARS


def flood(cache_mb=100, rate_per_s=2000, misses=120_000):
    settings = {"stations.count": 1, "stations.operators": 1, "stations.cache_mb": cache_mb}
    settings |= {"epoch_s": 20, "trace.step_s": 5}
    stop, copies, lags_s = threading.Event(), [], []
    with running_service(settings, "--runtime=local") as service:
        (sidecar,), folder = service.processes(SIDECARS), service.out / "live/caches/1/copies"

        def sample():
            while not stop.wait(0.1 + cache_mb / 1000):
                copies.append(sum(len(os.listdir(part)) for part in folder.iterdir()))  # noqa: PTH208
                lags_s.append(service.status()["stations"][0]["sidecar_lag_seconds"] or 0)

        cache = service.status()["stations"][0]["url"].removeprefix("http://")
        sampler, cpu_s = threading.Thread(target=sample), sum(sidecar.cpu_times()[:2])
        sampler.start()
        try:
            sent_s, outcomes = uvloop.run(send(cache, range(misses), [""] * misses, rate_per_s))
            cpu_s = sum(sidecar.cpu_times()[:2]) - cpu_s
            time.sleep(3)
        finally:
            stop.set()
            sampler.join()
        (station,) = service.status()["stations"]
    return {
        "cache_mb": cache_mb,
        "misses_per_s": round(misses / max(sent_s)),
        "outcomes": Counter(outcomes),
        **{key: station[key] for key in ("requests", "shed_misses", "shed_requests", "copies")},
        "peak_share_of_size": round(max(copies) * BODY_BYTES / (cache_mb * MB), 3),
        "longest_lag_s": round(max(lags_s), 2),
        "sidecar_cpu_us_a_miss": round(1e6 * cpu_s / misses),
    }


if __name__ == "__main__":
    print(json.dumps(flood(*map(int, sys.argv[1:]))))
