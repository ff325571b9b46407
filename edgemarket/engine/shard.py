"""A shard on its host: its stations, a delegate of each party, and its coordinator.

The coordinator plays the same protocols as a run's only one would. Like that one, it reads what its agents have written
at the end of the same round, which is why a shard is never spread over several hosts.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edgemarket import limits
from edgemarket.agents.base import Agent, create_agent
from edgemarket.agents.delegates import OperatorDelegate, ProviderDelegate, ProviderRelay
from edgemarket.arrays import Bools, Floats
from edgemarket.briefing.briefer import Briefer
from edgemarket.briefing.rules import StorageCut, rules_for
from edgemarket.briefing.setups import operator_setup, provider_setup, station_setups
from edgemarket.briefing.slices import briefer_of_slice, demand_in
from edgemarket.coordinator.capabilities import agree
from edgemarket.coordinator.communicator import ShardCommunicator
from edgemarket.coordinator.epoch import plan_epoch, settle
from edgemarket.coordinator.market.priority import PrioritySale
from edgemarket.coordinator.planning import Planning
from edgemarket.coordinator.rounds import NoValidAnswer, Rounds, addressed
from edgemarket.kernels.market.metering import MeterReading
from edgemarket.results.parts import plan_part, settlement_part, weights_part, with_listings
from edgemarket.results.record import summed_caches, summed_trades
from edgemarket.results.recording import read_settlement
from edgemarket.runtime.shard_mail import ShardMail, Written
from edgemarket.wire import host_pb2
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.codec import Body
from edgemarket.wire.mail import (
    COORDINATOR,
    OPERATOR,
    PROVIDER,
    ROOT,
    SHARD,
    STATION,
    WORLD,
    Letter,
    Post,
    index_of,
)


class Shard:
    def __init__(self, setup: pb.AgentSetup) -> None:
        self._address, self._station = setup.address, setup.shard.station
        self._briefer = briefer = briefer_of_slice(setup)
        undelegated = np.intersect1d(setup.shard.undelegated, briefer.roster.providers).tolist()
        self._relays = {one: ProviderRelay(PROVIDER + one, self._station) for one in undelegated}
        self._agents = {agent.address: agent for agent in self._create_agents(setup.shard)}
        bordering = addressed(SHARD, setup.shard.bordering)
        self._shards = ShardCommunicator(self._station, bordering, _on_border(briefer), bool(undelegated))
        self._roster = replace(briefer.roster, shards=self._shards)
        self.addresses = [setup.address, *addressed(STATION, self._station[self._roster.stations])]
        self.mail = ShardMail(setup.address, self._station, self._roster.operator_count, self._agents)
        self._incidents: list[pb.Incident] = []
        self._coordinator = self._coordinate()
        next(self._coordinator)

    def _create_agents(self, setup: pb.ShardSetup) -> Iterator[Agent]:
        briefer, scenario = self._briefer, self._briefer.scenario
        for number in briefer.roster.operators.tolist():
            delegate = operator_setup(scenario, number)
            delegate.operator.strategy.CopyFrom(pb.Plugin(name="fixed"))  # Its principal sets the reserve.
            yield OperatorDelegate(delegate)
        for number in briefer.roster.providers.tolist():
            yield self._relays.get(number) or ProviderDelegate(provider_setup(scenario, number))
        learns = setup.HasField("depth_bytes")
        snapshots = dict(zip(briefer.roster.to_stations, setup.snapshots, strict=True))
        score_class = setup.score_class if setup.HasField("score_class") else None
        packed = host_pb2.OpenRequest()  # In one message they take less memory than each in its own.
        for station in station_setups(
            briefer, score_class, setup.depth_bytes if learns else None, setup.operators_score
        ):
            station.snapshot = snapshots[station.address]
            if learns:
                station.station.learning.in_shard = True
            packed.agents.append(station.proto)
        yield from map(create_agent, map(pb.AgentSetup.of, packed.agents))

    def step(self, inboxes: dict[int, list[Letter]]) -> Written:
        """`inboxes` has what has come from outside, by the addresses of the whole run."""
        mail, own_letters = self.mail, inboxes.pop(self._address, [])
        inboxes = mail.collect(inboxes)
        for letter in map(mail.entering, own_letters):
            if letter.kind == "reserve":
                inboxes.setdefault(OPERATOR + index_of(letter.sender), []).append(letter)
            elif letter.kind != "wake":
                self._shards.deliver(letter)
        for address in sorted(inboxes):
            mail.dispatch(address, self._agents[address].step(inboxes.pop(address)))
        inbox = mail.take(COORDINATOR)
        for incident in (letter.body for letter in inbox if letter.kind == "incident"):
            self._incidents.append(pb.Incident(agent=incident.agent, cause=incident.cause))
        mail.dispatch(COORDINATOR, self._coordinator.send(inbox))
        if mail.is_busy or not self._shards.is_waiting:
            mail.dispatch(COORDINATOR, [Post((self._address,), pb.Wake())])
        return mail.leaving()

    def _coordinate(self) -> Rounds[None]:
        while True:
            try:
                yield from self._play_epoch((yield from self._shards.receive(ROOT)))
            except NoValidAnswer as failure:
                agents = list(map(self.mail.outer, failure.addresses))
                yield _to_root(pb.Unanswered(agent=agents, cause=str(failure)))

    def _play_epoch(self, call: pb.CallPlan) -> Rounds[None]:
        briefer, roster = self._briefer, self._roster
        cut = StorageCut(call.block_bytes, call.largest_block_bytes, call.district_size)
        capabilities = agree(roster, {}, has_endpoints=bool(briefer.settings.endpoints))
        rules = rules_for(briefer, call.catalogue, cut, capabilities, call.learning)
        planning = Planning(roster, rules, call.planner, self._incidents)
        yield from self._brief(call, capabilities.compact_messages)
        part = plan_part(
            (yield from plan_epoch(planning, call.with_routes, call.reuses_plan)),
            briefer,
            self._station,
            call,
        )
        part.gaps = planning.gaps
        if sale := planning.priority:
            part.weights = weights_part(sale.rates, roster.stations)
        yield _to_root(part)
        while isinstance(order := (yield from self._shards.receive(ROOT)), pb.Metered):
            assert sale
            yield from self._enter(order, sale)
        if sale:
            planning.trades = [(yield from sale.award(roster, self._by_station(order.new_bytes)[0]))]
        yield from self._settle(planning, call.catalogue.epoch, order)

    def _brief(self, call: pb.CallPlan, compact: bool) -> Rounds[None]:
        """Stations that learn have been told all that they need."""
        roster, catalogue = self._roster, call.catalogue
        for provider, ribbon in zip(call.provider.tolist(), call.ribbons, strict=True):
            self._relays[provider].ribbon = pb.Ribbon.of(ribbon)
        if call.learning:
            self.mail.dispatch(WORLD, [Post(roster.to_parties, catalogue)])
        else:
            rates = yield from self._shards.receive(WORLD)
            demand = demand_in(rates, len(catalogue.content), roster.provider_count)
            self.mail.dispatch(WORLD, self._briefer.news(demand, catalogue, call.planner, compact))
        yield []

    def _enter(self, metered: pb.Metered, sale: PrioritySale) -> Rounds[None]:
        yield from sale.enter(MeterReading._make(self._by_station(metered.reading)), metered.steps)
        yield _to_root(weights_part(sale.rates, self._roster.stations) if sale.is_paced else pb.Weights())

    def _by_station(self, own_rows: Floats) -> Floats:
        """Tables of stations x providers, from their rows for the stations that are up."""
        roster = self._roster
        own_rows = own_rows.reshape(-1, len(roster.stations), roster.provider_count)
        tables = np.zeros((len(own_rows), len(self._station), roster.provider_count))
        tables[:, roster.stations] = own_rows
        return tables

    def _settle(self, planning: Planning, epoch: int, call: pb.CallSettlement) -> Rounds[None]:
        settlement = read_settlement((yield from settle(planning, {})), planning, limits.CONTENTS)
        for incident in settlement.incidents:
            incident.agent = self.mail.outer(incident.agent)
        if call.with_listings:
            contents, place = np.unique(settlement.caches.content, return_inverse=True)
            yield _to_root(pb.CallContents(content=contents))
            facts: pb.ContentFacts = yield from self._shards.receive(ROOT)
            settlement = with_listings(settlement, self._briefer.scenario, epoch, place, facts)
            if call.sum_caches:
                settlement = settlement._replace(
                    caches=summed_caches(settlement.caches, facts.provider[place])
                )
        if call.sum_trades:
            settlement = settlement._replace(trades=summed_trades(settlement.trades))
        self._incidents, blocks = [], planning.blocks if call.with_blocks else pb.Blocks()
        yield _to_root(settlement_part(settlement, self._station, blocks))


def _to_root(body: Body) -> list[Post]:
    return [Post((ROOT,), body)]


def _on_border(briefer: Briefer) -> Bools:
    own, neighbours = briefer.topology.briefed, briefer.neighbours
    listener, speaker = np.repeat(np.arange(len(own)), list(map(len, neighbours))), np.concatenate(neighbours)
    crossing, on_border = own[listener] != own[speaker], np.zeros(len(own), bool)
    on_border[listener[crossing]] = on_border[speaker[crossing]] = True
    return on_border & own
