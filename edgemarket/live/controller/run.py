"""A live run from start to stop."""

import math
import os
import shutil
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from edgemarket.arrays import Floats
from edgemarket.briefing.policy import Policy
from edgemarket.engine.deployment import Deployment, Launch
from edgemarket.engine.loop import ControlLoop, NoStationLeft, drive
from edgemarket.engine.recovery import DropList
from edgemarket.engine.run import warm_deployment
from edgemarket.engine.workspace import as_begun, begun_folder, check_unchanged
from edgemarket.errors import InputError, RunError, warn
from edgemarket.live.controller.clock import StopSignal, WallClock, shielded_children
from edgemarket.live.controller.journal import Journal, live_result
from edgemarket.live.controller.local_caches import SIDECARS
from edgemarket.live.controller.network import STEERING, Service, check_network, set_up_network
from edgemarket.live.controller.scenarios import checked_for_live, for_agents
from edgemarket.live.controller.supervisor import Supervisor
from edgemarket.live.controller.world import LiveWorld, Pacer
from edgemarket.live.sidecar.client import SidecarClient
from edgemarket.live.steering.plan import LIVE, PLAN, Directory, SteeringPlan
from edgemarket.results.display.wording import number
from edgemarket.results.folder import SUMMARY, Result
from edgemarket.results.record import Record
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import LiveSettings
from edgemarket.system.network import ServerAddress
from edgemarket.system.processes import reaper
from edgemarket.system.reloading import handling, reload_process
from edgemarket.system.storage import make_private

_MAY_CHANGE = ("epochs", *(f"live.{key}" for key in LiveSettings.model_fields))
_FILL_SHARE = 0.25  # Of a station's backhaul.
_ASK_AGAIN_S = 1


def run_live(
    scenario: Scenario,
    launch: Launch,
    service: Service,
    origin: ServerAddress,
    ends: bool,
    log: Callable[[str], None],
    read_again: Callable[[], Scenario],
) -> Result:
    """Until it is stopped, or if it `ends`, for the scenario's epochs. At SIGHUP the command starts again."""
    if scenario.traced:
        raise InputError("Give --origin to serve real users, or a trace to run the testbed, but not both.")
    if "epochs" in scenario.own_keys and not ends:
        warn("A scenario file's epochs do not end a live run; --set epochs=N does.")
    scenario = checked_for_live(scenario, origin.url)
    out = launch.out
    assert out

    def check_reload() -> None:
        anew = checked_for_live(as_begun(read_again(), replace(launch, resume=True)), origin.url)
        check_unchanged(out, anew, _MAY_CHANGE)
        check_network(anew, service)

    stop = StopSignal(check_reload)
    with handling(signal.SIGHUP, stop.ask_reload), begun_folder(scenario, out, launch.resume, _MAY_CHANGE):
        for path in (out, *out.glob("*.*"), out / LIVE):  # Their URLs may have tokens.
            make_private(path)
        controller = Controller(scenario, launch, service, log, stop)
        controller.serve(
            origin, lambda _: WallClock(scenario.settings, stop), scenario.epochs if ends else math.inf
        )
        if stop.is_for_reload:
            log("reloading; the caches and steering serve on")
            reload_process([f"--out={out}", "--resume"])
        return live_result(scenario, out, controller.journal, controller.facts)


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
        self.journal, self._supervisor = Journal(self._out, self.scenario), Supervisor(self._folder)

    def serve(
        self, origin: ServerAddress, pacer_for: Callable[[ServerAddress], Pacer], epochs: float
    ) -> None:
        """`pacer_for` is told where steering listens."""
        self.launch.progress("starting the caches", 0.0)
        try:
            with self._network(origin) as directory, closing(SidecarClient(directory.keepers)) as client:
                self._listen = directory.address
                self._run_epochs(client, directory, pacer_for(self._listen), epochs)
        except KeyboardInterrupt:
            self.stop.is_for_reload = False
            if not self.journal.epochs:
                raise

    @contextmanager
    def _network(self, origin: ServerAddress) -> Iterator[Directory]:
        supervisor, stop = self._supervisor, self.stop
        set_up = partial(set_up_network, self.scenario, self.service, origin, self._folder, supervisor)
        self._folder.mkdir(exist_ok=True)
        with ExitStack() as ending:
            ending.callback(self._end_processes)
            serves = any(map(supervisor.is_running, (STEERING, SIDECARS)))
            is_earlier = supervisor.is_of_earlier_release(STEERING)
            try:
                directory = self._as_it_runs() if is_earlier else set_up()
                with (
                    reaper(supervisor.processes(), self._folder)
                    if self.service.is_testbed
                    else supervisor.watching(partial(self._look_after, is_earlier), self.log)
                ):
                    yield directory
                if stop.is_for_reload:
                    if is_earlier:
                        set_up()
                    ending.pop_all()
            except Exception as error:
                if stop.is_asked and not stop.is_for_reload and isinstance(error, RunError):
                    warn(f"The last epoch could not be settled, so its trades are void. {error}")
                    return
                if not self.service.is_testbed and (serves or self._is_steering):
                    ending.pop_all()
                    warn(
                        f"The caches and steering serve on. To take them over, add --out {self._out} --resume."
                    )
                raise

    def _as_it_runs(self) -> Directory:
        warn(
            "Steering and the caches are of an earlier release, and are left as they run so that no request fails. "
            f"To replace them, for which steering closes its port for a few seconds: kill -HUP {os.getpid()}"
        )
        return Directory.read(self._folder)

    def _look_after(self, is_earlier: bool) -> None:
        if self.stop.is_asked:
            return
        self._supervisor.revive(self.log)
        if is_earlier and any(map(self._supervisor.has_died, (STEERING, SIDECARS))):
            self.stop.ask_reload()

    def _end_processes(self) -> None:
        self._supervisor.end()
        # If nothing was served, the folder is free again.
        if not self.journal.epochs and not self._is_steering:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _run_epochs(self, client: SidecarClient, directory: Directory, pacer: Pacer, epochs: float) -> None:
        scenario, policy, table = for_agents(self.scenario, self.journal.url_rows)
        with (
            nullcontext() if self.service.is_testbed else shielded_children(),
            warm_deployment(scenario, self.launch, [policy]) as deployment,
            self.stop.at_ctrl_c(),
        ):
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
                self._tell_of(self.journal.enter(record, world), world.so_far.unlearned_requests)

    def _goes_on(self, world: LiveWorld) -> bool:
        return world.goes_on and not self.stop.is_due()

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

    def _tell_of(self, row: dict[str, Any], unlearned_requests: int) -> None:
        if unlearned_requests:
            warn(
                f"In epoch {row['epoch']}, {unlearned_requests:,} requests for the least popular new URLs were not "
                f"learned from. Raise live.urls, or shorten epoch_s."
            )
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
