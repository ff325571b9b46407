"""A live run from start to stop."""

import math
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edgemarket.arrays import Floats
from edgemarket.briefing.policy import Policy
from edgemarket.engine.deployment import Deployment, Launch
from edgemarket.engine.loop import ControlLoop, NoStationLeft, drive
from edgemarket.engine.recovery import DropList
from edgemarket.engine.run import warm_deployment
from edgemarket.engine.workspace import begun_folder
from edgemarket.errors import InputError, warn
from edgemarket.live.controller.clock import StopSignal, WallClock
from edgemarket.live.controller.journal import Journal, live_result
from edgemarket.live.controller.local_caches import SIDECARS
from edgemarket.live.controller.network import STEERING, Service, set_up_network
from edgemarket.live.controller.scenarios import checked_for_live, for_agents
from edgemarket.live.controller.supervisor import Supervisor
from edgemarket.live.controller.world import LiveWorld, Pacer
from edgemarket.live.sidecar.client import SidecarClient
from edgemarket.live.steering.plan import LIVE, PLAN, Directory, SteeringPlan
from edgemarket.report.wording import number
from edgemarket.results.folder import SUMMARY, Result
from edgemarket.results.record import Record
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import HttpSettings
from edgemarket.system.network import ServerAddress
from edgemarket.system.processes import reaper

_MAY_CHANGE = (
    "epochs",
    *(f"live.{key}" for key in ("fill_mbps", "failover_s", "coverage_zone_file", *HttpSettings.model_fields)),
)
_FILL_SHARE = 0.25  # Of a station's backhaul.
_ASK_AGAIN_S = 1


def run_live(
    scenario: Scenario,
    launch: Launch,
    service: Service,
    origin: ServerAddress,
    ends: bool,
    log: Callable[[str], None],
) -> Result:
    """Until it is stopped, or if it `ends`, for the scenario's epochs."""
    if scenario.traced:
        raise InputError("Give --origin to serve real users, or a trace to run the testbed, but not both.")
    if "epochs" in scenario.own_keys and not ends:
        warn("A scenario file's epochs do not end a live run; --set epochs=N does.")
    scenario = checked_for_live(scenario, origin.url)
    assert launch.out
    with begun_folder(scenario, launch.out, launch.resume, _MAY_CHANGE):
        controller = Controller(scenario, launch, service, log)
        controller.serve(
            origin,
            lambda _: WallClock(scenario.settings, controller.stop),
            scenario.epochs if ends else math.inf,
        )
        return live_result(scenario, launch.out, controller.journal, controller.facts)


@dataclass
class Controller:
    scenario: Scenario
    launch: Launch
    service: Service
    log: Callable[[str], None]
    stop: StopSignal = field(default_factory=StopSignal)
    facts: dict[str, Any] = field(default_factory=dict)  # For the summary.

    def __post_init__(self) -> None:
        assert self.launch.out
        self._out = self.launch.out.absolute()
        self._folder, self._is_steering = self._out / LIVE, False
        self.journal, self._supervisor = Journal(self._out), Supervisor(self._folder)

    def serve(
        self, origin: ServerAddress, pacer_for: Callable[[ServerAddress], Pacer], epochs: float
    ) -> None:
        """`pacer_for` is told where steering listens."""
        self.launch.progress("starting the caches", 0.0)
        try:
            with self._network(origin) as directory, closing(SidecarClient(directory.keepers)) as client:
                self._listen = ServerAddress.at_address(directory.listen)
                self._run_epochs(client, directory, pacer_for(self._listen), epochs)
        except KeyboardInterrupt:
            if not self.journal.epochs:
                raise

    @contextmanager
    def _network(self, origin: ServerAddress) -> Iterator[Directory]:
        supervisor, is_testbed = self._supervisor, self.service.is_testbed
        self._folder.mkdir(exist_ok=True)
        with ExitStack() as stack:
            ending = stack.enter_context(ExitStack())
            ending.callback(self._end_processes)
            was_steering = supervisor.is_running(STEERING)
            try:
                directory = set_up_network(self.scenario, self.service, origin, self._folder, supervisor)
                if is_testbed:
                    stack.enter_context(reaper(supervisor.processes(), self._folder))
                else:
                    stack.enter_context(supervisor.reviving([STEERING, SIDECARS], self.log))
                yield directory
            except Exception:
                if not is_testbed and (was_steering or self._is_steering):
                    ending.pop_all()
                    warn(
                        f"The caches and steering serve on. To take them over, add --out {self._out} --resume."
                    )
                raise

    def _end_processes(self) -> None:
        self._supervisor.end()
        # If nothing was served, the folder is free again.
        if not self.journal.epochs and not self._is_steering:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _run_epochs(self, client: SidecarClient, directory: Directory, pacer: Pacer, epochs: float) -> None:
        scenario, policy, table = for_agents(self.scenario)
        with warm_deployment(scenario, self.launch, [policy]) as deployment, self.stop.at_ctrl_c():
            self.facts |= deployment.hosting()
            world = LiveWorld(
                scenario, table, client, pacer, self._steer_by, self._fill_bps(), directory.networks
            )
            self.journal.open_for(world)
            (self._out / SUMMARY).unlink(missing_ok=True)
            if not self.service.is_testbed:
                deployment.progress.report = lambda *_: None  # It has no end to come nearer to.
            records = self._records(world, policy, deployment)
            while self.journal.epochs < epochs and self._goes_on(world) and (record := next(records, None)):
                self._tell_of(self.journal.enter(record, world))

    def _goes_on(self, world: LiveWorld) -> bool:
        return world.goes_on and not self.stop.is_asked

    def _records(self, world: LiveWorld, policy: Policy, deployment: Deployment) -> Iterator[Record]:
        """If other parties' stations are all cut off, the loop starts again and gives every agent a new chance."""
        while self._goes_on(world):
            anew = replace(deployment, drop_list=DropList())
            loop = ControlLoop(world.scenario, policy, anew, self.journal.checkpoints, with_bound=False)
            try:
                yield from drive(loop.after(self.journal.last), world)
            except NoStationLeft as error:
                if not deployment.outsiders:
                    raise
                warn(f"{error}. Steering keeps to the last plan, and all are asked again.")
                time.sleep(_ASK_AGAIN_S)

    def _tell_of(self, row: dict[str, Any]) -> None:
        if not self.service.is_testbed:
            self.log(
                f"epoch {row['epoch']}: {row['requests']:,} requests, "
                f"a hit ratio of {number(row['hit_ratio'])}, {number(row['origin_mb'])} MB from the origin"
            )

    def _fill_bps(self) -> Floats:
        """The testbed's seconds are not the trace's, so there only each step's allowance holds."""
        backhaul_bps, given_mbps = self.scenario.stations.backhaul_bps, self.scenario.settings.live.fill_mbps
        if given_mbps or self.service.is_testbed:
            return np.full(len(backhaul_bps), 1e6 * (given_mbps or math.inf))
        return _FILL_SHARE * backhaul_bps

    def _steer_by(self, plan: SteeringPlan) -> None:
        plan.write(self._folder / PLAN)
        if not self._is_steering:
            self._supervisor.wait_for(STEERING)
            self._is_steering = True
            self.launch.progress(f"steering at {self._listen.url}", 0.0)
            self.log(f"steering at {self._listen.url}; its status page is {self._listen.from_here.url}/-/")
