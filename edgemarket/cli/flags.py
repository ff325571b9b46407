"""The flags that all commands which run a scenario share."""

import inspect
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import wraps
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from edgemarket.cli.output import finish, live_progress
from edgemarket.errors import InputError

if TYPE_CHECKING:
    from edgemarket.engine.deployment import Launch
    from edgemarket.results.folder import Result
    from edgemarket.scenario.scenario import Scenario

ScenarioName = Annotated[
    str,
    Argument(
        metavar="[SCENARIO]",
        help="A TOML file, a run's scenario.json, or demo, metro, city, steady, news, commuters, "
        "hu2016, qu2018, sun2016, zhou2017 or zhang2018.",
    ),
]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a scenario key. May be repeated.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object on standard output, and nothing else.")]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of all that is generated.")]
Workload = Annotated[
    str | None,
    Option(metavar="KIND", help="Generate requests: demand, zipf, shot-noise, flash-crowd or mobility."),
]
MovementFile = Annotated[Path | None, Option(metavar="FILE", help="A table of user, time and place.")]
# What an agreement leaves out is so, whatever the scenario says.
_PLAIN_DEAL: dict[str, Any] = {"sharing.form": "radios", "sharing.area": None, "sharing.sites": None}
_PLAIN_DEAL |= {"sharing.group_forms": [], "sharing.closed_caches": []}


@dataclass(frozen=True)
class Flags:
    policy: Annotated[
        str | None, Option(metavar="P", help="A placement policy, or your own as module:Class.")
    ] = None
    runtime: Annotated[
        str,
        Option(metavar="ray|local|grpc", help="Run the agents on Ray, in this process, or on gRPC servers."),
    ] = "ray"
    actors: Annotated[
        str, Option(metavar="auto|each|N", help="How many hosts run the agents; each gives one per agent.")
    ] = "auto"
    address: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="An existing Ray cluster; auto for that of `cluster up`."),
    ] = None
    sites: Annotated[
        Path | None, Option(metavar="FILE", help="A site list, such as CSV, Excel or GeoJSON.")
    ] = None
    contents: Annotated[Path | None, Option(metavar="FILE", help="A catalogue of contents.")] = None
    demand: Annotated[
        Path | None,
        Option(metavar="FILE", help="Traffic by cell and period, users' places, or rates by content."),
    ] = None
    trace: Annotated[Path | None, Option(metavar="FILE", help="Requests to plan from and replay.")] = None
    workload: Workload = None
    movement: MovementFile = None
    placement: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table of what each station holds, run as the policy `table`."),
    ] = None
    agreement: Annotated[
        Path | None, Option(metavar="DIR", help="Apply the deal in this result folder of `negotiate`.")
    ] = None
    assignments: Assignments = None
    seed: Seed = None
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The result folder. Default: a new one under results/.")
    ] = None
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint in --out.")] = False
    json: Json = False

    def changes(self) -> dict[str, Any]:
        from edgemarket.readers.documents import parse_assignments

        files = {"stations.file": self.sites, "contents.file": self.contents, "trace.file": self.trace}
        files |= {
            "movement.file": self.movement,
            "placement.file": self.placement,
            "demand.file": self.demand,
        }
        given = {key: path and str(path) for key, path in files.items()} | {
            "policy": self.policy,
            "seed": self.seed,
            "workload.kind": self.workload,
        }
        given = {key: value for key, value in given.items() if value is not None}
        return self._agreed() | parse_assignments(self.assignments or []) | given

    def _agreed(self) -> dict[str, Any]:
        from edgemarket.system.storage import read_json

        if self.agreement is None:
            return {}
        summary = read_json(self.agreement / "summary.json" if self.agreement.is_dir() else self.agreement)
        if "agreement" not in summary:
            raise InputError(f"{self.agreement} is not the folder of a negotiation.")
        return _PLAIN_DEAL | dict(summary["agreement"])

    def scenario(self, source: str) -> "Scenario":
        from edgemarket.scenario.loading import load_scenario

        return load_scenario(source, self.changes())

    def carry_out(
        self,
        study: Callable[..., "Result"],
        source: str,
        command: str = "run",
        policies: Sequence[str] | None = (),
    ) -> None:
        """Run a study of one scenario as the flags say, and show its result."""
        from edgemarket.engine.preflight import prepared

        with live_progress() as progress:
            scenario = self.scenario(source)
            with self.folder(scenario.name + ("" if command == "run" else f"-{command}")) as out:
                launch = self.launch(out, progress)
                result = study(prepared(scenario, launch, command, policies), launch=launch)
        finish(result, self.json)

    def launch(self, out: Path, progress: Callable[[str, float], None]) -> "Launch":
        from edgemarket.engine.deployment import Launch

        return Launch(self.runtime, self.actors, self.address, out, self.resume, progress)

    @contextmanager
    def folder(self, name: str) -> Iterator[Path]:
        """`--out`, or else a new folder, which is removed again if nothing is written to it."""
        if self.out:
            yield self.out
            return
        if self.resume:
            raise InputError("To resume, name the run's folder with --out.")
        folder = _new_folder(re.sub(r"[^\w.-]", "-", name) + time.strftime("-%Y%m%d-%H%M%S"))
        try:
            yield folder
        finally:
            with suppress(OSError):
                folder.rmdir()


def _new_folder(stem: str) -> Path:
    """Making it is the claim, so runs that start in the same second each get their own."""
    try:
        Path("results").mkdir(exist_ok=True)
        for number in count(1):
            folder = Path("results", stem + (f"-{number}" if number > 1 else ""))
            with suppress(FileExistsError):
                folder.mkdir()
                break
    except OSError as error:
        raise InputError(f"{error.filename} cannot be used as a folder: {error.strerror}.") from None
    return folder


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `Flags` in place of the command's first parameter."""
    shared = [
        field.replace(kind=field.KEYWORD_ONLY) for field in inspect.signature(Flags).parameters.values()
    ]
    parameters = [*list(inspect.signature(command).parameters.values())[1:], *shared]

    @wraps(command)
    def expanded(**given: Any) -> None:
        command(Flags(**{field.name: given.pop(field.name) for field in shared}), **given)

    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


def numbers(text: str, flag: str, whole: bool = True, zero: bool = False) -> list[Any]:
    try:
        parsed = [(int if whole else float)(part) for part in text.split(",")]
    except ValueError:
        parsed = [-1]
    if not all(value > 0 or (zero and value == 0) for value in parsed):
        kind = "numbers from 0 up" if zero else "positive numbers"
        raise InputError(f"{flag} takes {kind} with commas between them, not '{text}'.")
    return parsed
