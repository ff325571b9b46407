"""Running one policy through its epochs, whatever fails.

An epoch is all or nothing. When a host is lost, every agent goes back to its snapshot from the end of the last
epoch and the epoch is run again. Agents are deterministic, so the result is the same.
"""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from edgemarket.coordinator.epoch import run_epoch
from edgemarket.coordinator.rounds import NoValidAnswer
from edgemarket.runs.bounds import lower_bound
from edgemarket.runs.briefing import Briefing
from edgemarket.runs.checkpoints import Checkpoints
from edgemarket.runs.launch import Deployment
from edgemarket.runs.record import Record, record_epoch
from edgemarket.runs.rules import rules_for
from edgemarket.runs.setups import agent_setups
from edgemarket.runs.topology import Topology
from edgemarket.runtime.hosts import HostLost, Loss
from edgemarket.runtime.switchboard import Switchboard
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import host_pb2
from edgemarket.wire.addresses import STATION

OnProgress = Callable[[str, float], None]  # What is going on, and the share of it that is done.


def no_progress(doing: str, done: float) -> None:
    """The default."""


@dataclass
class Controller:
    scenario: Scenario
    policy: str
    deployment: Deployment
    checkpoints: Checkpoints
    progress: OnProgress = no_progress
    with_bound: bool = True
    _records: list[Record] = field(default_factory=list)
    _topology: Topology | None = None
    _network: Switchboard | None = None

    def run(self) -> list[Record]:
        self._records = self.checkpoints.load()
        for record in self._records[-1:]:
            self.deployment.dropped |= {
                address: (epoch, cause) for address, epoch, cause in record.facts["dropped"]
            }
        for epoch in range(len(self._records), self.scenario.epochs):
            self._records.append(self._see_through(epoch))
            self.checkpoints.save(epoch, self._records[-1])
        return self._records

    def _see_through(self, epoch: int) -> Record:
        losses = Counter[tuple[int, Loss]]()
        dropped, restarts = self.deployment.dropped, 0
        while True:
            try:
                record = self._attempt(epoch)
                break
            except HostLost as lost:
                losses.update((host, lost.how) for host in lost.hosts)
                given_up = {host for (host, how), times in losses.items() if times >= how.value}
                failed = [address for address, host in self.deployment.host_of.items() if host in given_up]
                cause = str(lost)
            except NoValidAnswer as failure:
                failed = failure.addresses
                cause = str(failure)
            dropped |= dict.fromkeys(set(failed) - self._down(epoch), (epoch, cause))
            self._network = None
            restarts += 1
        record.facts["restarts"] = restarts
        record.facts["dropped"] = [[address, *why] for address, why in sorted(dropped.items())]
        return record

    def _down(self, epoch: int) -> frozenset[int]:
        scenario = self.scenario
        down = {address for address, (since, _) in self.deployment.dropped.items() if since <= epoch}
        for outage in scenario.settings.faults.outages:
            if outage.first_epoch <= epoch < (outage.return_epoch or scenario.epochs):
                down.update(scenario.agents_matching(outage.agent, "faults.outages"))
        return frozenset(down)

    def _attempt(self, epoch: int) -> Record:
        scenario = self.scenario
        down = self._down(epoch)
        began = time.perf_counter()

        def show(doing: str) -> None:
            self.progress(
                f"{self.policy}: epoch {epoch + 1} of {scenario.epochs}, {doing}", epoch / scenario.epochs
            )

        if self._topology is None or self._topology.down != down:
            self._topology = Topology(scenario, down)
            self._network = None
        briefing = Briefing(self._topology, epoch)
        rules = rules_for(briefing)
        before = self._last_snapshots(down)
        if self._network is None:
            show("waiting for the hosts")
            self._network = self._open(self._topology, before)
        ready = time.perf_counter()
        finished, traffic = self._network.play(
            run_epoch(
                self._topology.roster,
                rules,
                self.policy,
                detail=scenario.settings.flow.maps or scenario.traced,
            ),
            briefing.posts(with_names=":" in self.policy),
            on_round=lambda rounds: show(f"round {rounds}"),
        )
        control_s = time.perf_counter() - ready
        record = record_epoch(finished, briefing, traffic, before | finished.snapshots)
        record.facts.update(
            setup_s=ready - began,
            control_s=control_s,
            coordinator_s=control_s - traffic.hosts_s,
            block_bytes=rules.terms.block_bytes,
            least_waiting=lower_bound(briefing, record) if self.with_bound else None,
        )
        return record

    def _last_snapshots(self, down: frozenset[int]) -> dict[int, bytes]:
        """A station loses its cache while it is down. Providers and operators keep their books."""
        saved = self._records[-1].snapshots if self._records else {}
        return {
            address: state for address, state in saved.items() if address < STATION or address not in down
        }

    def _open(self, topology: Topology, snapshots: dict[int, bytes]) -> Switchboard:
        setups = agent_setups(topology, self.policy)
        settings = self.scenario.settings
        for setup in setups:
            setup.snapshot = snapshots.get(setup.address, b"")
        faults = host_pb2.LinkFaults(
            seed=settings.seed, **settings.faults.model_dump(include={"loss", "delay", "duplication"})
        )
        return Switchboard(self.deployment.hosts, setups, self.deployment.host_of, faults)
