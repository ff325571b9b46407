"""Commands that read and write files, and run nothing."""

import shutil
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from edgemarket.cli.flags import Assignments, Flags, Json, MovementFile, ScenarioName, Seed, Workload
from edgemarket.cli.output import finish, print_grid, print_json, print_lines
from edgemarket.results.display.grids import Grid
from edgemarket.results.display.wording import number

app = typer.Typer()
ResultFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]
NewFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder to create.")]


class InputKind(StrEnum):
    SITES = "sites"
    CONTENTS = "contents"
    TRACE = "trace"
    SCENARIO = "scenario"


@app.command(epilog="Example: edgemarket inspect sites antennas.csv --set stations.crs=EPSG:2154")
def inspect(
    kind: Annotated[InputKind, typer.Argument(case_sensitive=False, help="What the file holds.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to read.")],
    assignments: Assignments = None,
    json: Json = False,
) -> None:
    """Show what is understood of a file, and what would be assumed."""
    from edgemarket.readers.documents import parse_assignments
    from edgemarket.scenario.inspection import inspect

    facts = inspect(kind.value, file, parse_assignments(assignments or []))
    if json:
        print_json(facts)
        return
    print_lines(facts["assumptions"])
    print_lines(
        f"{key}: {number(value)}"
        for key, value in facts.items()
        if not isinstance(value, dict | list) and key != "format"
    )
    for party in ("operator", "provider"):
        if counts := facts.get(f"{party}s"):
            rows = {name: {"rows": count} for name, count in counts.items()}
            print_grid(Grid.by_name("", party, rows, {"rows": "rows"}))
    if facts.get("first_rows"):
        print_grid(Grid.of("", facts["first_rows"], {key: key for key in facts["first_rows"][0]}))


@app.command(epilog="Example: edgemarket generate demo --workload flash-crowd --out requests.csv")
def generate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write. It must be new.")],
    scenario: ScenarioName = "demo",
    workload: Workload = None,
    movement: MovementFile = None,
    assignments: Assignments = None,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Write a scenario's generated requests as a trace, in bounded memory."""
    from edgemarket.studies.export import write_requests

    changes = Flags(workload=workload, movement=movement, assignments=assignments, seed=seed).changes()
    requests = write_requests(scenario, changes, out)
    if json:
        print_json({"requests": requests, "file": str(out)})
    else:
        print_lines([f"Wrote {requests:,} requests to {out}."])


@app.command(epilog="Example: edgemarket report results/demo-20260101-120000")
def report(folder: ResultFolder, json: Json = False) -> None:
    """Rebuild report.html and the plots from a result folder."""
    from edgemarket.results.folder import read_result

    finish(read_result(folder), json)


@app.command(epilog="Example: edgemarket init town; edgemarket run town/scenario.toml")
def init(folder: NewFolder, json: Json = False) -> None:
    """Write a commented scenario with small tables, ready to run and to edit."""
    from edgemarket.system.storage import claimed_folder, replacing

    with claimed_folder(folder):
        for path in (Path(__file__).parent / "starter").iterdir():
            with replacing(folder / path.name) as scratch:
                shutil.copyfile(path, scratch)
    scenario = folder / "scenario.toml"
    if json:
        print_json({"scenario": str(scenario)})
    else:
        print_lines([f"Wrote {folder}. Run it with: edgemarket run {scenario}"])
