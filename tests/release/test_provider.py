"""provider/ is the first release's outside provider with its own .proto files. It is never edited."""

import sys
from pathlib import Path

import pytest

import edgemarket
from tests.helpers import background, load, run, same_decisions

FROZEN = Path(__file__).parent / "provider/examples/outside_provider.py"


@pytest.mark.processes
@pytest.mark.parametrize("model", ["flow", "overlap"])
def test_a_provider_of_protocol_1_still_trades_as_our_own_would(model):
    town = {"model": model, "epochs": 2, "stations.count": 6, "stations.operators": 2}
    with background([sys.executable, FROZEN, "127.0.0.1:0"]) as server:
        endpoint = {"address": server.stdout.readline().split()[-1], "agents": ["provider/provider-1"]}
        result = edgemarket.run(load(town | {"endpoints.old": endpoint}), runtime="grpc", actors=1)
    assert not result.summary["incidents"]
    assert "provider-1" in set(result["trades"]["provider"])
    assert same_decisions(result, run(town | {"providers.provider-1.value_of_time": 1.5}))
    assert not same_decisions(result, run(town))
