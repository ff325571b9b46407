"""The forms of a deal, judged by plain runs that apply it."""

import numpy as np
import pandas as pd
import pytest

import edgemarket
from edgemarket.cli.app import app
from edgemarket.results.display.headlines import headline
from edgemarket.studies.cases import POLICY_ONLY
from tests.helpers import ROOT, load, saved, sets
from tests.studies.towns import FAR_ORIGIN, TRACED, books, column, scenario, talks, town, traced_town

FORMS = ["caches", "radios", "both"]
PAIR = town("AB")
ALL_SHARE = {"sharing.groups": [["A", "B"]]}


@pytest.mark.parametrize("form", FORMS)
def test_identical_operators_gain_alike(form):
    result = talks({"sharing.form": form, "operators.*.sharing_cost": 1}, town(alike=True))
    gain = column(result, "gain")
    assert result.summary["outcome"] == "full"
    assert gain.tolist() == pytest.approx([gain.mean()] * 3)


@pytest.mark.parametrize("protocol", ["simultaneous", "posted"])
def test_renaming_operators_and_shuffling_rows_changes_nothing(protocol):
    settings = {"sharing.talks": protocol, "sharing.forms": FORMS}
    shuffled = {name: table.sample(frac=1, random_state=1) for name, table in town("ZYX").items()}
    first = talks(settings | {"operators.A.patience": 0.9})
    second = talks(settings | {"operators.Z.patience": 0.9}, shuffled)
    assert first.summary["outcome"] == "full"
    assert column(second, "gain")[list("ZYX")].tolist() == pytest.approx(column(first, "gain").tolist())


def alone(settings, tables, name):
    others = [{"agent": f"station/{other}/*"} for other in set(tables["sites"]["operator"]) - {name}]
    return books(settings | {"faults.outages": others}, tables).loc[name]


@pytest.mark.parametrize(
    ("settings", "tables"),
    [
        *(({"sharing.form": form}, PAIR) for form in FORMS),
        (FAR_ORIGIN | {"sharing.form": "caches", "sharing.mast_m": 0, "sharing.peer_ms": 100}, PAIR),
        ({"sharing.form": "both", "sharing.area": {"x_m": 0, "y_m": 0, "radius_m": 50}}, PAIR),
        ({"sharing.form": "caches", "sharing.sites": ["s01", "s11"]}, PAIR),
        ({"sharing.form": "caches", "operators.*.cache_cost_per_month": 1e6}, PAIR),
        (TRACED | {"policy": "lru"}, traced_town()),
        (TRACED | {"policy": "lru"}, traced_town(duration_s=800)),
        (TRACED | {"policy": "lru", "sharing.form": "caches"}, traced_town()),
        (TRACED | FAR_ORIGIN | {"sharing.form": "both"}, traced_town()),
        (TRACED | {"policy": "hybrid", "sharing.form": "caches"}, traced_town()),
    ],
)
def test_a_run_that_applies_the_deal_saves_what_the_talks_stated(settings, tables):
    """The run is told the terms by the agreement alone."""
    settings = settings | {"operators.*.backhaul_cost_per_gb": 30}
    result = talks(settings, tables)
    plain = {key: value for key, value in settings.items() if not key.startswith("sharing")}
    after = books(plain | result.summary["agreement"], tables)
    before = pd.DataFrame([alone(plain, tables, name) for name in "AB"])
    saved_s, saved_gb = (before[key] - after[key] for key in ("waiting_s", "backhaul_gb"))
    money = saved_s + 30 * saved_gb + before["cache_cost"] - after["cache_cost"]
    gain = money + after["revenue"] - before["revenue"] + after["transfer"]
    assert result.summary["outcome"] == "full"
    for name, expected in ("waiting_saved_s", saved_s), ("real_savings", money), ("gain", gain):
        assert column(result, name).tolist() == pytest.approx(expected.tolist(), abs=1e-6)
    assert gain.min() > 0
    assert after["transfer"].sum() == pytest.approx(0, abs=1e-6)
    assert result["sites"]["real_savings"].sum() == pytest.approx(money.sum())


