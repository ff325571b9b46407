"""Running one policy through its epochs, whatever fails.

An epoch is all or nothing. When a host is lost, every agent goes back to its snapshot from the end of the last
epoch and the epoch is run again. Agents are deterministic, so the result is the same.
"""

import time
from collections import Counter
from dataclasses import dataclass, field, replace

from edgemarket.briefing.briefer import Briefer, briefer_for
from edgemarket.briefing.rules import rules_for
from edgemarket.briefing.setups import agent_setups
from edgemarket.coordinator.epoch import run_epoch
from edgemarket.coordinator.rounds import NoValidAnswer
from edgemarket.results.bounds import lower_bound
from edgemarket.results.record import Effort, Record
from edgemarket.results.recording import record_epoch
from edgemarket.runs.checkpoints import Checkpoints
from edgemarket.runs.launch import Deployment
from edgemarket.runtime.hosts import HostLost, Loss
from edgemarket.runtime.switchboard import Switchboard
from edgemarket.wire import host_pb2
from edgemarket.wire.addresses import STATION
from edgemarket.worlds.world import World


@dataclass
class EpochLoop:
    world: World
    deployment: Deployment
    checkpoints: Checkpoints
    with_bound: bool = True
    _records: list[Record] = field(default_factory=list)
    _briefer: Briefer | None = None
    _switchboard: Switchboard | None = None

    def run(self) -> list[Record]:
        self._records = self.checkpoints.load()
        for record in self._records[-1:]:
            self.deployment.dropped |= {one.address: one for one in record.dropped}
        for epoch in range(self.world.scenario.epochs):
            if epoch == len(self._records):
                self._records.append(self._attempt_until_done(epoch))
                self.checkpoints.save(self._records[epoch])
            self.world.carry_out(self._records[epoch])
        return self._records

    def _attempt_until_done(self, epoch: int) -> Record:
        losses, restarts = Counter[tuple[int, Loss]](), 0
        while True:
            try:
                return self._attempt(epoch, restarts)
            except HostLost as lost:
                losses.update((host, lost.how) for host in lost.hosts)
                given_up = {host for (host, how), times in losses.items() if times >= how.value}
                failed = [address for address, host in self.deployment.host_of.items() if host in given_up]
                cause = str(lost)
            except NoValidAnswer as failure:
                failed = failure.addresses
                cause = str(failure)
            self.deployment.drop(set(failed) - self._down(epoch), epoch, cause)
            self._switchboard = None
            restarts += 1

    def _down(self, epoch: int) -> frozenset[int]:
        scenario = self.world.scenario
        down = {one.address for one in self.deployment.dropped.values() if one.first_epoch <= epoch}
        for outage in scenario.settings.faults.outages:
            if outage.first_epoch <= epoch < (outage.return_epoch or scenario.epochs):
                down.update(scenario.agents_matching(outage.agent, "faults.outages"))
        return frozenset(down)

    def _attempt(self, epoch: int, restarts: int) -> Record:
        world, scenario, policy = self.world, self.world.scenario, self.world.policy
        down, progress = self._down(epoch), self.deployment.launch.progress
        began = time.perf_counter()

        def show(doing: str) -> None:
            progress(f"{policy}: epoch {epoch + 1} of {scenario.epochs}, {doing}", epoch / scenario.epochs)

        if self._briefer is None or self._briefer.topology.down != down:
            self._briefer, self._switchboard = briefer_for(scenario, down), None
        briefer = self._briefer
        seen = world.observe(briefer, epoch)
        rules = rules_for(briefer, seen)
        snapshots = self._last_snapshots(down)
        if self._switchboard is None:
            show("waiting for the hosts")
            self._switchboard = self._open(briefer, snapshots)
        ready = time.perf_counter()
        finished, log = self._switchboard.play(
            run_epoch(briefer.roster, rules, policy, world.needs_routes),
            list(briefer.news(seen, with_names=":" in policy)),
            on_round=lambda rounds: show(f"round {rounds}"),
        )
        control_s = time.perf_counter() - ready
        effort = Effort(log.rounds, log.resends, restarts, ready - began, control_s, control_s - log.hosts_s)
        dropped = sorted(self.deployment.dropped.values())
        record = record_epoch(finished, briefer, seen, log, effort, dropped, snapshots, world.needs_routes)
        bound = lower_bound(briefer, seen, record) if self.with_bound else None
        return replace(record, least_waiting=bound)

    def _last_snapshots(self, down: frozenset[int]) -> dict[int, bytes]:
        """A station loses its cache while it is down. Providers and operators keep their books."""
        saved = self._records[-1].snapshots if self._records else {}
        return {agent: state for agent, state in saved.items() if agent < STATION or agent not in down}

    def _open(self, briefer: Briefer, snapshots: dict[int, bytes]) -> Switchboard:
        setups, settings = agent_setups(briefer, self.world.policy), briefer.settings
        for setup in setups:
            setup.snapshot = snapshots.get(setup.address, b"")
        faults = host_pb2.LinkFaults(
            seed=settings.seed, **settings.faults.model_dump(include={"loss", "delay", "duplication"})
        )
        return Switchboard(self.deployment.hosts, setups, self.deployment.host_of, faults)
