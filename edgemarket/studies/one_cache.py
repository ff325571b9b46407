"""A trace through a single cache."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from edgemarket import plugins
from edgemarket.arrays import MB, Floats, Ints
from edgemarket.briefing.policy import HINDSIGHT, usual_spelling
from edgemarket.errors import InputError, suggest
from edgemarket.kernels.cache import cache_nodes, eviction, hindsight, online
from edgemarket.kernels.forecast import half_lives
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.workload.traces import Trace, read_trace
from edgemarket.scenario.idle_keys import Rule, all_but, notes_of, reading_rules
from edgemarket.scenario.loading import checked_settings, keys_set
from edgemarket.scenario.modules import module_sources
from edgemarket.scenario.settings import Settings
from edgemarket.system.storage import FORMAT
from edgemarket.worlds.own_rule import OwnCache

_OFFLINE = {
    "belady": eviction.belady_misses,
    HINDSIGHT: hindsight.static_misses,
    "pfoo": hindsight.pfoo_misses,
}
POLICIES = (*eviction.POLICIES, *online.POLICIES, *_OFFLINE)
_USUAL = Settings()


def replay_file(
    path: Path, changes: Mapping[str, Any], policy: str, objects: int | None, cache_mb: float | None
) -> tuple[dict[str, Any], list[str]]:
    """The figures, and what was assumed."""
    settings = checked_settings(changes)
    trace, reading = read_trace(path, settings.trace)
    notes = notes_of(
        reading, keys_set({}, changes), [*reading_rules(reading), *_idle_rules(usual_spelling(policy))]
    )
    if objects is None and cache_mb is None:
        objects = math.ceil(len(trace.names) / 10)
        notes.append(f"replay: the cache holds a tenth of the objects, {objects:,}; see --cache-objects.")
    figures = replay_one_cache(trace, policy, objects, cache_mb, settings)
    best_static = replay_one_cache(trace, HINDSIGHT, objects, cache_mb)
    if figures["policy"] == "pfoo":
        notes.append("replay: pfoo is no policy, but a bound on all that fetch only on a miss.")
    return figures | {"regret_misses": figures["misses"] - best_static["misses"]}, notes


def _idle_rules(policy: str) -> Iterator[Rule]:
    read = ["policy", "format", *(f"trace.{key}" for key in TraceOptions.model_fields)]
    read += {
        "s3fifo": ["reactive.small_share"],
        "tinylfu": ["reactive.window_share", "reactive.sample_factor"],
        "oga": ["seed", "reactive.oga_step"],
        "ftpl": ["seed", "reactive.ftpl_noise"],
        "thompson": ["seed", "reactive.thompson_prior"],
        "lfu-decay": ["epoch_s", "trace.step_s", "trace.half_life_epochs"],
    }.get(policy, ["placement.options"] if plugins.is_class_name(policy) else [])
    yield all_but(read), f"one cache under {policy} does not read it; give a SCENARIO for a network"


def replay_one_cache(
    trace: Trace, policy: str, objects: int | None, cache_mb: float | None = None, settings: Settings = _USUAL
) -> dict[str, Any]:
    """The cache holds a number of objects, or else a number of MB."""
    policy = usual_spelling(policy)
    size = np.ones(len(trace), np.int64) if objects else trace.size_bytes()
    room = objects or round((cache_mb or 0) * MB)
    if policy in _OFFLINE:
        misses, missed = _OFFLINE[policy](room, trace.content, size)
    elif policy in eviction.POLICIES:
        misses, missed = _misses(trace, size, room, policy, settings)
    elif policy in online.POLICIES or plugins.is_class_name(policy):
        own = plugins.message(policy, settings.placement.options, module_sources([policy], Path.cwd()))
        unit = MB if objects else 1  # The class is shown each object as 1 MB.
        misses, missed = _own_misses(
            trace, unit * size, OwnCache(own, settings, "the cache", "the cache", unit * room)
        )
    else:
        raise InputError(
            f"One cache takes the policies {', '.join(POLICIES)} and module:Class, "
            f"not '{policy}'.{suggest(policy, POLICIES)}"
        )
    counts = {
        "requests": len(trace),
        "contents": len(trace.names),
        "misses": misses,
        "hit_ratio": 1 - misses / len(trace),
    }
    by_bytes = {} if objects else {"byte_hit_ratio": 1 - missed / int(size.sum()), "backhaul_mb": missed / MB}
    return {"format": FORMAT, "kind": "replay", "policy": policy, **counts, **by_bytes}


def _misses(trace: Trace, size: Ints, room: int, policy: str, settings: Settings) -> tuple[int, int]:
    """And their bytes."""
    clock: Floats = np.zeros(len(trace))
    tuning = settings.reactive
    if policy == "lfu-decay":
        clock = half_lives.elapsed(trace.time_s / settings.step_s, trace.content, settings.half_life_steps)
    caches = cache_nodes.new_caches(np.array([room]), tuning.front_share(policy), tuning.sample_factor)
    nodes = cache_nodes.new_nodes(len(trace.names))
    return eviction.count_misses(eviction.POLICIES.index(policy), caches, nodes, trace.content, size, clock)


def _own_misses(trace: Trace, size: Ints, cache: OwnCache) -> tuple[int, int]:
    names, lacking = [str(name) for name in trace.names.tolist()], size.copy()
    for place, row in enumerate(
        zip(trace.time_s.tolist(), trace.content.tolist(), size.tolist(), strict=True)
    ):
        time_s, content, size_bytes = row
        lacking[place] -= cache.held_bytes.get(names[content], 0)
        cache.request(time_s, names[content], size_bytes)
    return int(np.count_nonzero(lacking)), int(lacking.sum())
