"""Mail from a party whose program has a fault. It is refused under that party's name, and the run goes on."""

from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest

import edgemarket
from edgemarket.coordinator.rounds import NoValidAnswer
from edgemarket.runtime import validation
from edgemarket.runtime.host import LocalHosts
from edgemarket.runtime.mailbox import Mailbox
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.codec import TypedMessage, proto_of
from edgemarket.wire.mail import COORDINATOR, KIND, OPERATOR, PROVIDER, STATION, Post
from tests.coordinator.test_negotiation import PROTOCOLS, bargain
from tests.helpers import LINKS, MARKET, STEP, in_campaign, load, run, same_decisions


def packed_i32(values):
    return np.array(values, "<i4").tobytes()


def packed_f64(values):
    return np.array(values, "<f8").tobytes()


BIDS = {"station": packed_i32([0]), "block": packed_i32([0]), "amount": packed_f64([1.0])}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (None, "refused"),
        ({"bids": BIDS | {"amount": packed_f64([np.nan])}}, "NaN"),
        ({"bids": BIDS | {"amount": b"abc"}}, "refused"),
        ({"bids": BIDS | {"block": b""}}, "differ in length"),
        ({"bids": BIDS | {"station": packed_i32([999])}}, "unknown slot"),
        ({"bids": BIDS, "sender": PROVIDER + 1}, "another party's"),
        ({"bids": BIDS, "round": 1}, "another run or round"),
        ({"load_report": {"load": 0.5}}, "may not send"),
        ({"store": {}, "recipients": [STATION]}, "not on host"),
        ({"snapshot": {"state": bytes(2**20)}}, "over the limit"),
    ],
)
def test_a_bad_message_is_refused_by_its_senders_name_and_the_run_goes_on(monkeypatch, fields, cause):
    def step(hosts, requests):
        replies = STEP(hosts, requests)
        for parcel in (parcel for reply in replies.values() for parcel in reply.parcels):
            for place, sealed in enumerate(parcel.envelopes):
                envelope = pb.Envelope.FromString(sealed)
                if envelope.sender == PROVIDER and envelope.HasField("bids"):
                    header = {
                        "run": envelope.run,
                        "round": envelope.round,
                        "sender": PROVIDER,
                        "recipients": [COORDINATOR],
                    }
                    parcel.envelopes[place] = (
                        pb.Envelope(**header | fields).SerializeToString() if fields else b"\xff\xff"
                    )
        return replies

    monkeypatch.setattr(LocalHosts, "step", step)
    monkeypatch.setattr(LocalHosts, "outside", range(100))
    monkeypatch.setattr(validation, "ENVELOPE_BYTES", 2**19)
    result = run(MARKET, actors="each")
    assert {(one["agent"], cause in one["cause"]) for one in result.summary["incidents"]} == {
        ("provider/provider-1", True)
    }
    assert set(result["trades"]["provider"]) == {"provider-2", "provider-3"}


@pytest.mark.parametrize(
    "settings",
    [
        {"market.auction": "ascending"},
        LINKS,
        *({"model": m} for m in ("overlap", "queue", "cluster", "coded")),
    ],
)
def test_validation_passes_all_that_our_own_agents_send(monkeypatch, settings):
    expected = run(MARKET | settings)
    monkeypatch.setattr(LocalHosts, "outside", range(100))
    screened = run(MARKET | settings, actors="each")
    assert not screened.summary["incidents"]
    assert same_decisions(screened, expected)


