"""The legal order of messages.

An agent's part in an epoch, or in a negotiation, is one conversation. For each role, `ORDER` lists what it may read:
who sends it, what the agent must have read earlier in the conversation, and what it may then tell the coordinator.
Any message may repeat, until `LAST` ends the conversation. An incident may be reported at any time.

Agents refuse what comes out of order, so a handler can count on everything that its `after` leads back to. The
screen refuses what a role may not send. The coordinator needs no check: each protocol reads only what it asked for.
"""

from typing import NamedTuple

from edgemarket.wire.mail import COORDINATOR, OPERATOR, PROVIDER, SHARD, STATION, WORLD


class Step(NamedTuple):
    senders: list[int]
    after: str | None = None
    answers: str = ""


LAST = "settle"
ORDER = {
    STATION: {
        "catalogue": Step([WORLD, COORDINATOR]),
        "tastes": Step([WORLD], after="catalogue"),
        "demand": Step([WORLD], after="tastes"),
        "cuts": Step([WORLD]),
        "assignment": Step([WORLD], after="cuts"),
        "census": Step([COORDINATOR], after="demand", answers="crowd"),
        "crowd": Step([STATION, COORDINATOR], after="census"),
        "begin": Step([COORDINATOR], after="demand or forecast"),
        # Learning.
        "holdings": Step([WORLD]),
        "shares": Step([OPERATOR], after="holdings"),
        "call_favourites": Step([COORDINATOR], after="holdings", answers="favourites"),
        "traffic": Step([STATION], after="call_favourites"),
        "forecast": Step([COORDINATOR], after="catalogue"),
        "leases": Step([COORDINATOR], after="measure", answers="cache_terms"),
        "reuse_plan": Step([COORDINATOR], after="call_favourites", answers="outcome cache_terms"),
        "call_order": Step([COORDINATOR], after="leases or reuse_plan", answers="standing_order"),
        "requests": Step([WORLD], after="call_order or leases"),
        # Association.
        "associate": Step([COORDINATOR], after="begin"),
        "claim": Step([STATION], after="associate", answers="load_report"),
        "load_report": Step([STATION], after="begin"),
        "hub_claim": Step([STATION], after="associate", answers="hub_report"),
        "hub_report": Step([STATION], after="associate"),
        "first_copies": Step([STATION], after="begin"),
        "balance": Step([COORDINATOR], after="claim"),
        # Auctions.
        "blocks": Step([COORDINATOR], after="begin", answers="ready"),
        "call_quotes": Step([COORDINATOR], after="blocks"),
        "store": Step([COORDINATOR], after="blocks"),
        "call_leases": Step([COORDINATOR], after="blocks"),
        "restock": Step([COORDINATOR], after="call_leases"),
        # Other placement.
        "cache_change": Step([STATION], after="begin"),
        "fill_popular": Step([COORDINATOR], after="begin"),
        "fill_custom": Step([COORDINATOR], after="begin"),
        "fill_assigned": Step([COORDINATOR], after="begin"),
        "fill_greedy": Step([COORDINATOR], after="begin", answers="progress"),
        "propose": Step([COORDINATOR], after="begin", answers="proposal"),
        "commit": Step([COORDINATOR], after="propose"),
        "repick": Step([COORDINATOR], after="begin", answers="progress"),
        "remember": Step([COORDINATOR], after="begin"),
        "recall": Step([COORDINATOR], after="remember"),
        "plan": Step([COORDINATOR], after="begin"),
        "share": Step([STATION], after="begin"),
        "segments": Step([STATION], after="begin"),
        # The end.
        "measure": Step([COORDINATOR], after="begin", answers="outcome"),
        "settle": Step([COORDINATOR], after="measure or reuse_plan", answers="inventory snapshot"),
    },
    PROVIDER: {
        "catalogue": Step([WORLD, COORDINATOR]),
        "call_ribbons": Step([COORDINATOR], after="catalogue", answers="ribbon"),
        "offer": Step([OPERATOR], after="call_ribbons", answers="bids"),
        "prices": Step([COORDINATOR], after="offer", answers="wants"),
        "ask_rise": Step([COORDINATOR], after="prices", answers="rise"),
        "awards": Step([COORDINATOR], after="offer"),
        "settle": Step([COORDINATOR], after="catalogue", answers="statement snapshot"),
    },
    OPERATOR: {
        "catalogue": Step([WORLD, COORDINATOR]),
        "blocks": Step([COORDINATOR], after="catalogue", answers="ready"),
        "quote": Step([STATION], after="blocks", answers="lots"),
        "awards": Step([COORDINATOR], after="quote"),
        "settle": Step([COORDINATOR], after="catalogue", answers="statement snapshot"),
        # Learning.
        "call_shares": Step([COORDINATOR], answers="shares"),
        "counts": Step([STATION], after="call_shares"),
        "call_scores": Step([COORDINATOR], after="catalogue", answers="scores"),
        "network_requests": Step([WORLD], after="call_scores"),
        # Negotiation.
        "prospects": Step([WORLD], answers="declaration"),
        "table": Step([COORDINATOR], after="prospects"),
        "turn": Step([COORDINATOR], after="table", answers="terms answer"),
        "terms": Step([OPERATOR], after="table", answers="answer"),
        "call_concession": Step([COORDINATOR], after="table", answers="concession answer"),
        "posted_terms": Step([COORDINATOR], after="prospects", answers="answer"),
        # From its delegates.
        "offer": Step([SHARD], after="catalogue"),
        "sales_report": Step([SHARD], after="catalogue"),
        "reserve": Step([]),  # Only a delegate reads it, as its shard passes it on.
    },
    # A shard's coordinator is a protocol, and `after` is not checked for it.
    SHARD: {
        "zone_rates": Step([WORLD]),
        "call_plan": Step([COORDINATOR], answers="partial call_bids awards plan_part unanswered"),
        "total": Step([COORDINATOR], after="call_plan"),
        "relayed_bids": Step([COORDINATOR], after="call_plan"),
        "reserve": Step([OPERATOR], after="call_plan"),
        "border_lots": Step([SHARD], after="call_plan"),
        "metered": Step([COORDINATOR], after="call_plan", answers="weights"),
        "call_settlement": Step([COORDINATOR], after="call_plan", answers="call_contents settlement_part"),
        "content_facts": Step([COORDINATOR], after="call_settlement"),
        "wake": Step([SHARD]),
    },
}
# Each sender's role, kind of message and recipient's role that go together.
ALLOWED = frozenset(
    route
    for role, steps in ORDER.items()
    for kind, step in steps.items()
    for route in (
        *((sender, kind, role) for sender in step.senders),
        *((role, answer, COORDINATOR) for answer in (*step.answers.split(), "incident")),
    )
)
