"""Commands for real caches."""

import signal
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from edgemarket.cli.flags import Flags, Json, ScenarioName, with_flags
from edgemarket.cli.output import log_line, print_json, print_lines
from edgemarket.errors import InputError

app = typer.Typer()
LiveFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a live run.")]


@app.command(epilog="Example: edgemarket live --origin http://127.0.0.1:8000 --start-caches --out service")
@with_flags
def live(
    flags: Flags,
    scenario: ScenarioName = "demo",
    origin: Annotated[
        str | None,
        typer.Option(metavar="URL", help="The origin server. Give --trace instead to run the testbed."),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="The address that users connect to. Default: 127.0.0.1:8080, or in the testbed any port.",
        ),
    ] = None,
    start_caches: Annotated[
        bool,
        typer.Option("--start-caches", help="Start an nginx on loopback for each station that has none."),
    ] = False,
    token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The token that opens status and metrics to other machines."),
    ] = None,
    cert: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A certificate chain in PEM, for steering and --start-caches."),
    ] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The certificate's private key, in PEM.")
    ] = None,
    no_steering: Annotated[
        bool,
        typer.Option(
            "--no-steering", help="Leave steering to `edgemarket steer`, which outlasts this command."
        ),
    ] = False,
) -> None:
    """Drive real nginx caches and steer users to them, until interrupted. SIGHUP reloads."""
    from edgemarket.live.controller.network import Service
    from edgemarket.live.controller.run import run_live
    from edgemarket.live.testbed.run import run_testbed
    from edgemarket.system.network import ServerAddress
    from edgemarket.system.reloading import handling
    from edgemarket.system.storage import private_files

    address = ServerAddress.at_address(listen or f"127.0.0.1:{8080 if origin else 0}")
    if bool(cert) != bool(key):
        raise InputError("TLS needs both --cert and --key.")
    if origin is None and (cert or no_steering):
        raise InputError("--cert and --no-steering go with --origin, and not with the testbed.")
    if no_steering and not address.port:
        raise InputError("With --no-steering, --listen must name a port.")
    certificate = (cert.absolute(), key.absolute()) if cert and key else None
    service = Service(address, token_file, start_caches, certificate, not no_steering)
    if origin is None:
        flags.carry_out(partial(run_testbed, service=service, log=log_line), scenario, "live")
        return
    study = partial(
        run_live,
        service=service,
        origin=ServerAddress.at_url(origin),
        ends="epochs" in flags.changes(),
        log=log_line,
        read_again=partial(flags.scenario, scenario),
    )
    # Until the run begins, a reload has nothing to add.
    with private_files(), handling(signal.SIGHUP, lambda: None):
        flags.carry_out(study, scenario, "live")


@app.command(epilog="Example: edgemarket steer service")
def steer(folder: LiveFolder) -> None:
    """Steer users by a live run's latest plan, until interrupted. SIGHUP reloads."""
    from edgemarket.live.steering.plan import LIVE
    from edgemarket.live.steering.service import run_steering

    run_steering(folder / LIVE, log_line)


@app.command(epilog="Example: edgemarket purge service /videos/1.mp4 '/news?page=1'")
def purge(
    folder: LiveFolder,
    urls: Annotated[
        list[str], typer.Argument(metavar="URL...", help="Paths with their queries, or whole URLs.")
    ],
    json: Json = False,
) -> None:
    """Remove URLs from every cache of a live run."""
    from edgemarket.live.purge import purge

    copies = purge(folder, urls)
    if json:
        print_json({"copies": sum(copies.values()), "stations": copies})
    else:
        print_lines([f"Purged {len(copies):,} caches. Copies removed: {sum(copies.values()):,}."])
