"""The controller's side of real caches, with stand-ins for the sidecars and the clock."""

from types import SimpleNamespace

import numpy as np
import pytest

from edgemarket.engine.checkpoints import Checkpoints
from edgemarket.engine.deployment import LOCAL, deploy
from edgemarket.engine.loop import ControlLoop, drive
from edgemarket.live.controller.scenarios import checked_for_live, for_agents
from edgemarket.live.controller.world import LiveWorld
from edgemarket.live.sidecar import evictor
from edgemarket.live.sidecar.client import CacheUpdate
from edgemarket.live.sidecar.inventory import InventoryReplica
from edgemarket.wire import typed_pb2 as pb
from tests.helpers import load

SIZE = 10**6
HELD, LACKING = "/provider-1/held", "/provider-2/lacking"
SETTINGS = {
    "stations": {"count": 1, "cache_mb": 1, "backhaul_mbps": 5},
    "contents.providers": 2,
    "epoch_s": 400,
    "trace.step_s": 100,
    "providers.provider-1.value_of_time": 10,
}


class OneCache:
    """In each step that it is up, its one copy is asked for five times, and so is a content that it lacks."""

    def __init__(self, name, is_up, knows_weights, sent_bytes):
        self.name, self.is_up, self.knows_weights, self.sent_bytes = name, is_up, knows_weights, sent_bytes
        self.replicas, self.troubles, self.orders, self.now = {name: InventoryReplica()}, {}, [], (0, 0)
        self.requests = 0

    def follow(self, orders):
        self.orders += orders.values()

    def look(self, take_visits):
        view = pb.CacheView(whole=True, knows_weights=self.knows_weights, url="http://cache")
        view.changes.add(url=HELD, size_bytes=SIZE)
        for _ in range(5 * self.is_up(*self.now)):
            view.visits.add(url=HELD, size_bytes=SIZE, hit_bytes=self.sent_bytes * self.knows_weights)
            view.visits.add(url=LACKING, size_bytes=SIZE)
        view.tally.requests = self.requests = self.requests + len(view.visits)
        return {self.name: CacheUpdate(view, self.replicas[self.name].update(view))}


def third_epoch(settings=None, is_up=lambda *_: True, steps=4, knows_weights=True, sent_bytes=SIZE):
    """Its bill, if the run is stopped after so many steps of it; and the last order."""
    scenario, policy, table = for_agents(checked_for_live(load(SETTINGS | (settings or {})), "origin"))
    cache = OneCache(scenario.station_names[0], is_up, knows_weights, sent_bytes)

    def pass_step(epoch, step):
        cache.now = epoch, step
        return (epoch, step + 1) != (2, steps) or steps == 4

    world = LiveWorld(
        scenario, table, cache, SimpleNamespace(pass_step=pass_step), lambda _: None, np.ones(1)
    )
    with deploy(scenario, LOCAL) as deployment:
        records = drive(ControlLoop(scenario, policy, deployment, Checkpoints(None, "")).after(None), world)
        *_, record = (next(records) for _ in range(3))
    return record.trades.price.sum(), cache.orders[-1]


@pytest.mark.parametrize("settings", [{}, {"market.reserve_price": 40}])
def test_a_cache_is_charged_for_the_steps_in_which_it_served(settings):
    whole, _ = third_epoch(settings)
    assert whole == pytest.approx(40) if settings else whole > 0
    assert third_epoch(settings, lambda epoch, step: epoch < 2)[0] == 0
    assert third_epoch(settings, lambda epoch, step: epoch < 2 or step < 1)[0] == pytest.approx(whole / 4)


def test_an_epoch_that_is_cut_short_is_charged_in_proportion():
    assert third_epoch(steps=2)[0] == pytest.approx(third_epoch()[0] / 2)


def test_a_range_is_charged_for_its_own_bytes():
    assert third_epoch(sent_bytes=SIZE // 10)[0] == pytest.approx(third_epoch()[0] / 10)


def test_a_sidecar_that_knows_no_weights_gets_them_in_its_shares_and_is_charged_alike():
    (bill, order), (older_bill, older) = (third_epoch(knows_weights=knows) for knows in (True, False))
    evictor.check_order(order)
    assert list(order.urls) == [HELD, LACKING]
    assert order.order.share[0] == order.order.share[1]
    assert older.order.share[0] / older.order.share[1] == pytest.approx(order.weight[0] / order.weight[1])
    assert order.weight[0] > 3 * order.weight[1]
    assert older.terms.lease_bytes.tolist() == older.terms.lease_floor.tolist() == [0, 0]
    assert older_bill == bill


class CrowdedCache(OneCache):
    """It holds more URLs than the table has rows. Each step brings a new favourite, and many rare URLs."""

    def look(self, take_visits):
        view, step = pb.CacheView(whole=True, knows_weights=True), "{}-{}".format(*self.now)
        for number in range(300):
            view.changes.add(url=f"/held/{number}", size_bytes=1000)
        for url in [*(f"/once/{step}/{number}" for number in range(200)), *[f"/favourite/{step}"] * 50]:
            view.visits.add(url=url, size_bytes=1000)
        return {self.name: CacheUpdate(view, self.replicas[self.name].update(view))}


def test_every_steps_favourite_is_learned_though_copies_and_new_urls_outnumber_the_table():
    scenario, policy, table = for_agents(checked_for_live(load(SETTINGS | {"live.urls": 100}), "origin"))
    cache, steps = CrowdedCache(scenario.station_names[0], None, True, 0), []

    def pass_step(*now):
        if steps and now[1]:
            assert "/favourite/{}-{}".format(*steps[-1]) in cache.orders[-1].urls
        cache.now = now
        steps.append(now)
        return True

    world = LiveWorld(
        scenario, table, cache, SimpleNamespace(pass_step=pass_step), lambda _: None, np.ones(1)
    )
    with deploy(scenario, LOCAL) as deployment:
        records = drive(ControlLoop(scenario, policy, deployment, Checkpoints(None, "")).after(None), world)
        for _ in range(6):
            next(records)
            assert 700 <= world.so_far.unlearned_requests < 800
    assert len(steps) == 24
