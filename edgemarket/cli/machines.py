"""Commands that start things which keep running."""

import signal
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from edgemarket.cli.flags import Json
from edgemarket.cli.output import log_line, print_json, print_lines
from edgemarket.errors import InputError

_GLANCE_S = 0.2
app = typer.Typer()
cluster_app = typer.Typer(
    help="Manage a standing local Ray cluster.",
    epilog="Example: edgemarket cluster up --nodes 2",
    no_args_is_help=True,
)
agent_app = typer.Typer(
    help="Run your own agents.",
    epilog="Example: edgemarket agent serve --config mine.toml",
    no_args_is_help=True,
)
app.add_typer(cluster_app, name="cluster")
app.add_typer(agent_app, name="agent")


def _show(status: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(status)
    elif status["running"]:
        print_lines(
            [f"{status['nodes']} nodes are up. Use them with: edgemarket run --address {status['address']}"]
        )
    else:
        print_lines(["No cluster is up."])


@cluster_app.command(epilog="Example: edgemarket cluster up --nodes 3")
def up(
    nodes: Annotated[
        int, typer.Option(min=1, max=32, metavar="N", help="How many nodes to start, up to 32.")
    ] = 2,
    json: Json = False,
) -> None:
    """Start a cluster on loopback, which stays up until `down`."""
    from edgemarket.runtime.ray import cluster

    _show(cluster.up(nodes), json)


@cluster_app.command(epilog="Example: edgemarket cluster status --json")
def status(json: Json = False) -> None:
    """Show the cluster's address and its live nodes."""
    from edgemarket.runtime.ray import cluster

    _show(cluster.status(), json)


@cluster_app.command(epilog="Example: edgemarket cluster down")
def down(json: Json = False) -> None:
    """End what `up` started, and nothing else."""
    from edgemarket.runtime.ray import cluster

    cluster.down()
    _show(cluster.status(), json)


@agent_app.command(epilog="Example: edgemarket agent serve --config mine.toml --listen 127.0.0.1:7001")
def serve(
    listen: Annotated[
        str,
        typer.Option(
            metavar="HOST:PORT", help="The address to serve on. Any but loopback needs TLS and a token."
        ),
    ] = "127.0.0.1:7001",
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your agents, their private settings, and your caches."),
    ] = None,
    agent: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="An agent to host, such as provider/Music. May be repeated."),
    ] = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The token that callers must show.")
    ] = None,
    cert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The TLS certificate chain, in PEM.")
    ] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The certificate's private key, in PEM.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to keep your own record of trades.")] = Path(
        "agent-trades"
    ),
) -> None:
    """Host agents over gRPC, and keep their caches, until interrupted.

    SIGHUP reloads. The log goes to standard error.
    """
    from edgemarket.live.sidecar.running import running_sidecars
    from edgemarket.live.sidecar.service import CacheService
    from edgemarket.live.tls import server_context
    from edgemarket.party_file import read_party, read_party_file
    from edgemarket.results.trade_book import TradeBook
    from edgemarket.runtime.grpc.connection import read_token
    from edgemarket.runtime.grpc.server import HostServer
    from edgemarket.system.reloading import handling, reload_process

    if bool(cert) != bool(key):
        raise InputError("TLS needs both --cert and --key.")
    tls, hangups = (cert, key) if cert and key else None, list[None]()

    def can_start_again() -> bool:
        hangups.clear()
        try:
            read_token(token_file)
            pairs = [(one.cert_file, one.key_file) for one in read_party(config, agent or [])[1].values()]
            for cert_file, key_file in [(cert, key), *pairs]:
                if cert_file and key_file:
                    server_context(cert_file, key_file)
        except InputError as error:
            log_line(f"not reloaded: {error}")
            return False
        return True

    with handling(signal.SIGHUP, lambda: hangups.append(None)):
        party, caches = read_party(config, agent or [])
        token = read_token(token_file)
        with running_sidecars(caches, log_line) as sidecars:
            book = TradeBook(out, log_line, read_party_file(config).money.currency)
            server = HostServer(listen, party, token, tls, book, [CacheService(sidecars).add_to])
            try:
                print_lines([f"Serving {', '.join(party.agents)} at {server.address}"])
                log_line(f"trades are kept in {out.absolute()}")
                while not (hangups and can_start_again()):
                    time.sleep(_GLANCE_S)
            finally:
                server.stop()
        reload_process([f"--listen={server.address}"])