@pytest.mark.parametrize(("settings", "tables"), [({}, PAIR), (TRACED | FAR_ORIGIN, traced_town())])
def test_sharing_caches_that_have_no_storage_has_no_surplus(settings, tables):
    settings = settings | {"stations.cache_mb": 0}
    summary = talks(settings, tables, forms=["caches", "radios"]).summary
    assert summary["forms"]["caches"]["surplus"] == 0 != summary["forms"]["radios"]["surplus"]
    shared = books(settings | ALL_SHARE | {"sharing.form": "caches"}, tables)
    assert shared["waiting_s"].tolist() == books(settings, tables)["waiting_s"].tolist()


def test_the_form_with_the_most_surplus_is_agreed_and_each_is_as_if_it_were_the_only_one():
    summary = talks({}, PAIR, forms=FORMS).summary
    only = {form: talks({"sharing.form": form}, PAIR).summary["surpluses"][0]["surplus"] for form in FORMS}
    assert {form: own["surplus"] for form, own in summary["forms"].items()} == pytest.approx(only)
    assert summary["agreement"]["sharing.form"] == max(only, key=only.get) == "both"


@pytest.mark.parametrize("policy", ["market", "lru"])
def test_two_caches_on_a_mast_serve_as_one_of_twice_the_size(policy):
    sites = {"id": ["a", "b"], "operator": ["A", "B"], "x_m": 0, "y_m": 0}
    tables, settings = traced_town() | {"sites": sites}, TRACED | {"policy": policy}
    one = tables | {"sites": {"id": ["a"], "x_m": [0], "y_m": [0], "cache_mb": [12]}}
    apart, shared, single = (
        edgemarket.run(scenario(settings | deal, some), runtime="local").summary["hit_ratio"]
        for deal, some in (({}, tables), (ALL_SHARE | {"sharing.form": "caches"}, tables), ({}, one))
    )
    assert abs(shared - single) < 0.25 * (single - apart)


def test_under_caches_users_keep_their_own_radios_and_outside_the_area_nothing_is_shared():
    def served_by_another(settings):
        run = edgemarket.run(scenario(ALL_SHARE | settings | {"flow.maps": True}, PAIR), runtime="local")
        owner = run["coverage"].astype(str).replace(PAIR["sites"].set_index("id")["operator"].to_dict())
        return set(run["coverage"].to_numpy()[owner.ne(run["zones"]["operator"].astype(str), axis=0)])

    assert not served_by_another({"sharing.form": "caches"})
    everywhere, in_area = served_by_another({}), served_by_another({"sharing.sites": ["s01", "s11"]})
    assert set() < in_area <= {"s01", "s11"}
    assert everywhere - {"s01", "s11"}


def test_a_neutral_host_has_no_users_and_is_paid_for_its_sites():
    settings = {"operators.B.demand_factor": 0, "sharing.form": "both", "contents.count": 60}
    result = talks(settings, {"sites": PAIR["sites"]})
    host = result.summary["operators"]["B"]
    assert (host["alone"], host["waiting_saved_s"], host["delay_alone_s"]) == (0, 0, None)
    assert host["transfer"] > 0 < host["gain"]
    assert any(line.startswith("For B, it has no users of its own") for line in headline(result.summary))


def test_an_operators_demand_and_spectrum_are_its_own():
    def figures(settings):
        run = edgemarket.run(
            scenario(settings | {"policy": "none"}, {"sites": PAIR["sites"]}), runtime="local"
        )
        return pd.DataFrame(run.summary["operators"]).T[["backhaul_gb", "waiting_s"]]

    usual = figures({"stations.backhaul_mbps": 1000})
    halved = figures({"stations.backhaul_mbps": 1000, "operators.A.demand_factor": 0.5}) / usual
    wider = figures({"stations.backhaul_mbps": 1000, "operators.A.bandwidth_mhz": 20}) / usual
    assert halved["backhaul_gb"].tolist() == pytest.approx([0.5, 1])
    assert [*wider["backhaul_gb"], wider["waiting_s"]["B"]] == pytest.approx([1, 1, 1], rel=1e-4)
    assert wider["waiting_s"]["A"] < 0.55


def test_dear_caches_are_closed_where_a_partners_can_stand_in_and_cheap_ones_are_kept():
    cheap, dear = (
        talks({"sharing.form": "caches", "operators.*.storage_cost_per_gb_month": cost}, PAIR).summary
        for cost in (1, 1e8)
    )
    assert "sharing.closed_caches" not in cheap["agreement"]
    assert len(dear["agreement"]["sharing.closed_caches"]) == dear["surpluses"][0]["closed_caches"] == 2
    assert dear["surpluses"][0]["from_costs"] == pytest.approx(2 * 0.08 * 1e8 / 730)


