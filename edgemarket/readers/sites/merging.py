"""Which rows of a register are one site, and what each site is called."""

from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from edgemarket.arrays import Floats, Ints
from edgemarket.readers.sites.stations import OUTSIDE


def first_rows_of_sites(position_m: Floats, operator: Ints, within_m: float) -> Ints:
    """For each row, the row that starts its site.

    A row joins the first site of its operator that starts within reach, or starts one. So sites do not grow in chains.
    """
    first = np.arange(len(operator))
    if not within_m or not len(first):
        return first
    # Each operator has a plane of its own, and rows on the very same spot are one point.
    spots = np.column_stack([position_m, 2 * within_m * operator])
    spots, first_row, spot = np.unique(spots, axis=0, return_index=True, return_inverse=True)
    tree = KDTree(spots)
    crowded = np.flatnonzero(np.asarray(tree.query(spots, [2])[0])[:, 0] <= within_m)
    leader, joined = np.arange(len(spots)), np.zeros(len(spots), bool)
    for one in crowded[np.argsort(first_row[crowded])].tolist():
        if not joined[one]:
            near = [other for other in tree.query_ball_point(spots[one], within_m) if not joined[other]]
            leader[near], joined[near] = one, True
    return np.asarray(first_row[leader[spot]])


def site_ids(
    names: "pd.Series[str]", station: Ints, cropped: "pd.Series[str]"
) -> tuple[list[str], dict[str, list[int]]]:
    """Each station's id, and the other names that lead to stations. `names` is indexed by row.

    A station is named as its first row is, with that row's number added if the name is empty or not its alone.
    """
    stations = defaultdict[str, dict[int, None]](dict)
    for name, number in zip(names.tolist(), station.tolist(), strict=True):
        stations[name][number] = None
    for name in names[names.isin(cropped[cropped.isin(names)])].tolist():
        stations[name][OUTSIDE] = None
    other_ids = {name: list(numbers) for name, numbers in stations.items() if name}
    ids = list[str]()
    repeated = names.duplicated(keep=False).tolist()
    for row, name, number, repeats in zip(
        names.index.tolist(), names.tolist(), station.tolist(), repeated, strict=True
    ):
        is_own = bool(name) and len(stations[name]) == 1
        numbered = f"{name}#{row + 1}"
        while numbered in stations:
            numbered += "#"
        if number == len(ids):
            ids.append(name if is_own else numbered)
        if repeats or not is_own:
            other_ids[numbered] = [number]
    for name in ids:
        del other_ids[name]
    return ids, other_ids
