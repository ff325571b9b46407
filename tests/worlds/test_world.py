from dataclasses import replace
from pathlib import Path

import pytest

from edgemarket.runs.checkpoints import Checkpoints
from edgemarket.runs.deployment import deploy
from edgemarket.runs.launch import LOCAL
from edgemarket.runs.loop import EpochLoop
from tests.helpers import SMALL, load


class FadingWorld:
    """A third world, whose demand halves each time it is given orders."""

    policy, needs_routes = "market", False

    def __init__(self):
        self.scenario, self.observed, self.orders = load(SMALL | {"epochs": 3}), [], []

    def observe(self, briefer, epoch):
        self.observed.append(epoch)
        demand = self.scenario.demand.at(0)
        return briefer.listed_demand(
            epoch, replace(demand, rate_per_s=demand.rate_per_s / 2 ** len(self.orders))
        )

    def carry_out(self, record):
        self.orders.append(record.epoch)


def test_the_loop_drives_a_world_that_it_has_never_heard_of_and_catches_it_up_after_a_stop():
    for observed in ([0, 1, 2], [2]):
        world = FadingWorld()
        with deploy(world.scenario, LOCAL) as deployment:
            records = EpochLoop(world, deployment, Checkpoints(Path("saved"), "market")).run()
        assert (world.observed, world.orders) == (observed, [0, 1, 2])
        first, *later = (record.measured.requests_per_s for record in records)
        assert later == pytest.approx([first / 2, first / 4])
        Path("saved/market.00002.npz").unlink()
