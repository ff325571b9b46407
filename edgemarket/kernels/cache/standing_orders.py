"""How a cache follows its station's standing order between messages.

A station cannot be asked about each request, so once a step it sends its cache an order: the share of requests that it
expects for each content. The cache then decides alone, by one number for each content:

    score = share x cost of a missed byte x part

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

A lease overrides scores. A provider's claim is the bytes that it has in the cache of contents above the lease's floor.
None of those goes for another provider's content if the claim would fall below the lease, and one that passes through
and fits within the lease is kept whatever it displaces. Room that a provider cannot fill so well is lent to others.

Two things always hold: a cache is never over its capacity, and nothing is evicted unless the entrant then fits. The
replay and the sidecars of real caches (through `admit`) run these same kernels.
"""

from typing import NamedTuple

import numba
import numpy as np

from edgemarket.arrays import PAIR_STRIDE, Bools, Floats, Ints
from edgemarket.kernels.cache.stores import Entry, Stores, change, entry_of, look_up, new_index, touch
from edgemarket.kernels.cache.transfers import LinkQueues
from edgemarket.kernels.forecast.counting import share_in
from edgemarket.kernels.jit import inlined, inner, kernel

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
    lease_bytes: Ints  # These two have a column for each provider.
    lease_floor: Floats
    allowance_bytes: Ints  # For one step's prefetch.


class Orders(NamedTuple):
    """For a step. Station `s` has its contents, rising, from row `first[s]`; and likewise `first_prefetch[s]`."""

    first: Ints
    content: Ints
    share: Floats
    probation_share: Floats  # Of a content that is not listed, once it is asked for.
    request_share: Floats  # What each request adds.
    first_prefetch: Ints
    prefetch: Ints  # Candidates to fetch ahead, the best first.
    fetch_share: Floats  # The share whose hits would just pay for a fetch.
    floor_part: Floats  # The lease floors are lowered to this part.


class OrderState(NamedTuple):
    terms: EpochTerms
    orders: Orders
    provider: Ints  # By content.
    claim_bytes: Ints
    asked: dict[int, int]  # Requests in this step, by `pair_keys`.
    log: list[tuple[int, int, int, int, int]]  # Rows of `Changes`.


@kernel
def begin(stores: Stores, terms: EpochTerms, orders: Orders, provider: Ints) -> OrderState:
    log = numba.typed.List([(0, 0, 0, 0, 0)])[:0]
    state = OrderState(terms, orders, provider, 0 * terms.lease_bytes, new_index(), log)
    for station, entries in enumerate(stores.entries):
        for entry in entries:
            claimed = _claimed_bytes(state, station, entry.content, entry.stored_bytes)
            state.claim_bytes[station, provider[entry.content]] += claimed
    return state


@kernel
def prefetch(
    stores: Stores, links: LinkQueues, state: OrderState, size_bytes: Ints, turn: int, time_s: float
) -> None:
    """Fetch each candidate that outscores its victims even after paying for the fetch. `size_bytes` is by content."""
    orders = state.orders
    for station, left_bytes in enumerate(state.terms.allowance_bytes):
        for content in orders.prefetch[orders.first_prefetch[station] : orders.first_prefetch[station + 1]]:
            size = size_bytes[content] if content < len(size_bytes) else 0
            if not 0 < size <= left_bytes or entry_of(stores, station, content).stored_bytes:
                continue
            score = _score(stores, state, station, content, size)
            score -= orders.fetch_share[station] * _byte_cost_s(state.terms, station, size)
            if score > 0 and _make_room(stores, links, state, (turn, station, content, size), score, False):
                _change(stores, links, state, (turn, station, content, size, size), time_s)
                left_bytes -= size


@inner
def pass_through(
    stores: Stores, links: LinkQueues, state: OrderState, turn: int, station: int, content: int, size: int
) -> None:
    """Note a request that the station has just served, and keep the content if the order says so."""
    state.asked[station * PAIR_STRIDE + content] = look_up(state.asked, station, content) + 1
    _offer(stores, links, state, turn, station, content, size)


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


