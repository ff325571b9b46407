"""What shards work out together, each beside its plain twin."""

from types import SimpleNamespace

import numpy as np
import pytest

from edgemarket.coordinator import association
from edgemarket.coordinator.communicator import ShardCommunicator
from edgemarket.coordinator.market.borders import taken_across, without_conflicts
from edgemarket.kernels.delay import congestion
from edgemarket.kernels.market.leasing import LotTable
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import ROOT, SHARD, Letter

STATIONS, BLOCKS = 8, 5


def played(protocols, shards):
    """In step, with the root's part and the mail between them."""
    results, posts = {}, dict.fromkeys(range(len(shards)))
    while len(results) < len(shards):
        for number in posts:
            try:
                posts[number] = protocols[number].send(posts[number] and [])
            except StopIteration as finished:
                results[number], posts[number] = finished.value, []
        terms = [post.body.values for sent in posts.values() for post in sent if post.recipients == (ROOT,)]
        for number, shard in enumerate(shards):
            if terms:
                shard.deliver(Letter(ROOT, 0, "total", (), pb.Total(values=np.sum(terms, axis=0))))
            for sender, sent in posts.items():
                for post in (post for post in sent if SHARD + number in post.recipients):
                    shard.deliver(Letter(SHARD + sender, 0, "border_lots", (), post.body))
    return [results[number] for number in range(len(shards))]


def two_shards(seed):
    """All stations are near each other, and have a lot for each block."""
    random = np.random.default_rng(seed)
    side, everyone = random.permutation(np.arange(STATIONS) % 2), np.arange(STATIONS)
    near = np.triu(random.random((STATIONS, STATIONS)) < 0.5, 1)
    district = np.where(near | near.T, everyone, -1)
    held = random.random((STATIONS, BLOCKS)) < 0.4
    shards, tables = [], []
    for number in (0, 1):
        own = side == number
        shards.append(ShardCommunicator(everyone, (SHARD + 1 - number,), own, False))
        columns = dict.fromkeys(LotTable._fields) | {
            "first": np.append(0, np.cumsum(own * BLOCKS)),
            "cache_bytes": own,
        }
        columns |= {"block": np.tile(range(BLOCKS), own.sum()), "held": held[own].ravel()}
        tables.append(LotTable(**columns | {"settled": np.zeros(own.sum() * BLOCKS, bool)}))
    return SimpleNamespace(**locals())


def joined(side, by_shard):
    table = np.zeros((STATIONS, BLOCKS), bool)
    for number, lots in enumerate(by_shard):
        table[side == number] = lots.reshape(-1, BLOCKS)
    return table


@pytest.mark.parametrize("seed", range(30))
def test_of_two_moves_that_conflict_across_a_border_the_greater_gain_stands(seed):
    case = two_shards(seed)
    side, held = case.side, case.held
    wanted, score = case.random.random(held.shape) < 0.5, case.random.integers(1, 3, held.shape).astype(float)

    def protocol(number):
        table, own = case.tables[number], side == number

        def choose(lots):
            return np.where(lots.settled, lots.held, wanted[own].ravel())

        return without_conflicts(
            case.shards[number], table, table.block, score[own].ravel(), case.district, choose
        )

    gain, expected = (score * (wanted.astype(int) - held)).sum(axis=1), wanted.copy()
    for station, block in np.argwhere(wanted != held):
        for other in case.district[station][case.district[station] >= 0]:
            is_same_move = held[other, block] == held[station, block] != wanted[other, block]
            if (
                side[other] != side[station]
                and is_same_move
                and (gain[other], -other) > (gain[station], -station)
            ):
                expected[station, block] = held[station, block]
    assert np.array_equal(joined(side, played([protocol(0), protocol(1)], case.shards)), expected)


@pytest.mark.parametrize("seed", range(30))
def test_a_replacement_counts_only_at_the_first_of_two_near_stations(seed):
    case = two_shards(seed)
    side, replacing = case.side, (case.random.random((2, STATIONS, BLOCKS)) < 0.4) & ~case.held
    protocols = [
        taken_across(
            shard,
            table,
            table.block,
            case.district,
            dict(enumerate(map(np.flatnonzero, replacing[:, side == number]))),
        )
        for number, (shard, table) in enumerate(zip(case.shards, case.tables, strict=True))
    ]
    found = played(protocols, case.shards)
    earlier_across = (case.district >= 0) & (side[:, None] != side) & np.tri(STATIONS, k=-1, dtype=bool)
    for provider in (0, 1):
        taken = [
            np.isin(range(len(table.block)), one.get(provider, ()))
            for table, one in zip(case.tables, found, strict=True)
        ]
        assert np.array_equal(joined(side, taken), (earlier_across @ replacing[provider]) & ~case.held)


@pytest.mark.parametrize("seed", range(30))
def test_trial_steps_find_the_step_of_an_exact_line_search(seed):
    random = np.random.default_rng(seed)
    load, target = random.uniform(0, random.choice([0.5, 0.99, 1.5]), (2, 3, 4))
    latency, target_latency = random.uniform(0, 0.3, (2, 3))
    shards = [ShardCommunicator(np.arange(4), (), np.zeros(4, bool), False) for _ in range(3)]
    reports = map(association._Reports, load, target, [1.0] * 3, latency, target_latency)
    found = played(list(map(association._search, shards, reports)), shards)
    exact = congestion.best_step(load.ravel(), (target - load).ravel(), 1.0, (target_latency - latency).sum())
    assert len(set(found)) == 1
    assert found[0] == pytest.approx((3, congestion.flows(load.ravel()) + latency.sum(), exact), rel=0.01)
