"""What a site has, from its rows and the scenario's defaults."""

import numpy as np
import pandas as pd

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.readers.options import SiteOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.stations import tier_defaults


def site_equipment(
    rows: pd.DataFrame, station: Ints, options: SiteOptions, reading: Reading
) -> tuple[Bools, Floats, Floats]:
    """Whether each is macro, its cache in MB and its backhaul in Mbit/s.

    Rows repeat what their site has, so it takes the largest of each, or the default if none has any.
    """
    by_station = rows.reindex(columns=["macro", "cache_mb", "backhaul_mbps"]).groupby(station)
    most = by_station.max()
    if (most > by_station.min()).any(axis=None):
        reading.note("where a site's rows differ in tier, cache or backhaul, it takes the largest")
    macro = most["macro"].fillna(float(options.tier == "macro")).to_numpy() > 0
    if most["macro"].isna().any():
        reading.keys_used.add("tier")
    if "macro" not in rows:
        reading.note(f"no tier column: every station is {options.tier}")

    def amounts(key: str, thing: str, unit: str, default: Floats) -> Floats:
        lacking = most[key].isna().to_numpy()
        reading.keys_used.update(f"macro_{key}" if large else key for large in np.unique(macro[lacking]))
        if key not in rows:
            small, large = getattr(options, key), getattr(options, f"macro_{key}")
            reading.note(f"no {thing} column: {small:g} {unit} at a small station, {large:g} at a macro")
        return np.where(lacking, default, most[key])

    cache_mb, backhaul_mbps = tier_defaults(macro, options)
    cache_mb = amounts("cache_mb", "cache", "MB", cache_mb)
    return macro, cache_mb, amounts("backhaul_mbps", "backhaul", "Mbit/s", backhaul_mbps)
