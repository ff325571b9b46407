"""The online learners and the offline bounds, beside twins that do the obvious thing."""

import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, linprog

from edgemarket.kernels.cache import hindsight, online
from edgemarket.readers.workload.contents import zipf
from edgemarket.readers.workload.traces import Trace
from edgemarket.studies.one_cache import replay_file, replay_one_cache
from edgemarket.worlds.own_rule import RequestView
from tests.helpers import saved

CONTENTS = 20
seeds = st.integers(0, 2**32)


def requests(seed, count, contents=CONTENTS, largest=4):
    """Contents are numbered in order of first request."""
    random = np.random.default_rng(seed)
    keys = random.choice(contents, count, p=zipf(contents, 0.8))
    keys = np.array([[*dict.fromkeys(keys)].index(key) for key in keys])
    return keys, random.integers(1, largest + 1, contents)


class NaiveLearner:
    """Every content's priority is worked out anew, from the definition."""

    def __init__(self, name, tuning, seed, size, room):
        self.name, self.tuning, self.size, self.room = name, tuning, size, room
        self.random, self.asked, self.fraction = np.random.default_rng(seed), [], np.zeros(CONTENTS)
        self.noise = {"oga": self.random.random, "ftpl": self.random.standard_normal, "thompson": np.zeros}[
            name
        ](64)

    def victims(self, key, held):
        self.asked.append(key)
        self.objects = self.room / self.size[self.asked].mean()
        self.fraction[key] += self.tuning * math.sqrt(2 * self.objects / len(self.asked))

        def excess(fall):
            return self.size @ np.clip(self.fraction - fall, 0, 1) - self.room

        self.fraction = np.clip(
            self.fraction - (brentq(excess, 0, 1e3, xtol=1e-14) if excess(0) > 0 else 0), 0, 1
        )
        over, victims = self.size[held].sum() - self.room, []
        for _, one in sorted(zip(self.priorities(held), held, strict=True)) if over > 0 else ():
            if self.size[victims].sum() < over:
                victims.append(one)
        return [key] if key in victims else victims

    def priorities(self, held):
        count = np.array([self.asked.count(one) for one in held])
        if self.name == "thompson":
            return [self.random.gamma(self.tuning + one) for one in count]
        if self.name == "ftpl":
            return count + self.tuning * math.sqrt(len(self.asked) / self.objects) * self.noise[held]
        return self.fraction[held] - self.noise[held]


@pytest.mark.parametrize("name", online.POLICIES)
@given(seeds, st.integers(4, 30), st.sampled_from([0.1, 1, 5]))
def test_each_learner_evicts_what_its_naive_twin_does(name, seed, room, tuning):
    (keys, size), held = requests(seed, 80), []
    ours = online.POLICIES[name](tuning, np.random.default_rng(seed))
    twin = NaiveLearner(name, tuning, seed, size, room)
    for key in keys.tolist():
        held = held if key in held else [*held, key]
        view = RequestView("", 0.0, str(key), size[key], False, room, {}, max(size[held].sum() - room, 0))
        victims = twin.victims(key, held)
        assert list(map(int, ours.react(view))) == victims
        held = [one for one in held if one not in victims]
        assert size[held].sum() <= room
    if name == "oga":
        assert ours.fraction(np.arange(CONTENTS)) == pytest.approx(twin.fraction, abs=1e-9)


@pytest.mark.parametrize("name", online.POLICIES)
def test_on_steady_demand_a_learners_regret_grows_more_slowly_than_time_and_lrus_does_not(name):
    def regret(policy, count):
        keys = np.random.default_rng(0).choice(100, count, p=zipf(100, 0.8))
        trace = Trace(np.arange(100), keys, np.arange(float(count)), np.ones(count, np.int64))
        misses, least = (replay_one_cache(trace, one, 10)["misses"] for one in (policy, "hindsight"))
        return (misses - least) / count

    assert regret(name, 16_000) < 0.6 * regret(name, 1000)
    assert regret("lru", 16_000) > 0.8 * regret("lru", 1000)


@given(seeds, st.integers(1, 12))
def test_the_best_static_cache_is_the_best_of_all_that_fit(seed, room):
    keys, size = requests(seed, 40, 8)
    fitting = (one for one in itertools.product([0, 1], repeat=8) if size @ one <= room)
    assert hindsight.static_misses(room, keys, size[keys])[0] == min(
        40 - np.array(one)[keys].sum() for one in fitting
    )


@given(seeds, st.booleans())
def test_the_best_static_placement_is_exact_without_overlap_and_no_station_can_improve_it(seed, overlaps):
    random, (keys, size) = np.random.default_rng(seed), requests(seed, 40, 5, 3)
    zone, byte_s = random.integers(4, size=40), random.random((4, 2))
    station = np.column_stack([[0, 0, 1, 1], [1, -1, 0, 0] if overlaps else [-1] * 4])
    found = np.zeros((2, 5), int)
    found[
        hindsight.best_static_placement(zone, keys, size[keys], station, byte_s, size, np.array([4, 4]))
    ] = 1

    def saving_s(held):
        usable = np.array(held)[station[zone], keys[:, None]] * (station[zone] >= 0)
        return (usable * byte_s[zone]).max(axis=1) @ size[keys]

    fitting = [one for one in itertools.product([0, 1], repeat=5) if size @ one <= 4]
    assert (found @ size <= 4).all()
    assert (
        saving_s(found)
        >= max(max(saving_s([one, found[1]]), saving_s([found[0], one])) for one in fitting) - 1e-6
    )
    assert saving_s(found) >= max(map(saving_s, itertools.product(fitting, repeat=2))) / (1 + overlaps) - 1e-6


@given(seeds, st.integers(1, 8))
def test_pfoo_is_its_linear_program_and_no_cache_does_better(seed, room):
    keys, size = requests(seed, 14, 5)
    misses, missed = hindsight.pfoo_misses(room, keys, size[keys])

    @functools.cache
    def fewest(place, held, by_bytes):
        """Of all ways to evict."""
        if place == len(keys):
            return 0
        options = held | {keys[place]}
        kept = (frozenset(one) for count in range(6) for one in itertools.combinations(options, count))
        later = min(fewest(place + 1, one, by_bytes) for one in kept if size[list(one)].sum() <= room)
        return later + (keys[place] not in held) * size[keys[place]] ** by_bytes

    assert misses <= fewest(0, frozenset(), False)
    assert missed <= fewest(0, frozenset(), True)
    reuses = [
        (size[key], keys[place + 1 :].tolist().index(key) + 1)
        for place, key in enumerate(keys)
        if key in keys[place + 1 :] and size[key] <= room
    ]
    kept, turns = np.array([(0, 10**6), *reuses]).T
    for gain, found, asked in ((kept > 0, misses, 14), (kept, missed, size[keys].sum())):
        most = -linprog(-1.0 * gain, [kept * turns], [room * 14], bounds=(0, 1)).fun
        assert found == asked - math.floor(most + 1e-9)


def test_one_caches_replay_gives_its_regret_and_the_keys_of_a_learner_count():
    path = saved("".join(f"{key}\n" for key in requests(1, 400)[0]), "keys.txt")
    lru, best = (replay_file(path, {}, policy, 4, None)[0] for policy in ("lru", "hindsight"))
    assert (lru["regret_misses"], best["regret_misses"]) == (lru["misses"] - best["misses"], 0)
    quiet, noisy = (replay_file(path, {"reactive.ftpl_noise": noise}, "ftpl", 4, None) for noise in (0, 50))
    assert quiet[0]["misses"] < noisy[0]["misses"]
    assert not any(note.startswith("warning") for note in quiet[1])
