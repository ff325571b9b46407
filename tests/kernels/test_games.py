import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from edgemarket.kernels.market import games

GLOVES = np.array([0, 0, 0, 1, 0, 1, 0, 1.0])  # The first player has the one left glove.


def test_the_glove_game():
    assert games.shapley(GLOVES) == pytest.approx([2 / 3, 1 / 6, 1 / 6])
    assert games.nash_split(GLOVES) == pytest.approx([1 / 3] * 3)
    split, epsilon = games.nucleolus(GLOVES)
    assert [*split, epsilon] == pytest.approx([1, 0, 0, 0], abs=1e-9)


def membership(players):
    return np.arange(2**players)[:, None] >> np.arange(players) & 1


def bankruptcy(estate, claims):
    """A group is worth what is left when all others have been paid in full."""
    return np.maximum(estate - (1 - membership(len(claims))) @ claims, 0.0)


def talmud(estate, claims):
    """Equal awards up to half of each claim, and past that equal losses."""
    if estate > claims.sum() / 2:
        return claims - talmud(claims.sum() - estate, claims)
    return np.minimum(
        claims / 2, brentq(lambda most: np.minimum(claims / 2, most).sum() - estate, 0, claims.max())
    )


@pytest.mark.parametrize(
    ("estate", "awards"), [(100, [100 / 3] * 3), (200, [50, 75, 75]), (300, [50, 100, 150])]
)
def test_the_nucleolus_divides_the_talmuds_three_estates(estate, awards):
    assert games.nucleolus(bankruptcy(estate, np.array([100, 200, 300])))[0] == pytest.approx(awards)


@given(st.lists(st.integers(1, 12), min_size=2, max_size=8), st.integers(1, 19))
def test_the_nucleolus_of_any_bankruptcy_is_the_talmud_rule(claims, twentieths):
    """Small whole claims give the ties on which a careless method fails."""
    claims = np.array(claims)
    estate = twentieths / 20 * claims.sum()
    assert games.nucleolus(bankruptcy(estate, claims))[0] == pytest.approx(talmud(estate, claims), abs=1e-7)


@given(st.integers(0, 2**32), st.integers(2, 5))
def test_no_payment_between_two_players_improves_on_the_nucleolus_and_their_order_plays_no_part(
    seed, players
):
    random, inside = np.random.default_rng(seed), membership(players)
    worth = games.with_best_partitions(inside.sum(axis=1) * random.integers(0, 4, 2**players).astype(float))
    split, epsilon = games.nucleolus(worth)

    def excesses(shares):
        return sorted((worth - inside @ shares)[1:-1].round(7), reverse=True)

    assert excesses(split)[0] == pytest.approx(epsilon, abs=1e-6)
    for payer, payee in np.ndindex(players, players):
        assert excesses(split) <= excesses(split + 1e-3 * (np.eye(players)[payee] - np.eye(players)[payer]))
    order = random.permutation(players)
    assert games.nucleolus(worth[inside @ (1 << order)])[0] == pytest.approx(split[order], abs=1e-7)
