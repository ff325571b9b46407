"""What each kind of party is sent, from all the messages of some runs."""

import re
from collections import defaultdict

import numpy as np
import pytest

import edgemarket
from edgemarket.wire.mail import COORDINATOR, OPERATOR, PROVIDER, STATION, index_of, role_of
from tests.coordinator.test_negotiation import PROTOCOLS
from tests.helpers import LINKS, ROOT, SHARDED, load, news_trace, tapped_mail, tapped_shards

CASES = [
    {"policy": policy, "market.auction": kind}
    for policy in ("market", "auction")
    for kind in ("sealed", "ascending")
] + [LINKS | {"policy": "market"}]
TRACED = {"epochs": 2, "stations.cache_mb": 5}
PARTIES = {
    "A station": STATION,
    "An operator": OPERATOR,
    "A provider": PROVIDER,
    "The coordinator": COORDINATOR,
}


def mail_of(settings, command=edgemarket.run, **tables):
    """The scenario, and each message with its sender and one recipient."""
    scenario = load("demo", {"epochs": 1} | settings, **tables)
    with tapped_mail() as sent:
        command(scenario, runtime="local")
    return scenario, [(sender, one, post.body) for _, sender, post in sent for one in post.recipients]


def listed_in_the_manual():
    listed, table = defaultdict(set), (ROOT / "docs/explanation/privacy.md").read_text()
    for party, kinds in re.findall(rf"^\| ({'|'.join(PARTIES)}) \|([^|]*)\|", table, re.MULTILINE):
        listed[PARTIES[party]] |= set(re.findall(r"`(\w+)`", kinds))
    return listed


def test_the_manual_lists_just_what_each_party_receives():
    received = defaultdict(set)
    for _, mail in [
        *map(mail_of, CASES),
        *(mail_of({"sharing.talks": talks}, edgemarket.negotiate) for talks in PROTOCOLS),
        mail_of(TRACED | {"epochs": 3}, trace=news_trace(requests=600, duration_s=10_800)),
    ]:
        for _, recipient, body in mail:
            received[role_of(recipient)].add(type(body).__name__)
    assert listed_in_the_manual() == received


@pytest.mark.parametrize("settings", CASES)
def test_no_party_is_sent_a_rivals_business(settings):
    scenario, mail = mail_of(settings)
    operator_of, checked = scenario.stations.operator, set()
    owner = next(body.provider for _, _, body in mail if type(body).__name__ == "Blocks")

    def side(address):
        return operator_of[index_of(address)] if role_of(address) == STATION else index_of(address)

    for sender, recipient, body in mail:
        if role_of(recipient) in (STATION, OPERATOR):
            if role_of(sender) in (STATION, OPERATOR):
                assert side(sender) == side(recipient)
            if hasattr(body, "station"):
                assert set(operator_of[body.station]) == {side(recipient)}
                checked.add(type(body).__name__)
        elif role_of(recipient) == PROVIDER and hasattr(body, "block"):
            assert np.all(owner[body.block] == index_of(recipient))
            checked.add(type(body).__name__)
    assert checked == {"Offer", "Awards"} | ({"Store"} if settings["policy"] == "auction" else set())


def test_partners_in_a_deal_on_caches_hear_of_each_others_caches_and_not_of_their_loads():
    deal = {"sharing.groups": [["operator-1", "operator-2"]], "sharing.form": "caches"}
    scenario, mail = mail_of(LINKS | deal)
    operator_of = dict(enumerate(scenario.stations.operator, STATION))
    between = [letter for letter in mail if role_of(letter[0]) == role_of(letter[1]) == STATION]
    crossing = {type(body).__name__ for one, other, body in between if operator_of[one] != operator_of[other]}
    assert crossing == {"CacheChange", "FirstCopies"}


@pytest.mark.parametrize("groups", [[], [["operator-1", "operator-2"]]])
def test_counts_reach_another_operator_only_if_the_two_share(groups):
    scenario, mail = mail_of(TRACED | {"sharing.groups": groups}, trace=news_trace())

    def side(address):
        return (
            scenario.stations.operator[index_of(address)]
            if role_of(address) == STATION
            else index_of(address)
        )

    counted = [letter for letter in mail if type(letter[2]).__name__ in ("Counts", "Shares", "Traffic")]
    counted = [letter for letter in counted if letter[1] != COORDINATOR]
    crossing = {type(body).__name__ for sender, recipient, body in counted if side(sender) != side(recipient)}
    assert counted
    assert crossing == ({"Counts", "Traffic"} if groups else set())
    assert all(len(set(body.popularity)) < 2 for _, _, body in mail if type(body).__name__ == "Catalogue")


@pytest.mark.parametrize(
    "settings", [{}, {"providers.provider-1": {"strategy": "budget", "options": {"budget": 5}}}]
)
def test_nor_in_shards(settings):
    """An operator is then also its delegates. The root reads lots only for a provider that has none."""
    with tapped_shards() as within:
        scenario, between = mail_of(SHARDED | {"epochs": 1} | settings)
    operator_of, received = scenario.stations.operator, defaultdict(set)
    owner = next(post.body.provider for _, _, post in within if type(post.body).__name__ == "Blocks")

    def side(address):
        return operator_of[index_of(address)] if role_of(address) == STATION else index_of(address)

    mail = [(sender, one, body, lambda address: address) for sender, one, body in between]
    mail += [
        (shard.outer(sender), shard.outer(one), post.body, shard.outer)
        for shard, sender, post in within
        for one in post.recipients
        if one in shard._here and one != COORDINATOR
    ]
    for sender, recipient, body, outer in mail:
        received[role_of(recipient)].add(type(body).__name__)
        if role_of(recipient) in (STATION, OPERATOR):
            assert role_of(sender) not in (STATION, OPERATOR) or side(sender) == side(recipient)
            assert {side(outer(STATION + one)) for one in getattr(body, "station", ())} <= {side(recipient)}
        elif role_of(recipient) == PROVIDER and hasattr(body, "block"):
            assert np.all(owner[body.block] == index_of(recipient))
    listed = listed_in_the_manual()
    assert received[STATION] <= listed[STATION]
    assert {"Offer", "Awards"} <= received[PROVIDER] <= listed[PROVIDER]
    assert received[OPERATOR] - listed[OPERATOR] == {"SalesReport", *["Offer"] * bool(settings)}
    sums = {"Partial", "PlanPart", "CallContents", "SettlementPart", "Statement", "Snapshot"}
    assert received[COORDINATOR] == sums | ({"Ribbon", "CallBids", "Bids", "Awards"} if settings else set())
