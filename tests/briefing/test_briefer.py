import pytest

import edgemarket
from edgemarket.briefing.briefer import briefer_for
from edgemarket.delay_models import MODELS
from edgemarket.wire.mail import STATION
from tests.helpers import load, run


@pytest.mark.parametrize("model", ["flow", "overlap", "queue", "cluster"])
def test_a_station_speaks_to_just_those_that_listen_and_never_to_a_rival_or_the_dead(model):
    scenario = load({"model": model, "stations.count": 30, "stations.operators": 2, "queue.group_size": 4})
    briefer = briefer_for(scenario, frozenset({STATION + 7}))
    heard = {(one, other) for one, near in enumerate(briefer.neighbours) for other in near}
    assert heard == {(one, other) for other, audience in enumerate(briefer.audiences()) for one in audience}
    assert len(heard) > 30
    assert all(one % 2 == other % 2 and 7 not in (one, other) for one, other in heard)


@pytest.mark.parametrize("model", MODELS)
def test_a_network_with_every_station_down_says_so(model):
    with pytest.raises(edgemarket.RunError, match="Every station is down"):
        run({"model": model, "faults.outages": [{"agent": "station/*"}]})
