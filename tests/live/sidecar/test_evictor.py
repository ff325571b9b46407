import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.errors import InputError
from edgemarket.live.sidecar import evictor
from edgemarket.live.sidecar.evictor import CopyEvent, Evictor
from tests.live.sidecar.servers import order_for

URLS = [f"/a/{number}" for number in range(12)]


def naive(events, score, capacity_bytes):
    held = {}  # The least recent first.
    for url, size_bytes, _ in events:
        if held.pop(url, None) != size_bytes:
            kept = dict(held)
            for victim in sorted((one for one in held if score[one] <= score[url]), key=score.get):
                if sum(kept.values()) + size_bytes > capacity_bytes:
                    del kept[victim]
            if not 0 < size_bytes <= capacity_bytes - sum(kept.values()):
                continue
            held = kept
        held[url] = size_bytes
    return held


@given(st.integers(0, 10**6))
def test_it_keeps_what_a_naive_cache_would_however_the_events_are_batched(seed):
    random = np.random.default_rng(seed)
    shares = {url: random.integers(1, 4) / 16 for url in URLS[:8]}
    near = random.choice(URLS, 4).tolist()
    events = [
        CopyEvent(URLS[random.integers(12)], int(random.choice([0, 2, 2, 2, 5])), True) for _ in range(60)
    ]
    one, on_disk = Evictor(order_for(shares, 9, near=[near])), {}
    for batch in np.split(np.arange(60), np.unique(random.integers(1, 60, 20))):
        on_disk |= {events[row].url: events[row].size_bytes for row in batch}
        for url in one.admit([events[row] for row in batch]):
            del on_disk[url]
    assert on_disk == naive(events, {url: shares.get(url, 0) / (1 + (url in near)) for url in URLS}, 9)


@pytest.mark.parametrize(
    ("weights", "victim"), [((), "/b/cold"), ([1, 10], "/b/cold"), ([1, 100], "/a/warm")]
)
def test_a_weight_holds_a_copy_against_one_that_is_less_than_so_many_times_as_popular(weights, victim):
    order = order_for({"/b/cold": 0.01, "/a/hot": 0.9, "/a/warm": 0.5}, 2000, weights=weights)
    one, unwanted = evictor.evictor_for(order, {"/b/cold": 1000, "/a/warm": 1000})
    assert (unwanted, one.admit([CopyEvent("/a/hot", 1000, True)])) == ([], [victim])


def test_what_has_no_weight_goes_even_if_there_is_room():
    order = order_for({"/b/unsold": 0.9, "/a/sold": 0.1}, 9000, weights=[1, 0])
    assert evictor.evictor_for(order, {"/b/unsold": 1000, "/a/sold": 1000})[1] == ["/b/unsold"]


@pytest.mark.parametrize("weights", [[1], [1, -1], [1, np.nan], [1, np.inf]])
def test_weights_that_do_not_fit_are_refused(weights):
    with pytest.raises(InputError, match="do not fit"):
        evictor.check_order(order_for({"/a/1": 0.5}, 2000, weights=weights))


def test_it_asks_to_be_made_anew_before_it_remembers_too_many_urls(monkeypatch):
    monkeypatch.setattr(evictor, "_MOST_UNLISTED", 5)
    one, _ = evictor.evictor_for(evictor.first_order(100), dict.fromkeys(URLS, 1))
    one.admit([CopyEvent(f"/{number}", 1) for number in range(5)])
    assert not one.needs_rebuild
    one.admit([CopyEvent("/one-more", 1)])
    assert one.needs_rebuild
