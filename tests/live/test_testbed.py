import asyncio
import shutil
from pathlib import Path
from unittest import mock

import aiohttp
import numpy as np
import pytest

from edgemarket.live.controller.supervisor import Supervisor
from edgemarket.live.testbed.origin import TraceOrigin
from edgemarket.readers.workload.contents import Contents
from edgemarket.results.folder import read_result
from tests.helpers import COMMAND, ROOT, alive, background, cli_json, news_trace, run, sets, wait_for
from tests.live.sidecar.servers import need_nginx

SETTINGS = {
    "stations.count": 3,
    "stations.operators": 1,
    "stations.cache_mb": 0.2,
    "epoch_s": 2400,
    "trace.step_s": 600,
}


@pytest.fixture
def trace():
    need_nginx()
    clicks = news_trace(requests=3000).assign(size_mb=0.02)
    clicks["id"] = "../a b?" + clicks["id"].astype(str)
    clicks.to_csv("clicks.csv", index=False)
    return clicks


@pytest.mark.processes
def test_real_caches_do_as_the_simulated_ones(trace):
    # An unwanted copy stays until its sidecar's next round. At full speed that is much beside a cache of ten.
    keys = SETTINGS | {"live.requests_per_s": 300}
    summary = cli_json("live", "--trace=clicks.csv", "--actors=1", "--out=bed", *sets(keys))
    simulated = run("demo", SETTINGS, trace="clicks.csv").summary
    assert (summary["requests"], summary["errors"], summary["epochs"]) == (len(trace), 0, 3)
    assert summary["simulated_hit_ratio"] == pytest.approx(simulated["hit_ratio"])
    assert summary["hit_ratio"] == pytest.approx(simulated["hit_ratio"], abs=0.03)
    # The origin and the caches' logs count apart. The log may lack the last few lines.
    assert summary["origin_mb"] == pytest.approx(summary["miss_mb"] + summary["prefetch_mb"], abs=0.1)
    result = read_result(Path("bed"))
    assert result["placement"].groupby(["epoch", "station"])["stored_mb"].sum().max() == pytest.approx(0.2)
    assert result["ledger"]["amount"].sum() > 0
    assert not Path("bed/live").exists()


@pytest.mark.processes
def test_in_nginx_too_a_keen_provider_gets_more_and_pays_as_simulated(trace):
    keen = SETTINGS | {"providers.provider-1.value_of_time": 10, "providers.provider-2.strategy": "absent"}
    flags = sets(keen | {"live.requests_per_s": 300})
    summary = cli_json("live", "--trace=clicks.csv", "--runtime=local", "--out=bed", *flags)
    real, simulated, equal = (
        read_result(Path("bed")),
        *(run("demo", one, trace="clicks.csv") for one in (keen, SETTINGS)),
    )

    def held_mb(result, provider):
        return result["holdings"].query("epoch == 2 and provider == @provider")["stored_mb"].sum()

    assert held_mb(real, "provider-1") > 1.5 * held_mb(equal, "provider-1")
    assert held_mb(real, "provider-2") < 0.5 * held_mb(equal, "provider-2")
    paid, expected = (one["providers"]["provider-1"]["spending"] for one in (summary, simulated.summary))
    assert paid == pytest.approx(expected, rel=0.25)
    assert summary["providers"]["provider-2"]["spending"] == 0


@pytest.mark.processes
def test_a_trained_policy_does_in_nginx_as_in_the_replay(trace):
    shutil.copy(ROOT / "examples/trained.py", ".")
    # It turns many newcomers away, and each of those can still be hit until its sidecar's next round.
    flags = sets(SETTINGS | {"live.requests_per_s": 100})
    summary = cli_json("live", "--trace=clicks.csv", "--policy=trained:Trained", "--runtime=local", *flags)
    trained, lru = (
        run("demo", SETTINGS | {"policy": one}, trace="clicks.csv").summary
        for one in ("trained:Trained", "lru")
    )
    assert (summary["requests"], summary["errors"]) == (len(trace), 0)
    assert summary["hit_ratio"] == pytest.approx(trained["hit_ratio"], abs=0.03)
    assert abs(summary["hit_ratio"] - trained["hit_ratio"]) < abs(summary["hit_ratio"] - lru["hit_ratio"])


@pytest.mark.processes
def test_nginx_alone_reports_the_storage_that_it_really_used(trace):
    keys = SETTINGS | {"trace.report_from_s": 2400}
    summary = cli_json("live", "--trace=clicks.csv", "--policy=lru", "--runtime=local", *sets(keys))
    assert (summary["requests"], summary["errors"], summary["prefetch_mb"]) == (
        (trace["time"] >= 2400).sum(),
        0,
        0,
    )
    assert summary["origin_mb"] == pytest.approx(0.02 * (summary["requests"] - summary["hits"]))
    assert summary["peak_disk_mb"] >= summary["mean_disk_mb"] > summary["cache_mb"] == 0.2


@pytest.mark.processes
def test_a_killed_testbed_leaves_nothing_running(trace):
    flags = [
        "--trace=clicks.csv",
        "--runtime=local",
        "--out=bed",
        *sets(SETTINGS | {"live.requests_per_s": 5}),
    ]
    with background([*COMMAND, "live", *flags]) as testbed:
        wait_for(Path("bed/live/plan.npz").exists, "the first plan")
        family = Supervisor(Path("bed/live")).processes()
        testbed.kill()
        assert len(family) >= 8
        wait_for(lambda: not alive(family), "the caches to end", 30)


def test_a_body_is_wrong_if_it_is_anothers_or_has_a_byte_more_less_or_changed():
    sizes = np.array([6_000_000, 6_000_000])
    objects = TraceOrigin(Contents(["a", "b"], ["p"], 0 * sizes, sizes, sizes / sizes.sum()))
    right, other = (b"".join(objects.chunks(number)) for number in range(2))

    async def is_right(body):
        reader = aiohttp.StreamReader(mock.Mock(), 2**30, loop=asyncio.get_running_loop())
        reader.feed_data(body)
        reader.feed_eof()
        return await objects.is_body(0, reader)

    changed = right[:5_500_000] + bytes([right[5_500_000] ^ 1]) + right[5_500_001:]
    bodies = right, other, right[:-1], right + b"a", changed
    assert [asyncio.run(is_right(body)) for body in bodies] == [True, False, False, False, False]
