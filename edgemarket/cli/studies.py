"""Commands that take many runs."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from edgemarket.cli.flags import Flags, ScenarioName, numbers, with_flags
from edgemarket.cli.output import finish, live_progress

app = typer.Typer()


@app.command(epilog="Example: edgemarket sweep examples/sweep.toml")
@with_flags
def sweep(
    flags: Flags, file: Annotated[Path, typer.Argument(metavar="FILE", help="The grid, in TOML.")]
) -> None:
    """Run a grid of settings x policies x seeds. Run again, it does only what is missing."""
    from edgemarket.readers.documents import with_paths_from
    from edgemarket.studies.sweep import read_sweep, sweep

    with live_progress() as progress:
        plan = read_sweep(file, with_paths_from(Path.cwd(), flags.changes()))
        result = sweep(plan, flags.launch(flags.out or Path("results", plan.name), progress))
    finish(result, flags.json)


@app.command(epilog="Example: edgemarket incentives demo --shade 0.2,0.5")
@with_flags
def incentives(
    flags: Flags,
    scenario: ScenarioName = "demo",
    shade: Annotated[str, typer.Option(metavar="A,B", help="The shares by which to lower bids.")] = "0.2,0.5",
    overbid: Annotated[str, typer.Option(metavar="A,B", help="The shares by which to raise bids.")] = "0.5",
) -> None:
    """Measure what providers gain by untrue bids or by sitting out, and operators by misreports."""
    from edgemarket.studies.incentives import incentives

    shades, markups = numbers(shade, "--shade", whole=False), numbers(overbid, "--overbid", whole=False)
    flags.carry_out(partial(incentives, shades=shades, markups=markups), scenario, "incentives")


@app.command(epilog="Example: edgemarket scale --stations 200,2000 --hosts 1,2 --nodes 1,2")
@with_flags
def scale(
    flags: Flags,
    scenario: ScenarioName = "city",
    stations: Annotated[
        str, typer.Option(metavar="A,B", help="The numbers of stations to try.")
    ] = "200,2000",
    hosts: Annotated[
        str, typer.Option(metavar="A,B|per-node", help="The numbers of hosts to try, or one per node.")
    ] = "2",
    nodes: Annotated[str, typer.Option(metavar="A,B", help="The numbers of local Ray nodes to try.")] = "1",
    link_ms: Annotated[
        float,
        typer.Option(min=0, max=1e6, metavar="MS", help="The one-way latency that the projection assumes."),
    ] = 5.0,
    link_gbps: Annotated[
        float,
        typer.Option(
            min=1e-6, max=1e6, metavar="GBPS", help="The coordinator's link rate that the projection assumes."
        ),
    ] = 1.0,
    delay_ms: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help="Put each node in a network namespace, behind a link of these one-way delays."
        ),
    ] = None,
    cut: Annotated[
        bool, typer.Option("--cut", help="Run the last point again, and take a node's link down halfway.")
    ] = False,
    repeats: Annotated[
        int, typer.Option(min=1, metavar="N", help="Run each point this often, and keep its fastest run.")
    ] = 1,
) -> None:
    """Measure how time, memory and messages grow with stations and hosts, and project them to larger networks."""
    from edgemarket.studies.scaling.study import scale

    host_counts = [] if hosts == "per-node" else numbers(hosts, "--hosts")
    sizes = numbers(stations, "--stations"), host_counts, numbers(nodes, "--nodes")
    delays_ms = [] if delay_ms is None else numbers(delay_ms, "--delay-ms", zero=True)
    with live_progress() as progress, flags.folder("scale") as out:
        launch = flags.launch(out, progress)
        result = scale(
            scenario, flags.changes(), sizes, (link_ms, link_gbps), launch, delays_ms, cut, repeats
        )
    finish(result, flags.json)


@app.command(epilog="Example: edgemarket reproduce sun2016 --quick")
@with_flags
def reproduce(
    flags: Flags,
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="One paper's scenario. Default: all five.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer seeds and points.")] = False,
) -> None:
    """Recompute the papers' figures, and check their claims."""
    from edgemarket.studies.papers.reproduce import reproduce

    with live_progress() as progress, flags.folder("reproduce") as out:
        result = reproduce(scenario, quick, flags.changes(), flags.launch(out, progress))
    finish(result, flags.json)
