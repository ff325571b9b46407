"""Reading a cache's log into totals that outlast the keeper, with no line counted twice."""

import time
from contextlib import suppress
from pathlib import Path

from edgemarket.caches.driver import CacheOutcome, Driver, Line
from edgemarket.caches.log_tail import LogTail, Position
from edgemarket.errors import InputError
from edgemarket.storage import FORMAT, read_json, write_json
from edgemarket.wire import typed_pb2 as pb

_SAVE_EVERY_S = 5


def totals_of(tally: pb.Tally) -> dict[str, float]:
    return {field.name: getattr(tally, field.name) for field in tally.DESCRIPTOR.fields}


class Reckoning:
    def __init__(self, driver: Driver, path: Path) -> None:
        self._driver, self._path, self._saved_s = driver, path, 0.0
        self.tally, self._saved = pb.Tally(), None
        with suppress(InputError, KeyError, TypeError, ValueError):  # Totals are no reason not to start.
            stored = read_json(path)
            self.tally, self._saved = pb.Tally(**stored["tally"]), Position(*stored["position"])
        self._tail = LogTail(driver.log_path, self._saved)

    def lines(self, disk_bytes: int) -> list[Line]:
        if time.monotonic() - self._saved_s > _SAVE_EVERY_S:
            self._save()
        tally, lines = (
            self.tally,
            [line for text in self._tail.lines() if (line := self._driver.read_line(text))],
        )
        for line in lines:
            if not line.is_prefetch:
                tally.requests += 1
                tally.hits += line.outcome is CacheOutcome.HIT
                tally.errors += line.status >= 500
                tally.served_bytes += line.sent_bytes
                tally.miss_bytes += line.origin_bytes
                tally.disk_byte_requests += disk_bytes
            else:
                tally.prefetch_bytes += line.origin_bytes
        return lines

    def _save(self) -> None:
        self._saved_s, position = time.monotonic(), self._tail.position
        if position != self._saved:
            with suppress(OSError):  # On a full disk, evicting matters more.
                write_json(
                    self._path, {"format": FORMAT, "position": position, "tally": totals_of(self.tally)}
                )
                self._saved = position

    def close(self) -> None:
        self._save()
        self._tail.close()
