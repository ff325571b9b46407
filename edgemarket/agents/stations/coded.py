"""A station of the coded model. All hold the same segments, which the first in each network chooses."""

import numpy as np

from edgemarket.agents.agent import Refusal
from edgemarket.agents.stations.base import Station
from edgemarket.arrays import Ints, sum_by
from edgemarket.models.coded import Library
from edgemarket.models.ribbon import Pieces
from edgemarket.wire import messages_pb2 as pb
from edgemarket.wire import setup_pb2
from edgemarket.wire.packing import f64, i64, pack_i64


class CodedStation(Station):
    def __init__(self, setup: setup_pb2.AgentSetup) -> None:
        super().__init__(setup)
        self._network, self.audience = (self.address, *self.audience), ()  # Identical caches need no news.

    def on_begin(self, sender: int, begin: pb.Begin) -> None:
        super().on_begin(sender, begin)
        self._count: Ints | None = None  # Until it is told otherwise it holds whole contents.
        self._cluster_size = 1

    def _library(self, cluster_size: int) -> Library:
        model, shortlist = self.setup.coded, self.contents.shortlist
        return Library(
            popularity=shortlist.share[0],
            segments=-(-shortlist.size_bytes // model.segment_bytes),
            efficiency=f64(model.efficiency)[:cluster_size],
            radio_s=shortlist.provider_bits[0].sum() / model.bandwidth_hz,
            backhaul_s=model.backhaul_s,
        )

    def _segments(self) -> Ints:
        return self._library(1).segments * self.held[0] if self._count is None else self._count

    def on_plan(self, sender: int, plan: pb.Plan) -> None:
        model = self.setup.coded
        sizes = [model.cluster_size] if model.cluster_size else range(1, len(f64(model.efficiency)) + 1)
        plans = []
        for size in sizes:
            library = self._library(size)
            choose = library.most_hits if plan.rule == "hit-ratio" else library.greedy
            count = choose(model.segments)
            plans.append((library.delay_s(count), size, count))
        _, size, count = min(plans, key=lambda plan: plan[:2])
        self.send(self._network, pb.Segments(count=pack_i64(count), cluster_size=size))

    def on_segments(self, sender: int, segments: pb.Segments) -> None:
        count = i64(segments.count)
        fits = len(count) == self.items.count and count.sum() <= self.setup.coded.segments
        if not fits or not segments.cluster_size:
            raise Refusal("they do not fit")
        self._count, self._cluster_size = count, segments.cluster_size

    def stored(self) -> Pieces:
        shortlist = self.contents.shortlist
        stored_bytes = np.minimum(self._segments() * self.setup.coded.segment_bytes, shortlist.size_bytes)
        return Pieces(shortlist.content, np.zeros_like(stored_bytes), stored_bytes)[stored_bytes > 0]

    def on_measure(self, sender: int, measure: pb.Measure) -> None:
        shortlist = self.contents.shortlist
        library = self._library(self._cluster_size)
        count = self._segments()
        rate = self.rate_per_s[0]
        delay_s = library.delay_s(count)
        hits = shortlist.share[0] * np.minimum(self._cluster_size * count / library.segments, 1.0)
        # Radio time is shared by all requests alike; the backhaul's falls on those that miss.
        missed = shortlist.provider_share[0] - sum_by(shortlist.provider, hits, self.setup.providers)
        radio_s = delay_s - library.backhaul_s * missed.sum()
        waiting = rate * (radio_s * shortlist.provider_share[0] + library.backhaul_s * missed)
        backhaul_bps = rate * max(
            shortlist.provider_bits[0].sum() - 8 * (hits * shortlist.size_bytes).sum(), 0.0
        )
        outcome = self.outcome(
            waiting, np.array([rate * delay_s]), rate * hits.sum(), np.array([backhaul_bps])
        )
        outcome.figures["cluster_size"] = self._cluster_size
        widest = self._library(len(f64(self.setup.coded.efficiency)))
        outcome.figures["useful_cluster_size"] = widest.useful_cluster_size()
        *by_rank, outcome.figures["bandwidth_backhaul"] = library.bandwidth_split(count)
        outcome.figures.update({f"bandwidth_rank_{rank}": share for rank, share in enumerate(by_rank, 1)})
        self.report(outcome)
