"""Tiny runs, message by message. `python -m tests.transcripts.test_transcripts` writes the .txt files again."""

from inspect import getdoc
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import edgemarket
from edgemarket.runtime.host import HostLost, LocalHosts
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.codec import proto_of
from edgemarket.wire.mail import COORDINATOR, WORLD
from tests.helpers import STEP, load, same_decisions, tapped_mail

LEGEND = (
    "Fields that are zero or empty are left out, and protos/edgemarket/wire/messages.proto explains the rest."
)
ONE_SITE = {"id": ["west"], "x_m": [0], "y_m": [0], "operator": "telco"}


def shown(value):
    if isinstance(value, np.ndarray):
        return f"[{' '.join(map(shown, value.tolist()))}]"
    if isinstance(value, bytes):
        return "..."
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{round(value, 6) + 0.0:.3g}"
    return str(value)


def names_in(scenario):
    names = {address: name.rpartition("/")[2] for address, name in scenario.agents.items()}
    return names | {WORLD: "world", COORDINATOR: "coordinator"}


def lines_of(scenario, sent, with_fields=True):
    names = names_in(scenario)
    for number, mail in groupby(sent, itemgetter(0)):
        yield f"round {number}"
        for _, sender, (recipients, body) in mail:
            fields = [
                f"{one.name}={shown(getattr(body, one.name))}" for one, _ in proto_of(body).ListFields()
            ]
            route = f"{names[sender]} -> {', '.join(names[one] for one in recipients)}"
            yield f"  {route:<34} {' '.join([type(body).__name__, *fields * with_fields])}"


def table_lines(result, name):
    yield f"\n{name}.csv"
    yield from (f"  {line}" for line in result[name].to_string(index=False, float_format=shown).splitlines())


def played(scenario, **options):
    with tapped_mail() as sent:
        return edgemarket.run(scenario, runtime="local", **options), sent


def two_stations(settings):
    return load(
        settings | {"keep_row_order": True},  # West is station 0.
        sites={"id": ["west", "east"], "x_m": [0, 100], "y_m": [0, 0], "cache_mb": 20, "operator": "telco"},
        contents={"id": list("abcd"), "size_mb": 10, "provider": ["films", "films", "music", "music"]},
        demand={
            "x_m": [30] * 4 + [80] * 4,
            "y_m": 0,
            "content": list("abcd") * 2,
            "rate_per_s": [0.02, 0.01, 0.006, 0.004, 0.003, 0.002, 0.01, 0.005],
        },
    )


def epoch():
    """One epoch of `market`. An operator has two stations, east and west, each with room for two contents of 10 MB, and
    leases half of that. Provider films has contents 0 and 1, and provider music has 2 and 3. Users live in two zones.
    """
    scenario = two_stations(
        {"market": {"lease_share": 0.5, "block_mb": 10, "district_size": 2}, "flow.gap": 0.01}
    )
    yield from lines_of(scenario, played(scenario)[1])


def one_slot():
    return load(
        {"providers.music.value_of_time": 3},
        sites=ONE_SITE | {"cache_mb": 10},
        contents={"id": ["film", "song"], "size_mb": 10, "provider": ["films", "music"]},
        demand={"x_m": [30, 30], "y_m": 0, "content": ["film", "song"], "rate_per_s": [0.0002, 0.0001]},
    )


def auction():
    """One station has room for one content. The film, block 0, is asked for twice as often as the song, block 1, so the
    greedy fill takes it. But music values a second at 3 coins, and films at 1. The first auction puts the song in, and
    the second moves nothing, so its bids are paid. Music pays about what films bid: the value that it displaced.
    The rounds that balance load are left out.
    """
    result, sent = played(scenario := one_slot())
    kinds = pb.CallLeases, pb.Quote, pb.Offer, pb.Lots, pb.Bids, pb.Restock, pb.Awards
    yield from lines_of(scenario, [one for one in sent if isinstance(one[2].body, kinds)])
    yield from table_lines(result, "trades")


def learning_step():
    """One station has room for one content, and an epoch has two steps. In the first, its users ask for a, content 0,
    three times and for b once. The station tells its operator's pool, hears the network's shares, and sends its cache a
    new standing order. In the second they ask for b and then for a. The order ranks a above b, so b is not kept.
    The planning before the steps and the settlement after them are left out.
    """
    scenario = load(
        {"epoch_s": 600, "contents.providers": 1, "trace": {"step_s": 300, "half_life_epochs": 1}},
        sites=ONE_SITE | {"cache_mb": 1},
        trace={"time": [0, 10, 20, 30, 310, 320], "id": list("aaabba"), "size_mb": 1},
    )
    result, sent = played(scenario)
    kinds = [type(post.body) for _, _, post in sent]
    yield from lines_of(scenario, sent[kinds.index(pb.CallOrder) : kinds.index(pb.Settle)])
    yield from table_lines(result, "changes")


def lost_host():
    """Two epochs of `popular` on two hosts. In the second, host 2 dies as the stations are told to fill their caches.
    Every agent starts again from its snapshot of the first, and the epoch is played from its beginning. The result is
    that of a run with no fault. The first epoch is left out, and so are all fields.
    """
    scenario = two_stations({"policy": "popular", "model": "queue", "epochs": 2})
    names, opened, lost = names_in(scenario), [], []

    def noted(hosts, openings, open_hosts=LocalHosts.open):
        opened.append((len(sent), openings))
        open_hosts(hosts, openings)

    def dying(hosts, requests):
        if not lost and sum(isinstance(post.body, pb.FillPopular) for _, _, post in sent) == 2:
            lost.append(True)
            raise HostLost([2], "killed")
        return STEP(hosts, requests)

    with tapped_mail() as sent, mock.patch.multiple(LocalHosts, open=noted, step=dying):
        result = edgemarket.run(scenario, runtime="local", actors=2)
    _, (restart, openings) = opened
    second = next(at for at, (*_, post) in enumerate(sent) if getattr(post.body, "epoch", 0) == 1)
    yield from lines_of(scenario, sent[second:restart], with_fields=False)
    yield "\nhost 2 is lost"
    for opening in openings:
        agents = (names[one.address] + " from its snapshot" * bool(one.snapshot) for one in opening.agents)
        yield f"host {opening.host} opens with {', '.join(agents)}"
    yield ""
    yield from lines_of(scenario, sent[restart:], with_fields=False)
    yield f"\nrestarts: {result.summary['restarts']}"
    yield f"the same decisions as with no fault: {same_decisions(result, played(scenario)[0])}"


STORIES = [epoch, auction, learning_step, lost_host]


def transcript(story):
    return "\n".join([getdoc(story), LEGEND, "", *story(), ""])


def path_of(story):
    return Path(__file__).with_name(f"{story.__name__}.txt")


@pytest.mark.parametrize("story", STORIES)
def test_a_tiny_run_goes_as_its_transcript_says(story):
    assert transcript(story) == path_of(story).read_text()


def test_the_auction_is_won_and_paid_for_as_its_story_says():
    """At so light a load, hardly any of a saving falls to the other provider's users."""
    result, sent = played(one_slot())
    *_, films, music = (post.body.amount.item() for _, _, post in sent if isinstance(post.body, pb.Bids))
    assert music == pytest.approx(1.5 * films, rel=0.01)
    (trade,) = result["trades"].itertuples()
    assert (trade.provider, trade.bid) == ("music", music)
    assert trade.price == pytest.approx(films, rel=0.03)


if __name__ == "__main__":
    for one in STORIES:
        path_of(one).write_text(transcript(one))
