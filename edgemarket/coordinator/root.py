"""The root coordinator of a run in shards. It adds up what they send it, and decides nothing.

It is also the one coordinator that a provider without delegates knows, so it passes on that provider's bids and awards.
"""

from typing import Any, TypeVar

import numpy as np

from edgemarket.arrays import Ints
from edgemarket.coordinator.rounds import NoValidAnswer, Rounds, replies
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.codec import Body
from edgemarket.wire.mail import PROVIDER, SHARD, Letter, Post, index_of

Answer = TypeVar("Answer", bound=Body)

# After the shards have called for bids, the operators join their delegates' offers, and then the providers bid.
_ROUNDS_TO_BID = 2


def serve(
    shards: tuple[int, ...], shard_of: Ints, orders: list[Post], kind: type[Answer]
) -> Rounds[list[Answer]]:
    """Send the orders, and serve the shards until each has answered. `shard_of` is by station."""
    answers, partials, bid_calls = dict[int, Answer](), dict[int, pb.Partial](), set[int]()
    while len(answers) < len(shards):
        inbox = yield orders
        for failure in replies(inbox, pb.Unanswered).values():
            raise NoValidAnswer(failure.agent.tolist(), failure.cause)
        answers |= replies(inbox, kind)
        partials |= replies(inbox, pb.Partial)
        bid_calls |= replies(inbox, pb.CallBids).keys()
        orders = _joined_awards(inbox)
        if len(partials) == len(shards):
            terms = np.array([partials[shard].values for shard in shards])
            total = terms.max(axis=0) if partials[shards[0]].greatest else terms.sum(axis=0)
            orders.append(Post(shards, pb.Total(values=total)))
            partials = {}
        if len(bid_calls) == len(shards):
            for _ in range(_ROUNDS_TO_BID):
                inbox, orders = (yield orders), []
            orders, bid_calls = _bids_by_shard(replies(inbox, pb.Bids), shards, shard_of), set()
        if answers and partials:
            assert len(answers) + len(partials) < len(shards), "some wait for a sum that the rest have left"
    return [answers[shard] for shard in shards]


def _bids_by_shard(bids: dict[int, pb.Bids], shards: tuple[int, ...], shard_of: Ints) -> list[Post]:
    """A bid at a station that no shard has goes to the first, which refuses it."""
    address_of = np.append(
        np.where(np.isin(SHARD + shard_of, shards), SHARD + shard_of, shards[0]), shards[0]
    )
    parts = {
        index_of(who): one.split(address_of[one.station.clip(max=len(shard_of))]) for who, one in bids.items()
    }
    posts = []
    for shard in shards:
        here = {provider: own[shard].proto for provider, own in parts.items() if shard in own}
        posts.append(Post((shard,), pb.RelayedBids(bids=here.values(), provider=list(here))))
    return posts


def _joined_awards(inbox: list[Letter]) -> list[Post]:
    """One message for each provider, in order of station, as from a single coordinator."""
    by_provider: dict[int, list[pb.Awards]] = {}
    for letter in inbox:
        if letter.kind == "awards":
            by_provider.setdefault(letter.body.provider, []).append(letter.body)
    posts = []
    for provider, parts in sorted(by_provider.items()):
        columns = pb.Awards.joined(parts).arrays()
        order = np.argsort(columns["station"], kind="stable")
        in_order: dict[str, Any] = {name: column[order] for name, column in columns.items() if len(column)}
        posts.append(Post((PROVIDER + provider,), pb.Awards(**in_order)))
    return posts
