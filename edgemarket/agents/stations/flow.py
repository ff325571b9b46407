"""A station of the flow model: it routes its own zones' requests, and balances load with its neighbours."""

import numpy as np

from edgemarket.agents.agent import Refusal
from edgemarket.agents.stations.cache import Cache
from edgemarket.agents.stations.catchment import Catchment, candidates_of
from edgemarket.agents.stations.seller import selling_parts
from edgemarket.agents.stations.site import Site
from edgemarket.arrays import Floats, Ints
from edgemarket.models import association, congestion, radio, serving
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire.addresses import COORDINATOR
from edgemarket.wire.packing import f64, i32, pack_f64, pack_i32

_HIGHEST_GUESS = 0.9  # A guessed load near 1 would set a wild price.
_NO_TRAFFIC = association.Traffic(np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0), bool), np.zeros((0, 0)))


def parts(site: Site) -> tuple[object, ...]:
    router = FlowRouter(site, Cache(site))
    return *selling_parts(site, router.catchment), router


class FlowRouter:
    def __init__(self, site: Site, cache: Cache) -> None:
        self._site, self._cache, self._flow = site, cache, site.setup.flow
        self._row_of, self._outbox = site.row_of, site.outbox
        self._coupled = bool(self._flow.band)
        self._candidates = candidates_of(site)
        self._rate_bps = f64(self._flow.rate_bps).reshape(self._candidates.shape)
        self._recipients = [(address,) for address in site.row_of]
        self._report_to = (*site.audience, COORDINATOR)
        self._total_bits = site.shortlist.provider_bits.sum(axis=1)
        self._traffic_bps = float((site.rate_per_s * self._total_bits[site.taste]).sum())
        self._strongest_only = False
        # Lists, since neighbours' reports arrive one number at a time.
        self._load = [0.0] * len(site.neighbours)
        self._target = [0.0] * len(site.neighbours)
        self._claimed: tuple[float, float] | None = None
        self._gap = 0.0
        self._mix = association.Mix(len(site.neighbours))
        self._traffic = _NO_TRAFFIC
        self.catchment = Catchment(site, cache, self._survey(), by_bit=True)
        self._own = self.catchment.reach.first(site.own_zones)

    def on_begin(self, sender: int, begin: pb.Begin) -> None:
        """Start from the load that the last epoch ended with, grown with the traffic."""
        site, memory = self._site, self._site.memory
        growth = self._traffic_bps / memory.traffic_bps if memory.traffic_bps else 1.0
        guess = min(memory.load * growth, _HIGHEST_GUESS)
        self._load = [guess] + [0.0] * (len(site.neighbours) - 1)
        self._target = self._load.copy()
        self._mix = association.Mix(len(site.neighbours))
        if guess:
            self._outbox.send(site.audience, pb.LoadReport(load=guess, target=guess))
        if self._coupled or begin.strongest_only != self._strongest_only:
            self._strongest_only = begin.strongest_only
            self._survey_again()

    def on_blocks(self, sender: int, blocks: pb.Blocks) -> None:
        self.catchment.price = congestion.prices(np.array(self._load))
        if self._coupled:
            self._survey_again()

    def on_associate(self, sender: int, order: pb.Associate) -> None:
        if self._coupled:
            self._survey_again()
        self._traffic = association.arrange(self._cache.held, self._cache.items.bits, self._total_bits)
        self._claim(self._mix.restart(self._own, self._traffic, np.array(self._load)), gap=0.0)

    def on_balance(self, sender: int, order: pb.Balance) -> None:
        step = order.step
        self._load = [
            now + step * (target - now) for now, target in zip(self._load, self._target, strict=True)
        ]
        self._mix.advance(step)
        if order.last:
            self.catchment.price = congestion.prices(np.array(self._load))
        else:
            self._claim(*self._mix.propose(self._own, self._traffic, np.array(self._load), order.plain))

    def _claim(self, claims: Floats, gap: float) -> None:
        self._gap, send = gap, self._outbox.send
        for row, (load, target) in enumerate(zip(*claims.tolist(), strict=True)):
            if load or target or not row:  # The claim on itself makes sure that it reports next round.
                send(self._recipients[row], pb.Claim(load=load, target=target))

    def on_claim(self, sender: int, claim: pb.Claim) -> None:
        if not self._claimed:
            self._outbox.later.append(self._report_load)
        load, target = self._claimed or (0.0, 0.0)
        self._claimed = load + claim.load, target + claim.target

    def _report_load(self) -> None:
        assert self._claimed
        self._load[0], self._target[0] = load, target = self._claimed
        self._claimed = None
        self._outbox.send(self._report_to, pb.LoadReport(load=load, target=target, gap=self._gap))

    def on_load_report(self, sender: int, report: pb.LoadReport) -> None:
        row = self._row_of.get(sender)
        if row is None:
            raise Refusal("it is no neighbour")
        self._load[row], self._target[row] = report.load, report.target

    def on_measure(self, sender: int, measure: pb.Measure) -> None:
        mix, mix_price = self._mix.responses
        outcome, waiting = self.catchment.measure(mix, mix_price, congestion.stretches(np.array(self._load)))
        outcome.load = self._load[0]
        if measure.detail:
            asked = self._own.rate_per_s
            outcome.zone_delay_s = pack_f64(waiting / np.where(asked > 0, asked, np.inf))
            outcome.mix_weight = pack_f64(mix)
            outcome.mix_price = pack_f64(mix_price)
            outcome.rate_bps = pack_f64(self._rate_bps[: self._site.own_zones])
            outcome.coverage = pack_i32(self._coverage()) if self._flow.maps else b""
        self._outbox.report(outcome)

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        self._site.memory.load, self._site.memory.traffic_bps = self._load[0], self._traffic_bps

    def _coverage(self) -> Ints:
        """The station that serves the start of each content in each of its own zones."""
        items = self._cache.items
        starts = items.pieces.start_byte == 0
        first_item = np.empty(self._site.contents.count, np.int64)
        first_item[items.pieces.content[starts]] = items.item_of_piece[starts]
        held = self._cache.held.take(first_item, axis=1)
        return self._site.neighbours[serving.coverage(self._own, self.catchment.price, held)]

    def _survey_again(self) -> None:
        self.catchment.reach = self._survey()
        self._own = self.catchment.reach.first(self._site.own_zones)

    def _survey(self) -> serving.Reach:
        """Work out the seconds a bit takes from each candidate: (5), under (9) if loads are coupled."""
        flow, station = self._flow, self._candidates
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
            np.where(station >= 0, self._rate_bps, 1.0), f64(flow.backhaul_bps)[station]
        )
        return serving.Reach(self._site.rate_per_s, self._site.taste, station, hit_s, miss_s)
