"""What an epoch has besides when stations learn: a catalogue of their own making, and steps under standing orders."""

import numpy as np

from edgemarket.arrays import Floats, Ints, best_first
from edgemarket.coordinator.rounds import NoValidAnswer, Roster, Rounds, addressed, ask, replies
from edgemarket.kernels.cache.standing_orders import Orders
from edgemarket.kernels.forecast.counting import Fresh, summed
from edgemarket.kernels.forecast.share_lists import ShareList, with_pools
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.codec import Body
from edgemarket.wire.mail import OPERATOR, STATION, Letter, Post, index_of

# A network lists no more than so many times its stations' mean list of favourites, however many stations it has.
_LISTS_IN_A_CATALOGUE = 2
# A station has news once its requests since its order make up so much of its shares, or are so many. Most of a
# share is usually the pool's, which reaches the caches anyway.
_NEWS, _MOST_UNHEEDED_REQUESTS = 0.02, 24
_MOST_PRICE_DRIFT = 0.02


class LearningRounds:
    """One epoch's. It keeps each station's standing order, since after the first only changes may come."""

    def __init__(self, roster: Roster, incremental: bool, pools: bool = True) -> None:
        """`pools` is false if operators score, and so send no shares."""
        self._roster, self.incremental, self._pools = roster, incremental, pools
        stations = len(roster.operator_of)
        self._numbers = np.zeros((stations, 4))  # Each order's, as in `_table`.
        self._requests_since = np.zeros(stations, np.int64)  # Its order.
        self._own = [ShareList.none()] * stations
        self._pooled = [ShareList.none()] * roster.operator_count
        self._advice: dict[int, tuple[int, float]] = {}  # By operator: how its stations are to blend.
        self._outdated = set(roster.to_stations)
        self.reuses_plan = False

    def draw_up_catalogue(
        self, epoch: int, provider: Ints, largest_bytes: Ints, compact: bool, may_reuse_plan: bool
    ) -> Rounds[pb.Catalogue]:
        """Start as stations hear what they hold. `provider` and `largest_bytes` are by content.

        All contents are called equally popular, so that one network learns nothing of another's counts.
        """
        roster = self._roster
        yield from self._call_shares() if self._pools else ask([])
        inbox = yield roster.tell_stations(pb.CallFavourites(incremental=self.incremental))
        named = replies(inbox, pb.Favourites, roster.to_stations)
        lists = [
            _most_named([named[station] for station in addressed(STATION, group)], provider, largest_bytes)
            for group in roster.groups
        ]
        content, size_bytes, _ = summed(*map(np.concatenate, zip(*lists, strict=True)))
        catalogue = pb.Catalogue(
            epoch=epoch,
            content=content,
            size_bytes=size_bytes,
            provider=provider[content],
            mean_bytes=size_bytes.sum() / (len(content) or 1),
        )
        for_stations, catalogue.popularity = catalogue.copy(), np.ones(len(content)) / len(content)
        if compact:
            for_stations.narrow(len(content))
        self.reuses_plan = may_reuse_plan and bool(len(content)) and all(map(_holds, named.values()))
        to_stations: list[Body] = [] if self.reuses_plan else [for_stations, pb.Forecast()]
        yield [
            Post(roster.to_parties, catalogue),
            *(Post(roster.to_stations, body) for body in to_stations),
        ]
        return catalogue

    def call_orders(self, weight: Floats) -> Rounds[Orders]:
        """An order stands until its station has news, or is told to blend in another way."""
        called, self._outdated = tuple(sorted(self._outdated)), set()
        inbox = yield [Post(called, pb.CallOrder())]
        for sender, order in replies(inbox, pb.StandingOrder, called).items():
            station = index_of(sender)
            if self.incremental:
                self._own[station] = _changed(self._own[station], order.own, sender)
            else:
                self._own[station] = ShareList(order.content, order.share)
                order.fetch_share = order.fetch_share if order.HasField("wish") else 1.0
            self._numbers[station] = (
                order.probation_share,
                order.request_share,
                order.fetch_share,
                order.pooled_part,
            )
            self._requests_since[station] = 0
        return self._table(weight)

    def _table(self, weight: Floats) -> Orders:
        """What to fetch ahead, and the operator's own share, are left to the caches, which know the sizes."""
        probation_share, request_share, fetch_share, pooled_part = self._numbers.T.copy()
        first, content, share, asked_here = with_pools(
            self._own, self._pooled, self._roster.operator_of, pooled_part
        )
        return Orders(
            first=first,
            content=content,
            share=share,
            asked_here=asked_here,
            probation_share=probation_share,
            request_share=request_share,
            first_prefetch=np.zeros_like(first),
            prefetch=np.empty(0, np.int64),
            fetch_share=fetch_share,
            weight=weight,
            own_floor=np.zeros(len(weight)),
        )

    def pool_counts(self, requests: dict[int, pb.Requests], last: bool) -> Rounds[None]:
        """Start as stations hear of their requests. The epoch's last counts are shared as the next one starts."""
        told = np.array(list(requests), np.int64) - STATION
        self._requests_since[told] += np.array(pb.Requests.lengths(requests.values(), "content"), np.int64)
        since, request_share = self._requests_since[told], self._numbers[told, 1]
        has_news = (
            (since * request_share >= _NEWS) | (since >= _MOST_UNHEEDED_REQUESTS) | (not self.incremental)
        )
        self._outdated.update(addressed(STATION, told[has_news]))
        yield []
        if last:
            yield []
        else:
            yield from self._call_shares()

    def _call_shares(self) -> Rounds[None]:
        roster = self._roster
        inbox: list[Letter] = yield [Post(roster.to_operators, pb.CallShares(incremental=self.incremental))]
        for sender, shares in replies(inbox, pb.Shares).items() if self.incremental else ():
            operator, advice = sender - OPERATOR, (shares.own_half_life, shares.local_requests)
            self._pooled[operator] = _changed(self._pooled[operator], shares.changes, sender)
            if self._advice.get(operator) != advice:
                self._advice[operator] = advice
                self._outdated.update(
                    addressed(STATION, roster.stations[roster.operator_of[roster.stations] == operator])
                )


def _holds(favourites: pb.Favourites) -> bool:
    """Whether its station's last plan is still good."""
    return favourites.HasField("price_drift") and favourites.price_drift <= _MOST_PRICE_DRIFT


def _changed(listed: ShareList, changes: pb.ShareChanges, sender: int) -> ShareList:
    if (after := listed.after(changes)) is None:
        raise NoValidAnswer([sender], "its changes are out of order, or a number is out of range")
    return after


def _most_named(lists: list[pb.Favourites], provider: Ints, largest_bytes: Ints) -> Fresh:
    """With at least one content of each provider that is named, so that it can bid.

    A station passes on what others have counted, so a content that cannot be is just left out.
    """
    content, size_bytes = pb.Favourites.joined(lists).content, pb.Favourites.joined(lists).size_bytes
    real = content < len(largest_bytes)
    content = content[real]
    named = summed(content, np.minimum(size_bytes[real], largest_bytes[content]), np.ones_like(content))
    ranking, naming = best_first(named.requests), np.count_nonzero(pb.Favourites.lengths(lists, "content"))
    most = _LISTS_IN_A_CATALOGUE * len(real) // (int(naming) or 1)
    rows = np.union1d(
        ranking[:most], ranking[np.unique(provider[named.content[ranking]], return_index=True)[1]]
    )
    return Fresh._make(column[rows] for column in named)
