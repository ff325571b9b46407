import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgemarket
from edgemarket.kernels.market.ribbon import Pieces, cut, cut_by_content, worth_quoting

seeds = st.integers(0, 2**32)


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
    some = pieces[random.random(len(pieces.content)) < 0.5]
    now = set().union(*each_byte(some))
    assert some.changes_from(other).T.tolist() == [
        [content, *(sum(c == content for c, _ in part) for part in (now, now - held, held - now))]
        for content in sorted({c for c, _ in now | held})
    ]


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


def test_cut_by_content_splits_only_what_is_larger_than_a_block():
    ribbons = [np.array([2, 0]), np.empty(0, np.int64), np.array([3])]
    pieces, block, owner = cut_by_content(ribbons, np.array([4, 12, 25, 10]), 10)
    rows = np.transpose([pieces.content, pieces.start_byte, pieces.end_byte]).tolist()
    assert rows == [[2, 0, 10], [2, 10, 20], [2, 20, 25], [0, 0, 4], [3, 0, 10], [1, 0, 10], [1, 10, 12]]
    assert block.tolist() == list(range(7))
    assert owner.tolist() == [0, 0, 0, 0, 2]
