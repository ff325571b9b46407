"""The caches of `--start-caches`: an nginx for each station, and one process with all their sidecars."""

import secrets
import signal
import sys
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from edgemarket import limits
from edgemarket.arrays import MB
from edgemarket.errors import InputError, warn
from edgemarket.live import tls
from edgemarket.live.backends import nginx_setup
from edgemarket.live.backends.nginx import master_of
from edgemarket.live.backends.origin_route import OriginRoute, route_to
from edgemarket.live.backends.settings import CacheSettings
from edgemarket.live.controller.supervisor import ProcessSpec, Supervisor, free_port
from edgemarket.live.sidecar.running import running_sidecars
from edgemarket.live.sidecar.service import CacheService
from edgemarket.runtime.grpc import server
from edgemarket.runtime.grpc.connection import read_token
from edgemarket.runtime.party import Party
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import Endpoint, HttpSettings
from edgemarket.system.network import ServerAddress
from edgemarket.system.reloading import code_hash
from edgemarket.system.storage import FORMAT, read_json, write_json

SIDECARS = "the keepers' process"  # Its name in processes.json.
ANY_PORT = ServerAddress("http", "127.0.0.1", 0)
_CACHES, _TOKEN = "caches.json", "token"
_REVIVE_NGINX_AFTER_S = (
    20  # Its users have other caches, and one that keeps dying should not keep drawing them.
)
_LAST_LOOK_S = 2


def start_local_caches(
    scenario: Scenario,
    stations: Mapping[str, int],
    origin: ServerAddress,
    managed: bool,
    certificate: tuple[Path, Path] | None,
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
    caches, (cert_file, key_file) = {}, certificate or (None, None)
    host = _certified_host(*certificate) if certificate else ""
    for name, row in stations.items():
        before = stored["caches"].get(name, {})
        listen = ServerAddress.at_address(before["listen"]) if before else free_port(ANY_PORT)
        caches[name] = CacheSettings(
            origin=origin.url,
            listen=listen.address,
            url=f"https://{host}:{listen.port}" if certificate else None,
            cert_file=cert_file,
            key_file=key_file,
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

    if (route := route_to(origin.url, scenario.settings.live.origin_name)).trouble:
        warn(route.trouble)
    servers = [_nginx(name, cache, route) for name, cache in caches.items()]
    command = [sys.executable, "-P", "-m", __name__, str(folder)]
    setup = f"{documents!r} {code_hash()}"
    sidecars = ProcessSpec(SIDECARS, command, listens, folder / "keepers.log", setup, "the sidecars' process")
    started = [sidecars, *servers]
    for spec in started:
        supervisor.start(spec)
    for spec in started:
        supervisor.wait_for(spec.name)
    endpoint = Endpoint(address=listens.address, agents=list(caches), token_file=folder / _TOKEN)
    return {name: cache.users_url for name, cache in caches.items()}, endpoint


def _certified_host(cert_file: Path, key_file: Path) -> str:
    for host in (ANY_PORT.host, "localhost"):
        if tls.is_valid_for(host, cert_file, key_file):
            return host
    raise InputError(
        f"The caches of --start-caches are on loopback, and {cert_file} is not valid for 127.0.0.1 or localhost."
    )


def _nginx(station: str, cache: CacheSettings, route: OriginRoute) -> ProcessSpec:
    return ProcessSpec(
        f"the nginx of {station}",
        nginx_setup.command_for(cache, route),
        ServerAddress.at_address(cache.listen),
        cache.folder / "start.log",
        setup=None,
        revive_after_s=_REVIVE_NGINX_AFTER_S,
        find=partial(master_of, cache.folder),
    )


def _run_sidecars(folder: Path) -> None:
    stored = read_json(folder / _CACHES)
    caches = {name: CacheSettings(**cache) for name, cache in stored["caches"].items()}
    with running_sidecars(caches, lambda line: print(line, flush=True)) as sidecars:
        token, services = read_token(folder / _TOKEN), [CacheService(sidecars).add_to]
        host = server.HostServer(stored["listen"], Party([]), token, services=services)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            host.wait()
        except KeyboardInterrupt:
            time.sleep(
                _LAST_LOOK_S
            )  # A controller that is told to stop with us still wants the last requests.
            host.stop()


if __name__ == "__main__":
    _run_sidecars(Path(sys.argv[1]))