def wrong_values(field, value):
    if field.enum_type:
        return [0, 2, 77]
    if isinstance(value, bytes):
        filled = [packed_i32([number] * (len(value) // 4)) for number in (0, 1, 77, 2**30)]
        return [b"", value * 2, value[: len(value) // 2], *filled]
    return {float: [-1.0, 1e90], int: [0, 77, 2**31], bool: []}.get(type(value), [])


def mistakes(body):
    """The same message with one field wrong, and with all its arrays emptied or doubled."""
    arrays = {field.name: value for field, value in body.ListFields() if isinstance(value, bytes)}
    yield from ({name: value * times for name, value in arrays.items()} for times in (0, 2) if arrays)
    yield from (
        {field.name: wrong} for field, value in body.ListFields() for wrong in wrong_values(field, value)
    )


def outcomes_of_mistakes(monkeypatch, play, culprit):
    """Play once to see what `culprit` sends. Then play again and again, with its first message of a kind spoilt."""
    dispatch, sent, pending = Mailbox.dispatch, {}, {}

    def spoilt(post):
        if culprit in post.recipients:  # Its host need not guard it against itself.
            return post
        kind = KIND[type(post.body)]
        body = deepcopy(proto_of(post.body))
        if kind in ("shares", "favourites", "standing_order") and not body.content:
            return post  # Nothing has been counted yet.
        sent.setdefault(kind, proto_of(post.body))
        for name, value in pending.pop(kind, {}).items():
            setattr(body, name, value)
        return Post(post.recipients, post.body.of(body) if isinstance(post.body, TypedMessage) else body)

    def faulty(mailbox, number, written):
        written = [
            (sender, [*map(spoilt, posts)] if sender == culprit else posts) for sender, posts in written
        ]
        return dispatch(mailbox, number, written)

    monkeypatch.setattr(Mailbox, "dispatch", faulty)
    monkeypatch.setattr(LocalHosts, "outside", range(100))
    play()
    for kind, body in list(sent.items()):
        for fields in mistakes(body):
            pending[kind] = fields
            yield play()


TINY = MARKET | {"stations.count": 3, "stations.cache_mb": 120, "contents.count": 12, "epochs": 1}
LEARNERS = {"trace.file": "keys.txt", "epoch_s": 20, "trace.step_s": 10, "contents.providers": 1, "epochs": 2}


@pytest.mark.parametrize(
    ("culprit", "settings"),
    [
        (STATION, {"flow.maps": True}),
        (STATION, {"trace.file": "keys.txt", "trace.foresight": True, "policy": "popular"}),
        (STATION, {"model": "overlap", "policy": "greedy"}),
        in_campaign(STATION, {"model": "queue", "policy": "refined"}),
        (STATION, {"model": "cluster"}),
        (STATION, {"model": "coded"}),
        in_campaign(STATION, {"policy": "auction"}),
        in_campaign(STATION, LINKS | {"epochs": 2}),
        in_campaign(STATION, LINKS | {"trace.file": "keys.txt", "trace.foresight": True}),
        (STATION, LEARNERS),
        in_campaign(OPERATOR, LEARNERS),
        in_campaign(OPERATOR, LINKS),
        (OPERATOR, {}),
        (OPERATOR, {"policy": "auction", "market.auction": "ascending"}),
        (PROVIDER, {"policy": "auction", "market.auction": "ascending"}),
        in_campaign(OPERATOR, {"market.auction": "ascending"}),
        (PROVIDER, {}),
        in_campaign(PROVIDER, {"market.auction": "ascending"}),
    ],
)
@pytest.mark.slow
def test_no_wrong_field_stops_a_run_or_is_blamed_on_another(monkeypatch, culprit, settings):
    Path("keys.txt").write_text("a\nb\na\nc\n" * 10)
    scenario = load(TINY | settings)
    blamed = set()
    for result in outcomes_of_mistakes(
        monkeypatch, lambda: edgemarket.run(scenario, runtime="local", actors="each"), culprit
    ):
        blamed |= {incident["agent"] for incident in result.summary["incidents"]}
        assert (result["placement"].groupby(["epoch", "station"])["stored_mb"].sum() <= 120 + 1e-9).all()
    assert blamed == {scenario.agents[culprit]}


@pytest.mark.parametrize("culprit", [OPERATOR, OPERATOR + 2])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_no_wrong_field_unbalances_a_negotiation(monkeypatch, culprit, protocol):
    def play():
        try:
            return bargain(np.array([0, 0, 0, 1, 0, 1, 1, 3.0]), patience=[0.2] * 3, talks=protocol)
        except NoValidAnswer as failure:
            assert failure.addresses == [culprit]

    outcomes = [talks for talks in outcomes_of_mistakes(monkeypatch, play, culprit) if talks]
    assert all(talks.transfer.sum() == pytest.approx(0, abs=1e-9) for talks in outcomes)
    sent_away = {one.operator for talks in outcomes for one in talks.minutes if one.kind == "sent away"}
    assert outcomes
    assert sent_away == ({culprit - OPERATOR} if protocol == "alternating" else set())


@pytest.mark.parametrize(("contents", "dropped"), [([0, 0], False), ([0, 1], False), ([-1], True)])
def test_a_wrong_ribbon_costs_an_epoch_and_only_a_malformed_one_the_place(monkeypatch, contents, dropped):
    dispatch, wrong = Mailbox.dispatch, [contents]

    def wrong_at_first(mailbox, number, written):
        for sender, posts in written:
            for _, body in posts:
                if sender == PROVIDER and isinstance(body, pb.Ribbon) and wrong:
                    body.contents = wrong.pop()
        return dispatch(mailbox, number, written)

    monkeypatch.setattr(Mailbox, "dispatch", wrong_at_first)
    monkeypatch.setattr(LocalHosts, "outside", range(100))
    result = run(MARKET, actors="each")
    assert bool(result.summary["failed_agents"]) == dropped
    assert set(result["trades"].query("provider == 'provider-1'")["epoch"]) == (set() if dropped else {1})
