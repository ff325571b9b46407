import pytest

import edgemarket
from edgemarket import InputError
from tests.helpers import load, saved


def test_demand_by_epoch_and_station():
    demand = saved("Station;Content;Rate per s;Epoch\ns1;c1;0,01;\nS1;c1;0,02;1\ns2;c2;0,04;1\n")
    scenario = load({"stations.count": 2}, demand=demand)
    assert scenario.epochs == 2
    assert [sorted(scenario.demand.at(epoch).rate_per_s) for epoch in (0, 1)] == [[0, 0.01], [0.03, 0.04]]
    with pytest.raises(InputError, match="line 4: unknown content 'c2'"):
        load({"contents.count": 1}, demand=demand)


def test_demand_may_type_a_name_otherwise_than_the_sites():
    sites = {"operator": ["Free Mobile", "SFR"], "x_m": [0, 100], "y_m": [0, 0]}
    demand = {"operator": ["ｓｆｒ", "free  mobile."], "station": "S1", "content": "c1", "rate_per_s": [1, 2]}
    scenario = edgemarket.load_scenario(sites=sites, demand=demand)
    assert scenario.demand.zones.operator.tolist() == [0, 1]
    assert scenario.demand.at(0).rate_per_s.tolist() == [2, 1]
