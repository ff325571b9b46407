"""Running one policy through its epochs, whatever fails.

An epoch is all or nothing. When a host is lost, every agent goes back to its snapshot from the end of the last
epoch and the epoch is run again. Agents are deterministic, so the result is the same.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from edgemarket.briefing.briefer import Briefer, briefer_for
from edgemarket.briefing.learning import set_up_learning
from edgemarket.briefing.setups import agent_setups
from edgemarket.coordinator.rounds import NoValidAnswer
from edgemarket.errors import RunError
from edgemarket.results.abridging import abridged
from edgemarket.results.bounds import lower_bound
from edgemarket.results.record import Effort, Record
from edgemarket.results.recording import record_epoch
from edgemarket.runs.checkpoints import Checkpoints
from edgemarket.runs.conversation import Conversation
from edgemarket.runs.deployment import Deployment
from edgemarket.runs.patience import Patience
from edgemarket.runtime.hosts import HostLost
from edgemarket.runtime.switchboard import MailLog, Switchboard
from edgemarket.wire import host_pb2
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import STATION
from edgemarket.worlds.world import WatchedWorld, World


class NoStationLeft(RunError):
    """All have been dropped. The epoch may be tried again."""


@dataclass
class EpochLoop:
    world: World
    deployment: Deployment
    checkpoints: Checkpoints
    with_bound: bool = True
    name: str = ""  # The policy as the user named it.
    _last: Record | None = None
    _briefer: Briefer | None = None
    _switchboard: Switchboard | None = None

    def run(self, note: Callable[[Record], None] | None = None) -> list[Record]:
        """Only `note` is shown each record whole. Those returned have sums in place of very long tables."""
        scenario, saved, records = self.world.scenario, self.checkpoints.epochs, list[Record]()
        self.go_on_from(self.checkpoints.load(saved - 1) if saved else None)
        for epoch in range(scenario.epochs):
            record = self.checkpoints.load(epoch) if epoch < saved else self.next_record()
            self.world.carry_out(record)
            if note:
                note(record)
            record = abridged(record, scenario.contents.provider)
            if epoch >= saved - 1:
                self._last = record
            # Only the last snapshots are ever needed again.
            records[-1:] = [*(replace(one, snapshots={}) for one in records[-1:]), record]
        return records

    def go_on_from(self, last: Record | None) -> None:
        self._last = last
        self.deployment.absences.begin_policy(last.dropped if last else ())

    def next_record(self) -> Record:
        self._last = self._attempt_until_done(self._last.epoch + 1 if self._last else 0)
        self.checkpoints.save(self._last)
        return self._last

    def _attempt_until_done(self, epoch: int) -> Record:
        deployment, restarts = self.deployment, 0
        patience = Patience(self.world.scenario.settings.faults.deadline_s, deployment.status.show)
        deployment.call_roll(epoch)
        while True:
            try:
                return self._attempt(epoch, restarts)
            except HostLost as lost:
                for host, cause in patience.bear(lost).items():
                    self._drop(deployment.agents_on(host), epoch, cause)
            except NoValidAnswer as failure:
                self._drop(failure.addresses, epoch, str(failure))
            self._switchboard = None
            restarts += 1

    def _drop(self, addresses: list[int], epoch: int, cause: str) -> None:
        self.deployment.absences.drop(set(addresses) - self._down(epoch), epoch, cause)
        if self._down(epoch).issuperset(range(STATION, STATION + len(self.world.scenario.stations))):
            raise NoStationLeft(f"Every station is down. The last was dropped for this: {cause}")

    def _down(self, epoch: int) -> frozenset[int]:
        scenario, down = self.world.scenario, self.deployment.absences.down(epoch)
        for outage in scenario.settings.faults.outages:
            if outage.first_epoch <= epoch < (outage.return_epoch or math.inf):
                down.update(scenario.agents_matching(outage.agent, "faults.outages"))
        return frozenset(down)

    def _attempt(self, epoch: int, restarts: int) -> Record:
        world, scenario, name = self.world, self.world.scenario, self.name or self.world.policy
        down, began = self._down(epoch), time.perf_counter()

        def show(doing: str, share_done: float = 0.0) -> None:
            self.deployment.status.show(
                f"{name}: epoch {epoch + 1} of {scenario.epochs}, {doing}",
                (epoch + share_done) / scenario.epochs,
            )

        if self._briefer is None or self._briefer.topology.down != down:
            self._briefer, self._switchboard = briefer_for(scenario, down), None
        briefer, snapshots = self._briefer, self._last_snapshots(down)
        if self._switchboard is None:
            show("waiting for the hosts")
            self._switchboard = self._open(briefer, snapshots)
        talk = Conversation(
            self._switchboard,
            briefer,
            world.policy,
            lambda rounds, share_done: show(f"round {rounds}", share_done),
            self.deployment.outsiders,
        )
        log, seen = talk.log, None
        if isinstance(world, WatchedWorld) and self._can_learn(briefer, log):
            ready = time.perf_counter()
            finished = talk.learned(world.watch(briefer, epoch), epoch)
        else:
            seen = world.observe(briefer, epoch)
            ready = time.perf_counter()
            finished = talk.told(seen, world.needs_routes)
        show("recording", talk.headway.limit)
        effort = Effort(
            log.rounds, log.resends, restarts, ready - began, talk.control_s, talk.control_s - log.hosts_s
        )
        record = record_epoch(finished, briefer, log, effort, self.deployment.absences.listed(), snapshots)
        return replace(
            record, least_waiting=lower_bound(briefer, seen, record) if seen and self.with_bound else None
        )

    def _can_learn(self, briefer: Briefer, log: MailLog) -> bool:
        roster, deployment = briefer.roster, self.deployment
        for agent in roster.to_operators + roster.to_stations:
            if deployment.host_of[agent] in deployment.hosts.outdated:
                cause = "it is of a release that cannot learn, so stations were given a forecast"
                log.incidents.append(pb.Incident(agent=agent, cause=cause))
                return False
        return True

    def _last_snapshots(self, down: frozenset[int]) -> dict[int, bytes]:
        """A station loses its cache while it is down. Providers and operators keep their books."""
        saved = self._last.snapshots if self._last else {}
        return {agent: state for agent, state in saved.items() if agent < STATION or agent not in down}

    def _open(self, briefer: Briefer, snapshots: dict[int, bytes]) -> Switchboard:
        setups, settings = agent_setups(briefer, self.world.policy), briefer.settings
        if isinstance(self.world, WatchedWorld):
            set_up_learning(briefer, setups)
        for setup in setups:
            setup.snapshot = snapshots.get(setup.address, b"")
        faults = host_pb2.LinkFaults(
            seed=settings.seed, **settings.faults.model_dump(include={"loss", "delay", "duplication"})
        )
        job = f"{self.deployment.name}-{self.name or self.world.policy}"
        return Switchboard(self.deployment.hosts, setups, self.deployment.host_of, faults, job)
