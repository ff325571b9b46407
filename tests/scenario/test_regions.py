import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from edgemarket.scenario.workload.forecast import _hilbert_distance
from tests.helpers import load


def trace(count=20_000):
    client = np.random.default_rng(0).integers(5000, size=count)
    region = np.array(["north", "south", "east"])[np.searchsorted([6, 9], client % 10, side="right")]
    return pd.DataFrame({"time": np.arange(count), "id": 1, "client": client, "region": region})


def placed(requests, **settings):
    demand = load({"stations.count": 100, "trace": settings}, trace=requests).demand
    return demand.zone, demand.zones.position_m[demand.zone]


def share_whose_neighbours_are_of_their_region(requests, position_m):
    region = requests["region"].to_numpy()
    return (region[KDTree(position_m).query(position_m + 60)[1]] == region).mean()


@pytest.mark.parametrize("columns", [["time", "id", "client", "region"], ["time", "id", "region"]])
def test_a_regions_clients_are_together_on_a_share_of_the_map_that_suits_their_number(columns):
    requests = trace()[columns]
    zone, position_m = placed(requests)
    assert share_whose_neighbours_are_of_their_region(requests, position_m) > 0.85
    assert share_whose_neighbours_are_of_their_region(requests, placed(requests, by_region=False)[1]) < 0.55
    ruling = requests.groupby(zone)["region"].agg(lambda names: names.mode()[0]).value_counts(normalize=True)
    assert ruling.to_dict() == pytest.approx({"north": 0.6, "south": 0.3, "east": 0.1}, abs=0.03)


def test_a_client_stays_put_and_later_requests_move_nobody():
    requests = trace()
    zone, _ = placed(requests)
    assert (pd.Series(zone).groupby(requests["client"]).nunique() == 1).all()
    other = requests.assign(region=requests["region"].where(requests["time"] < 3000, "west"))[:9000]
    assert (placed(other)[0][:3000] == zone[:3000]).all()


def test_the_curve_goes_from_each_point_of_a_grid_to_a_neighbour():
    grid = np.indices((16, 16)).reshape(2, -1).T * 1.0
    assert (np.abs(np.diff(grid[np.argsort(_hilbert_distance(grid))], axis=0)).sum(axis=1) == 1).all()
