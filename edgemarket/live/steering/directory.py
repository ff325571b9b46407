"""Where a live run's caches and their sidecars are. The controller writes it; steering and `purge` read it."""

from pathlib import Path
from typing import Self

from edgemarket.readers.documents import validate
from edgemarket.readers.options import Section
from edgemarket.scenario.settings import Endpoint
from edgemarket.system.storage import FORMAT, read_json, write_json

LIVE = "live"  # Within a run's folder. These are in it:
DIRECTORY, PLAN, PAGE = "directory.json", "plan.npz", "status.html"


class StationEntry(Section):
    name: str
    url: str
    capacity_bytes: int


class Directory(Section):
    format: int = FORMAT
    listen: str
    token_file: Path | None
    policy: str
    stations: list[StationEntry]
    keepers: dict[str, Endpoint]  # The sidecars' servers, under the name that they are stored by.

    @classmethod
    def read(cls, folder: Path) -> Self:
        return validate(cls, read_json(folder / DIRECTORY), str(folder / DIRECTORY))

    def write(self, folder: Path) -> None:
        write_json(folder / DIRECTORY, self.model_dump(mode="json"))