def test_the_sensitivity_is_what_talks_at_that_load_or_value_of_time_find():
    generated, settings = {"sites": PAIR["sites"]}, {"contents.count": 60, "operators.*.sharing_cost": 5}
    rows = talks(settings, generated)["sensitivity"].set_index(["about", "factor"])["surplus_per_month"]
    for row, change in (("load", 0.5), "demand_factor"), (("value of time", 2), "value_of_time"):
        summary = talks(settings | {f"operators.*.{change}": row[1]}, generated).summary
        assert rows[row] == pytest.approx(summary["surpluses"][0]["surplus"] / summary["months"])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (
            {"sharing.area": {"x_m": 9000, "y_m": 0, "radius_m": 100}},
            "sharing.area has no sites: the nearest is 8,7",
        ),
        ({"sharing.area": {"lat": 48, "lon": 2, "radius_m": 100}}, "give its centre as x_m and y_m"),
        ({"sharing.sites": ["s99"]}, "sharing.sites: no station has the id 's99'"),
        ({"sharing.sites": []}, "sharing.sites names no station"),
        (
            {"sharing.sites": ["s00"], "sharing.form": "caches"},
            "all the sites that may be shared are one operator's",
        ),
        ({"sharing.forms": "caches,masts"}, "sharing.forms"),
        ({"sharing.form": "caches", "model": "queue"}, "flow model"),
        ({"operators.*.demand_factor": 0}, "every demand_factor is 0"),
        ({"operators.A.bargainer": "nowhere:Firm"}, "bargainer of operator/A.*nowhere"),
    ],
)
def test_impossible_terms_are_refused(settings, cause):
    with pytest.raises(edgemarket.InputError, match=cause):
        talks(settings, {"sites": PAIR["sites"]})


@pytest.mark.parametrize("protocol", ["simultaneous", "alternating"])
def test_a_bargainer_of_ones_own_that_holds_out_gets_more_or_leaves(protocol):
    def share(settings):
        firm = load(ROOT / "examples/firm.toml", settings | {"sharing.talks": protocol})
        gain = column(edgemarket.negotiate(firm, runtime="local"), "gain")
        return gain.iloc[0] / (gain.sum() or np.inf)

    options = "operators.operator-1.bargainer_options"
    assert share({f"{options}.hold_rounds": 0}) < 0.5 < share({})
    assert share({f"{options}.least": 1e9}) == 0


@pytest.mark.parametrize(("answer", "cause"), [("1 / 0", "ZeroDivisionError"), ("float('nan')", "NaN")])
def test_a_bargainer_that_fails_keeps_its_claim_and_is_named(answer, cause):
    saved(f"class Broken:\n    def claim(self, talks):\n        return {answer}\n", "broken.py")
    (incident,) = talks({"operators.A.bargainer": "broken:Broken"}, PAIR).summary["incidents"]
    assert incident["agent"] == "operator/A"
    assert cause in incident["cause"]


def test_an_agreement_on_disk_overrules_the_scenarios_own_terms(capsys):
    PAIR["sites"].to_csv("sites.csv", index=False)
    common = [
        "--sites=sites.csv",
        "--runtime=local",
        *sets(POLICY_ONLY | {"epochs": 1, "contents.count": 60}),
    ]
    terms = ["--forms=caches,both", *sets({"sharing.sites": ["s01", "s11"]})]
    saved("seed = 0", "plain.toml")
    app(["negotiate", "plain.toml", *common, *terms, "--out=talks"], standalone_mode=False)
    assert "at 2 of their 6 sites, as listed" in " ".join(capsys.readouterr().out.split())
    saved("[sharing]\narea = { x_m = 0, y_m = 0, radius_m = 50 }", "elsewhere.toml")
    app(["run", "elsewhere.toml", *common, "--agreement=talks", "--out=run"], standalone_mode=False)
    stated, run = edgemarket.read_result("talks").summary, edgemarket.read_result("run").summary
    requests = sum(
        run["operators"][name]["waiting_s"] / stated["operators"][name]["delay_after_s"] for name in "AB"
    )
    assert requests == pytest.approx(run["requests"])
