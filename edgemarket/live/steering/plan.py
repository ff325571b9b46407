"""The files that the controller writes for steering: where the caches are, and each epoch's association."""

import time
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.briefing.briefer import Routes
from edgemarket.kernels.cache import routing
from edgemarket.readers.documents import validate
from edgemarket.readers.options import Section
from edgemarket.scenario.settings import Endpoint
from edgemarket.system.network import ServerAddress
from edgemarket.system.storage import FORMAT, check_format, read_json, replacing, write_json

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
    ignore_query: list[str] = []
    trusted_proxies: list[str] = []
    failover_s: float = 0
    networks: dict[str, int] = {}  # The zone of each client network.
    epoch_s: float | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    code_hash: str = ""  # Of the controller's release, so that an upgrade is a change.

    @property
    def address(self) -> ServerAddress:
        return ServerAddress.at_address(self.listen)._replace(scheme="https" if self.cert_file else "http")

    @classmethod
    def read(cls, folder: Path) -> Self:
        return validate(cls, read_json(folder / DIRECTORY), str(folder / DIRECTORY))

    def write(self, folder: Path) -> None:
        write_json(folder / DIRECTORY, self.model_dump(mode="json"))


class Costs(NamedTuple):
    """A row for each route, in order of zone, and a column for each candidate."""

    zone: Ints
    share: Floats
    station: Ints  # Padded with -1.
    hit_s: Floats  # These two are for a byte, at the stations' prices.
    miss_s: Floats
    origin_s: float

    @classmethod
    def of(cls, plan: routing.RouteTable, routes: Routes) -> "Costs":
        miss_s = plan.price * plan.miss_s + plan.tolls.hub_s
        return cls(
            routes.zone, routes.share, plan.station, plan.price * plan.hit_s, miss_s, plan.tolls.origin_s
        )


class SteeringPlan(NamedTuple):
    epoch: int
    costs: Costs
    zone_position_m: Floats
    zone_operator: Ints
    position_m: Floats  # The rest are by station.
    operator: Ints
    load: Floats
    price: Floats  # What a provider paid there in the last epoch, on average.
    made_s: float

    def write(self, path: Path) -> None:
        fields = self._asdict()
        fields |= fields.pop("costs")._asdict()
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, format=FORMAT, **fields)

    @classmethod
    def read(cls, path: Path) -> "SteeringPlan":
        with np.load(path, allow_pickle=False) as archive:
            fields = {name: array if array.ndim else array.item() for name, array in archive.items()}
        check_format(fields.pop("format"), path)
        return cls(costs=Costs._make(map(fields.pop, Costs._fields)), **fields)

    @property
    def age_s(self) -> float:
        return time.time() - self.made_s
