"""The market: caches stand, auctions trade their least valuable blocks for better ones, and leases are paid once.

The aim is the placement with the greatest total score. For one lot, which is a block at a station,

    score = its provider's bid + the operator's credit for relief to other users and for backhaul spared

If scores were fixed, each station would solve one knapsack and that would be all. They are not, for two reasons. A
copy is worth less when a neighbour holds one too. And a copy draws users, which changes the loads, and with them the
price of airtime that every saving is counted in. So the market looks for a fixed point:

    fill empty caches greedily
    repeat:  balance loads -> stations quote -> providers bid -> choose caches -> restock
    until an auction would gain too little; that one moves nothing, and its bids are paid

Every auction quotes each whole cache at the present loads and the neighbours' present caches. So the one that moves
nothing has the final scores, which is what a VCG price needs (kernels/market/vcg.py). Earlier bids cost nothing.

All stations choose at once on quotes that assume the others stay still, so the search could cycle. Three rules stop it:

  districts   A block enters at most one station of a district in an auction, and leaves at most one
              (kernels/market/leasing.py). Two neighbours therefore cannot both take it, and then both drop it.
  margins     What comes must outscore what goes by a margin that widens, which absorbs the shifts in load.
  settling    A lot that has moved `most_moves` times in an epoch stays as it is.

Shards hold each auction at the same time, and stop together. borders.py carries the districts across their borders.

The result is a local optimum, and no theorem says how good; results/bounds.py measures that. If `most_auctions` is
reached first, the last choice is carried out and paid for at the bids that made it.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from edgemarket.arrays import Bools, Floats, Ints, padded
from edgemarket.coordinator.communicator import ShardCommunicator
from edgemarket.coordinator.market.borders import without_conflicts
from edgemarket.coordinator.market.leases import BlockTable, Leases, call_leases, collect_bids
from edgemarket.coordinator.market.pacing import paced
from edgemarket.coordinator.market.priority import PrioritySale
from edgemarket.coordinator.market.slots import Trades, awards, blocks_message, collect_ribbons
from edgemarket.coordinator.planning import ROUGH_GAP, Planning, Rules
from edgemarket.coordinator.rounds import Roster, Rounds, addressed, replies
from edgemarket.kernels.market import leasing
from edgemarket.kernels.market.division import redivide
from edgemarket.kernels.market.leasing import LotTable
from edgemarket.kernels.market.lots import first_blocks
from edgemarket.kernels.market.ribbon import cut_by_content
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION, Letter, Post


@dataclass(frozen=True)
class MarketTuning:
    # A rough first fill will do, since auctions follow. A rougher one costs far less time once the caches hold
    # `many_contents` in all.
    fill_rounds: int = 8
    fill_rounds_if_large: int = 3
    many_contents: int = 200_000
    # Auctions stop by themselves long before this, unless bids change at random.
    most_auctions: int = 30
    # Dividing a hub's catalogue anew moves many copies, and gains less each time.
    most_redivisions: int = 3
    # The gain worth another auction where no loads are balanced, so that no gap says how exact to be.
    least_gain: float = 1e-5
    # A copy can draw so many users that it is no longer worth holding. After an even number of moves it is as it began.
    most_moves: int = 4
    # Near overload one association may not be enough, and a rough load is a wild price.
    most_first_associations: int = 4
    # Small districts let a good block spread quickly. Later ones hold all of a station's neighbours, so that no two
    # can undo each other's moves for ever.
    district_size: int = 4
    auctions_in_small_districts: int = 2
    # In pricing, a copy at one of so many nearest stations makes another a shared one.
    sharing_neighbours: int = 3
    # By how much new blocks must outscore those that they replace. The margin widens from auction to auction, since
    # each move also shifts the loads.
    first_margin: float = 0.02
    margin_growth: float = 1.3
    last_margin: float = 0.08
    # A later epoch opens wider than any closes, so that unchanged demand moves nothing.
    opening_margin: float = 0.1

    def margin(self, auction: int, warm: bool) -> float:
        if warm and not auction:
            return self.opening_margin
        return min(self.first_margin * self.margin_growth**auction, self.last_margin)


TUNING = MarketTuning()
_NONE: Ints = np.empty(0, np.int64)


def lease_caches(planning: Planning) -> Rounds[None]:
    roster = planning.roster
    block_table, ready, limits = yield from _announce_blocks(planning, roster.stations)
    learning = planning.rules.learning  # The plan is then of what the caches really hold.
    empty = tuple(
        one
        for one in addressed(STATION, roster.caching)
        if one not in ready or (ready[one].empty and not learning)
    )
    own = len(empty), planning.contents_held().sum(), len(roster.sellers)
    empty_caches, contents, sellers = yield from roster.shards.total(own)
    if empty_caches and planning.rules.warm:  # What the links can carry depends on the loads.
        yield from planning.associate(ROUGH_GAP)
    rounds = TUNING.fill_rounds_if_large if contents > TUNING.many_contents else TUNING.fill_rounds
    while empty_caches and (yield from planning.fill(stations=empty, most_rounds=rounds)):
        pass
    if sellers:
        yield from (_sell_priority if learning else _hold_auctions)(planning, block_table, limits)


def _announce_blocks(
    planning: Planning, stations: Ints
) -> Rounds[tuple[BlockTable, dict[int, pb.Ready], Floats]]:
    """Also returns the providers' spending limits. A station with no operator starts empty, and fills itself."""
    roster, terms = planning.roster, planning.rules.terms
    sellers = np.intersect1d(planning.roster.sellers, stations)
    call = pb.CallRibbons(takes_limit=True)
    ribbons, limits = yield from collect_ribbons(roster, terms, call, planning.incidents)
    largest_bytes = terms.size_bytes.max() if planning.rules.learning else terms.largest_block_bytes
    pieces, block, owner = cut_by_content(ribbons, terms.size_bytes, int(largest_bytes))
    afresh = blocks_message(pieces, block, owner)
    afresh.prefetch_price = planning.rules.prefetch_price
    planning.blocks = standing = afresh.copy()
    standing.standing, standing.slot_bytes = True, terms.block_bytes
    others = addressed(STATION, np.setdiff1d(stations, sellers))
    to_sellers = standing
    # Stations know each whole content's size.
    if planning.rules.capabilities.compact_messages and len(block) == len(terms.size_bytes):
        to_sellers = pb.Blocks(
            content=pieces.content,
            standing=True,
            slot_bytes=standing.slot_bytes,
            prefetch_price=standing.prefetch_price,
        )
        to_sellers.narrow(len(block))
    posts = [
        Post(roster.to_operators, standing),
        Post(addressed(STATION, sellers), to_sellers),
        Post(others, afresh),
    ]
    inbox = yield [post for post in posts if post.recipients]
    block_table = BlockTable(pieces.size_bytes, terms.provider[pieces.content], len(owner))
    return block_table, replies(inbox, pb.Ready), limits


