"""The equipment that a run assumes, in words, so that its delays explain themselves."""

from collections.abc import Iterator

import numpy as np

from edgemarket.arrays import MB, Floats, Ints
from edgemarket.errors import counted
from edgemarket.readers.options import Section
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.workload.contents import Contents
from edgemarket.scenario.network.hubs import Hubs
from edgemarket.scenario.settings import LinkSettings, Settings


def _span(amounts: Floats | Ints) -> str:
    low, high = (f"{amount:,.10g}" for amount in (amounts.min(), amounts.max()))
    return low if low == high else f"{low} to {high}"


def own_keys(stations: Stations, model: Section) -> Iterator[str]:
    """For a model whose section is all that it knows of radios and links."""
    yield f"{counted(len(stations), 'station')} with {_span(stations.cache_bytes / MB)} MB of cache"
    yield ", ".join(f"{key} = {value}" for key, value in model.model_dump(exclude_none=True).items())


def radios(stations: Stations, settings: Settings, bandwidth_mhz: Floats) -> Iterator[str]:
    """`bandwidth_mhz` is by operator."""
    flow = settings.flow
    for tier, macro, power_dbm in (
        ("macro", True, flow.macro_power_dbm),
        ("small", False, flow.small_power_dbm),
    ):
        if (some := stations.macro == macro).any():
            yield (
                f"{counted(int(some.sum()), f'{tier} station')} with "
                f"{_span(bandwidth_mhz[stations.operator[some]])} MHz at {power_dbm:g} dBm, "
                f"{_span(stations.cache_bytes[some] / MB)} MB of cache and "
                f"{_span(stations.backhaul_bps[some] / 1e6)} Mbit/s of backhaul"
            )


def links(hubs: Hubs | None, settings: LinkSettings) -> str:
    if hubs is None:
        return "no [links], so the origin is no distance away and no link is shared; for 5G, run the scenario metro"
    link = f"a link of {settings.hub_mbps:,.10g} Mbit/s" if settings.hub_mbps else "no limit to its link"
    peers = "no peers" if settings.peer_ms is None else f"peers {settings.peer_ms:g} ms away"
    return (
        f"{counted(len(hubs.names), 'hub')} of {_span(np.bincount(hubs.of_station))} stations, each with {link}; "
        f"the origin {settings.origin_ms:g} ms away; {peers}"
    )


def usual_miss(stations: Stations, contents: Contents) -> str:
    size_mb = float(np.average(contents.size_bytes, weights=contents.popularity)) / MB
    backhaul_s = 8 * MB * size_mb / float(np.median(stations.backhaul_bps))
    return f"a request is about {size_mb:.3g} MB, which takes {backhaul_s:.3g} s over the median backhaul"
