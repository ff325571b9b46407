"""Which stations can serve each zone."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from edgemarket.arrays import Bools, Floats, Ints, best_first
from edgemarket.kernels.delay import radio
from edgemarket.readers.sites.stations import Stations
from edgemarket.scenario.settings import FlowSettings

MOST_COVERING = 16
_HOPELESS = 0.005  # Of the best uncached rate. Such a station would win only from one loaded above 0.93.
_BARRED = -1.0  # In place of the rate of a station that may not serve the zone.
_CHUNK_ZONES = 2_000  # Their tables then stay in the processor's cache.


@dataclass(frozen=True)
class Coverage:
    """Tables are by zone, best station first, padded with -1. A zone whose network is all down has none."""

    station: Ints
    rate_bps: Floats | None = None
    heard: Ints | None = None  # Only with load coupling.
    power_mw: Floats | None = None


def _pools(stations: Stations, up: Bools, network: Ints, zone_operator: Ints) -> list[tuple[Ints, Ints]]:
    """The zones and the live stations of each network."""
    pools = [
        (
            np.flatnonzero(network[zone_operator] == one),
            np.flatnonzero(up & (network[stations.operator] == one)),
        )
        for one in np.unique(network)
    ]
    return [(zones, members) for zones, members in pools if len(zones) and len(members)]


def nearest_stations(
    stations: Stations, up: Bools, network: Ints, position_m: Floats, operator: Ints, radius_m: float = 0.0
) -> Coverage:
    """The nearest station, and any others within `radius_m`. `network` is by operator; those that share have one."""
    found = np.full((len(position_m), MOST_COVERING if radius_m else 1), -1)
    for zones, members in _pools(stations, up, network, operator):
        count = min(found.shape[1], len(members))
        distance_m, rank = KDTree(stations.position_m[members]).query(
            position_m[zones], np.arange(1, count + 1)
        )
        found[zones, :count] = np.where((distance_m <= radius_m) | (np.arange(count) == 0), members[rank], -1)
    return Coverage(_trimmed(found))


def noise_mw(flow: FlowSettings, bandwidth_mhz: Any) -> Any:
    return float(radio.from_dbm(flow.noise_dbm_per_hz)) * bandwidth_mhz * 1e6


class Radios(NamedTuple):
    flow: FlowSettings
    bandwidth_mhz: Floats  # By operator.
    in_area: Bools | None = None  # By station, if only some take their partners' users.


def strongest_stations(
    stations: Stations, up: Bools, network: Ints, position_m: Floats, operator: Ints, radios: Radios
) -> Coverage:
    """The stations with the best rates. Each operator's nearest `flow.heard` of each tier interfere on its band."""
    flow = radios.flow
    parts = [
        part
        for zones, members in _pools(stations, up, network, operator)
        for part in _ranked(stations, members, zones, position_m, operator, radios)
    ]
    shape = (len(position_m), max((part.station.shape[1] for part in parts), default=1))
    heard, power_mw, rate_bps = np.full(shape, -1), np.zeros(shape), np.zeros(shape)
    for part in parts:
        cells = (part.zone, slice(part.station.shape[1]))
        heard[cells], power_mw[cells], rate_bps[cells] = part.station, part.power_mw, part.rate_bps
    station, rate_bps = heard[:, : flow.candidates], rate_bps[:, : flow.candidates]
    uncached_bps = np.minimum(rate_bps, stations.backhaul_bps[station]).max(axis=1, keepdims=True)
    station = _trimmed(np.where(rate_bps >= _HOPELESS * uncached_bps, station, -1))
    rate_bps = np.maximum(rate_bps[:, : station.shape[1]], 1e-6)
    if flow.coupling == "load":
        return Coverage(station, rate_bps, heard, power_mw)
    return Coverage(station, rate_bps)


class _Signals(NamedTuple):
    """What some zones hear, the best rate first."""

    zone: Ints
    station: Ints
    power_mw: Floats
    rate_bps: Floats


def _ranked(
    stations: Stations, members: Ints, zones: Ints, position_m: Floats, operator: Ints, radios: Radios
) -> Iterator[_Signals]:
    """One network's zones, a few at a time to bound the memory."""
    flow, kinds = radios.flow, 2 * stations.operator[members] + stations.macro[members]
    alike = [members[kinds == kind] for kind in np.unique(kinds)]
    # Equal rates go by this order, so it must not follow from the operators' names.
    alike.sort(key=lambda some: members[stations.operator[members] == stations.operator[some[0]]][0])
    trees = [(some, KDTree(stations.position_m[some])) for some in alike]
    kept = None if flow.coupling == "load" else flow.candidates
    for chunk in np.array_split(zones, -(-len(zones) // _CHUNK_ZONES)):
        by_kind = [_listen(stations, some, tree, position_m[chunk], flow) for some, tree in trees]
        heard, power_mw = map(np.hstack, zip(*by_kind, strict=True))
        band = stations.operator[heard]
        band_mhz = radios.bandwidth_mhz[band[0]]  # All rows have the same bands.
        rate_bps = radio.rates_bps(
            power_mw, band, flow.interference, band_mhz * 1e6, noise_mw(flow, band_mhz)
        )
        if radios.in_area is not None:  # The others still interfere.
            rate_bps[(band != operator[chunk, None]) & ~radios.in_area[heard]] = _BARRED
        best: Any = np.s_[:, :kept]
        if (rate_bps[:, :-1] < rate_bps[:, 1:]).any():  # Among stations of one kind the nearest is the best.
            best = np.arange(len(chunk))[:, None], best_first(rate_bps)[:, :kept]
        yield _Signals(chunk, heard[best].copy(), power_mw[best].copy(), rate_bps[best].copy())


def _listen(
    stations: Stations, members: Ints, tree: KDTree, position_m: Floats, flow: FlowSettings
) -> tuple[Ints, Floats]:
    distance_m, rank = tree.query(position_m, np.arange(1, min(flow.heard, len(members)) + 1))
    if stations.macro[members[0]]:
        power_dbm, path_loss_db = flow.macro_power_dbm, flow.macro_path_loss_db
    else:
        power_dbm, path_loss_db = flow.small_power_dbm, flow.small_path_loss_db
    return members[rank], radio.received_mw(
        np.maximum(distance_m, flow.min_distance_m), power_dbm, *path_loss_db
    )


def _trimmed(station: Ints) -> Ints:
    return np.ascontiguousarray(station[:, : max((station >= 0).sum(axis=1).max(initial=0), 1)])