class _Allocator:
    """Chooses what the caches are to hold after each of an epoch's auctions."""

    def __init__(self, roster: Roster, rules: Rules) -> None:
        self._shards, self._neighbours = roster.shards, padded(roster.neighbours)
        self.sharing = self._neighbours[:, : TUNING.sharing_neighbours].copy()
        self._nearest = self._neighbours[:, : (rules.terms.district_size or TUNING.district_size) - 1].copy()
        self._peer_group = roster.links and roster.links.peer_group
        self._redivisions_left = TUNING.most_redivisions
        # In a large network something can always move, and each auction costs every station a quote.
        self._least_gain = rules.accuracy.gap if rules.playbook.balances_load else TUNING.least_gain

    def choose(self, leases: Leases, auction: int, margin: float) -> Rounds[Bools]:
        """What is held already, if there is too little to gain."""
        district = self._nearest if auction < TUNING.auctions_in_small_districts else self._neighbours
        match = partial(leasing.match, score=leases.net_score, district=district, margin=margin)
        chosen = yield from self._agreed(leases, leases.overlapping(), district, match)
        is_worth_it = yield from self._gains_enough(leases, chosen)
        if self._peer_group is not None and self._redivisions_left and not is_worth_it:
            divide = partial(
                redivide,
                score=leases.net_score,
                first_score=leases.first_score,
                hub_of=self._peer_group,
                district=district,
                margin=margin,
            )
            chosen = yield from self._agreed(leases, leases.lot_table, district, divide)
            is_worth_it = yield from self._gains_enough(leases, chosen)
            self._redivisions_left -= 1
        # A large cache is renewed bit by bit, so a gain that only the links hold back counts too.
        if not is_worth_it and (yield from self._shards.anywhere(bool(leases.lot_table.fetch_bytes.any()))):
            is_worth_it = yield from self._gains_enough(leases, match(leases.without_allowances()))
        return chosen if is_worth_it else leases.lot_table.held

    def _agreed(
        self, leases: Leases, lot_table: LotTable, district: Ints, choose: Callable[[LotTable], Bools]
    ) -> Rounds[Bools]:
        if not isinstance(self._shards, ShardCommunicator):
            return choose(lot_table)
        names, score = leases.names(), leases.net_score
        return (yield from without_conflicts(self._shards, lot_table, names, score, district, choose))

    def _gains_enough(self, leases: Leases, chosen: Bools) -> Rounds[bool]:
        gain, stations = yield from self._shards.total(leases.gains(chosen))
        return bool(gain / max(stations, 1) >= self._least_gain)

    def trial(self, leases: Leases, auction: int, margin: float) -> Rounds[Trades]:
        """What would be sold if this auction were the last."""
        leases = leases.without_unsold()
        chosen = yield from copy(self).choose(leases, auction, margin)
        return (yield from leases.trades(chosen, auction, self.sharing, self._shards))


