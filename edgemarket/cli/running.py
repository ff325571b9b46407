"""Commands that run one scenario."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

from edgemarket.cli.flags import Flags, ScenarioName, numbers, with_flags
from edgemarket.cli.output import print_grid, print_json, print_lines
from edgemarket.errors import InputError
from edgemarket.results.display.grids import Grid

app = typer.Typer()
_NO_TRACE = "Name the requests to replay with --trace FILE, or for a network with --workload KIND."


@app.command(epilog="Example: edgemarket run --sites sites.csv --contents videos.csv --set epochs=1")
@with_flags
def run(flags: Flags, scenario: ScenarioName = "demo") -> None:
    """Run the controller on a scenario."""
    from edgemarket.engine.run import run_scenario

    flags.carry_out(run_scenario, scenario)


@app.command(epilog="Example: edgemarket compare sun2016 --policy hgc,cgc,refined")
@with_flags
def compare(
    flags: Flags,
    scenario: ScenarioName = "demo",
    prefetch_prices: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Also run `market` at each placement.prefetch_price, and plot delay against backhaul.",
        ),
    ] = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", help="Repeat with N seeds from --seed up, for confidence intervals.")
    ] = 1,
) -> None:
    """Compare policies on one scenario. List them in --policy, with commas."""
    from edgemarket.scenario.settings import policy_names
    from edgemarket.studies.compare import compare, in_play

    policies = policy_names(flags.policy or "")
    prices = numbers(prefetch_prices, "--prefetch-prices", whole=False, zero=True) if prefetch_prices else []
    study = partial(compare, names=policies, prefetch_prices=prices, seeds=seeds)
    flags.carry_out(study, scenario, "compare", in_play(policies, prices))


@app.command(epilog="Example: edgemarket negotiate demo --out talks; edgemarket run demo --agreement talks")
@with_flags
def negotiate(
    flags: Flags,
    scenario: ScenarioName = "demo",
    forms: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="The forms of sharing to choose among: caches, radios, both."),
    ] = None,
) -> None:
    """Let the operators bargain over sharing their networks."""
    from edgemarket.studies.negotiation.negotiate import negotiate

    if forms is not None:
        if not forms.strip(" ,"):
            raise InputError("--forms takes caches, radios or both, with commas between them.")
        flags = replace(flags, assignments=[*(flags.assignments or []), f"sharing.forms={forms}"])
    flags.carry_out(negotiate, scenario, "negotiate")


@app.command(epilog="Example: edgemarket size examples/euros.toml --budget 500")
@with_flags
def size(
    flags: Flags,
    scenario: ScenarioName = "demo",
    budget: Annotated[
        float | None, typer.Option(metavar="AMOUNT", help="The most that all caches may cost a month.")
    ] = None,
) -> None:
    """Choose which stations get a cache, and how large, from what caches cost and save."""
    from edgemarket.studies.sizing.study import size

    if budget is not None:
        flags = replace(
            flags, assignments=[*(flags.assignments or []), f"sizing.budget_per_month={budget!r}"]
        )
    flags.carry_out(size, scenario, "size")


@app.command(epilog="Example: edgemarket replay --trace requests.log.gz --policy lru --cache-objects 3000")
@with_flags
def replay(
    flags: Flags,
    scenario: Annotated[
        str | None,
        typer.Argument(metavar="[SCENARIO]", help="The network to replay through. Default: one cache."),
    ] = None,
    cache_objects: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=10**15,
            metavar="N",
            help="One cache of N objects. Default: a tenth of the trace's objects.",
        ),
    ] = None,
    cache_mb: Annotated[
        float | None, typer.Option(min=1e-6, max=1e9, metavar="MB", help="One cache of this size.")
    ] = None,
) -> None:
    """Send a trace through one cache, or through a scenario's network."""
    from edgemarket.engine.run import run_scenario
    from edgemarket.scenario.loading import checked_settings
    from edgemarket.studies.one_cache import replay_file

    network = scenario or ("demo" if flags.sites or flags.workload or flags.movement else None)
    if sum(choice is not None for choice in (network, cache_objects, cache_mb)) > 1:
        raise InputError("Give only one of: a SCENARIO or --sites, --cache-objects N, and --cache-mb MB.")
    if network:
        if not flags.trace and not flags.scenario(network).traced:
            raise InputError(_NO_TRACE)
        flags.carry_out(run_scenario, network)
        return
    changes = flags.changes()
    if (path := checked_settings(changes).trace.file) is None:
        raise InputError(_NO_TRACE)
    summary, notes = replay_file(path, changes, flags.policy or "lru", cache_objects, cache_mb)
    if flags.json:
        print_json(summary | {"assumptions": notes})
    else:
        print_lines(notes)
        columns = {key: key.replace("_", " ") for key in summary if key not in ("format", "kind")}
        print_grid(Grid.of("", [summary], columns))
