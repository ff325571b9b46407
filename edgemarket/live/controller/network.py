"""Finding or starting a cache for every station, and starting the steering in front of them."""

import sys
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from edgemarket.engine.deployment import at_endpoints
from edgemarket.errors import InputError, RunError, warn
from edgemarket.live import tls
from edgemarket.live.controller.local_caches import start_local_caches
from edgemarket.live.controller.supervisor import ProcessSpec, Supervisor, free_port
from edgemarket.live.sidecar.client import SidecarClient
from edgemarket.live.steering.plan import DIRECTORY, PAGE, Directory, StationEntry
from edgemarket.live.steering.selector import ZoneLocator
from edgemarket.readers.coverage_zones import read_coverage_zones
from edgemarket.report.page import status_page
from edgemarket.runtime.grpc.connection import connect_to, read_token
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import Endpoint
from edgemarket.system.network import ServerAddress, is_loopback
from edgemarket.system.reloading import code_hash
from edgemarket.system.storage import write_text

STEERING = "steering"
_OWN_SIDECARS = "--start-caches"


@dataclass(frozen=True)
class Service:
    """A user's choices for a live run."""

    listen: ServerAddress
    token_file: Path | None
    start_caches: bool
    certificate: tuple[Path, Path] | None = None  # And its key.
    starts_steering: bool = True
    is_testbed: bool = False
    video_url: str = ""  # For the status page to play.

    def check_files(self) -> None:
        read_token(self.token_file)
        if self.certificate:
            tls.server_context(*self.certificate)


def check_network(scenario: Scenario, service: Service) -> None:
    """What can be found wrong without touching a server."""
    service.check_files()
    _client_networks(scenario)
    at_endpoints(scenario)
    for name, endpoint in scenario.settings.endpoints.items():
        connect_to(name, endpoint, scenario.settings.faults.deadline_s)


def set_up_network(
    scenario: Scenario, service: Service, origin: ServerAddress, folder: Path, supervisor: Supervisor
) -> Directory:
    """Steering listens once there is a plan."""
    service.check_files()
    networks, live = _client_networks(scenario), scenario.settings.live
    listen = _steering_address(service.listen, supervisor) if service.starts_steering else service.listen
    policy, (cert_file, key_file) = str(scenario.settings.policy), service.certificate or (None, None)
    urls, sidecars = ({}, {}) if service.is_testbed else _others_caches(scenario, origin, folder)
    if urls and policy == "lru":
        raise InputError(
            "--policy lru is only for the caches of --start-caches. Others are kept by their stations."
        )
    if lacking := {name: row for row, name in enumerate(scenario.station_names) if name not in urls}:
        if not service.start_caches:
            raise InputError(
                f"{len(lacking):,} of the stations have no cache, such as {next(iter(lacking))}. Add --start-caches "
                f"to start them here, or name under [endpoints] the `agent serve` beside each one's nginx."
            )
        if not is_loopback(listen.address):
            warn(
                "The caches of --start-caches listen on loopback, so only users on this machine can reach them."
            )
        own, sidecars[_OWN_SIDECARS] = start_local_caches(
            scenario, lacking, origin, policy != "lru", service.certificate, folder, supervisor
        )
        urls |= own
    sizes = zip(scenario.station_names, scenario.stations.cache_bytes.tolist(), strict=True)
    directory = Directory(
        listen=listen.address,
        token_file=service.token_file and service.token_file.absolute(),
        policy=policy,
        stations=[StationEntry(name=name, url=urls[name], capacity_bytes=size) for name, size in sizes],
        keepers=sidecars,
        ignore_query=live.ignore_query,
        trusted_proxies=live.trusted_proxies,
        failover_s=live.failover_s,
        networks=networks,
        epoch_s=scenario.settings.epoch_s,
        cert_file=cert_file,
        key_file=key_file,
        code_hash=code_hash(),
    )
    write_text(folder / PAGE, status_page(scenario, service.video_url))
    directory.write(folder)  # A steering that runs sees any change, and reloads.
    if service.starts_steering:
        command = [sys.executable, "-P", "-m", "edgemarket", "steer", str(folder.parent)]
        supervisor.start(
            ProcessSpec(STEERING, command, listen, folder / "steering.log", f"{command} {listen}")
        )
    return directory


def _client_networks(scenario: Scenario) -> dict[str, int]:
    """The zone of demand that is nearest to each network's coverage zone."""
    if not (path := scenario.settings.live.coverage_zone_file):
        return {}
    zones, networks = scenario.demand.zones, dict[str, int]()
    locator = ZoneLocator(zones.position_m, zones.operator)
    for coverage in read_coverage_zones(path, scenario.stations):
        networks |= dict.fromkeys(coverage.networks, locator.nearest(coverage.position_m, coverage.operator))
    return networks


def _steering_address(wanted: ServerAddress, supervisor: Supervisor) -> ServerAddress:
    standing = supervisor.listens_at(STEERING) if supervisor.is_running(STEERING) else None
    return (
        standing
        if standing and standing.host == wanted.host and wanted.port in (0, standing.port)
        else free_port(wanted)
    )


def _others_caches(
    scenario: Scenario, origin: ServerAddress, folder: Path
) -> tuple[dict[str, str], dict[str, Endpoint]]:
    """The URL of each cache that an endpoint keeps, and those endpoints. A resumed run does not wait for any."""
    host_of, names = at_endpoints(scenario), set(scenario.station_names)
    asked = {
        label: endpoint.model_copy(update={"agents": stations})
        for host, (label, endpoint) in enumerate(scenario.settings.endpoints.items(), 1)
        if (
            stations := [
                scenario.agents[one]
                for one in host_of
                if host_of[one] == host and scenario.agents[one] in names
            ]
        )
    }
    with closing(SidecarClient(asked)) as client:
        views = {name: news.view for name, news in client.look().items()}
    urls = {name: ServerAddress.at_url(view.url).url for name, view in views.items()}
    for name, view in views.items():
        if view.origin != origin.url:
            raise InputError(
                f"The cache of {name} fetches from {view.origin}, and not from --origin {origin.url}."
            )
    before = Directory.read(folder) if (folder / DIRECTORY).exists() else None
    for label, trouble in client.troubles.items():
        if not before:
            raise RunError(f"Some caches cannot be found: {trouble}")
        known = before.keepers[label].agents if label in before.keepers else []
        urls |= {entry.name: entry.url for entry in before.stations if entry.name in known}
    kept = {label: [name for name in endpoint.agents if name in urls] for label, endpoint in asked.items()}
    return urls, {
        label: asked[label].model_copy(update={"agents": kept[label]}) for label in asked if kept[label]
    }
