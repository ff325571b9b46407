"""Generated requests as a trace to replay, and as a table for other tools."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from edgemarket import limits
from edgemarket.arrays import PAIR_STRIDE, Ints, pair_keys
from edgemarket.errors import InputError
from edgemarket.kernels.numbering import in_order_of_appearance
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.workload.contents import Contents
from edgemarket.readers.workload.traces import Trace
from edgemarket.scenario.network.zones import nearest_of_operator
from edgemarket.scenario.workload.generators import GeneratedRequests

NO_REQUEST = "workload: no request came in the whole run. Raise epochs, or the demand."


def as_trace(spans: Iterable[GeneratedRequests], catalogue: Contents) -> tuple[Trace, Contents]:
    """With the contents that are asked for, in order of first request."""
    parts, count = [], 0
    for span in spans:
        parts.append(span)
        if (count := count + len(span.time_s)) > limits.REQUESTS:
            raise InputError(f"workload: its requests are more than the limit of {limits.REQUESTS:,}.")
    if not count:
        raise InputError(NO_REQUEST)
    every = GeneratedRequests._make(map(np.concatenate, zip(*parts, strict=True)))
    content, keys = in_order_of_appearance(pair_keys(every.birth, every.entry))
    if len(keys) > limits.CONTENTS:
        raise InputError(f"workload: {len(keys):,} contents are above the limit of {limits.CONTENTS:,}.")
    birth, entry = np.divmod(keys, PAIR_STRIDE)
    ids, size_bytes = _ids(catalogue, entry, birth), catalogue.size_bytes[entry]
    trace = Trace(np.array(ids, object), content, every.time_s, size_bytes[content], places=every.place)
    popularity = np.bincount(content) / count
    return trace, Contents(ids, catalogue.providers, catalogue.provider[entry], size_bytes, popularity)


def as_table(span: GeneratedRequests, catalogue: Contents, stations: Stations) -> pd.DataFrame:
    """A request's station is the nearest of its user's operator."""
    station = nearest_of_operator(stations.position_m, stations.operator, span.place)
    columns = {
        "time": span.time_s,
        "content": _ids(catalogue, span.entry, span.birth),
        "size_bytes": catalogue.size_bytes[span.entry],
        "station": np.array(stations.ids, object)[station],
    }
    return pd.DataFrame(columns | ({"client": span.user} if span.user.max(initial=-1) >= 0 else {}))


def _ids(catalogue: Contents, entry: Ints, birth: Ints) -> list[str]:
    """`c7#12` is the twelfth content to be born, and is like `c7`."""
    pairs = zip(map(catalogue.ids.__getitem__, entry.tolist()), birth.tolist(), strict=True)
    return [f"{name}#{number}" if number else name for name, number in pairs]
