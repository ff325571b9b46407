"""How a cache follows its station's standing order between messages.

A station cannot be asked about each request, so once a step it sends its cache an order: the share of requests that it
expects for each content. The cache then decides alone, by one number for each content:

    score = weight x share x cost of a missed byte x part

  weight  What the market has made a second saved worth, for the content's provider: its bid and the operator's credit.
          The contents of the operator's own share, whose share x cost is at least `own_floor`, get the greatest weight.
  share   The listed share, or for an unlisted content the probation share once it has been asked for. Each request
          in this step adds `request_share`, so a sudden hit need not wait for the next order.
  cost    `byte_s + request_s / size`, the waiting and backhaul that a miss causes, for each byte of room.
  part    1, less the `overlap` of each station nearby that holds the content too, but at least `least_part`.

So a score is the saving for each byte stored, and keeping the highest scores is the greedy rule for a knapsack. A
content can enter in two ways, and then evicts the lowest scores, the least recently used of equals first:

  pass_through   It has just been served, so keeping it costs nothing. It enters if it fits, or if it scores at
                 least as much as all that must go for it.
  prefetch       The order lists it as a candidate. It must win as above after paying for the fetch, which takes
                 `fetch_share` off its share, and must fit within the step's allowance.

For example, with equal sizes and no neighbours, a full cache has shares 0.30 and 0.05. A miss for a share of 0.10
replaces the 0.05. A prefetch of it does so only if `fetch_share` is at most 0.05.

If the provider of the 0.05 has ten times the weight of the others, the 0.30 is the weakest, and the 0.10 stays out. A
content of weight 0 is never held.

Two things always hold: a cache is never over its capacity, and nothing is evicted unless the entrant then fits. The
replay and the sidecars of real caches (through `admit`) run these same kernels.
"""

from typing import NamedTuple

import numba
import numpy as np

from edgemarket.arrays import PAIR_STRIDE, Bools, Floats, Ints
from edgemarket.kernels.cache.stores import Stores, change, entry_of, look_up, new_index, touch
from edgemarket.kernels.cache.transfers import LinkQueues
from edgemarket.kernels.forecast.counting import share_in
from edgemarket.kernels.jit import inlined, inner, kernel, quickly_typed
from edgemarket.kernels.knapsack import down_to_depth

# In a large cache, victims are sought only among so many contents, or so many times the bytes that are needed.
_SAMPLE, _SAMPLE_OF_NEED = 256, 8
_STRIDE = 2_654_435_761  # From one turn's sample to the next. It is prime.


class EpochTerms(NamedTuple):
    """For an epoch, by station."""

    byte_s: Floats  # What a miss costs is so much for each byte, and so much in all.
    request_s: Floats
    near: Ints  # Padded with -1.
    overlap: Floats  # The part of a copy's worth that each of those takes by having one too.
    least_part: Floats  # What is left if all do.
    allowance_bytes: Ints  # For one step's prefetch.


class Orders(NamedTuple):
    """For a step. Station `s` has its contents, rising, from row `first[s]`; and likewise `first_prefetch[s]`."""

    first: Ints
    content: Ints
    share: Floats
    asked_here: Bools  # Whether the station's own users have lately asked for it.
    probation_share: Floats  # Of a content that is not listed, once it is asked for.
    request_share: Floats  # What each request adds.
    first_prefetch: Ints
    prefetch: Ints  # Candidates to fetch ahead, the best first.
    fetch_share: Floats  # The share whose hits would just pay for a fetch.
    weight: Floats  # With a column for each provider.
    own_floor: Floats  # 0 if the operator keeps no share.


@quickly_typed
class OrderState(NamedTuple):
    terms: EpochTerms
    orders: Orders
    provider: Ints  # By content.
    asked: dict[int, int]  # Requests in this step, by `pair_keys`.
    log: list[tuple[int, int, int, int, int]]  # Rows of `Changes`.


def with_sizes(
    orders: Orders, terms: EpochTerms, provider: Ints, size_bytes: Ints, cache_bytes: Ints, own_bytes: Ints
) -> Orders:
    """Fill in what depends on sizes: `own_floor`, and a cacheful of candidates to fetch ahead.

    `provider` and `size_bytes` are by content, and a content that is not among them, or has no bytes, is passed over.
    """
    first, candidates, own_floor = _by_size(orders, terms, provider, size_bytes, cache_bytes, own_bytes)
    return orders._replace(first_prefetch=first, prefetch=candidates, own_floor=own_floor)


