"""A trace through a single cache."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from edgemarket.arrays import MB
from edgemarket.errors import InputError, suggest
from edgemarket.models import eviction
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.traces import Trace, read_trace
from edgemarket.runs.checks import usual_spelling
from edgemarket.storage import FORMAT

POLICIES = (*eviction.POLICIES, "belady")


def replay_file(
    path: Path, options: TraceOptions, policy: str, objects: int | None, cache_mb: float | None
) -> tuple[dict[str, Any], list[str]]:
    """The figures, and what was assumed."""
    trace, reading = read_trace(path, options)
    notes = reading.assumptions()
    if objects is None and cache_mb is None:
        objects = math.ceil(len(trace.names) / 10)
        notes.append(f"replay: the cache holds a tenth of the objects, {objects:,}; see --cache-objects.")
    return replay_one_cache(trace, policy, objects, cache_mb), notes


def replay_one_cache(
    trace: Trace, policy: str, objects: int | None, cache_mb: float | None = None
) -> dict[str, Any]:
    """The cache holds a number of objects, or else a number of MB."""
    policy = usual_spelling(policy)
    if policy not in POLICIES:
        raise InputError(
            f"One cache takes the policies {', '.join(POLICIES)}, not '{policy}'.{suggest(policy, POLICIES)}"
        )
    size = np.ones(len(trace), np.int64) if objects else trace.size_bytes()
    room = objects or round((cache_mb or 0) * MB)
    if policy == "belady":
        misses, missed = eviction.belady_misses(room, trace.content, size)
    else:
        caches = eviction.new_caches(np.array([room]))
        nodes = eviction.new_nodes(len(trace.names))
        misses, missed = eviction.count_misses(
            eviction.POLICIES.index(policy), caches, nodes, trace.content, size
        )
    counts = {
        "requests": len(trace),
        "contents": len(trace.names),
        "misses": misses,
        "hit_ratio": 1 - misses / len(trace),
    }
    by_bytes = {} if objects else {"byte_hit_ratio": 1 - missed / int(size.sum()), "backhaul_mb": missed / MB}
    return {"format": FORMAT, "kind": "replay", "policy": policy, **counts, **by_bytes}
