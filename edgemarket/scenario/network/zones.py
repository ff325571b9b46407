"""Where users are, when no demand table says so."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from edgemarket.arrays import Floats, Ints
from edgemarket.readers.sites.stations import Stations
from edgemarket.scenario.network.coverage import nearest_stations
from edgemarket.scenario.settings import Settings

_FARTHEST_USER_M = 400  # From a lone station; a small one's rate is down to a few Mbit/s there.
_HOT_SPOTS = 12


@dataclass(frozen=True)
class Zones:
    position_m: Floats
    operator: Ints
    weight: Floats  # Relative traffic, or area in m² in the overlap model.

    def __len__(self) -> int:
        return len(self.operator)

    def by_weight(self, total: float) -> Floats:
        return np.asarray(total * self.weight / self.weight.sum())


def gaps_m(stations: Stations, rank: int) -> Floats:
    """From each station to the `rank`-th nearest other site of its operator; infinite if there is none."""
    gap_m = np.empty(len(stations))
    for operator in range(len(stations.operators)):
        mine = stations.operator == operator
        sites = np.unique(stations.position_m[mine], axis=0)
        nth = np.clip(len(sites), 2, rank + 1)  # The nearest site is the station's own.
        gap_m[mine] = np.ravel(KDTree(sites).query(stations.position_m[mine], [nth])[0])
    return gap_m


def disc_radius_m(stations: Stations, settings: Settings) -> float:
    return settings.overlap.radius_m or min(0.7 * float(np.median(gaps_m(stations, 2))), _FARTHEST_USER_M)


def zones_around_sites(stations: Stations, each: int, random: np.random.Generator) -> Zones:
    """Operators build where people are, so users are scattered around the sites."""
    station = np.repeat(np.arange(len(stations)), each)
    radius_m = np.minimum(0.6 * gaps_m(stations, 3), _FARTHEST_USER_M)[station]
    reach_m = radius_m * np.sqrt((np.arange(len(station)) % each + random.random(len(station))) / each)
    angle = random.uniform(0, 2 * np.pi, len(station))
    position_m = stations.position_m[station] + reach_m[:, None] * np.column_stack(
        [np.cos(angle), np.sin(angle)]
    )
    return Zones(position_m, stations.operator[station], np.ones(len(station)))


def pixel_zones(stations: Stations, settings: Settings, random: np.random.Generator) -> Zones:
    """A square grid over the sites, with even traffic and some hot spots."""
    pixels = settings.demand.pixels or 1
    low = stations.position_m.min(axis=0)
    high = stations.position_m.max(axis=0)
    centre = (low + high) / 2
    side_m = max((high - low).max(), _FARTHEST_USER_M)
    if settings.stations.file is None and settings.stations.layout == "two-tier":
        centre = np.zeros(2)
        side_m = 2.5 * settings.stations.spacing_m
    axis = (np.arange(pixels) + 0.5) / pixels - 0.5
    unit = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    weight = np.ones(len(unit))
    for spot in random.uniform(-0.45, 0.45, (_HOT_SPOTS, 2)):
        weight += 3 * np.exp(-((unit - spot) ** 2).sum(axis=1) / (2 * 0.06**2))
    operators = len(stations.operators)
    return Zones(
        np.tile(centre + side_m * unit, (operators, 1)),
        np.repeat(np.arange(operators), len(unit)),
        np.tile(weight, operators),
    )


def disc_zones(stations: Stations, radius_m: float) -> Zones:
    """The areas that the discs cut out, one zone for each set of covering stations, measured on a fine lattice."""
    steps = int(np.clip(np.sqrt(40_000 / len(stations)), 4, 40))
    step_m = radius_m / steps
    offsets = np.stack(np.meshgrid(*[np.arange(-steps - 1, steps + 2)] * 2), axis=-1).reshape(-1, 2)
    station = np.repeat(np.arange(len(stations)), len(offsets))
    points = (np.rint(stations.position_m / step_m)[:, None] + offsets).reshape(-1, 2) * step_m
    inside = np.hypot(*(points - stations.position_m[station]).T) <= radius_m
    points, station = points[inside], station[inside]
    up = np.ones(len(stations), dtype=bool)
    alone = np.arange(len(stations.operators))
    covering = nearest_stations(stations, up, alone, points, stations.operator[station], radius_m).station
    once = covering[:, 0] == station  # Each point is drawn by every disc over it; the nearest keeps it.
    sets = np.sort(covering[once], axis=1)
    _, first, count = np.unique(
        sets.view(f"V{sets.strides[0]}").ravel(), return_index=True, return_counts=True
    )
    return Zones(points[once][first], stations.operator[station[once][first]], count * step_m**2)


def taste_region(position_m: Floats, stations: Stations, regions: int) -> Ints:
    """Tiles over the sites' bounding box, as near square as `regions` allows."""
    low = stations.position_m.min(axis=0)
    high = stations.position_m.max(axis=0)
    rows = max(divisor for divisor in range(1, int(np.sqrt(regions)) + 1) if regions % divisor == 0)
    shape = np.array([regions // rows, rows])
    tile = np.clip((position_m - low) / np.maximum(high - low, 1.0) * shape, 0, shape - 1).astype(np.int64)
    return np.asarray(tile[:, 1] * shape[0] + tile[:, 0])


def nearest_of_operator(position_m: Floats, operator: Ints, places: Floats) -> Ints:
    """For each row of x, y and operator, the nearest of the points that are that operator's."""
    nearest = np.zeros(len(places), np.int64)
    for one in np.unique(operator):
        rows, theirs = places[:, 2] == one, np.flatnonzero(operator == one)
        nearest[rows] = theirs[KDTree(position_m[theirs]).query(places[rows, :2])[1]]
    return nearest
