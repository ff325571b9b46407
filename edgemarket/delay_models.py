"""The delay models, and where each lives in each layer. No other code tells them apart by name.

Homes are named, not imported, so that each layer loads only its own.
"""

import pkgutil
from functools import cache
from typing import Any, NamedTuple


class DelayModel(NamedTuple):
    station: str  # The parts of a station.


MODELS = {
    "flow": DelayModel(
        station="agents.stations.flow:parts",
    ),
    "overlap": DelayModel(
        station="agents.stations.overlap:parts",
    ),
    "queue": DelayModel(
        station="agents.stations.queue:parts",
    ),
    "cluster": DelayModel(
        station="agents.stations.cluster:parts",
    ),
    "coded": DelayModel(
        station="agents.stations.coded:parts",
    ),
}


@cache
def load(home: str) -> Any:
    return pkgutil.resolve_name(f"edgemarket.{home}")
