"""Recovery: which faults are worth another attempt at an epoch, and which agents the run goes on without.

An epoch is all or nothing. Agents are deterministic, and carry only their snapshots from one epoch to the next. So
after any fault the loop gives every host fresh agents from the last snapshots, under a new run id that no old mail
matches, and plays the epoch again. Nothing is repaired in place, and the result is as if there had been no fault.
Real time cannot be played again, so live caches repeat the requests that they have already reported.

That would never end if the fault came back each time. So each agent is in one of three states:

    up --- its host is lost ---> retried --- the epoch's budget is spent ---> dropped
                                                       (a missing or invalid reply drops it at once)
    dropped --- it is at an endpoint, which answers again before some epoch ---> up

`RetryBudget` is the first two arrows, and is new for each epoch. A host that died may simply have been unlucky, so it
gets many attempts. One that was silent costs a whole deadline each time, so it gets few. An endpoint that answers with
errors is retried, with backoff, until the deadline.

`DropList` is the rest. An agent that fails again as it returns is kept out twice as long. The policies of one command
share the list, so a baseline is run without the same agents in the same epochs, and the comparison stays fair. Only the
policy under which an agent was dropped can readmit it.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

from edgemarket.errors import RunError, warn
from edgemarket.results.record import Dropped
from edgemarket.runtime.host import UNREMARKED_S, HostLost, Loss, waiting_notice

_MOST_ATTEMPTS = {Loss.DIED: 10, Loss.SILENT: 2, Loss.UNREACHABLE: 1}
_TRIES_IN_SHORT_MEMORY = 3
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_SHARE = 1 / 8  # Of the deadline. Every try repeats the epoch, so there should be few.


class RetryBudget:
    def __init__(self, deadline_s: float, show: Callable[[str], None]) -> None:
        self._deadline_s, self._show = deadline_s, show
        self._times = Counter[tuple[int, Loss]]()
        self._paused_s = defaultdict[int, float](float)
        self._times_short_of_memory = 0

    def spend(self, lost: HostLost) -> dict[int, str]:
        """Returns, when it is time to try again, the hosts that are given up and why."""
        given_up, failing = dict[int, str](), dict[int, str]()
        self._check_memory(lost)
        for host, (how, cause) in lost.losses.items():
            self._times[host, how] += 1
            if how is Loss.FAILED:
                (failing if self._paused_s[host] < self._deadline_s else given_up)[host] = cause
            elif how in _MOST_ATTEMPTS and self._times[host, how] >= _MOST_ATTEMPTS[how]:
                given_up[host] = cause
        if failing:
            self._back_off(failing)
        return given_up

    def _check_memory(self, lost: HostLost) -> None:
        """The victim is not at fault, so going on without its agents would only give a wrong answer."""
        if causes := [cause for how, cause in lost.losses.values() if how is Loss.OUT_OF_MEMORY]:
            self._times_short_of_memory += 1
            if self._times_short_of_memory == _TRIES_IN_SHORT_MEMORY:
                raise RunError(
                    f"An agent was lost {_TRIES_IN_SHORT_MEMORY} times in one epoch, since {causes[0]}. "
                    f"Use fewer --actors, a smaller scenario or more memory."
                )

    def _back_off(self, failing: dict[int, str]) -> None:
        """Each pause is as long as those before it together, and all end at the deadline."""
        host = max(failing, key=self._paused_s.__getitem__)
        paused_s = self._paused_s[host]
        left_s = self._deadline_s - paused_s
        pause_s = min(max(paused_s, _FIRST_PAUSE_S), self._deadline_s * _LONGEST_PAUSE_SHARE, left_s)
        if paused_s < UNREMARKED_S <= paused_s + pause_s:
            warn(f"Waiting for {waiting_notice(failing[host], left_s)}.")
        for slept_s in range(math.ceil(pause_s)):
            self._show(f"waiting for {waiting_notice(failing[host], left_s - slept_s)}")
            time.sleep(min(pause_s - slept_s, 1.0))
        for host in failing:
            self._paused_s[host] += pause_s


class DropList:
    def __init__(self) -> None:
        self._drops: dict[tuple[int, int], Dropped] = {}  # By address and first epoch.
        self._next_try: dict[tuple[int, int], int] = {}  # The epoch, for those of the present policy.

    def listed(self) -> list[Dropped]:
        return sorted(self._drops.values())

    def down(self, epoch: int) -> set[int]:
        return {one.address for one in self._drops.values() if one.covers(epoch)}

    def begin_policy(self, saved: Iterable[Dropped]) -> None:
        """`saved` are those in its last checkpoint."""
        own = {one[:2]: one for one in saved if one[:2] not in self._drops}
        self._drops |= own
        self._next_try = dict.fromkeys(own, 0)

    def drop(self, addresses: Iterable[int], epoch: int, cause: str) -> None:
        # One that fails in the epoch of its return never came back.
        first_epochs = {
            address: first
            for address, first in self._next_try
            if self._drops[address, first].return_epoch == epoch
        }
        for address in addresses:
            first_epoch = first_epochs.get(address, epoch)
            self._drops[address, first_epoch] = Dropped(address, first_epoch, cause)
            # A failed return costs a wait, so each doubles the absence.
            self._next_try[address, first_epoch] = max(2 * epoch - first_epoch, epoch + 1)

    def readmit(self, epoch: int, is_back: Callable[[int], bool]) -> None:
        """`is_back` is asked about an address."""
        for key, next_try in self._next_try.items():
            dropped = self._drops[key]
            if dropped.return_epoch is None and epoch >= next_try and is_back(dropped.address):
                self._drops[key] = dropped._replace(return_epoch=epoch)
