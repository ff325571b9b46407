import pytest

import edgemarket
from tests.helpers import POLICIES_OF, SMALL, data, delay_s, run, same_decisions


@pytest.mark.parametrize(
    ("model", "policy"), [(model, policy) for model in POLICIES_OF for policy in POLICIES_OF[model]]
)
def test_every_policy_decides_the_same_on_any_number_of_hosts(model, policy):
    settings = SMALL | {"model": model, "policy": policy, "stations.operators": 2, "stations.count": 7}
    one, each = (run(settings, actors=actors) for actors in (1, "each"))
    assert same_decisions(one, each) or (policy == "none" and one["loads"].equals(each["loads"]))
    assert not one.summary["incidents"]
    assert not one.summary["failed_agents"]
    assert (one["placement"].groupby(["epoch", "station"])["stored_mb"].sum() <= 300 + 1e-9).all()
    waiting = [
        sum(books["waiting_s"] for books in one.summary[side].values()) for side in ("operators", "providers")
    ]
    assert waiting[0] == pytest.approx(waiting[1])


@pytest.mark.parametrize("model", POLICIES_OF)
@pytest.mark.slow
def test_every_model_runs_on_real_sites_and_contents(model):
    files = {"sites": data("melbourne-sites.csv"), "contents": data("youtube-2007.tsv")}
    assert delay_s({"model": model}, **files) < delay_s({"model": model, "policy": "none"}, **files)


def test_a_policy_of_another_model_is_refused_with_those_that_suit():
    with pytest.raises(edgemarket.InputError, match=r"These do: hgc, cgc, lgc, popular, refined, none"):
        run("sun2016", {"policy": "market"})