@inner
def _offer(
    stores: Stores, links: LinkQueues, state: OrderState, turn: int, station: int, content: int, size: int
) -> None:
    provider, had_bytes = state.provider[content], entry_of(stores, station, content).stored_bytes
    if had_bytes >= size or size > stores.capacity_bytes[station]:
        return
    claim = _claimed_bytes(state, station, content, size)
    others = state.claim_bytes[station, provider] - _claimed_bytes(state, station, content, had_bytes)
    by_right = claim > 0 and others + claim <= state.terms.lease_bytes[station, provider]
    score = _score(stores, state, station, content, size)
    if _make_room(stores, links, state, (turn, station, content, size), score, by_right):
        _change(stores, links, state, (turn, station, content, size, 0), 0.0)


@inner
def _make_room(
    stores: Stores,
    links: LinkQueues,
    state: OrderState,
    entrant: tuple[int, int, int, int],
    score: float,
    by_right: bool,
) -> bool:
    """Evict the lowest scores, the least recent of equals first; or nothing, if that cannot make room."""
    turn, station, content, size = entrant
    free_bytes = stores.capacity_bytes[station] - stores.used_bytes[station]
    needed_bytes = size - entry_of(stores, station, content).stored_bytes - free_bytes
    if needed_bytes <= 0:
        return True
    weaker = []
    for entry in _sample(stores.entries[station], turn, needed_bytes):
        its_score = _score(stores, state, station, entry.content, entry.stored_bytes)
        foreign = state.provider[entry.content] != state.provider[content]
        claimed = _claimed_bytes(state, station, entry.content, entry.stored_bytes)
        if entry.content != content and (foreign or not claimed if by_right else its_score <= score):
            weaker.append((its_score, entry.last_turn, entry.content, entry.stored_bytes, claimed * foreign))
    weaker.sort()
    spare_bytes, victims = state.claim_bytes[station] - state.terms.lease_bytes[station], []
    for _, _, victim, victim_bytes, claimed in weaker:
        if needed_bytes > 0 and (not claimed or claimed <= spare_bytes[state.provider[victim]]):
            spare_bytes[state.provider[victim]] -= claimed
            needed_bytes -= victim_bytes
            victims.append(victim)
    if needed_bytes > 0:
        return False
    for victim in victims:
        _change(stores, links, state, (turn, station, victim, 0, 0), 0.0)
    return True


@inner
def _sample(entries: list[Entry], turn: int, needed_bytes: int) -> list[Entry]:
    sample, sampled_bytes = [], 0
    for place in range(len(entries)):
        if place >= _SAMPLE and sampled_bytes >= _SAMPLE_OF_NEED * needed_bytes:
            break
        sample.append(entries[(turn * _STRIDE + place) % len(entries)])
        sampled_bytes += sample[-1].stored_bytes
    return sample


@inner
def _change(
    stores: Stores, links: LinkQueues, state: OrderState, row: tuple[int, int, int, int, int], time_s: float
) -> None:
    _, station, content, stored_bytes, _ = row
    before = _claimed_bytes(state, station, content, entry_of(stores, station, content).stored_bytes)
    after = _claimed_bytes(state, station, content, stored_bytes)
    state.claim_bytes[station, state.provider[content]] += after - before
    state.log.append(row)
    change(stores, links, row, time_s)


@inlined
def _score(stores: Stores, state: OrderState, station: int, content: int, size: int) -> float:
    terms, orders = state.terms, state.orders
    asked = look_up(state.asked, station, content)
    share = _listed_share(orders, station, content) or orders.probation_share[station] * (asked > 0)
    part = 1.0
    for column in range(terms.near.shape[1]):
        other = terms.near[station, column]
        if other >= 0 and entry_of(stores, other, content).stored_bytes:
            part -= terms.overlap[station, column]
    share += asked * orders.request_share[station]
    return float(share * _byte_cost_s(terms, station, size) * max(part, terms.least_part[station]))


@inlined
def _claimed_bytes(state: OrderState, station: int, content: int, size: int) -> int:
    terms, provider = state.terms, state.provider[content]
    if not (size and terms.lease_bytes[station, provider]):
        return 0
    worth = _listed_share(state.orders, station, content) * _byte_cost_s(terms, station, size)
    return size if worth >= terms.lease_floor[station, provider] * state.orders.floor_part[station] else 0


@inlined
def _byte_cost_s(terms: EpochTerms, station: int, size: int) -> float:
    return float(terms.byte_s[station] + terms.request_s[station] / size)


@inlined
def _listed_share(orders: Orders, station: int, content: int) -> float:
    own = slice(orders.first[station], orders.first[station + 1])
    return share_in(orders.content[own], orders.share[own], content)
