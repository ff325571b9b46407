"""Counts that fade, at several half-lives at once and in bounded memory. Time goes in steps."""

from typing import Any, NamedTuple

import numpy as np

from edgemarket.arrays import Floats, Ints, rounded
from edgemarket.kernels.jit import inner, kernel

_FORGOTTEN_REQUESTS = 1e-6
_FEWEST_REMEMBERED, _LISTED_FOR_EACH_REMEMBERED = 64, 4


class Fresh(NamedTuple):
    """One step's requests, by content in rising order."""

    content: Ints
    size_bytes: Ints
    requests: Ints


class Counts(NamedTuple):
    """By content in rising order, with a column for each half-life."""

    content: Ints
    size_bytes: Ints
    weight: Floats
    total: Floats  # Of all requests, for forgotten contents too.

    @classmethod
    def none(cls, half_lives: int) -> "Counts":
        return cls(
            np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, half_lives)), np.zeros(half_lives)
        )

    @classmethod
    def restored(cls, saved: Any, half_lives: int) -> "Counts":
        """From a snapshot that has the same fields, unless it was for other half-lives."""
        if len(saved.total) != half_lives:
            return cls.none(half_lives)
        return cls(saved.content, saved.size_bytes, saved.weight.reshape(-1, half_lives), saved.total)

    def coarsened(self) -> "Counts":
        """Right to 0.05%, and without what has faded to nothing, so that a snapshot compresses well."""
        return self._replace(weight=rounded(self.weight * (self.weight > _FORGOTTEN_REQUESTS), bits=11))


class Popularity(NamedTuple):
    """By content in rising order."""

    content: Ints
    size_bytes: Ints
    share: Floats  # Of requests.

    @classmethod
    def none(cls) -> "Popularity":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