@kernel
def _by_size(
    orders: Orders, terms: EpochTerms, provider: Ints, size_bytes: Ints, cache_bytes: Ints, own_bytes: Ints
) -> tuple[Ints, Ints, Floats]:
    first_prefetch, candidates = np.zeros_like(orders.first), np.empty_like(orders.content)
    own_floor = np.zeros(len(cache_bytes))
    for station in range(len(cache_bytes)):
        start, end = orders.first[station], orders.first[station + 1]
        worth, score, size = np.zeros(end - start), np.zeros(end - start), np.ones(end - start, np.int64)
        for row, content in enumerate(orders.content[start:end]):
            if content < len(size_bytes) and size_bytes[content]:
                size[row], share = size_bytes[content], orders.share[start + row]
                worth[row] = share * byte_cost_s(terms, station, size[row])
                score[row] = orders.weight[station, provider[content]] * (share > orders.fetch_share[station])
        if own_bytes[station]:
            for row in down_to_depth(worth, size, float(own_bytes[station]), True):
                own_floor[station], share = worth[row], orders.share[start + row]
                score[row] = _top_weight(orders, station) * (share > orders.fetch_share[station])
        first_prefetch[station + 1] = first_prefetch[station]
        for row in down_to_depth(score * worth, size, float(cache_bytes[station]), True):
            candidates[first_prefetch[station + 1]] = orders.content[start + row]
            first_prefetch[station + 1] += 1
    return first_prefetch, candidates[: first_prefetch[-1]], own_floor


@kernel
def begin(terms: EpochTerms, orders: Orders, provider: Ints) -> OrderState:
    return OrderState(terms, orders, provider, new_index(), numba.typed.List([(0, 0, 0, 0, 0)])[:0])


@kernel
def evict_unsold(stores: Stores, links: LinkQueues, state: OrderState, turn: int) -> None:
    for station, entries in enumerate(stores.entries):
        for entry in list(entries):
            if not _weight(state, station, entry.content, entry.stored_bytes):
                _change(stores, links, state, (turn, station, entry.content, 0, 0), 0.0)


@kernel
def prefetch(
    stores: Stores, links: LinkQueues, state: OrderState, size_bytes: Ints, turn: int, time_s: float
) -> None:
    """Fetch each candidate that outscores its victims even after paying for the fetch. `size_bytes` is by content."""
    orders = state.orders
    for station, left_bytes in enumerate(state.terms.allowance_bytes):
        # While nothing changes, no weaker and larger candidate can enter.
        refused_score = 0.0
        refused_bytes = 0
        for content in orders.prefetch[orders.first_prefetch[station] : orders.first_prefetch[station + 1]]:
            size = size_bytes[content] if content < len(size_bytes) else 0
            if not 0 < size <= left_bytes or entry_of(stores, station, content).stored_bytes:
                continue
            fetch_s = orders.fetch_share[station] * byte_cost_s(state.terms, station, size)
            score = _score(stores, state, station, content, size) - fetch_s * _weight(
                state, station, content, size
            )
            if score <= 0 or (score <= refused_score and size >= refused_bytes):
                continue
            if _make_room(stores, links, state, (turn, station, content, size), score):
                _change(stores, links, state, (turn, station, content, size, size), time_s)
                left_bytes, refused_score = left_bytes - size, 0.0
            else:
                refused_score, refused_bytes = score, size


@inlined
def pass_through(
    stores: Stores, links: LinkQueues, state: OrderState, turn: int, station: int, content: int, size: int
) -> None:
    """Note a request that the station has just served, and keep the content if the order says so."""
    _count(state.asked, station, content)
    _offer(stores, links, state, turn, station, content, size)


@inner
def _count(asked: dict[int, int], station: int, content: int) -> None:
    asked[station * PAIR_STRIDE + content] = look_up(asked, station, content) + 1


@inlined
def offer_on_mast(
    stores: Stores, links: LinkQueues, state: OrderState, turn: int, mates: Ints, content: int, size: int
) -> None:
    """What one station of a mast has served and not kept, any other may keep. `mates` is padded with -1."""
    is_held = False
    for mate in mates:
        is_held |= mate >= 0 and entry_of(stores, mate, content).stored_bytes >= size
    for mate in mates:
        if mate >= 0 and not is_held:
            _offer(stores, links, state, turn, mate, content, size)
            is_held = entry_of(stores, mate, content).stored_bytes >= size


@kernel
def admit(
    stores: Stores,
    links: LinkQueues,
    state: OrderState,
    turn: int,
    content: Ints,
    size_bytes: Ints,
    asked: Bools,
) -> Ints:
    """What a real cache, as station 0, has come by in turn, or with no bytes has lost. Returns what must go."""
    for row in range(len(content)):
        if entry_of(stores, 0, content[row]).stored_bytes not in (0, size_bytes[row]):
            _change(stores, links, state, (turn + row, 0, content[row], 0, 0), 0.0)
        if asked[row]:
            pass_through(stores, links, state, turn + row, 0, content[row], size_bytes[row])
        else:
            _offer(stores, links, state, turn + row, 0, content[row], size_bytes[row])
        touch(stores, 0, content[row], turn + row)
    touched, unwanted = list(content), []
    while len(state.log):
        touched.append(state.log.pop()[2])
    for one in touched:
        if not entry_of(stores, 0, one).stored_bytes:
            unwanted.append(one)
    return np.unique(np.array(unwanted))


