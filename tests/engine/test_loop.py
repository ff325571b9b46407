"""The control loop as a caller of its own would use it."""

from itertools import islice

import numpy as np
import pytest

from edgemarket.briefing.policy import parse_policy
from edgemarket.engine.checkpoints import Checkpoints
from edgemarket.engine.deployment import LOCAL, deploy
from edgemarket.engine.loop import ApplyPlan, ControlLoop, PlanEpoch, TakeStep, drive
from edgemarket.kernels.market.metering import MeterReading
from edgemarket.results.record import Record
from edgemarket.results.recording import CacheActivity
from edgemarket.wire import typed_pb2 as pb
from edgemarket.worlds.interface import StepResult
from tests.helpers import LEARNING, SMALL, load, news_trace


def new_loop(scenario, deployment, last=None):
    return ControlLoop(scenario, parse_policy(scenario), deployment, Checkpoints(None, "")).after(last)


def test_a_caller_may_take_the_steps_itself_and_stations_learn_what_it_says_happened():
    scenario = load(LEARNING, trace=news_trace())
    requests = pb.Requests(
        content=[7, 7, 7, 9],
        size_bytes=[10**6] * 4,
        provider=scenario.contents.provider[[7, 7, 7, 9]],
        zone=[0] * 4,
    )
    with deploy(scenario, LOCAL) as deployment:
        loop = new_loop(scenario, deployment)
        start = next(loop)
        stations = start.briefer.roster.to_stations
        assert (type(start), start.epoch) == (PlanEpoch, 0)
        assert type(loop.send(dict.fromkeys(stations, pb.Holdings()))) is ApplyPlan
        first = next(loop)
        nothing = MeterReading(*np.zeros((3, *first.rates.weight.shape)))
        step = StepResult(pb.Requests.joined([requests] * 6), np.repeat(range(6), 4), 1, nothing, None)
        second = loop.send(step)
        record = loop.send(step._replace(activity=CacheActivity(0.0)))
        assert [type(work) for work in (first, second, record)] == [TakeStep, TakeStep, Record]
        assert next(loop).epoch == 1
    assert not len(first.orders.content)
    assert second.orders.content.tolist() == [7, 9] * len(stations)
    assert second.orders.share == pytest.approx([0.75, 0.25] * len(stations))


def test_a_loop_that_starts_after_a_record_goes_on_as_the_one_that_made_it():
    scenario = load(SMALL | {"epochs": 3})
    with deploy(scenario, LOCAL) as deployment:
        first, *later = islice(drive(new_loop(scenario, deployment)), 3)
        again = list(islice(drive(new_loop(scenario, deployment, first)), 2))
    assert [record.epoch for record in again] == [1, 2]
    np.testing.assert_equal([one.trades for one in again], [one.trades for one in later])
    assert again[-1].snapshots == later[-1].snapshots != first.snapshots
