"""The files whose presence nginx tests for each request. They are how a sidecar tells it anything without a reload."""

import re
import secrets
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edgemarket.live.urls import is_shareable

# The last two parts of a changed URL, which name its marker file. URLs that end alike share one, to no harm.
MARKED = r"^(?:.*/)?([^/]{0,100})[^/]*/([^/]{0,100})[^/]*$"
_SECONDS_AHEAD = 3


class Markers:
    def __init__(self, folder: Path) -> None:
        self._folder, self._last_heartbeat = folder, (0, False)
        self._bypassed = defaultdict[str, set[str]](set)  # The URLs of each marker.
        self._unclaimed: set[str] = set()

    def heartbeat(self, second: int, may_store: bool) -> None:
        """A managed cache stores in each second that has a file, and any other unless it is `paused`."""
        if (second, may_store) == self._last_heartbeat:
            return
        wanted = {str(second + ahead) for ahead in range(-1, _SECONDS_AHEAD)} if may_store else {"paused"}
        present = {path.name for path in self._folder.iterdir()}
        # nginx marks a URL just before it logs why. A marker that outlasts a heartbeat unclaimed has lost its line.
        unclaimed = {name for name in present if name.startswith("changed")} - self._bypassed.keys()
        spared = unclaimed - self._unclaimed if may_store else unclaimed
        for name in present - wanted - spared - self._bypassed.keys():
            (self._folder / name).unlink(missing_ok=True)
        for name in wanted - present:
            (self._folder / name).touch()
        self._last_heartbeat, self._unclaimed = (second, may_store), unclaimed

    def bypass(self, url: str) -> None:
        """The marker has the URL in it, for the next sidecar."""
        name = _marker_of(url)
        if url not in self._bypassed[name]:
            self._bypassed[name].add(url)
            with suppress(OSError), (self._folder / name).open("a") as marker:  # The disk may be full.
                print(url, file=marker)

    def bypassed(self) -> list[str]:
        texts = (path.read_text("latin-1") for path in self._folder.glob("changed-*"))
        return [url for text in texts for url in text.split() if is_shareable(url)]

    def end_bypass(self, urls: Collection[str]) -> None:
        for url in urls:
            self._bypassed[name := _marker_of(url)].discard(url)
            if not self._bypassed[name]:
                del self._bypassed[name]
                (self._folder / name).unlink(missing_ok=True)

    @contextmanager
    def stub_proof(self) -> Iterator[str]:
        """A stub takes a copy's place, so nginx wants proof that whoever asks may write in the folder."""
        proof = self._folder / f"stub-{secrets.token_hex(16)}"
        proof.touch()
        yield proof.name
        proof.unlink()


def _marker_of(url: str) -> str:
    return re.sub(MARKED, r"changed-\1,\2", url)
