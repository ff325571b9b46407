"""A party's own record of its trades: one CSV file for each job."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from edgemarket.results import table_files
from edgemarket.results.spreadsheets import read_csv, write_csv
from edgemarket.runtime.party import AuditLog
from edgemarket.scenario.settings import COINS
from edgemarket.wire import typed_pb2 as pb

_COLUMNS = [
    "epoch",
    "agent",
    "provider",
    "operator",
    "station",
    "block",
    "content",
    "start_byte",
    "end_byte",
    "price",
    "fee",
]
_NAME_BYTES = 200


class TradeBook(AuditLog):
    def __init__(self, folder: Path, log: Callable[[str], None], currency: str = COINS) -> None:
        self._folder, self._log, self._currency = folder, log, currency
        self._last_epoch: dict[Path, int] = {}
        self._unwritten: dict[Path, dict[int, pd.DataFrame]] = {}  # By epoch.

    def note(self, event: str) -> None:
        self._log(event)

    def book(self, job: str, receipts: dict[str, pb.Receipt]) -> None:
        epoch = next(iter(receipts.values())).epoch
        rows = pd.DataFrame([row for named in receipts.items() for row in _rows(*named)], columns=_COLUMNS)
        path = self._folder / f"{_file_name(job)}.csv"
        for agent, receipt in receipts.items():
            paid = sum(lease.price + lease.fee for lease in receipt.leases)
            self.note(
                f"job '{job}', epoch {epoch}: {agent} has {len(receipt.leases)} leases for {paid:.2f} {self._currency}"
            )
        if rows.empty and not path.exists() and path not in self._unwritten:
            return
        earlier = {number: table for number, table in self._unwritten.pop(path, {}).items() if number < epoch}
        waiting = earlier | {epoch: rows}
        try:
            for number in list(waiting):
                self._write(path, number, waiting[number])
                del waiting[number]
        except (OSError, ValueError, KeyError) as error:  # Failing the round would cost the party its place.
            self._unwritten[path] = waiting
            self.note(f"{path} cannot be written, and will be tried again with the next epoch: {error}")

    def _write(self, path: Path, epoch: int, rows: pd.DataFrame) -> None:
        self._folder.mkdir(0o700, parents=True, exist_ok=True)
        # The epoch may have been run before, and did not stand.
        if table_files.size_of(path) and epoch <= self._last_epoch.get(path, epoch):
            booked = read_csv(path)
            write_csv(path, booked[booked["epoch"] < epoch])
        table_files.append(path, rows)
        self._last_epoch[path] = epoch


def _file_name(job: str) -> str:
    """The end of a long name has its time."""
    return re.sub(r"[^\w-]", "-", job).encode()[-_NAME_BYTES:].decode(errors="ignore")


def _rows(agent: str, receipt: pb.Receipt) -> Iterator[tuple[object, ...]]:
    """One for each range of a content. The ranges of a block share its price by their sizes."""
    for lease in receipt.leases:
        where = receipt.epoch, agent, lease.provider_name, lease.operator_name, lease.station_id, lease.block
        block_bytes = sum(part.end_byte - part.start_byte for part in lease.ranges)
        for part in lease.ranges:
            share = (part.end_byte - part.start_byte) / block_bytes
            yield (
                *where,
                part.content_id,
                part.start_byte,
                part.end_byte,
                share * lease.price,
                share * lease.fee,
            )
