"""python -m benchmarks [NAME...]"""

import sys

from benchmarks import cold_start, environment, hits, kernels, steering, systems

ALL = (
    kernels.auction,
    kernels.csa_iteration,
    systems.csa_convergence,
    kernels.hgc,
    kernels.coded_segments,
    systems.auction_day,
    kernels.lru_replay,
    environment.environment,
    systems.city_on_ray,
    systems.sweep_on_ray,
    steering.redirects,
    hits.segment_hits,
    cold_start.cold_start,
)

if unknown := set(sys.argv[1:]) - {benchmark.__name__ for benchmark in ALL}:
    sys.exit(
        f"unknown: {', '.join(unknown)}; choose from {', '.join(benchmark.__name__ for benchmark in ALL)}"
    )
for benchmark in ALL:
    if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
        for row in benchmark():
            print(row, flush=True)
