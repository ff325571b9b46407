"""How long each of a queue's requests takes."""

import heapq

import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.kernels.jit import kernel


@kernel
def first_come_first_served(arrival_s: Floats, service_s: Floats) -> Floats:
    """Each request's time at one station."""
    delay_s, backlog_s = np.empty(len(arrival_s)), 0.0
    for place in range(len(arrival_s)):
        if place:
            backlog_s = max(backlog_s - (arrival_s[place] - arrival_s[place - 1]), 0.0)
        backlog_s += service_s[place]
        delay_s[place] = backlog_s
    return delay_s


@kernel
def processor_sharing(arrival_s: Floats, service_s: Floats) -> Floats:
    """The same when all requests present share the station equally.

    `given_s` is the service that one request present throughout would have had, so a request ends when it has
    grown by that request's own need.
    """
    delay_s, present = np.empty(len(arrival_s)), [(0.0, 0)][:0]
    now_s = given_s = 0.0
    for place in range(len(arrival_s) + 1):
        next_s = arrival_s[place] if place < len(arrival_s) else np.inf
        while present and now_s + (present[0][0] - given_s) * len(present) <= next_s:
            now_s += (present[0][0] - given_s) * len(present)
            given_s, done = heapq.heappop(present)
            delay_s[done] = now_s - arrival_s[done]
        if place < len(arrival_s):
            given_s = given_s + (next_s - now_s) / len(present) if present else 0.0
            now_s = next_s
            heapq.heappush(present, (given_s + service_s[place], place))
    return delay_s


@kernel
def in_queues(queue: Ints, arrival_s: Floats, service_s: Floats, is_shared: bool) -> Floats:
    """Each request's time in its own queue, by processor sharing or else in turn. Queue -1 takes no time."""
    order = np.argsort(arrival_s, kind="mergesort")
    order, delay_s, start = order[np.argsort(queue[order], kind="mergesort")], np.zeros(len(queue)), 0
    for end in range(1, len(order) + 1):
        if end == len(order) or queue[order[end]] != queue[order[start]]:
            rows, start = order[start:end], end
            if queue[rows[0]] >= 0 and is_shared:
                delay_s[rows] = processor_sharing(arrival_s[rows], service_s[rows])
            elif queue[rows[0]] >= 0:
                delay_s[rows] = first_come_first_served(arrival_s[rows], service_s[rows])
    return delay_s
