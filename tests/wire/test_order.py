from pathlib import Path

import edgemarket
from edgemarket.wire.mail import KIND, role_of
from edgemarket.wire.order import ALLOWED
from tests.helpers import LEARNING, LINKS, POLICIES_OF, SHARDED, SMALL, load, news_trace, run, tapped_mail

BUDGET = {"providers.provider-1": {"strategy": "budget", "options": {"budget": 5}}}


def test_the_table_lists_just_what_the_protocols_send():
    Path("mine.py").write_text(
        "class Mine:\n    def score(self, view):\n        return view.popularity\n"
        "class Acts:\n    def act(self, seen):\n        return seen[:, 5]\n"
    )
    cases = [{"model": model, "policy": policy} for model, names in POLICIES_OF.items() for policy in names]
    with tapped_mail() as sent:
        for settings in (*cases, LINKS, {"market.auction": "ascending"}, {"policy": "mine:Mine"}):
            assert not run(SMALL | settings).summary["incidents"]
        assert not run(LEARNING, trace=news_trace()).summary["incidents"]
        assert not run(SMALL, placement={"station": ["s1"], "content": ["c1"]}).summary["incidents"]
        assert not run(LEARNING | {"policy": "mine:Acts"}, trace=news_trace()).summary["incidents"]
        for settings in (SHARDED, SHARDED | BUDGET):
            assert not run(settings).summary["incidents"]
        assert not run(LEARNING | BUDGET | {"coordinator.shard_stations": 2}, trace=news_trace()).summary[
            "incidents"
        ]
        for talks in ("simultaneous", "alternating", "posted"):
            edgemarket.negotiate(load("demo", SMALL | {"sharing.talks": talks}), runtime="local")
    used = {
        (role_of(sender), KIND[type(post.body)], role_of(recipient))
        for _, sender, post in sent
        for recipient in post.recipients
    }
    assert used == {route for route in ALLOWED if route[1] not in ("incident", "unanswered")}
    assert {kind for _, kind, _ in ALLOWED} == set(KIND.values())
