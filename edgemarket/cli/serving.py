"""Commands for real caches."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from edgemarket.cli.flags import Flags, Json, ScenarioName, with_flags
from edgemarket.cli.output import log_line, print_json, print_lines

app = typer.Typer()


@app.command(epilog="Example: edgemarket live --origin http://127.0.0.1:8000 --start-caches --out service")
@with_flags
def live(
    flags: Flags,
    scenario: ScenarioName = "demo",
    origin: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="Where the caches fetch. With --trace in its place, the testbed runs."
        ),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where users are steered from. Default: 127.0.0.1:8080, or in the testbed any port.",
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
) -> None:
    """Drive real nginx caches and steer users to them, until interrupted."""
    from edgemarket.live.controller.network import Service
    from edgemarket.live.controller.run import run_live
    from edgemarket.live.testbed.run import run_testbed
    from edgemarket.system.network import ServerAddress

    address = ServerAddress.at_address(listen or f"127.0.0.1:{8080 if origin else 0}")
    service = Service(address, token_file, start_caches)
    study = partial(run_testbed, service=service, log=log_line)
    if origin is not None:
        ends = "epochs" in flags.changes()
        study = partial(
            run_live, service=service, origin=ServerAddress.at_url(origin), ends=ends, log=log_line
        )
    flags.carry_out(study, scenario, "live")


@app.command(epilog="Example: edgemarket purge service /videos/1.mp4 '/news?page=1'")
def purge(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a live run.")],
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
