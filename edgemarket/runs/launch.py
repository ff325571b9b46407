"""A user's choices of how a command is carried out."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from edgemarket.errors import InputError, suggest
from edgemarket.runtime import standing_ray

RUNTIMES = ("ray", "local", "grpc")


@dataclass(frozen=True)
class Launch:
    """How a command is carried out: where its agents live, where its result goes, and who hears of progress."""

    runtime: str = "ray"
    actors: int | str = "auto"
    address: str | None = None
    out: Path | None = None
    resume: bool = False
    progress: Callable[[str, float], None] = lambda doing, share_done: None

    def __post_init__(self) -> None:
        if self.runtime not in RUNTIMES:
            raise InputError(
                f"The runtime '{self.runtime}' is not one of {', '.join(RUNTIMES)}.{suggest(self.runtime, RUNTIMES)}"
            )
        is_count = str(self.actors).isdecimal() and int(self.actors) > 0
        if not is_count and self.actors not in ("auto", "each"):
            raise InputError(f"actors must be auto, each or a positive number, not '{self.actors}'.")
        if self.address and self.runtime != "ray":
            raise InputError(
                f"An address names a Ray cluster, so it does not go with the {self.runtime} runtime."
            )

    @property
    def ray_address(self) -> str | None:
        return standing_ray.resolve(self.address)


LOCAL = Launch("local")
