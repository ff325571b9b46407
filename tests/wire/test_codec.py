import struct
import weakref

import numpy as np
import pytest

from edgemarket.wire import messages_pb2
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION
from tests.helpers import SMALL, run, tapped_mail


@pytest.mark.parametrize(
    ("largest", "width"), [(0, 1), (255, 1), (256, 2), (65_535, 2), (65_536, 4), (2**32 - 1, 4), (2**32, 8)]
)
def test_numbers_take_the_fewest_bytes_that_hold_the_largest(largest, width):
    values = np.array([0, largest, largest // 2])
    catalogue = pb.Catalogue(size_bytes=values, popularity=[0.5] * 3)
    catalogue.narrow(3)
    assert len(catalogue.proto.size_bytes) == 3 * width
    assert (catalogue.size_bytes.tolist(), catalogue.popularity.tolist()) == (values.tolist(), [0.5] * 3)
    assert not len(catalogue.content)


@pytest.mark.parametrize(
    ("settings", "width"), [({}, 1), ({"endpoints.far": {"address": "127.0.0.1:1", "agents": ["s1"]}}, 4)]
)
def test_a_station_that_might_be_of_an_earlier_release_gets_the_usual_width(settings, width):
    with tapped_mail() as sent:
        run("demo", SMALL | settings)
    for kind in (pb.Catalogue, pb.Blocks):
        bodies = [post.body for *_, post in sent if STATION in post.recipients and type(post.body) is kind]
        assert {len(body.proto.content) for body in bodies} == {width * SMALL["contents.count"]}


def test_arrays_go_on_the_wire_as_the_proto_files_say():
    stock = messages_pb2.Bids(station=struct.pack("<2i", 3, -1), amount=struct.pack("<2d", 0.5, 7))
    assert pb.Bids(station=[3, -1], amount=np.array([0.5, 7])).serialise() == stock.SerializeToString()
    bids = pb.Bids.of(stock)
    assert (bids.station.dtype, bids.station.tolist(), bids.amount.tolist()) == (np.int64, [3, -1], [0.5, 7])
    assert (bids.HasField("station"), bids.HasField("block")) == (True, False)


def test_a_reader_cannot_change_what_the_next_one_reads():
    table = pb.Table(claims=[1.0, 2.0])
    table.claims[0] = 9
    assert table.claims.tolist() == [1, 2]


def test_nested_messages_are_written_in_place():
    setup = pb.AgentSetup()
    setup.station.flow.links.hub = [4, 5]
    assert setup.proto.station.flow.links.hub == struct.pack("<2i", 4, 5)
    assert pb.AgentSetup.parse(setup.serialise()).station.HasField("flow")


def test_several_messages_read_as_one():
    lots = [pb.Lots(block=[1, 2]), pb.Lots(block=[3], fee=[0.25])]
    assert pb.Lots.joined(lots).block.tolist() == [1, 2, 3]
    assert pb.Lots.column(lots, "fee", pb.Lots.lengths(lots, "block")).tolist() == [0, 0, 0.25]
    assert pb.Lots.joined([]).block.dtype == np.int64


def test_what_is_derived_is_shared_by_a_messages_readers_and_goes_with_it():
    def scaled(message, factor):
        return factor * message.share

    shares = pb.Shares(share=[0.5])
    doubled = weakref.ref(shares.derive(scaled, 2))
    assert shares.derive(scaled, 2) is doubled()
    assert shares.derive(scaled, 3).tolist() == [1.5]
    del shares
    assert doubled() is None
