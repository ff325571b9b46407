"""A station of the flow model: it routes its own zones' requests, and balances load with its neighbours."""

import numpy as np

from edgemarket.agents.agent import Refusal
from edgemarket.agents.stations.selling import SellingStation
from edgemarket.arrays import Floats, Ints
from edgemarket.models import association, congestion, radio, serving
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire import setup_pb2
from edgemarket.wire.addresses import COORDINATOR
from edgemarket.wire.packing import f64, i32, pack_f64, pack_i32

_HIGHEST_GUESS = 0.9  # A guessed load near 1 would set a wild price.


class FlowStation(SellingStation):
    def __init__(self, setup: setup_pb2.AgentSetup) -> None:
        super().__init__(setup)
        self._flow = setup.station.flow
        self._coupled = bool(self._flow.band)
        self._rate_bps = f64(self._flow.rate_bps).reshape(self.candidates.shape)
        self._backhaul_bps = f64(self._flow.backhaul_bps)
        self._recipients = [(address,) for address in self.row_of]
        self._report_to = (*self.audience, COORDINATOR)
        self._claimed: list[float] | None = None

    def weigh(self, share: Floats, bits: Floats) -> Floats:
        return bits

    def on_demand(self, sender: int, demand: pb.Demand) -> None:
        super().on_demand(sender, demand)
        self._total_bits = self.contents.shortlist.provider_bits.sum(axis=1)
        traffic_bps = float((self.rate_per_s * self._total_bits[self.taste]).sum())
        growth = traffic_bps / self.state.traffic_bps if self.state.traffic_bps else 1.0
        self._guess = min(self.state.load * growth, _HIGHEST_GUESS)
        self.state.traffic_bps = traffic_bps

    def on_begin(self, sender: int, begin: pb.Begin) -> None:
        """Start from the load that the last epoch ended with, grown with the traffic."""
        super().on_begin(sender, begin)
        self._strongest_only = begin.strongest_only
        self._mix = association.Mix(len(self.neighbours))
        # Lists, since neighbours' reports arrive one number at a time.
        self._load = [0.0] * len(self.neighbours)
        self._target = [0.0] * len(self.neighbours)
        if self._guess:
            self._load[0] = self._target[0] = self._guess
            self.send(self.audience, pb.LoadReport(load=self._guess, target=self._guess))
        self._survey()

    def on_blocks(self, sender: int, blocks: pb.Blocks) -> None:
        super().on_blocks(sender, blocks)
        self.price = congestion.prices(np.array(self._load))
        if self._coupled:
            self._survey()

    def on_associate(self, sender: int, order: pb.Associate) -> None:
        if self._coupled:
            self._survey()
        self._traffic = association.arrange(self.held, self.items.bits, self._total_bits)
        self._claim(self._mix.restart(self._own, self._traffic, np.array(self._load)), gap=0.0)

    def on_balance(self, sender: int, order: pb.Balance) -> None:
        step = order.step
        self._load = [
            now + step * (target - now) for now, target in zip(self._load, self._target, strict=True)
        ]
        self._mix.advance(step)
        if order.last:
            self.price = congestion.prices(np.array(self._load))
        else:
            self._claim(*self._mix.propose(self._own, self._traffic, np.array(self._load), order.plain))

    def _claim(self, claims: Floats, gap: float) -> None:
        self._gap = gap
        for row, (load, target) in enumerate(zip(*claims.tolist(), strict=True)):
            if load or target or not row:  # The claim on itself makes sure that it reports next round.
                self.send(self._recipients[row], pb.Claim(load=load, target=target))

    def on_claim(self, sender: int, claim: pb.Claim) -> None:
        self._claimed = self._claimed or [0.0, 0.0]
        self._claimed[0] += claim.load
        self._claimed[1] += claim.target

    def end_round(self) -> None:
        super().end_round()
        if self._claimed:
            self._load[0], self._target[0] = self._claimed
            self._claimed = None
            self.send(
                self._report_to, pb.LoadReport(load=self._load[0], target=self._target[0], gap=self._gap)
            )

    def on_load_report(self, sender: int, report: pb.LoadReport) -> None:
        row = self.row_of.get(sender)
        if row is None:
            raise Refusal("it is no neighbour")
        self._load[row], self._target[row] = report.load, report.target

    def on_measure(self, sender: int, measure: pb.Measure) -> None:
        mix, mix_price = self._mix.responses
        provider_waiting, sums = self.follow_requests(
            mix, mix_price, congestion.stretches(np.array(self._load))
        )
        outcome = self.outcome(provider_waiting, sums.zone_waiting, sums.hits.sum(), sums.missed_bits)
        outcome.load = self.state.load = self._load[0]
        if measure.detail:
            asked = self._own.rate_per_s
            outcome.zone_delay_s = pack_f64(sums.zone_waiting / np.where(asked > 0, asked, np.inf))
            outcome.mix_weight = pack_f64(mix)
            outcome.mix_price = pack_f64(mix_price)
            outcome.rate_bps = pack_f64(self._rate_bps[: self.own_zones])
            outcome.coverage = pack_i32(self._coverage()) if self._flow.maps else b""
        self.report(outcome)

    def _coverage(self) -> Ints:
        """The station that serves the start of each content in each of its own zones."""
        starts = self.items.pieces.start_byte == 0
        first_item = np.empty(self.contents.count, np.int64)
        first_item[self.items.pieces.content[starts]] = self.items.item_of_piece[starts]
        return self.neighbours[serving.coverage(self._own, self.price, self.held.take(first_item, axis=1))]

    def _survey(self) -> None:
        """Work out the seconds a bit takes from each candidate: (5), under (9) if loads are coupled."""
        flow, station = self._flow, self.candidates
        if self._coupled and len(station):
            heard = i32(flow.heard).reshape(len(station), -1)
            activity = np.minimum(self._load, 1.0)[heard]
            power_mw = f64(flow.power_mw).reshape(heard.shape)
            rate_bps = radio.rates_bps(
                power_mw, i32(flow.band)[heard], activity, flow.bandwidth_hz, flow.noise_mw
            )
            self._rate_bps = rate_bps[:, : station.shape[1]]
        if self._strongest_only:
            station = np.where(np.arange(station.shape[1]) == 0, station, -1)
        hit_s, miss_s = radio.bit_times_s(
            np.where(station >= 0, self._rate_bps, 1.0), self._backhaul_bps[station]
        )
        self.reach = serving.Reach(self.rate_per_s, self.taste, station, hit_s, miss_s)
        self._own = self.reach.first(self.own_zones)
