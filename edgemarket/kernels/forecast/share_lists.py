"""Keeping another party's copy of a list of shares up to date, in few bytes.

Counts fade, so from one step to the next most shares move by one common factor. The sender keeps the receiver's copy
too. It sends that factor, and only the shares that would then be wrong by more than `_TOLERANCE`.

A share is sent as its level: the first 16 bits of the double, which make 16 levels for each halving. Bits, unlike
logarithms, are the same on every processor.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarket.arrays import Bools, Floats, Ints
from edgemarket.kernels.forecast.counting import union
from edgemarket.kernels.jit import inlined, inner, kernel

_LEVEL_SHIFT = 48
_LEVEL_OF_ONE = 0x3FF0
_DEEPEST = (
    254  # Levels below the greatest share. One that is less than that, 60,000 times less, is rounded up.
)
_TOLERANCE = 1.05  # Rounding to a level is wrong by up to 3%.
_MOST_CONTENTS = 2**31


class ShareList(NamedTuple):
    content: Ints  # Rising.
    share: Floats

    @classmethod
    def none(cls) -> "ShareList":
        return cls(np.empty(0, np.int64), np.empty(0))

    def changed_to(self, content: Ints, share: Floats) -> tuple["ShareList", dict[str, Any]]:
        """The receiver's next copy, and the fields of the `ShareChanges` that make it."""
        factor, gap, depth, top_level, listed, copy = _changes(self.content, self.share, content, share)
        fields = {"factor": factor, "gap": gap.tolist(), "depth": depth.tobytes(), "top_level": top_level}
        return ShareList(listed, copy), fields

    def after(self, changes: Any) -> "ShareList | None":
        """None if they are no sound `ShareChanges`."""
        gap, factor, top_level = list(changes.gap), changes.factor, changes.top_level
        depth = np.frombuffer(bytearray(changes.depth), np.uint8)
        is_rising = len(gap) == len(depth) and 0 not in gap[1:] and sum(gap) < _MOST_CONTENTS
        if not (is_rising and 0 <= factor < np.inf and top_level <= _LEVEL_OF_ONE):
            return None
        return ShareList(
            *_applied(self.content, self.share, factor, np.array(gap, np.int64), depth, top_level)
        )


@kernel
def _changes(
    listed: Ints, copy: Floats, content: Ints, share: Floats
) -> tuple[float, Ints, NDArray[np.uint8], int, Ints, Floats]:
    both, had, wanted = _side_by_side(listed, copy, content, share)
    kept = (had > 0) & (wanted > 0)
    ratios = np.sort(wanted[kept] / had[kept])
    factor = min(ratios[len(ratios) // 2], 1e30) if len(ratios) else 0.0
    top_level = _level_of(min(share.max(), 1.0)) if len(share) else 0
    least = _share_at(top_level - _DEEPEST)
    gap, depth, count, last = np.empty_like(both), np.empty(len(both), np.uint8), 0, 0
    for row in range(len(both)):
        now, then = max(wanted[row], least), max(had[row] * factor, least)
        is_near = now <= then * _TOLERANCE and then <= now * _TOLERANCE
        if not is_near or (wanted[row] > 0) != (had[row] * factor > 0):
            gap[count], last = both[row] - last, both[row]
            depth[count] = 1 + max(top_level - _level_of(now), 0) if wanted[row] > 0 else 0
            count += 1
    listed, copy = _applied(listed, copy, factor, gap[:count], depth[:count], top_level)
    return factor, gap[:count], depth[:count], top_level, listed, copy


@kernel
def _applied(
    listed: Ints, copy: Floats, factor: float, gap: Ints, depth: NDArray[np.uint8], top_level: int
) -> tuple[Ints, Floats]:
    both, share, code = _side_by_side(listed, copy, gap.cumsum(), depth + 1.0)
    for row in range(len(both)):
        if code[row]:
            share[row] = _share_at(top_level + 2 - int(code[row])) if code[row] > 1 else 0.0
        else:
            share[row] = min(share[row] * factor, 1.0)
    return both[share > 0], share[share > 0]


@inner
def _side_by_side(
    one: Ints, one_share: Floats, other: Ints, other_share: Floats
) -> tuple[Ints, Floats, Floats]:
    """The union of two rising lists of contents, and the share that each list has for each, or 0."""
    content, row_of_one, row_of_other = union(one, other)
    left_share, right_share = np.zeros(len(content)), np.zeros(len(content))
    for place, row in enumerate(row_of_one):
        left_share[row] = one_share[place]
    for place, row in enumerate(row_of_other):
        right_share[row] = other_share[place]
    return content, left_share, right_share


def with_pools(
    own: list[ShareList], pools: list[ShareList], pool: Ints, pooled_part: Floats
) -> tuple[Ints, Ints, Floats, Bools]:
    """Each station's list together with a part of its pool's, end to end.

    Returns where each station's rows start, the contents, their shares, and whether they are on its own list.
    """
    return _with_pools(*_end_to_end(own), *_end_to_end(pools), pool, pooled_part)


def _end_to_end(lists: list[ShareList]) -> tuple[Ints, Ints, Floats]:
    contents, shares = zip(*lists, strict=True)
    return np.cumsum([0, *map(len, contents)]), np.concatenate(contents), np.concatenate(shares)


@kernel
def _with_pools(
    first_own: Ints,
    own: Ints,
    own_share: Floats,
    first_pooled: Ints,
    pooled: Ints,
    pooled_share: Floats,
    pool: Ints,
    pooled_part: Floats,
) -> tuple[Ints, Ints, Floats, Bools]:
    most, first, row = len(own) + np.diff(first_pooled)[pool].sum(), np.zeros_like(first_own), 0
    content, share, is_own = np.empty(most, np.int64), np.empty(most), np.empty(most, np.bool_)
    for station, part in enumerate(pooled_part):
        mine = slice(first_own[station], first_own[station + 1])
        theirs = slice(first_pooled[pool[station]], first_pooled[pool[station] + 1])
        both, one, other = _side_by_side(own[mine], own_share[mine], pooled[theirs], pooled_share[theirs])
        for place in range(len(both)):
            content[row] = both[place]
            share[row] = one[place] + part * other[place]
            is_own[row] = one[place] > 0
            row += 1
        first[station + 1] = row
    return first, content[:row], share[:row], is_own[:row]


@inlined
def _level_of(share: float) -> int:
    return int((np.float64(share).view(np.int64) + (1 << _LEVEL_SHIFT - 1)) >> _LEVEL_SHIFT)


@inlined
def _share_at(level: int) -> float:
    return float(np.int64(max(level, 1) << _LEVEL_SHIFT).view(np.float64))
