"""Array types and units shared by every layer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]  # Always 64 bits, but NumPy's own types often cannot tell.
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Narrow = NDArray[np.integer[Any]]  # For keeping. Widen it before any arithmetic.

MB = 10**6  # Sizes are whole bytes inside, so that a full cache is never a rounding error over.
GB = 10**9
PAIR_STRIDE = 2**32
_MANY_TO_SORT, _MANY_TO_NARROW = 500, 2_000


def to_bytes(size_mb: Floats) -> Ints:
    return np.rint(size_mb * MB).astype(np.int64)


def narrowed(numbers: Ints) -> Narrow:
    """In the fewest bytes that hold them all, if they are many."""
    if len(numbers) < _MANY_TO_NARROW:
        return numbers
    widest = max(int(numbers.max(initial=0)), ~int(numbers.min(initial=0)))
    return numbers.astype(np.min_scalar_type(~widest))


def widened(numbers: Narrow) -> Ints:
    return numbers.astype(np.int64, copy=False)


def rounded(amounts: Floats, bits: int) -> Floats:
    """To so many significant bits."""
    fraction, exponent = np.frexp(amounts)
    return np.asarray(np.ldexp(np.rint(fraction * 2**bits), exponent - bits))


def groups(labels: NDArray[Any], count: int) -> list[Ints]:
    """For each label from 0 to `count` - 1, the positions that carry it, ascending."""
    order = np.argsort(labels, kind="stable")
    edges = np.searchsorted(labels[order], np.arange(count + 1)).tolist()
    return [order[edges[label] : edges[label + 1]] for label in range(count)]


def occupied_groups(labels: Ints) -> list[tuple[int, Ints]]:
    """Each label that occurs, with its positions."""
    return [
        (label, rows) for label, rows in enumerate(groups(labels, labels.max(initial=-1) + 1)) if len(rows)
    ]


def batches_of(amounts: Ints, most: int) -> list[slice]:
    """Runs that each add up to less than `most`, but for their last amount."""
    starts = np.unique((amounts.cumsum() - amounts) // most, return_index=True)[1].tolist()
    return [slice(*ends) for ends in zip(starts, [*starts[1:], len(amounts)], strict=False)]


def are_among(numbers: Ints, others: Ints) -> Bools:
    """`np.isin` for rows of a table, at a fraction of its cost."""
    is_there = np.zeros(max(numbers.max(initial=0), others.max(initial=0)) + 1, dtype=bool)
    is_there[others] = True
    return is_there[numbers]


def inverted(lists: list[Ints], count: int) -> list[Ints]:
    """For each label from 0 to `count` - 1, the numbers of the lists that have it, ascending."""
    owner = np.repeat(np.arange(len(lists)), [len(labels) for labels in lists])
    return [owner[places] for places in groups(np.concatenate(lists), count)]


def padded(rows: list[Ints]) -> Ints:
    """As a table, with -1 after the end of each."""
    table = np.full((len(rows), max(map(len, rows))), -1)
    for number, row in enumerate(rows):
        table[number, : len(row)] = row
    return table


def pair_keys(first: Ints, second: Ints) -> Ints:
    """One number for each pair, which sorts as the pairs do."""
    return first * PAIR_STRIDE + second


def sum_by(labels: Ints, amounts: NDArray[Any], count: int) -> Floats:
    """The total amount under each label from 0 to `count` - 1."""
    return np.bincount(labels, amounts, count).astype(np.float64, copy=False)


def best_first(scores: NDArray[Any]) -> Ints:
    """Positions by falling score; the earlier of two equals comes first."""
    # Many times quicker, but it leaves the order of equals to the processor.
    if scores.ndim == 1 and len(scores) > _MANY_TO_SORT:
        order = np.argsort(-scores)
        if np.diff(scores[order]).all():
            return order
    return np.argsort(-scores, kind="stable")
