from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.coordinator.negotiation import negotiate
from edgemarket.kernels.market import games
from edgemarket.runtime.driver import RoundDriver
from edgemarket.runtime.host import LocalHosts
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import OPERATOR, Post

MAJORITY = np.array([0, 0, 0, 1, 0, 1, 1, 1.0])


def bargain(worth, patience=(0.8,) * 4, deadline=(1000,) * 4, sharing_cost=0.0):
    """Real operator agents, each earning an equal part of a coalition's worth."""
    setups, news = [], []
    for player in range(len(worth).bit_length() - 1):
        own = {"patience": patience[player], "deadline": deadline[player], "sharing_cost": sharing_cost}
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
    return network.play(negotiate(len(setups), 1e-9), news)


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
    assert games.least_core(MAJORITY)[1] == pytest.approx(1 / 3)
    assert sorted([*talks.coalitions, *games.temptations(talks.worth, talks.payoff)]) == [0b011, 0b101, 0b110]


def test_a_null_operator_pays_and_gets_nothing():
    worth = np.array([0, 1, 1, 6, 4, 5, 5, 10.0])
    talks = bargain(worth)
    assert talks.coalitions == [0b011]
    assert (talks.payoff[2], talks.transfer[2], games.shapley(worth)[2]) == pytest.approx((4, 0, 4))


def test_costs_can_rule_out_any_deal():
    talks = bargain(np.array([0, 2, 3, 15.0]), sharing_cost=5.5)
    assert not talks.coalitions
    assert talks.payoff.tolist() == [2, 3]
    assert not talks.transfer.any()


def test_when_one_walks_away_the_rest_agree():
    talks = bargain(np.array([0, 0, 0, 1, 0, 1, 1, 3.0]), deadline=(1000, 2, 1000))
    assert talks.coalitions == [0b101]
    assert [event.operator for event in talks.minutes if event.kind == "walk away"] == [1]


@given(st.integers(0, 2**32))
def test_in_any_game_transfers_sum_to_zero_and_nobody_loses(seed):
    random = np.random.default_rng(seed)
    worth = np.bitwise_count(np.arange(16)) * random.uniform(-1, 3, 16)
    talks = bargain(worth, random.uniform(0, 0.9, 4), random.integers(0, 60, 4))
    assert talks.transfer.sum() == pytest.approx(0, abs=1e-9)
    assert (talks.payoff >= games.alone(worth) - 1e-12).all()
    added = np.zeros(4)
    for order in permutations(range(4)):
        added[list(order)] += np.diff(worth[np.cumsum([0, *(1 << player for player in order)])]) / 24
    assert games.shapley(worth) == pytest.approx(added)
