"""Running one policy through its epochs, whatever fails.

An epoch is all or nothing. When a host is lost, every agent goes back to its snapshot from the end of the last
epoch and the epoch is run again. Agents are deterministic, so the result is the same.
"""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from edgemarket.coordinator.epoch import run_epoch
from edgemarket.coordinator.rounds import Silence
from edgemarket.runs.bounds import lower_bound
from edgemarket.runs.briefing import Briefing
from edgemarket.runs.checkpoints import Checkpoints
from edgemarket.runs.launch import Deployment
from edgemarket.runs.record import Record, record_epoch
from edgemarket.runs.rules import rules_for
from edgemarket.runs.setups import agent_setups
from edgemarket.runs.topology import Topology
from edgemarket.runtime.hosts import HostLost
from edgemarket.runtime.network import Network
from edgemarket.scenario.scenario import Scenario
from edgemarket.wire import host_pb2
from edgemarket.wire.addresses import STATION

Progress = Callable[[str, float], None]  # What is going on, and the share of it that is done.

# Within one epoch, a host is given up after this many deaths, or two silences.
_DEATHS = 10


def no_progress(doing: str, done: float) -> None:
    """The default."""


@dataclass
class Controller:
    scenario: Scenario
    policy: str
    deployment: Deployment
    checkpoints: Checkpoints
    progress: Progress = no_progress
    with_bound: bool = True
    _records: list[Record] = field(default_factory=list)
    _topology: Topology | None = None
    _network: Network | None = None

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
        strikes, restarts, dropped = Counter[int](), 0, self.deployment.dropped
        while True:
            try:
                record = self._attempt(epoch)
            except HostLost as lost:
                strikes.update(dict.fromkeys(lost.hosts, _DEATHS // 2 if lost.silent else 1))
                failed = [
                    address for address, host in self.deployment.host_of.items() if strikes[host] >= _DEATHS
                ]
                cause = str(lost)
            except Silence as silence:
                failed, cause = silence.addresses, str(silence)
            else:
                record.facts.update(
                    restarts=restarts, dropped=[[address, *why] for address, why in sorted(dropped.items())]
                )
                return record
            dropped |= {address: (epoch, cause) for address in failed if address not in self._down(epoch)}
            self._network, restarts = None, restarts + 1

    def _down(self, epoch: int) -> frozenset[int]:
        scenario = self.scenario
        down = {address for address, (since, _) in self.deployment.dropped.items() if since <= epoch}
        for outage in scenario.settings.faults.outages:
            if outage.first_epoch <= epoch < (outage.return_epoch or scenario.epochs):
                down.update(scenario.agents_matching(outage.agent, "faults.outages"))
        return frozenset(down)

    def _attempt(self, epoch: int) -> Record:
        scenario, down, began = self.scenario, self._down(epoch), time.perf_counter()

        def show(rounds: int) -> None:
            self.progress(
                f"{self.policy}: epoch {epoch + 1} of {scenario.epochs}, round {rounds}",
                epoch / scenario.epochs,
            )

        show(0)
        if self._topology is None or self._topology.down != down:
            self._topology, self._network = Topology(scenario, down), None
        briefing = Briefing(self._topology, epoch)
        rules = rules_for(briefing)
        # A station loses its cache while it is down. Providers and operators keep their books.
        before = self._records[-1].snapshots if self._records else {}
        before = {
            address: state for address, state in before.items() if address < STATION or address not in down
        }
        self._network = self._network or self._open(self._topology, before)
        ready = time.perf_counter()
        protocol = run_epoch(
            self._topology.cast, rules, self.policy, detail=scenario.settings.flow.maps or scenario.traced
        )
        finished, traffic = self._network.play(protocol, briefing.posts(with_names=":" in self.policy), show)
        control_s = time.perf_counter() - ready
        record = record_epoch(finished, briefing, traffic, before | finished.snapshots)
        record.facts.update(
            setup_s=ready - began,
            control_s=control_s,
            coordinator_s=control_s - traffic.hosts_s,
            block_bytes=rules.market.block_bytes,
            least_waiting=lower_bound(briefing, record) if self.with_bound else None,
        )
        return record

    def _open(self, topology: Topology, snapshots: dict[int, bytes]) -> Network:
        setups, settings = agent_setups(topology, self.policy), self.scenario.settings
        for setup in setups:
            setup.snapshot = snapshots.get(setup.address, b"")
        faults = host_pb2.LinkFaults(
            seed=settings.seed, **settings.faults.model_dump(include={"loss", "delay", "duplication"})
        )
        return Network(self.deployment.hosts, setups, self.deployment.host_of, faults)
