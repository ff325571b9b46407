import numpy as np
import pytest

from tests.helpers import reference, run


@pytest.mark.parametrize("case", reference("cluster"))
def test_reference(case):
    settings = {
        "contents.skew": case["skew"],
        "demand.rate_per_s": case["rate_per_s"],
        "cluster.offload_limit": case["offload_limit"],
    }
    assert run("zhou2017", settings | {"policy": "popular"}).summary["mean_delay_s"] == pytest.approx(
        case["popular_s"]
    )
    for rule in ("paper", "best"):
        result = run("zhou2017", settings | {"cluster.rule": rule})
        assert [result["placement"]["content"].nunique(), result.summary["mean_delay_s"]] == pytest.approx(
            case[rule]
        )


@pytest.mark.parametrize("policy", ["cluster", "uniform"])
@pytest.mark.parametrize("sizes", ["equal", "exponential"])
def test_real_caches_hold_whole_copies_within_capacity_and_the_links_limit(policy, sizes):
    result = run("zhou2017", {"policy": policy, "contents.sizes": sizes, "cluster.link_mbps": 2000})
    placement, details = result["placement"], result.summary["details"]
    assert not placement.duplicated(["station", "content"]).any()
    assert (placement.groupby("content")["stored_mb"].nunique() == 1).all()
    assert placement.groupby("station")["stored_mb"].sum().max() <= 1000 + 1e-9
    assert 0 < details["offloaded_share"] <= details["offload_limit"]
    if sizes == "equal":
        assert details["offload_limit"] == pytest.approx(0.225)
        assert len(placement) == 200
        assert policy == "cluster" or np.ptp(placement["content"].value_counts()) <= 1