@inlined
def _offer(
    stores: Stores, links: LinkQueues, state: OrderState, turn: int, station: int, content: int, size: int
) -> None:
    if entry_of(stores, station, content).stored_bytes >= size or size > stores.capacity_bytes[station]:
        return
    entrant, score = (turn, station, content, size), _score(stores, state, station, content, size)
    if _weight(state, station, content, size) and _make_room(stores, links, state, entrant, score):
        _change(stores, links, state, (turn, station, content, size, 0), 0.0)


@inner
def _make_room(
    stores: Stores,
    links: LinkQueues,
    state: OrderState,
    entrant: tuple[int, int, int, int],
    score: float,
) -> bool:
    """Evict the lowest scores, the least recent of equals first; or nothing, if that cannot make room."""
    turn, station, content, size = entrant
    free_bytes = stores.capacity_bytes[station] - stores.used_bytes[station]
    needed_bytes = size - entry_of(stores, station, content).stored_bytes - free_bytes
    if needed_bytes <= 0:
        return True
    weaker, weaker_bytes = [], 0
    entries, sampled_bytes = stores.entries[station], 0
    count = len(entries)
    for place in range(count):
        if place >= _SAMPLE and sampled_bytes >= _SAMPLE_OF_NEED * needed_bytes:
            break
        held, held_bytes, _, _, last_turn = entries[(turn * _STRIDE + place) % count]
        sampled_bytes += held_bytes
        its_score = _score(stores, state, station, held, held_bytes)
        if held != content and its_score <= score:
            weaker.append((its_score, last_turn, held, held_bytes))
            weaker_bytes += held_bytes
    if weaker_bytes < needed_bytes:
        return False
    weaker.sort()
    for _, _, victim, victim_bytes in weaker:
        if needed_bytes > 0:
            _change(stores, links, state, (turn, station, victim, 0, 0), 0.0)
            needed_bytes -= victim_bytes
    return True


@inlined
def _change(
    stores: Stores, links: LinkQueues, state: OrderState, row: tuple[int, int, int, int, int], time_s: float
) -> None:
    _log(state.log, row)
    change(stores, links, row, time_s)


@inner
def _log(log: list[tuple[int, int, int, int, int]], row: tuple[int, int, int, int, int]) -> None:
    log.append(row)


@inlined
def _score(stores: Stores, state: OrderState, station: int, content: int, size: int) -> float:
    terms, orders, taken = state.terms, state.orders, 0.0
    for column in range(terms.near.shape[1]):
        other = terms.near[station, column]
        if other >= 0 and look_up(stores.place_of, other, content):
            taken += terms.overlap[station, column]
    share, asked = listed_share(orders, station, content), look_up(state.asked, station, content)
    weight = weight_of(terms, orders, station, state.provider[content], share, size)
    return weight * byte_saving_s(terms, orders, station, share, size, asked, taken)


@inlined
def _weight(state: OrderState, station: int, content: int, size: int) -> float:
    share = listed_share(state.orders, station, content)
    return weight_of(state.terms, state.orders, station, state.provider[content], share, size)


@inlined
def weight_of(
    terms: EpochTerms, orders: Orders, station: int, provider: int, share: float, size: int
) -> float:
    """`share` is the listed one, here and below."""
    if is_own_share(terms, orders, station, share, size):
        return _top_weight(orders, station)
    return float(orders.weight[station, provider])


@inlined
def _top_weight(orders: Orders, station: int) -> float:
    top = 0.0
    for provider in range(orders.weight.shape[1]):
        top = max(top, orders.weight[station, provider])
    return top or 1.0


@inlined
def is_own_share(terms: EpochTerms, orders: Orders, station: int, share: float, size: int) -> bool:
    floor = orders.own_floor[station]
    return bool(floor > 0 and share * byte_cost_s(terms, station, size) >= floor)


@inlined
def byte_saving_s(
    terms: EpochTerms, orders: Orders, station: int, share: float, size: int, asked: int, taken: float
) -> float:
    """A score without its weight, after so many requests in this step. `taken` is the overlap of the copies nearby."""
    share = (share or orders.probation_share[station] * (asked > 0)) + asked * orders.request_share[station]
    return float(share * byte_cost_s(terms, station, size) * max(1 - taken, terms.least_part[station]))


@inlined
def byte_cost_s(terms: EpochTerms, station: int, size: int) -> float:
    return float(terms.byte_s[station] + terms.request_s[station] / size)


@inlined
def listed_share(orders: Orders, station: int, content: int) -> float:
    own = slice(orders.first[station], orders.first[station + 1])
    return share_in(orders.content[own], orders.share[own], content)
