"""Each provider folder is a release's outside provider with its own .proto files. They are never edited."""

import sys
from pathlib import Path

import pytest

import edgemarket
from tests.helpers import LEARNING, background, load, news_trace, run, same_decisions


@pytest.mark.processes
@pytest.mark.parametrize(
    ("folder", "case"),
    [
        ("provider", "flow"),
        ("provider", "overlap"),
        ("provider", "trace"),
        ("provider-319bd09", "flow"),
        ("provider-319bd09", "trace"),
        ("provider", "shards"),
        ("provider-319bd09", "shards"),
        ("provider-319bd09", "trace in shards"),
    ],
)
def test_a_provider_of_protocol_1_still_trades_as_our_own_would(folder, case):
    frozen = Path(__file__).parent / folder / "examples/outside_provider.py"
    town, tables = {"epochs": 2, "stations.count": 6, "stations.operators": 2}, {}
    if "trace" in case:
        town, tables = LEARNING, {"trace": news_trace()}
    town = town | {"model": "overlap" if case == "overlap" else "flow"}
    town |= {"coordinator.shard_stations": 2} if "shards" in case else {}
    with (
        Path("log").open("w") as log,
        background([sys.executable, frozen, "127.0.0.1:0"], stderr=log) as server,
    ):
        endpoint = {"address": server.stdout.readline().split()[-1], "agents": ["provider/provider-1"]}
        result = edgemarket.run(load(town | {"endpoints.old": endpoint}, **tables), runtime="grpc", actors=1)
    assert not result.summary["incidents"]
    assert (result.summary["shards"] > 1) == ("shards" in case)
    assert "provider-1" in set(result["trades"].query("price > 0")["provider"])
    assert same_decisions(result, run(town | {"providers.provider-1.value_of_time": 1.5}, **tables))
    assert not same_decisions(result, run(town, **tables))
    if folder != "provider":  # The first one reads no receipts.
        leases = len(result["trades"].query("epoch == 1 and provider == 'provider-1'"))
        assert f"Epoch 1: {leases} leases" in Path("log").read_text()
