import numpy as np
import pytest

from edgemarket.cli.output import Countdown
from edgemarket.engine.deployment import Launch
from edgemarket.engine.run import run_scenario
from edgemarket.studies.compare import compare
from tests.helpers import LEARNING, SMALL, load, news_trace


def shares_shown(command, scenario, *arguments):
    shown = []
    command(scenario, *arguments, Launch("local", progress=lambda doing, share: shown.append(share)))
    return np.array(shown)


@pytest.mark.parametrize(
    "settings",
    [
        *({"policy": policy} for policy in ("market", "auction", "greedy", "gcc-csa", "refined", "popular")),
        {"model": "queue"},
        {"baselines": True, "epochs": 2},
    ],
)
def test_progress_rises_all_through_an_epoch(settings):
    shown = shares_shown(run_scenario, load(SMALL | {"epochs": 1} | settings))
    assert (np.diff(shown) >= 0).all()
    assert (shown[0], shown[-1]) == (0, 1)
    assert len(np.unique((5 * shown[:-1]).astype(int))) >= 4


def test_it_rises_through_the_steps_of_learning_and_the_policies_of_a_comparison():
    scenario = load(LEARNING | {"epochs": 1}, trace=news_trace())
    shown = shares_shown(compare, scenario, ["market", "lru"])
    assert (np.diff(shown) >= 0).all()
    assert np.diff(shown).max() < 0.2
    assert 0.9 < shown[-1] < 1


def test_the_time_left_goes_by_the_pace_since_the_first_headway():
    clock = Countdown()
    assert clock.time_left(0.0, 0) == clock.time_left(0.5, 100) == clock.time_left(0.501, 110) == ""
    assert clock.time_left(0.625, 200) == "; about 5 min left"
    assert clock.time_left(0.875, 220) == "; about 40 s left"
    assert clock.time_left(0.25, 300) == ""
    assert clock.time_left(0.5, 3900) == "; about 2.0 h left"
