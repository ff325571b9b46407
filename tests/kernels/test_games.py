import numpy as np
import pytest

from edgemarket.kernels.market import games

GLOVES = np.array([0, 0, 0, 1, 0, 1, 0, 1.0])  # The first player has the one left glove.


def test_the_glove_game():
    assert games.shapley(GLOVES) == pytest.approx([2 / 3, 1 / 6, 1 / 6])
    assert games.nash_split(GLOVES) == pytest.approx([1 / 3] * 3)
    split, epsilon = games.least_core(GLOVES)
    assert [*split, epsilon] == pytest.approx([1, 0, 0, 0], abs=1e-9)
