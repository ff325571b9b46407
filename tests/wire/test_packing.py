import numpy as np
import pytest

from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import STATION
from edgemarket.wire.packing import narrow, pack_narrow
from tests.helpers import SMALL, run, tapped_mail


@pytest.mark.parametrize(
    ("largest", "width"), [(0, 1), (255, 1), (256, 2), (65_535, 2), (65_536, 4), (2**32 - 1, 4), (2**32, 8)]
)
def test_numbers_take_the_fewest_bytes_that_hold_the_largest(largest, width):
    values = np.array([0, largest, largest // 2])
    assert len(pack_narrow(values)) == 3 * width
    assert narrow(pack_narrow(values), 3).tolist() == values.tolist()


@pytest.mark.parametrize(
    ("settings", "width"), [({}, 1), ({"endpoints.far": {"address": "127.0.0.1:1", "agents": ["s1"]}}, 4)]
)
def test_a_station_that_might_be_of_an_earlier_release_gets_the_usual_width(settings, width):
    with tapped_mail() as sent:
        run("demo", SMALL | settings)
    for kind in (pb.Catalogue, pb.Blocks):
        bodies = [post.body for *_, post in sent if STATION in post.recipients and type(post.body) is kind]
        assert {len(body.content) for body in bodies} == {width * SMALL["contents.count"]}
