"""A reactive policy of one's own: least recently used."""

from edgemarket import RequestView


class Recent:
    def __init__(self) -> None:
        self.order: dict[str, None] = {}  # The least recently used comes first.

    def react(self, request: RequestView) -> list[str]:
        self.order.pop(request.content, None)
        self.order[request.content] = None
        evicted, freed_mb = [], 0.0
        while freed_mb < request.excess_mb - 1e-9:
            evicted.append(next(iter(self.order)))
            del self.order[evicted[-1]]
            freed_mb += request.held[evicted[-1]]
        return evicted