def to_remember(pooled: Popularity) -> int:
    """How many contents a station keeps counts of, beside its pool's list."""
    return max(len(pooled.content) // _LISTED_FOR_EACH_REMEMBERED, _FEWEST_REMEMBERED)


@kernel
def summed(content: Ints, size_bytes: Ints, requests: Ints) -> Fresh:
    """Rows for the same content add up, and it has the largest of their sizes."""
    fresh, row = Fresh(np.empty_like(content), np.ones_like(content), np.zeros_like(content)), -1
    for place in np.argsort(content):
        if row < 0 or fresh.content[row] != content[place]:
            row += 1
        fresh.content[row] = content[place]
        fresh.size_bytes[row] = max(fresh.size_bytes[row], size_bytes[place])
        fresh.requests[row] += requests[place]
    return Fresh(fresh.content[: row + 1], fresh.size_bytes[: row + 1], fresh.requests[: row + 1])


@inner
def union(one: Ints, other: Ints) -> tuple[Ints, Ints, Ints]:
    """Of two rising lists of contents; and the row in it of each entry of each list."""
    content = np.empty(len(one) + len(other), np.int64)
    row_of_one = np.empty_like(one)
    row_of_other = np.empty_like(other)
    left = right = row = 0
    while left < len(one) or right < len(other):
        from_one = right == len(other) or (left < len(one) and one[left] <= other[right])
        content[row] = one[left] if from_one else other[right]
        if from_one:
            row_of_one[left] = row
            left += 1
        if right < len(other) and other[right] == content[row]:
            row_of_other[right] = row
            right += 1
        row += 1
    return content[:row], row_of_one, row_of_other


@inner
def _joined(one: Ints, one_bytes: Ints, other: Ints, other_bytes: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Their `union`, with the larger size of each content."""
    content, row_of_one, row_of_other = union(one, other)
    size_bytes = np.zeros_like(content)
    for place, row in enumerate(row_of_one):
        size_bytes[row] = one_bytes[place]
    for place, row in enumerate(row_of_other):
        size_bytes[row] = max(size_bytes[row], other_bytes[place])
    return content, size_bytes, row_of_one, row_of_other


@kernel
def added(counts: Counts, fresh: Fresh, fading: Floats, most: int) -> Counts:
    """A step later. Only `most` contents are kept: those with the greatest share at any half-life."""
    content, size_bytes, old, new = _joined(
        counts.content, counts.size_bytes, fresh.content, fresh.size_bytes
    )
    weight, total = np.zeros((len(content), len(fading))), counts.total * fading + fresh.requests.sum()
    for column in range(len(fading)):
        for place, row in enumerate(old):
            weight[row, column] = counts.weight[place, column] * fading[column]
        for place, row in enumerate(new):
            weight[row, column] += fresh.requests[place]
    if len(content) <= most:
        return Counts(content, size_bytes, weight, total)
    best = np.zeros(len(content))
    for row in range(len(content)):
        for column in range(len(fading)):
            best[row] = max(best[row], weight[row, column] / (total[column] or 1.0))
    kept = np.zeros(len(content), np.bool_)
    kept[np.argsort(-best, kind="mergesort")[:most]] = True
    count = 0
    for row in range(len(content)):  # In place, which is several times quicker than by a mask.
        if kept[row]:
            content[count], size_bytes[count] = content[row], size_bytes[row]
            for column in range(len(fading)):
                weight[count, column] = weight[row, column]
            count += 1
    return Counts(content[:count], size_bytes[:count], weight[:count], total)


@kernel
def blended(own: Counts, column: int, pooled: Popularity, pooled_requests: float) -> Popularity:
    """One column of a station's own counts, beside pooled shares that weigh as so many requests."""
    content, size_bytes, mine, theirs = _joined(
        own.content, own.size_bytes, pooled.content, pooled.size_bytes
    )
    share, total = np.zeros(len(content)), own.total[column] + pooled_requests or 1.0
    for place, row in enumerate(theirs):
        share[row] = pooled.share[place] * pooled_requests / total
    for place, row in enumerate(mine):
        share[row] += own.weight[place, column] / total
    return Popularity(content, size_bytes, share)


@inner
def share_in(listed: Ints, share: Floats, content: int) -> float:
    """0 if it is not listed."""
    row = np.searchsorted(listed, content)
    return float(share[row]) if row < len(listed) and listed[row] == content else 0.0


@kernel
def share_of(popularity: Popularity, content: Ints) -> Floats:
    listed, _, share = popularity
    return np.array([share_in(listed, share, one) for one in content])


@kernel
def scores(counts: Counts, fresh: Fresh) -> Floats:
    """How well each column foretold `fresh`: the power score of order 1.5, which the true shares maximise.

    The squared error would heed only the most requested contents, and the logarithm mostly those never worth caching.
    """
    requests, count = fresh.requests.sum(), _requests_for(fresh, counts.content)
    score = np.zeros(len(counts.total))
    for column, total in enumerate(counts.total):
        for row in range(len(count)):
            share = counts.weight[row, column] / (total or 1.0)
            score[column] += np.sqrt(share) * (3 * count[row] - requests * share)
    return score


@inner
def _requests_for(fresh: Fresh, content: Ints) -> Floats:
    return share_of(Popularity(fresh.content, fresh.size_bytes, 1.0 * fresh.requests), content)


def counted(
    counts: Counts, base: Popularity, content: Ints, size_bytes: Ints, fading: Floats, most: int
) -> tuple[Fresh, Floats, Counts]:
    """Some requests summed, their `fit_terms`, and the counts with them."""
    fresh, fit, later = _counted(counts[:], base[:], content, size_bytes, fading, most)
    return Fresh(*fresh), fit, Counts(*later)


@kernel
def _counted(
    counts: Any, base: Any, content: Ints, size_bytes: Ints, fading: Floats, most: int
) -> tuple[Any, Floats, Any]:
    """One call with plain tuples, since passing named ones to three kernels takes longer than their work."""
    fresh = summed(content, size_bytes, np.ones_like(content))
    fit = fit_terms(Counts(*counts), Popularity(*base), fresh)
    return fresh[:], fit, added(Counts(*counts), fresh, fading, most)[:]


@kernel
def fit_terms(counts: Counts, base: Popularity, fresh: Fresh) -> Floats:
    """How much better each column would have foretold `fresh` than `base` did.

    The rows are a, b and the column's total. Moving the forecast the part w of the way from `base` to a column's shares
    takes 2aw - bw² off the summed squared error of the step's requests, which is Brier's score.
    """
    requests, terms = fresh.requests.sum(), np.zeros((3, len(counts.total)))
    base_share = share_of(base, counts.content)
    count = _requests_for(fresh, counts.content)
    base_hits, base_square = (fresh.requests * share_of(base, fresh.content)).sum(), (base.share**2).sum()
    for column, total in enumerate(counts.total):
        hits = square = overlap = 0.0
        for row in range(len(counts.content)):
            share = counts.weight[row, column] / (total or 1.0)
            hits += count[row] * share
            square += share**2
            overlap += share * base_share[row]
        terms[0, column] = hits - base_hits - requests * (overlap - base_square)
        terms[1, column] = requests * (square - 2 * overlap + base_square)
        terms[2, column] = total
    return terms
