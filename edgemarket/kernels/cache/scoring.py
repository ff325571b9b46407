"""From a scoring policy's scores to the standing orders that caches follow.

A score is any finite number, and a content that is not scored has 0. It becomes a share in a standing order whose other
terms are neutral, so that the cache ranks by score alone:

    share = 1 + 4 x score        from 0 up
            1 / (1 - 4 x score)  below 0

So the cache keeps the highest scores, and the most recently used of equals: all zeros are LRU.

A fetch ahead takes 3 off the share. So a score above 0.5 is fetched into free room, and one of 0.75 may replace a copy
that scores 0. Scores from 0 to 0.5 thus rank a content above the unknown ones, and never cause a fetch.
"""

import numpy as np
from numpy.typing import ArrayLike

from edgemarket.arrays import PAIR_STRIDE, Floats, Ints
from edgemarket.kernels.cache.standing_orders import Orders

_MOST_SCORE = 1e30
_SCALE, _FETCH_SHARE = 4, 3


def checked_scores(action: ArrayLike, candidates: int) -> Floats:
    """One station's. Raises a `ValueError` that says what is wrong."""
    try:
        score = np.asarray(action, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"it is not an array of numbers: {error}") from None
    if score.shape != (candidates,):
        raise ValueError(
            f"its shape is {score.shape}, and must be ({candidates},): a score for each candidate"
        )
    if not np.isfinite(score).all():
        place = int(np.isfinite(score).argmin())
        raise ValueError(f"score {place} is {'NaN' if np.isnan(score[place]) else 'infinite'}")
    return score


def orders_from(scored: Ints, score: Floats, held: Ints, stations: int, providers: int) -> Orders:
    """`scored` and `held` are `pair_keys` of stations and contents. Whatever is held is listed too."""
    keys, row = np.unique(np.append(scored, held), return_index=True)
    scaled = _SCALE * np.append(np.clip(score, -_MOST_SCORE, _MOST_SCORE), np.zeros(len(held)))[row]
    station, content = np.divmod(keys, PAIR_STRIDE)
    first, ones = np.searchsorted(station, np.arange(stations + 1)), np.ones(stations)
    return Orders(
        first=first,
        content=content,
        share=np.where(scaled < 0, 1 / (1 + np.abs(scaled)), 1 + scaled),
        asked_here=np.ones(len(keys), bool),
        probation_share=ones,
        request_share=0 * ones,
        first_prefetch=np.zeros_like(first),
        prefetch=np.empty(0, np.int64),
        fetch_share=_FETCH_SHARE * ones,
        weight=np.ones((stations, providers)),
        own_floor=0 * ones,
    )
