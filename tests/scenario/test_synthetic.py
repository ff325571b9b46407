import numpy as np

from tests.helpers import load, run


def test_generated_demand_has_the_stated_load_and_taste():
    result = run({"policy": "mpc-msa", "stations.cache_mb": 0, "stations.count": 60, "demand.load": 0.4})
    loads = result["loads"]["load"]
    assert 0.2 <= loads.min() < 0.25
    assert 0.55 < loads.max() <= 0.6
    same, varied = (load({"demand.taste": taste}).demand.at(0).share.toarray() for taste in (0, 1))
    assert len(same) == 1
    assert len(np.unique(varied, axis=0)) == 9
    assert np.allclose(np.sort(varied), np.sort(same))
