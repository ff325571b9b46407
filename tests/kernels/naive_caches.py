"""Each reactive policy written plainly. A cache's `request` says whether it was a hit."""

from collections import Counter, OrderedDict


def used(*queues):
    return sum(size for queue in queues for size in queue.values())


class Lru:
    def __init__(self, room):
        self.room, self.main, self.uses, self.last = room, OrderedDict(), Counter(), {}

    def request(self, key, size, now):
        self.last[key] = now
        if key in self.main:
            self.uses[key] += 1
            self.on_hit(key)
            return True
        if size <= self.room:
            while used(self.main) + size > self.room:
                del self.main[self.victim(now)]
            self.main[key], self.uses[key] = size, 0
        return False

    def on_hit(self, key):
        self.main.move_to_end(key)

    def victim(self, now):
        return next(iter(self.main))


class Fifo(Lru):
    def on_hit(self, key):
        pass


class Lfu(Fifo):
    def victim(self, now):
        return min(self.main, key=lambda one: (self.uses[one], self.last[one]))


class Belady(Fifo):
    def __init__(self, room, keys):
        super().__init__(room)
        self.keys = keys

    def victim(self, now):
        return max(self.main, key=lambda one: ([*self.keys[now:], one].index(one), -one))


class Sieve(Fifo):
    hand = None

    def victim(self, now):
        order = list(self.main)
        while True:
            victim = order[0] if self.hand is None else self.hand
            self.hand = [*order, None][order.index(victim) + 1]
            if not self.uses.pop(victim, 0):
                return victim


class S3Fifo:
    def __init__(self, room, small_share):
        self.room, self.small_room, self.uses, self.evicted = room, int(room * small_share), {}, False
        self.small, self.main, self.ghost = OrderedDict(), OrderedDict(), OrderedDict()

    def request(self, key, size, now):
        if key in self.small or key in self.main:
            self.uses[key] += 1
            return True
        returning = self.ghost.pop(key, None)
        while size <= self.small_room and used(self.small, self.main) + size > self.room:
            self.evicted = True
            self.evict_main() if used(
                self.main
            ) > self.room - self.small_room or not self.small else self.evict_small()
        if size < self.small_room:
            to_main = returning or (not self.evicted and used(self.small) >= self.small_room)
            (self.main if to_main else self.small)[key], self.uses[key] = size, 0
        return False

    def evict_small(self):
        while self.small:
            key, size = self.small.popitem(last=False)
            if self.uses[key] < 2:
                self.ghost[key] = size
                while used(self.ghost) > 0.9 * self.room:
                    self.ghost.popitem(last=False)
                return
            self.main[key], self.uses[key] = size, 0

    def evict_main(self):
        while True:
            key, size = self.main.popitem(last=False)
            if not self.uses[key]:
                return
            self.main[key], self.uses[key] = size, min(self.uses[key], 3) - 1


class LfuDecay:
    def __init__(self, room, half_life):
        self.room, self.half_life, self.main, self.asked = room, half_life, {}, {}

    def request(self, key, size, now):
        def count(one):
            return sum(0.5 ** ((now - then) / self.half_life) for then in self.asked[one])

        self.asked.setdefault(key, []).append(now)
        if key in self.main:
            return True
        kept = dict(self.main)
        for victim in sorted(self.main, key=count):
            if used(kept) + size > self.room and count(victim) < count(key):
                del kept[victim]
        if used(kept) + size <= self.room:
            self.main = kept | {key: size}
        return False


class TinyLfu:
    def __init__(self, room, window_share, sample_factor):
        self.room, self.window_room, self.sample_factor = room, int(room * window_share), sample_factor
        self.queues = self.window, self.probation, self.protected = (
            OrderedDict(),
            OrderedDict(),
            OrderedDict(),
        )
        self.count, self.counted = Counter(), 0

    def request(self, key, size, now):
        if size > self.room:
            return False
        self.count[key], self.counted = min(self.count[key] + 1, 15), self.counted + 1
        if self.counted >= self.sample_factor * max(sum(map(len, self.queues)), 1):
            self.count = Counter({one: count // 2 for one, count in self.count.items()})
            self.counted //= 2
        home = next((queue for queue in self.queues if key in queue), None)
        if home:
            del home[key]
        (self.window if home is None or home is self.window else self.protected)[key] = size
        while used(self.protected) > 0.8 * (self.room - self.window_room):
            self.probation.update([self.protected.popitem(last=False)])
        while used(self.window) > self.window_room:
            self.duel(*self.window.popitem(last=False))
        while used(*self.queues) > self.room:
            (self.probation or self.protected).popitem(last=False)
        return home is not None

    def duel(self, candidate, size):
        while used(*self.queues) + size > self.room:
            victims = self.probation or self.protected
            if not victims or self.count[candidate] <= self.count[next(iter(victims))]:
                return
            victims.popitem(last=False)
        self.probation[candidate] = size
