"""The caches of `--start-caches`: an nginx for each station, and one process with all their keepers."""

import secrets
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

from edgemarket import limits
from edgemarket.arrays import MB
from edgemarket.errors import InputError
from edgemarket.live.backends import nginx_setup
from edgemarket.live.backends.nginx import master_of
from edgemarket.live.backends.settings import CacheSettings
from edgemarket.live.controller.supervisor import Child, Children, free_port
from edgemarket.live.sidecar.service import CacheService
from edgemarket.live.sidecar.sidecar import keepers_at_work
from edgemarket.runtime.grpc import server
from edgemarket.runtime.grpc.connection import read_token
from edgemarket.runtime.party import Party
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import Endpoint
from edgemarket.system.network import Server
from edgemarket.system.storage import FORMAT, read_json, write_json

KEEPERS = "the keepers' process"
ANY_PORT = Server("http", "127.0.0.1", 0)
_CACHES, _TOKEN = "caches.json", "token"


def start_own_caches(
    scenario: Scenario,
    stations: Mapping[str, int],
    origin: Server,
    managed: bool,
    folder: Path,
    children: Children,
) -> tuple[dict[str, str], Endpoint]:
    """Of these stations, by name and row. Returns each one's URL, and how to reach their keepers."""
    if len(stations) > limits.OWN_CACHES:
        raise InputError(
            f"{len(stations):,} caches, each an nginx, are above the limit of {limits.OWN_CACHES} on one machine."
        )
    nginx_setup.find_nginx()
    stored = read_json(folder / _CACHES) if (folder / _CACHES).exists() else {"caches": {}}
    caches = {}
    for name, row in stations.items():
        before = stored["caches"].get(name, {})
        caches[name] = CacheSettings(
            origin=origin.url,
            listen=before.get("listen") or free_port(ANY_PORT).address,
            inner_port=before.get("inner_port") or free_port(ANY_PORT).port,
            folder=folder / "caches" / str(row + 1),
            cache_mb=scenario.stations.cache_bytes[row] / MB,
            fresh_s=scenario.settings.live.fresh_s,
            managed=managed,
        )
    listens = children.listens_at(KEEPERS) if children.is_running(KEEPERS) else None
    listens = listens or free_port(ANY_PORT)
    documents = {name: cache.model_dump(mode="json") for name, cache in caches.items()}
    write_json(folder / _CACHES, {"format": FORMAT, "listen": listens.address, "caches": documents})
    if not (folder / _TOKEN).exists():
        (folder / _TOKEN).touch(0o600)
    if not (folder / _TOKEN).read_text():
        (folder / _TOKEN).write_text(secrets.token_hex(16))

    servers = [_nginx(name, cache, children) for name, cache in caches.items()]
    command = [sys.executable, "-P", "-m", __name__, str(folder)]
    keepers = Child(KEEPERS, command, listens, folder / "keepers.log", repr(documents))
    started = [keepers, *filter(None, servers)]
    for child in started:
        children.start(child)
    for child in started:
        children.wait_for(child.name)
    endpoint = Endpoint(address=listens.address, agents=list(caches), token_file=folder / _TOKEN)
    return {name: cache.users_url for name, cache in caches.items()}, endpoint


def _nginx(station: str, cache: CacheSettings, children: Children) -> Child | None:
    """None if someone else has started it again."""
    name = f"the nginx of {station}"
    if not children.is_running(name):
        if master_of(cache.folder):
            return None
        shutil.rmtree(cache.folder / "arriving", ignore_errors=True)
    command, listens = nginx_setup.command_for(cache), Server.at_address(cache.listen)
    return Child(name, command, listens, cache.folder / "start.log", cache.model_dump_json())


def _keep(folder: Path) -> None:
    stored = read_json(folder / _CACHES)
    caches = {name: CacheSettings(**cache) for name, cache in stored["caches"].items()}
    with keepers_at_work(caches, lambda line: print(line, flush=True)) as keepers:
        token, services = read_token(folder / _TOKEN), [CacheService(keepers).add_to]
        server.Server(stored["listen"], Party([]), token, services=services).wait()


if __name__ == "__main__":
    _keep(Path(sys.argv[1]))
