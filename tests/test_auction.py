import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import edgemarket
from edgemarket.models.lots import find_lots, ordered_by
from edgemarket.models.ribbon import Pieces, cut, worth_quoting
from tests.helpers import data, reference

seeds = st.integers(0, 2**32)


def best_surplus(values, reserve):
    gain = np.maximum(values - reserve, 0)
    return gain[linear_sum_assignment(gain, maximize=True)].sum()


def surplus(values, reserve, winner):
    sold = np.flatnonzero(winner >= 0)
    assert len(set(winner[sold])) == len(sold)
    return (values[winner[sold], sold] - reserve[sold]).sum()


@pytest.mark.parametrize("case", reference("auction"))
def test_reference(case):
    values, reserve = np.array(case["values"], float), np.array(case["reserve"])
    clearing = edgemarket.clear_market(values, reserve)
    assert surplus(values, reserve, clearing.winner) == pytest.approx(case["surplus"])
    assert clearing.price == pytest.approx(case["prices"])


@pytest.mark.parametrize(("name", "least"), [("assign100.txt", 305), ("assign500.txt", 991)])
def test_or_library(name, least):
    size, *costs = map(int, data(name).read_text().split())
    cost = np.reshape(costs, (size, size))
    assert cost[edgemarket.clear_market(10**6 - cost).winner, np.arange(size)].sum() == least


@given(st.integers(0, 9), st.integers(0, 9), seeds, st.booleans())
def test_a_price_is_what_one_more_copy_of_the_slot_would_add(bidders, slots, seed, many_ties):
    random = np.random.default_rng(seed)
    values = random.uniform(-2, 6, (bidders, slots))
    reserve = random.uniform(0, 3, slots) * (seed % 2)
    if many_ties:
        values, reserve = values.round(), reserve.round()
    clearing = edgemarket.clear_market(values, reserve)
    best = best_surplus(values, reserve)
    assert surplus(values, reserve, clearing.winner) == pytest.approx(best)
    for slot, winner in enumerate(clearing.winner):
        twice = [*range(slots), slot]
        added = best_surplus(values[:, twice], reserve[twice]) - best
        assert clearing.price[slot] == pytest.approx(reserve[slot] + added, abs=1e-9)
        assert winner < 0 or clearing.price[slot] <= values[winner, slot]


def test_the_first_of_equal_bidders_wins():
    assert edgemarket.clear_market(np.full((4, 2), 7.0)).winner.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("values", "reserve"), [([1, 2], 0), ([[np.nan]], 0), ([[1, 2]], [1, 2, 3]), ([["a"]], 0)]
)
def test_bad_values_are_refused(values, reserve):
    with pytest.raises(edgemarket.InputError):
        edgemarket.clear_market(values, reserve)


@given(seeds)
def test_blocks_that_are_not_quoted_change_no_price(seed):
    random, slots, blocks = np.random.default_rng(seed), 3, 30
    saving = random.random((slots, blocks))
    churn = random.choice([0, 0.5, 1], (slots, blocks))
    provider = np.arange(blocks) // 15
    values = random.uniform(0.2, 3, 2)[provider] * saving - 0.4 * churn
    quoted = np.full_like(values, -1.0)
    for slot in range(slots):
        kept = worth_quoting(saving[slot], churn[slot], provider, np.zeros(blocks, bool), slots + 1)
        quoted[slot, kept] = values[slot, kept]
    full, short = edgemarket.clear_market(values.T), edgemarket.clear_market(quoted.T)
    assert (short.winner == full.winner).all()
    assert short.price == pytest.approx(full.price)


@given(seeds, st.integers(1, 12))
def test_ribbons_cut_into_blocks_and_overlap_by_the_byte(seed, block_bytes):
    random = np.random.default_rng(seed)
    size, order = random.integers(1, 9, 8), random.permutation(8)
    pieces, block, owner = cut([order[:4], order[:0], order[4:7]], size, block_bytes)

    def each_byte(some):
        return [
            {(c, byte) for byte in range(a, b)}
            for c, a, b in zip(some.content, some.start_byte, some.end_byte, strict=True)
        ]

    assert set().union(*each_byte(pieces)) == set().union(*each_byte(Pieces.whole(size)))
    filled = np.bincount(block, pieces.size_bytes)[: len(owner)]
    assert filled.sum() == size[order[:7]].sum()
    assert set(owner) == {0, 2}
    assert (filled[:-1][owner[1:] == owner[:-1]] == block_bytes).all()
    other = cut([order[::-1].copy()], size, 5)[0]
    other = other[random.random(len(other.content)) < 0.5]
    held = set().union(*each_byte(other))
    assert pieces.bytes_within(other).tolist() == [len(own & held) for own in each_byte(pieces)]


@given(seeds)
def test_lots_are_found_and_ordered_as_a_dictionary_and_a_sort_would(seed):
    random = np.random.default_rng(seed)
    offered = random.permutation(30)[: random.integers(30)]
    sought = np.append(offered[random.random(len(offered)) < 0.8], random.integers(-5, 40, 10))
    row_of = {lot: row for row, lot in enumerate(offered)}
    found = find_lots(*np.divmod(offered, 5), *np.divmod(sought, 5))
    assert found.tolist() == [row_of.get(lot, -1) for lot in sought]
    assert ordered_by(offered // 5).tolist() == np.argsort(offered // 5, kind="stable").tolist()


@given(seeds)
def test_a_station_quotes_no_block_that_enough_others_beat(seed):
    random = np.random.default_rng(seed)
    saving, churn = random.integers(0, 6, 40).astype(float), random.integers(0, 3, 40).astype(float)
    provider, held = np.sort(random.integers(0, 3, 40)), random.random(40) < 0.2
    free = np.flatnonzero(~held & (saving > 0))

    def beats(one, other):
        as_good = (
            provider[one] == provider[other] and saving[one] >= saving[other] and churn[one] <= churn[other]
        )
        return as_good and (one < other or (saving[one], churn[one]) != (saving[other], churn[other]))

    expected = [block for block in free if sum(beats(rival, block) for rival in free) < 3]
    assert worth_quoting(saving, churn, provider, held, 3).tolist() == expected
