"""The caches of `--start-caches`: an nginx for each station, and one process with all their sidecars."""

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
from edgemarket.live.controller.supervisor import ProcessSpec, Supervisor, free_port
from edgemarket.live.sidecar.service import CacheService
from edgemarket.live.sidecar.sidecar import running_sidecars
from edgemarket.runtime.grpc import server
from edgemarket.runtime.grpc.connection import read_token
from edgemarket.runtime.party import Party
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import Endpoint, HttpSettings
from edgemarket.system.network import ServerAddress
from edgemarket.system.storage import FORMAT, read_json, write_json

SIDECARS = "the keepers' process"  # Its name in processes.json.
ANY_PORT = ServerAddress("http", "127.0.0.1", 0)
_CACHES, _TOKEN = "caches.json", "token"


def start_local_caches(
    scenario: Scenario,
    stations: Mapping[str, int],
    origin: ServerAddress,
    managed: bool,
    folder: Path,
    supervisor: Supervisor,
) -> tuple[dict[str, str], Endpoint]:
    """Of these stations, by name and row. Returns each one's URL, and how to reach their sidecars."""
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
            name=name.rpartition("/")[2],
            managed=managed,
            **scenario.settings.live.model_dump(include=set(HttpSettings.model_fields)),
        )
    listens = supervisor.listens_at(SIDECARS) if supervisor.is_running(SIDECARS) else None
    listens = listens or free_port(ANY_PORT)
    documents = {name: cache.model_dump(mode="json") for name, cache in caches.items()}
    write_json(folder / _CACHES, {"format": FORMAT, "listen": listens.address, "caches": documents})
    if not (folder / _TOKEN).exists():
        (folder / _TOKEN).touch(0o600)
    if not (folder / _TOKEN).read_text():
        (folder / _TOKEN).write_text(secrets.token_hex(16))

    servers = [_nginx(name, cache, supervisor) for name, cache in caches.items()]
    command = [sys.executable, "-P", "-m", __name__, str(folder)]
    sidecars = ProcessSpec(
        SIDECARS, command, listens, folder / "keepers.log", repr(documents), "the sidecars' process"
    )
    started = [sidecars, *filter(None, servers)]
    for spec in started:
        supervisor.start(spec)
    for spec in started:
        supervisor.wait_for(spec.name)
    endpoint = Endpoint(address=listens.address, agents=list(caches), token_file=folder / _TOKEN)
    return {name: cache.users_url for name, cache in caches.items()}, endpoint


def _nginx(station: str, cache: CacheSettings, supervisor: Supervisor) -> ProcessSpec | None:
    """None if someone else has started it again."""
    name = f"the nginx of {station}"
    if not supervisor.is_running(name):
        if master_of(cache.folder):
            return None
        shutil.rmtree(cache.folder / "arriving", ignore_errors=True)
    command, listens = nginx_setup.command_for(cache), ServerAddress.at_address(cache.listen)
    return ProcessSpec(name, command, listens, cache.folder / "start.log", cache.model_dump_json())


def _run_sidecars(folder: Path) -> None:
    stored = read_json(folder / _CACHES)
    caches = {name: CacheSettings(**cache) for name, cache in stored["caches"].items()}
    with running_sidecars(caches, lambda line: print(line, flush=True)) as sidecars:
        token, services = read_token(folder / _TOKEN), [CacheService(sidecars).add_to]
        server.HostServer(stored["listen"], Party([]), token, services=services).wait()


if __name__ == "__main__":
    _run_sidecars(Path(sys.argv[1]))
