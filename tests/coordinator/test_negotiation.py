from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.coordinator.negotiation import Game, negotiate
from edgemarket.kernels.market import games
from edgemarket.runtime.driver import RoundDriver
from edgemarket.runtime.host import LocalHosts
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, Post

MAJORITY = np.array([0, 0, 0, 1, 0, 1, 1, 1.0])
PROTOCOLS = ["simultaneous", "alternating", "posted"]


def bargain(worth, patience=(0.8,) * 4, deadline=(1000,) * 4, sharing_cost=(0,) * 4, talks="alternating"):
    """Real operator agents, each earning an equal part of a coalition's worth. The posted rates have no costs."""
    setups, news, players = [], [], len(worth).bit_length() - 1
    inside = np.arange(len(worth))[:, None] >> np.arange(players) & 1
    public = Game((worth[:, None] * inside / np.maximum(inside.sum(axis=1, keepdims=True), 1))[None])
    for player in range(players):
        own = {
            "patience": patience[player],
            "deadline": deadline[player],
            "sharing_cost": sharing_cost[player],
        }
        setups.append(
            pb.AgentSetup(
                address=OPERATOR + player, operator=pb.OperatorSetup(**own, strategy={"name": "fixed"})
            )
        )
        masks = [mask for mask in range(len(worth)) if mask >> player & 1]
        nothing = [0] * len(masks)
        revenue = [worth[mask] / mask.bit_count() for mask in masks]
        body = pb.Prospects(coalition=masks, revenue=revenue, waiting_saved_s=nothing, backhaul_gb=nothing)
        news.append(Post((OPERATOR + player,), body))
    network = RoundDriver(LocalHosts(), setups, {setup.address: host for host, setup in enumerate(setups, 1)})
    return network.play(negotiate(talks, public, 1e-9), news)


def random_game(random):
    return np.bitwise_count(np.arange(16)) * random.uniform(-1, 3, 16)


@pytest.mark.parametrize("patience", [(0.9, 0.9), (0.5, 0.95), (0.9, 0.3), (0.7, 0.0)])
def test_two_operators_reach_rubinsteins_split(patience):
    first = (1 - patience[1]) / (1 - patience[0] * patience[1])
    assert bargain(np.array([0, 2, 3, 15.0]), patience).payoff == pytest.approx(
        [2 + 10 * first, 3 + 10 * (1 - first)], abs=1e-6
    )


@pytest.mark.parametrize("deadline", [1, 10, 30, 100])
@pytest.mark.parametrize("patience", [0.99, 0.9999])
def test_two_like_operators_that_a_deadline_presses_split_near_evenly(patience, deadline):
    talks = bargain(np.array([0, 0, 0, 1.0]), (patience,) * 2, (deadline,) * 2)
    assert talks.payoff == pytest.approx([0.5, 0.5], abs=0.05)
    assert any(event.for_deadline for event in talks.minutes)


def test_the_earlier_deadline_gets_less():
    early, late = bargain(np.array([0, 0, 0, 1.0]), (0.999,) * 2, (10, 40)).payoff
    assert 0 < early < 0.4 < late


def test_an_empty_core_always_leaves_a_group_tempted():
    talks = bargain(MAJORITY)
    assert games.nucleolus(MAJORITY)[1] == pytest.approx(1 / 3)
    assert sorted([*talks.deals, *games.temptations(MAJORITY, talks.payoff)]) == [0b011, 0b101, 0b110]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_null_operator_pays_and_gets_nothing(protocol):
    worth = np.array([0, 1, 1, 6, 4, 5, 5, 10.0])
    talks = bargain(worth, talks=protocol)
    assert list(talks.deals) == [0b011]
    assert (talks.payoff[2], talks.transfer[2], games.shapley(worth)[2]) == pytest.approx((4, 0, 4))


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_costs_can_rule_out_any_deal(protocol):
    talks = bargain(np.array([0, 2, 3, 15.0]), sharing_cost=(5.5, 5.5), talks=protocol)
    assert not talks.deals
    assert talks.payoff.tolist() == [2, 3]
    assert not talks.transfer.any()


@pytest.mark.parametrize(("protocol", "deadline"), [("alternating", 2), ("simultaneous", 0)])
def test_when_one_walks_away_the_rest_agree(protocol, deadline):
    talks = bargain(np.array([0, 0, 0, 1, 0, 1, 1, 3.0]), deadline=(1000, deadline, 1000), talks=protocol)
    assert list(talks.deals) == [0b101]
    assert [event.operator for event in talks.minutes if event.kind == "walk away"] == [1]


@given(st.integers(0, 2**32), st.sampled_from(PROTOCOLS))
def test_in_any_game_transfers_sum_to_zero_and_nobody_loses(seed, protocol):
    random = np.random.default_rng(seed)
    worth = random_game(random)
    terms = random.uniform(0, 0.9, 4), random.integers(0, 60, 4), random.uniform(0, 0.3, 4)
    talks = bargain(worth, *terms, talks=protocol)
    assert talks.transfer.sum() == pytest.approx(0, abs=1e-9)
    assert (talks.payoff >= games.alone(worth) - 1e-12).all()
    added = np.zeros(4)
    for order in permutations(range(4)):
        added[list(order)] += np.diff(worth[np.cumsum([0, *(1 << player for player in order)])]) / 24
    assert games.shapley(worth) == pytest.approx(added)


@pytest.mark.parametrize("patience", [(0.9, 0.9), (0.9, 0.8), (0.5, 0.95)])
def test_two_that_concede_together_split_in_inverse_proportion_to_their_impatience(patience):
    first = (1 - patience[1]) / (2 - sum(patience))
    talks = bargain(np.array([0, 2, 3, 15.0]), patience, talks="simultaneous")
    assert talks.payoff == pytest.approx([2 + 10 * first, 3 + 10 * (1 - first)], abs=1e-6)


@given(st.integers(0, 2**32), st.sampled_from(["simultaneous", "posted"]))
def test_the_order_of_the_seats_changes_no_payoff(seed, protocol):
    random = np.random.default_rng(seed)
    worth, order = random_game(random), random.permutation(4)
    terms = random.uniform(0, 0.9, 4), random.integers(0, 60, 4), random.uniform(0, 0.3, 4)
    reseated = worth[(np.arange(16)[:, None] >> np.arange(4) & 1) @ (1 << order)]
    other = bargain(reseated, *(term[order] for term in terms), talks=protocol)
    assert other.payoff == pytest.approx(bargain(worth, *terms, talks=protocol).payoff[order])


@given(st.integers(0, 2**32), st.floats(0, 2))
def test_under_posted_terms_no_declared_cost_does_better_than_the_true_one(seed, declared_cost):
    random = np.random.default_rng(seed)
    worth, costs = random_game(random), random.uniform(0, 0.6, 4)

    def true_payoff(cost):
        talks = bargain(worth, sharing_cost=[cost, *costs[1:]], talks="posted")
        return talks.payoff[0] + (cost - costs[0]) * (talks.deal_of(0)[1].bit_count() - 1)

    assert true_payoff(declared_cost) <= true_payoff(costs[0]) + 1e-12


def test_posted_terms_are_the_shapley_value_and_lose_a_deal_that_bargaining_finds():
    worth = np.array([0, 2, 3, 15.0])
    assert bargain(worth, talks="posted").payoff == pytest.approx([7, 8])
    assert not bargain(worth, sharing_cost=(6, 0), talks="posted").deals
    assert bargain(worth, sharing_cost=(6, 0), talks="simultaneous").payoff == pytest.approx([4, 5])
