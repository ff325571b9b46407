"""A party's own file."""

import pytest

import edgemarket
from edgemarket.briefing.setups import operator_setup
from edgemarket.party_file import read_party
from tests.helpers import load, saved


def party(text, agents=()):
    return read_party(saved(text, "own.toml"), list(agents))[0]


def adopted(own, numbers):
    setups = [operator_setup(load({"stations.operators": 3}), number) for number in numbers]
    own.adopt(setups)
    return [(setup.operator.reserve_price, setup.operator.sharing_cost) for setup in setups]


@pytest.mark.parametrize(
    ("text", "agents"),
    [
        ('agents = ["operator/operator-2"]\n[operators.operater-2]\nreserve_price = 9', []),
        ("[operators.operater-2]\nreserve_price = 9", ["operator/operator-2", "station/*"]),
        ('agents = ["operator/operator-2"]\n[providers.operator-2]\nvalue_of_time = 9', []),
        ('agents = ["operator/operator-2"]\n[providers."*"]\nvalue_of_time = 9', []),
    ],
)
def test_settings_for_an_agent_that_is_not_hosted_are_refused(text, agents):
    with pytest.raises(
        edgemarket.InputError, match=r"own.toml has settings for \S+, which this server does not host"
    ):
        party(text, agents)


def test_a_typo_that_a_pattern_hides_is_refused_with_the_first_run():
    own = party('agents = ["operator/*"]\n[operators.operater-2]\nreserve_price = 9')
    with pytest.raises(
        edgemarket.InputError, match=r"settings for operator/operater-2.*none for operator/operator-2"
    ):
        adopted(own, [1])


def test_an_agent_that_is_only_away_is_no_typo():
    own = party('agents = ["operator/*"]\n[operators.operator-2]\nreserve_price = 9')
    assert adopted(own, [0, 1]) == [(0, 0), (9, 0)]
    assert adopted(own, [0]) == [(0, 0)]


def test_settings_for_everyone_lie_under_each_agents_own():
    own = party(
        '[operators."*"]\nreserve_price = 4\nsharing_cost = 7\n[operators.operator-2]\nreserve_price = 9'
    )
    assert adopted(own, [0, 1]) == [(4, 7), (9, 7)]