def _hold_auctions(planning: Planning, block_table: BlockTable, limits: Floats) -> Rounds[None]:
    roster, rules = planning.roster, planning.rules
    allocator = _Allocator(roster, rules)
    moves = _NONE
    for auction in range(TUNING.most_auctions):
        margin = TUNING.margin(auction, rules.warm)
        yield from _balance_loads(planning, most_tries=1 if auction else TUNING.most_first_associations)
        moved, times = np.unique(moves, return_counts=True)
        leases = yield from call_leases(
            planning, block_table, margin, settled=moved[times >= TUNING.most_moves]
        )
        trial = partial(allocator.trial, auction=auction, margin=margin)
        leases = yield from paced(leases, limits, trial, roster.shards)
        chosen = yield from allocator.choose(leases.without_unsold(), auction, margin)
        if not (yield from roster.shards.anywhere(bool((chosen != leases.lot_table.held).any()))):
            planning.is_balanced = _are_balanced(planning)
            break
        moves = np.append(moves, leases.moves(chosen))
        yield list(leases.restock(chosen))
        if auction < TUNING.most_auctions - 1:
            del leases  # Or two auctions' lots would be in memory at once.
    trades = yield from leases.without_unsold().trades(chosen, auction, allocator.sharing, roster.shards)
    del leases  # Or they would wait in memory for the next round, in every shard of a host.
    if rules.terms.ascending:  # The record shows only what winners agreed to pay.
        trades = trades._replace(bid=trades.price + trades.fee)
    planning.trades = [trades]
    yield list(awards(trades, roster))


def _sell_priority(planning: Planning, block_table: BlockTable, limits: Floats) -> Rounds[None]:
    """One auction will do, since it moves nothing. It is paid for when the epoch is over; see priority.py."""
    yield from _balance_loads(planning, TUNING.most_first_associations)
    planning.is_balanced = _are_balanced(planning)
    leases = yield from call_leases(planning, block_table, margin=0.0, settled=_NONE)
    yield from _open_sale(planning, leases, limits)


def _open_sale(planning: Planning, leases: Leases, limits: Floats) -> Rounds[None]:
    rules = planning.rules
    planning.priority = PrioritySale(leases, limits, rules.terms, rules.steps, planning.roster.shards)
    yield from planning.priority.open()


def sell_on_last_plan(planning: Planning) -> Rounds[list[Letter]]:
    """The same, if stations use their last plans again. Returns their outcomes and terms."""
    roster = planning.roster
    block_table, _, limits = yield from _announce_blocks(planning, stations=_NONE)
    block = first_blocks(block_table.provider)
    posts = [
        Post(
            addressed(STATION, roster.sellers),
            pb.ReusePlan(block=block, provider=block_table.provider[block]),
        ),
        Post(addressed(STATION, np.setdiff1d(roster.stations, roster.sellers)), pb.ReusePlan()),
    ]
    has_sellers = yield from roster.shards.anywhere(bool(len(roster.sellers)))
    inbox = yield posts
    if has_sellers:
        leases = yield from collect_bids(planning, block_table, settled=_NONE)
        yield from _open_sale(planning, leases, limits)
    return inbox


def _balance_loads(planning: Planning, most_tries: int) -> Rounds[None]:
    for _ in range(most_tries):
        yield from planning.associate()
        if _are_balanced(planning):
            return


def _are_balanced(planning: Planning) -> bool:
    return not planning.gaps or planning.gaps[-1] <= planning.rules.accuracy.gap
