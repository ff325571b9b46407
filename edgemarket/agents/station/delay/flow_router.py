"""The flow model's router: it routes the requests of its own zones, and balances load with its neighbours."""

from functools import cache

import numpy as np

from edgemarket.agents.base import Refusal
from edgemarket.agents.station.cache import Cache
from edgemarket.agents.station.delay.service_area import NO_LIMIT, ServiceArea, candidates_of
from edgemarket.agents.station.site import Site
from edgemarket.arrays import Floats, Ints
from edgemarket.kernels.delay import association, congestion, radio, serving
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import COORDINATOR

_HIGHEST_GUESS = 0.9  # A guessed load near 1 would set a wild price.
# Of the time that a link's users leave free, `market` prefetches in no more than this. If they leave none, it may
# still take a little of the link, since better caches are the cure.
_SHARE_OF_SPARE, _SHARE_OF_FULL = 0.5, 0.1


def prefetch_share(load: float) -> float:
    """How much of a link `market` may order, if users load it so."""
    return _SHARE_OF_SPARE * (1 - load) if load < 1 else _SHARE_OF_FULL


@cache
def _only(address: int) -> tuple[int]:
    """One for all the stations of a host."""
    return (address,)


class FlowRouter:
    def __init__(self, site: Site, cache: Cache, hubs: int = 0) -> None:
        self._site, self._cache, self._flow = site, cache, site.setup.flow
        self._row_of, self._outbox = site.row_of, site.outbox
        self._coupled = self._flow.HasField("band")
        self._candidates = candidates_of(site)
        self._coupled_rate_bps: Floats | None = None
        self._recipients = list(map(_only, site.row_of))
        self._report_to = (*site.audience, COORDINATOR)
        self._traffic_bps = float((site.rate_per_s * site.shortlist.request_bits[site.taste]).sum())
        self._strongest_only = False
        # By neighbour, then by hub. Lists, since reports arrive one number at a time.
        self._load = [0.0] * (len(site.neighbours) + hubs)
        self._target = self._load.copy()
        self._claimed: tuple[float, float] | None = None
        self._report = pb.LoadReport()
        self._mix = association.Mix(len(self._load))
        self._respond: association.Respond | None = None
        self.area = self._new_area()

    @property
    def _rate_bps(self) -> Floats:
        if self._coupled_rate_bps is None:
            return self._flow.rate_bps.reshape(self._candidates.shape)
        return self._coupled_rate_bps

    def _new_area(self) -> ServiceArea:
        return ServiceArea(self._site, self._cache, self._compute_reach(), by_bit=True)

    def on_begin(self, sender: int, begin: pb.Begin) -> None:
        """Start from the load that the last epoch ended with, grown with the traffic."""
        site, state = self._site, self._site.state
        growth = self._traffic_bps / state.traffic_bps if state.traffic_bps else 1.0
        guess = min(state.load * growth, _HIGHEST_GUESS)
        self._load = [guess] + [0.0] * (len(self._load) - 1)
        self._target = self._load.copy()
        self._mix = association.Mix(len(self._load))
        if guess:
            self._outbox.send(site.audience, pb.LoadReport(load=guess, target=guess))
        if self._coupled or begin.strongest_only != self._strongest_only:
            self._strongest_only = begin.strongest_only
            self.area.reach = self._compute_reach()

    def on_blocks(self, sender: int, blocks: pb.Blocks) -> None:
        if self._coupled:
            self.area.reach = self._compute_reach()
        self._set_prices()

    def _set_prices(self) -> None:
        self.area.price = congestion.prices(np.array(self._load))
        self.area.most_prefetch_bytes = int(min(self._most_prefetch_bits() / 8, NO_LIMIT))

    def _most_prefetch_bits(self) -> float:
        """A miss takes at least as much airtime as it does backhaul, so the link is no busier than the station."""
        link_bps = float(self._flow.backhaul_bps[0])
        return prefetch_share(self._load[0]) * link_bps * self._site.setup.epoch_s

    def on_associate(self, sender: int, order: pb.Associate) -> None:
        if self._coupled:
            self.area.reach = self._compute_reach()
        self._respond = self.area.responder()
        self._claim(self._mix.restart(self._respond, np.array(self._load)), gap=0.0)

    def on_balance(self, sender: int, order: pb.Balance) -> None:
        step = order.step
        self._load = [
            now + step * (target - now) for now, target in zip(self._load, self._target, strict=True)
        ]
        self._mix.advance(step)
        if order.last:
            self._respond = None  # It is large.
            self._set_prices()
        elif self._respond:
            self._claim(*self._mix.propose(self._respond, np.array(self._load), order.plain))

    def _claim(self, claims: Floats, gap: float) -> None:
        self._report, send = pb.LoadReport(gap=gap), self._outbox.send
        itself = self._recipients[0]
        for recipient, load, target in zip(self._recipients, *claims.tolist(), strict=False):
            if load or target or recipient is itself:  # The last makes sure that it reports next round.
                send(recipient, pb.Claim(load=load, target=target))

    def on_claim(self, sender: int, claim: pb.Claim) -> None:
        if not self._claimed:
            self._outbox.later.append(self._report_load)
        load, target = self._claimed or (0.0, 0.0)
        self._claimed = load + claim.load, target + claim.target

    def _report_load(self) -> None:
        assert self._claimed
        report, self._report = self._report, pb.LoadReport()
        self._load[0], self._target[0] = report.load, report.target = self._claimed
        self._claimed = None
        self._outbox.send(self._report_to, report)

    def on_load_report(self, sender: int, report: pb.LoadReport) -> None:
        row = self._row_of.get(sender)
        if row is None:
            raise Refusal("it is no neighbour")
        self._load[row], self._target[row] = report.load, report.target

    def on_measure(self, sender: int, measure: pb.Measure) -> None:
        mix, mix_price = self._mix.responses
        outcome, waiting = self.area.measure(mix, mix_price, congestion.stretches(np.array(self._load)))
        outcome.load = self._load[0]
        if measure.detail:
            asked = self.area.own.rate_per_s
            outcome.zone_delay_s = waiting / np.where(asked > 0, asked, np.inf)
            outcome.mix_weight = mix
            outcome.mix_price = mix_price
            outcome.rate_bps = self._rate_bps[: self._site.own_zones]
            outcome.coverage = self._coverage() if self._flow.maps else ()
        if self._site.learner:
            self._site.learner.last_plan.note_outcome(outcome)
        self._outbox.report(outcome)

    def on_settle(self, sender: int, settle: pb.Settle) -> None:
        self._site.state.load, self._site.state.traffic_bps = float(self._load[0]), self._traffic_bps

    def _coverage(self) -> Ints:
        """The station that serves the start of each content in each of its own zones."""
        items = self._cache.items
        starts = items.pieces.start_byte == 0
        first_item = np.empty(self._site.contents.count, np.int64)
        first_item[items.pieces.content[starts]] = items.item_of_piece[starts]
        return self._site.neighbours[self.area.coverage(first_item)]

    def _compute_reach(self) -> serving.Reach:
        """Work out the seconds a bit takes from each candidate: (5), under (9) if loads are coupled."""
        flow, station = self._flow, self._candidates
        if self._coupled and len(station):
            heard = flow.heard.reshape(len(station), -1)
            activity = np.minimum(self._load, 1.0)[heard]
            power_mw = flow.power_mw.reshape(heard.shape)
            width = flow.band_width[heard] if flow.HasField("band_width") else 1.0
            rate_bps = radio.rates_bps(
                power_mw, flow.band[heard], activity, width * flow.bandwidth_hz, width * flow.noise_mw
            )
            self._coupled_rate_bps = rate_bps[:, : station.shape[1]]
        if self._strongest_only:
            station = np.where(np.arange(station.shape[1]) == 0, station, -1)
        hit_s, miss_s = radio.bit_times_s(
            np.where(station >= 0, self._rate_bps, 1.0), flow.backhaul_bps[station]
        )
        return serving.Reach(self._site.rate_per_s, self._site.taste, station, hit_s, miss_s)
