"""Removing URLs from all of a live run's caches. It needs their sidecars, and not the controller."""

import re
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from edgemarket.errors import InputError, RunError
from edgemarket.live.sidecar.client import SidecarClient
from edgemarket.live.steering.plan import DIRECTORY, LIVE, Directory
from edgemarket.live.urls import in_ascii, is_shareable


def purge(out: Path, urls: Sequence[str]) -> dict[str, int]:
    """Returns how many copies each station had."""
    paths = [_path_of(url) for url in urls]
    if not (out / LIVE / DIRECTORY).exists():
        raise InputError(f"{out} is not the folder of a live run.")
    directory = Directory.read(out / LIVE)
    with closing(SidecarClient(directory.keepers)) as client:
        copies = client.purge(paths)
    if missed := [station.name for station in directory.stations if station.name not in copies]:
        causes = "".join(f"\n{trouble}" for trouble in list(client.troubles.values())[:10])
        raise RunError(
            f"{len(missed):,} of {len(directory.stations):,} caches were not purged, such as that of {missed[0]}. "
            f"Purge again when their sidecars run.{causes}"
        )
    return copies


def _path_of(url: str) -> str:
    """As a browser would send it."""
    path = re.sub(r"(?i)^https?://[^/?#]*/?", "/", url).partition("#")[0]
    if not is_shareable(path := in_ascii(path)):
        raise InputError(
            f"'{url[:200]}' is not a path such as /videos/1.mp4?size=hd, or is too long to be cached."
        )
    return path
