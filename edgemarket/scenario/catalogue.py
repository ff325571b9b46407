"""The catalogue, when no content table gives all of it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from edgemarket import limits
from edgemarket.arrays import MB, to_bytes
from edgemarket.errors import InputError
from edgemarket.readers.contents import Contents, provider_names, zipf
from edgemarket.readers.traces import Trace
from edgemarket.scenario.settings import ContentSettings, Settings
from edgemarket.seeds import stable_hash, stream


def generate_contents(settings: ContentSettings, seed: int) -> Contents:
    """Contents in order of popularity, dealt to the providers in turn. `size_mb` is the mean size."""
    random = stream(seed, "contents")
    count = settings.count
    spread = settings.size_spread
    relative = {
        "equal": lambda: np.ones(count),
        "uniform": lambda: random.uniform(1 - spread, 1 + spread, count),
        "exponential": lambda: random.exponential(1.0, count),
        "lognormal": lambda: random.lognormal(-(spread**2) / 2, spread, count),
    }[settings.sizes]()  # type: ignore[no-untyped-call]
    return Contents(
        [f"c{number + 1}" for number in range(count)],
        provider_names(settings.providers),
        np.arange(count) % settings.providers,
        to_bytes(np.clip(settings.size_mb * relative, 1 / MB, limits.CONTENT_MB)),
        zipf(count, settings.skew),
    )


def catalogue_of(
    trace: Trace, sized: bool, listed: Contents | None, settings: Settings
) -> tuple[Trace, Contents]:
    """The trace's objects are the catalogue. A content table adds their providers, and sizes if the trace has none."""
    if len(trace.names) > limits.CONTENTS:
        raise InputError(
            f"The trace has {len(trace.names):,} objects; a network takes at most {limits.CONTENTS:,}."
        )
    ids = [str(name) for name in trace.names.tolist()]
    providers = listed.providers if listed else provider_names(settings.contents.providers)
    provider = np.array([stable_hash(name) % len(providers) for name in ids])
    if listed:
        row = pd.Index(listed.ids).get_indexer(pd.Index(ids))
        provider = np.where(row >= 0, listed.provider[row], provider)
        if not sized:
            row = row[trace.content]
            trace = replace(
                trace, logged_bytes=np.where(row >= 0, listed.size_bytes[row], trace.logged_bytes)
            )
    size_bytes = np.ones(len(ids), np.int64)
    np.maximum.at(size_bytes, trace.content, trace.logged_bytes)
    return trace, Contents(ids, providers, provider, size_bytes, np.bincount(trace.content) / len(trace))
