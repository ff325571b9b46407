"""The keys that say where agents run, and how their hosts fail."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from edgemarket.readers.options import Section
from edgemarket.scenario.settings.values import Count

Chance = Annotated[float, Field(ge=0, le=0.9)]


class CoordinatorSettings(Section):
    """The coordinator clears auctions and gives the agents their orders."""

    shard_stations: Count = 512
    """The most stations under one coordinator. A larger network is split into shards."""


class Outage(Section):
    """A scripted outage."""

    agent: str
    """The agent that goes down, such as `station/*/s3`."""
    first_epoch: Annotated[int, Field(ge=0)] = 0
    """The first epoch that it misses."""
    return_epoch: Annotated[int, Field(ge=1)] | None = None
    """The epoch in which it is back. Default: never."""

    @model_validator(mode="after")
    def _returns_later(self) -> Self:
        if self.return_epoch is not None and self.return_epoch <= self.first_epoch:
            raise ValueError("return_epoch must be after first_epoch")
        return self


class FaultSettings(Section):
    """Injected faults, and the timeout for real ones."""

    outages: list[Outage] = []
    loss: Chance = 0
    """The chance that a message between hosts is lost."""
    delay: Chance = 0
    """The chance that such a message is late."""
    duplication: Chance = 0
    """The chance that such a message arrives twice."""
    deadline_s: Annotated[float, Field(gt=0, le=1e6)] = 120
    """The timeout for a host to answer one round, or for reaching an endpoint."""


class Endpoint(Section):
    """Another party's server, which hosts its own agents."""

    address: str
    """The server's `HOST:PORT`."""
    agents: list[str]
    """The agents that it hosts. `*` is a wildcard."""
    token_file: Path | None = None
    """A file with the token that the server demands."""
    ca_file: Path | None = None
    """The certificate that verifies the server, in PEM."""
