from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.kernels.market.leasing import LOYALTY, LotTable, contenders, match

seeds = st.integers(0, 2**32)


def subsets(size_bytes, room_bytes):
    """Every choice that fits, as rows of flags."""
    choices = np.array(list(product([False, True], repeat=len(size_bytes))))
    return choices[choices @ size_bytes <= room_bytes]


def shelves_of(held, size_bytes, room_bytes, own_share=None):
    """Every station has a lot for every block."""
    stations, blocks = held.shape
    return LotTable(
        first=np.arange(stations + 1) * blocks,
        cache_bytes=np.full(stations, room_bytes),
        allowance_bytes=np.full(stations, 10**9),
        block=np.tile(np.arange(blocks), stations),
        pool=np.arange(held.size),
        size_bytes=np.tile(size_bytes, stations),
        fetch_bytes=np.tile(size_bytes, stations),
        held=held.ravel(),
        settled=np.zeros(held.size, bool),
        own_share=np.zeros(held.size, bool) if own_share is None else own_share.ravel(),
    )


def random_town(seed, stations=4, blocks=7):
    random = np.random.default_rng(seed)
    size_bytes = random.integers(1, 6, blocks)
    choices = subsets(size_bytes, 9)
    held = choices[random.integers(len(choices), size=stations)]
    return held, size_bytes, random.uniform(0.5, 1, (stations, blocks)) * random.uniform(0, 10, blocks)


def plain_match(held, size_bytes, score, districts, margin, peers):
    def best(station, frozen):
        choices = subsets(size_bytes, 9)
        choices = choices[(choices == held[station])[:, frozen].all(axis=1)]
        choice = choices[(choices @ (score[station] * (1 + LOYALTY * held[station]))).argmax()]
        coming, going = (score[station] @ lots for lots in (choice & ~held[station], held[station] & ~choice))
        return (coming - going, choice) if coming > going * (1 + margin) else (0.0, held[station])

    gain = [best(station, np.zeros(len(size_bytes), bool))[0] for station in range(len(held))]
    chosen = held.copy()
    for station in sorted(np.flatnonzero(gain), key=lambda station: -gain[station]):
        near = districts[station]
        came, went = (chosen & ~held)[near].any(axis=0), (held & ~chosen)[near].any(axis=0)
        if peers:
            came |= chosen.any(axis=0) & ~held.any(axis=0)
            went |= (held.sum(axis=0) > 1) & (chosen.sum(axis=0) == 1)
        chosen[station] = best(station, np.where(held[station], went, came))[1]
    return chosen


@given(seeds, st.sampled_from([0, 1, 3]), st.sampled_from([0.02, 0.5]), st.booleans())
def test_an_auction_ends_as_if_stations_took_turns_trying_every_choice(seed, others, margin, peers):
    held, size_bytes, score = random_town(seed)
    districts = (np.arange(4)[:, None] + 1 + np.arange(others)) % 4
    lot_table = shelves_of(held, size_bytes, 9)
    chosen = match(
        lot_table._replace(pool=lot_table.block) if peers else lot_table, score.ravel(), districts, margin
    )
    assert (
        chosen.reshape(held.shape) == plain_match(held, size_bytes, score, districts, margin, peers)
    ).all()


def test_in_one_district_the_block_that_all_want_goes_where_it_gains_most():
    score = np.array([[9.0, 2, 1], [10, 2, 1], [8, 1, 2]])
    lot_table = shelves_of(np.zeros((3, 3), bool), np.ones(3, np.int64), 1)
    together, apart = np.array([[1, 2], [0, 2], [0, 1]]), np.full((3, 1), -1)
    assert match(lot_table, score.ravel(), together, 0.02).reshape(3, 3).argmax(axis=1).tolist() == [1, 0, 2]
    assert match(lot_table, score.ravel(), apart, 0.02).reshape(3, 3).argmax(axis=1).tolist() == [0, 0, 0]


def test_no_bid_displaces_the_own_share():
    held, own_share = np.array([[True, True, False, False]]), np.array([[False, False, True, False]])
    lot_table = shelves_of(held, np.ones(4, np.int64), 2, own_share)
    chosen = match(lot_table, np.array([5.0, 6, 0, 100]), np.full((1, 1), -1), 0.02)
    assert chosen.tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("allowance", "expected"), [(0, [0, 1, 2]), (1, [1, 2, 4]), (2, [2, 4, 5]), (9, [3, 4, 5])]
)
def test_only_the_best_new_lots_come_when_the_links_cannot_carry_them_all(allowance, expected):
    lot_table = shelves_of(np.arange(6)[None] < 3, np.ones(6, np.int64), 3)
    lot_table = lot_table._replace(allowance_bytes=np.array([allowance]))
    chosen = match(lot_table, np.array([1.0, 2, 3, 7, 9, 8]), np.full((1, 1), -1), 0.02)
    assert np.flatnonzero(chosen).tolist() == expected


@pytest.mark.parametrize(("room_bytes", "expected"), [(2, [2, 3, 6, 7]), (4, [2, 3, 4, 5, 6, 7])])
def test_contenders_are_the_best_overall_and_each_providers_best(room_bytes, expected):
    provider = np.array([1, 3, 0, 0, 0, 0, 2, 1, 2, 0])
    held = np.arange(10) < 1
    size_bytes = np.where(np.arange(10) == 1, 5, 1)  # One is too large for the room.
    assert contenders(np.arange(10), size_bytes, provider, held, room_bytes, 4).tolist() == expected
