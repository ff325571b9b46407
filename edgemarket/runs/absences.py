"""Which agents were dropped, for which epochs, and when they may return.

The policies of one command share this, so a baseline is run without the same agents in the same epochs. Only the
policy under which an absence began can end it.
"""

from collections.abc import Callable, Iterable

from edgemarket.results.record import Dropped


class Absences:
    def __init__(self) -> None:
        self._spells: dict[tuple[int, int], Dropped] = {}  # By address and first epoch.
        self._next_try: dict[tuple[int, int], int] = {}  # The epoch, for those of the present policy.

    def listed(self) -> list[Dropped]:
        return sorted(self._spells.values())

    def down(self, epoch: int) -> set[int]:
        return {one.address for one in self._spells.values() if one.covers(epoch)}

    def begin_policy(self, saved: Iterable[Dropped]) -> None:
        """`saved` are those in its last checkpoint."""
        own = {one[:2]: one for one in saved if one[:2] not in self._spells}
        self._spells |= own
        self._next_try = dict.fromkeys(own, 0)

    def drop(self, addresses: Iterable[int], epoch: int, cause: str) -> None:
        # One that fails in the epoch of its return never came back.
        first_epochs = {
            address: first
            for address, first in self._next_try
            if self._spells[address, first].return_epoch == epoch
        }
        for address in addresses:
            first_epoch = first_epochs.get(address, epoch)
            self._spells[address, first_epoch] = Dropped(address, first_epoch, cause)
            # A failed return costs a wait, so each doubles the absence.
            self._next_try[address, first_epoch] = max(2 * epoch - first_epoch, epoch + 1)

    def readmit(self, epoch: int, is_back: Callable[[int], bool]) -> None:
        """`is_back` is asked about an address."""
        for key, next_try in self._next_try.items():
            spell = self._spells[key]
            if spell.return_epoch is None and epoch >= next_try and is_back(spell.address):
                self._spells[key] = spell._replace(return_epoch=epoch)
