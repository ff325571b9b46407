"""Generated networks."""

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree

from edgemarket.arrays import Floats, to_bytes
from edgemarket.errors import InputError
from edgemarket.readers.sites.places import Frame
from edgemarket.readers.sites.stations import Stations, tier_defaults
from edgemarket.scenario.settings import Settings
from edgemarket.seeds import stream

_MACROS = 7
_DRAWS = 2_000


def generate_sites(settings: Settings) -> Stations:
    """Stations are dealt to the operators in turn, and each operator covers the whole area."""
    wanted = settings.stations
    random = stream(settings.seed, "sites")
    if wanted.operators > wanted.count:
        raise InputError(
            f"stations.operators = {wanted.operators} is more than stations.count = {wanted.count}."
        )
    operator = np.arange(wanted.count) % wanted.operators
    position_m = np.empty((wanted.count, 2))
    macro = np.full(wanted.count, wanted.tier == "macro")
    for number in range(wanted.operators):
        mine = np.flatnonzero(operator == number)
        if wanted.layout == "two-tier":
            points = _two_tier(len(mine), random)
            macro[mine[:_MACROS]] = True
        elif wanted.layout == "random":
            points = _apart(np.empty((0, 2)), len(mine), np.sqrt(len(mine)) / 2, 0.5, random)
        else:
            points = _hexagonal(len(mine))
            if wanted.layout == "scattered":
                points += random.uniform(-0.35, 0.35, points.shape)
        position_m[mine] = points * _spacing_m(points, settings)
    cache_mb, backhaul_mbps = tier_defaults(macro, wanted)
    return Stations(
        [f"s{number + 1}" for number in range(wanted.count)],
        [f"operator-{number + 1}" for number in range(wanted.operators)],
        operator,
        position_m,
        macro,
        to_bytes(cache_mb),
        1e6 * backhaul_mbps,
        Frame(),
    )


def _hexagonal(count: int) -> Floats:
    """Rows of a unit lattice, a little wider than tall: 24 stations make 6 x 4."""
    row, column = np.divmod(np.arange(count), int(np.ceil(np.sqrt(1.5 * count))))
    points = np.column_stack([column + row % 2 / 2, row * np.sqrt(3) / 2])
    return np.asarray(points - points.mean(axis=0))


def _two_tier(count: int, random: np.random.Generator) -> Floats:
    """Seven macro stations a unit apart, and small ones half a unit from all others, in a square of side 2.5."""
    angle = np.arange(6) * np.pi / 3
    macros = np.vstack([[0.0, 0.0], np.column_stack([np.cos(angle), np.sin(angle)])])
    return _apart(macros[:count], count, 1.25, 0.5, random)


def _apart(
    points: Floats, count: int, half_side: float, distance: float, random: np.random.Generator
) -> Floats:
    """Add uniform points up to `count`, each `distance` from the rest, or as far as the square still allows."""
    while len(points) < count:
        drawn = random.uniform(-half_side, half_side, (_DRAWS, 2))
        room = np.asarray(KDTree(points).query(drawn)[0]) if len(points) else np.full(_DRAWS, np.inf)
        drawn = drawn[room >= min(distance, room.max())][: count - len(points)]
        crowded = KDTree(drawn).query_pairs(distance, output_type="ndarray")[:, 1]
        points = np.vstack([points, np.delete(drawn, crowded, axis=0)])
    return points


def overlap_of(position_m: Floats, radius_m: float) -> float:
    """O of the auction paper's (15): the discs' total area over their union's, less 1."""
    sample = position_m[:: max(len(position_m) // 200, 1)]
    turn = np.arange(1500) + 0.5  # A sunflower spiral covers a disc evenly.
    angle = turn * np.pi * (3 - np.sqrt(5))
    reach = radius_m * np.sqrt(turn / len(turn))
    points = (sample[:, None] + np.column_stack([reach * np.cos(angle), reach * np.sin(angle)])).reshape(
        -1, 2
    )
    covering = KDTree(position_m).query_ball_point(points, radius_m, return_length=True)
    return float(1 / np.mean(1 / np.asarray(covering)) - 1)


def _spacing_m(points: Floats, settings: Settings) -> float:
    overlap, radius_m = settings.stations.overlap, settings.overlap.radius_m
    if overlap is None:
        return settings.stations.spacing_m
    if radius_m is None:
        raise InputError("stations.overlap needs overlap.radius_m, the radius of the discs that overlap.")

    def excess(spacing_m: float) -> float:
        return overlap_of(points * spacing_m, radius_m) - overlap

    if excess(radius_m / 100) <= 0:
        raise InputError(
            f"stations.overlap = {overlap} cannot be reached with {len(points)} stations an operator."
        )
    return float(brentq(excess, radius_m / 100, radius_m * 100, xtol=radius_m * 1e-4))
