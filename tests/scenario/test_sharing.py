"""Which stations a deal on caches joins."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgemarket
from tests.helpers import load

DEAL = {"sharing.groups": [["A", "B", "C"]], "sharing.form": "caches", "stations.merge_m": 0}


def sets_of(label):
    return {frozenset(np.flatnonzero(label == one).tolist()) for one in set(label.tolist()) - {-1}}


def naive_sets(position_m, operator, within_m):
    """Join the nearest two stations of different operators, unless that would put an operator in a set twice."""
    sets = [frozenset([one]) for one in range(len(operator))]
    apart_m = {
        pair: np.hypot(*np.subtract(*position_m[list(pair)])) for pair in combinations(range(len(sets)), 2)
    }
    for one, other in sorted(apart_m, key=apart_m.get):
        joined = sets[one] | sets[other]
        if apart_m[one, other] <= within_m and len({operator[member] for member in joined}) == len(joined):
            sets = [joined if station in joined else own for station, own in enumerate(sets)]
    return {own for own in sets if len(own) > 1}


@given(st.integers(0, 2**32), st.integers(20, 300))
def test_masts_join_the_nearest_stations_of_different_operators(seed, mast_m):
    position_m, operator = np.random.default_rng(seed).uniform(0, 500, (12, 2)), list("ABC") * 4
    sites = {"operator": operator, "x_m": position_m[:, 0], "y_m": position_m[:, 1]}
    partners = load(DEAL | {"sharing.mast_m": mast_m}, sites=sites).sharing.partners
    assert (sets_of(partners.mast) if partners else set()) == naive_sets(position_m, operator, mast_m)


@pytest.mark.parametrize(
    ("settings", "partnerships", "latency_s"),
    [
        ({"links.origin_ms": 40}, [{0, 1, 2}], 0.005),
        ({"links.origin_ms": 40, "sharing.reach_m": 100}, [{0, 1}], 0.005),
        ({"links.origin_ms": 40, "links.peer_ms": 8}, [{0, 1, 2}], 0.008),
        ({"links.origin_ms": 4}, [{0, 1}], np.inf),
    ],
)
def test_a_partner_is_asked_only_if_it_is_in_reach_and_nearer_than_the_origin(
    settings, partnerships, latency_s
):
    sites = {"operator": list("ABC"), "x_m": [0, 10, 600], "y_m": 0}
    partners = load(DEAL | settings, sites=sites).sharing.partners
    assert sets_of(partners.mast) == {frozenset([0, 1])}
    assert (list(sets_of(partners.partnership)), partners.latency_s) == (partnerships, latency_s)


def test_a_run_that_shares_caches_has_no_bound_and_says_who_is_joined():
    sites = {"operator": list("ABC"), "x_m": [0, 10, 600], "y_m": 0}
    scenario = edgemarket.load_scenario(DEAL | {"contents.count": 60, "baselines": False}, sites=sites)
    summary = edgemarket.run(scenario, runtime="local").summary
    assert summary["lower_bound_s"] is None
    assert any(note.startswith("sharing: 2 stations within 30 m") for note in summary["assumptions"])
