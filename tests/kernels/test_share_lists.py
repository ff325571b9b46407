import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarket.kernels.forecast.share_lists import ShareList, with_pools
from edgemarket.wire import typed_pb2 as pb


def random_list(random, among=60):
    content = np.flatnonzero(random.random(among) < random.random()) * 1000
    return ShareList(content, 10 ** random.uniform(-4, 0, len(content)))


@given(st.integers(0, 2**32))
def test_the_receiver_has_what_the_sender_thinks_and_that_is_near_the_truth(seed):
    random = np.random.default_rng(seed)
    sent = received = ShareList.none()
    wanted = random_list(random)
    for _ in range(12):
        drifted = wanted._replace(share=wanted.share * random.uniform(0.9, 1, len(wanted.share)))
        wanted = random_list(random) if random.random() < 0.3 else drifted
        sent, fields = sent.changed_to(*wanted)
        received = received.after(pb.ShareChanges.FromString(pb.ShareChanges(**fields).SerializeToString()))
        np.testing.assert_equal(received, sent)
        assert received.content.tolist() == wanted.content.tolist()
        assert received.share == pytest.approx(wanted.share, rel=0.051)


def test_fading_alone_costs_no_entry_and_a_request_costs_one():
    content, share = np.arange(500), 1 / np.arange(2, 502)
    sent, whole = ShareList.none().changed_to(content, share)
    assert pb.ShareChanges(**whole).ByteSize() < 2.1 * len(content)
    assert sent.changed_to(content, 0.7 * share)[1]["gap"] == []
    assert sent.changed_to(content, 0.7 * share + 0.01 * (content == 321))[1]["gap"] == [321]


def test_a_share_too_small_to_tell_is_still_listed():
    sent, _ = ShareList.none().changed_to(np.arange(2), np.array([0.5, 1e-40]))
    assert 0 < sent.share[1] < 1e-5


@pytest.mark.parametrize(
    "fields",
    [{"gap": [1]}, {"gap": [1, 0]}, {"gap": [2**31, 1]}, {"top_level": 0x4000}]
    + [{"factor": factor} for factor in (-1, np.nan, np.inf)],
)
def test_unsound_changes_are_refused(fields):
    sound = {"gap": [1, 2], "depth": b"\1\2", "top_level": 0x3FE0}
    assert ShareList.none().after(pb.ShareChanges(**sound)).share.tolist() == [0.5, 0.484375]
    assert ShareList.none().after(pb.ShareChanges(**sound | fields)) is None


@given(st.integers(0, 2**32))
def test_lists_are_blended_as_dictionaries_would_be(seed):
    random = np.random.default_rng(seed)
    own, pools = ([random_list(random, 9) for _ in range(count)] for count in (4, 2))
    pool, part = random.integers(2, size=4), random.random(4)
    first, content, share, is_own = with_pools(own, pools, pool, part)
    for station in range(4):
        mine, theirs = (dict(zip(*one, strict=True)) for one in (own[station], pools[pool[station]]))
        rows = slice(*first[station : station + 2])
        assert list(zip(content[rows], share[rows], is_own[rows], strict=True)) == [
            (one, mine.get(one, 0) + part[station] * theirs.get(one, 0), one in mine)
            for one in sorted(mine | theirs)
        ]
