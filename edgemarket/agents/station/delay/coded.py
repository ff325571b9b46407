"""A station of the coded model. All hold the same segments, which the first in each network chooses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgemarket.agents.base import Refusal
from edgemarket.agents.station.cache import Cache
from edgemarket.agents.station.placement import Ranker
from edgemarket.agents.station.site import Site
from edgemarket.arrays import Ints, sum_by
from edgemarket.kernels.delay.coded import Library
from edgemarket.kernels.market.ribbon import Pieces
from edgemarket.wire import typed_pb2 as pb


def parts(site: Site) -> tuple[object, ...]:
    cache = SegmentCache(site)
    return cache, Ranker(site, cache), CodedRouter(site, cache)


class SegmentCache(Cache):
    """Until it is told its segments, it holds whole contents."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._audience = ()  # Identical caches need no news.
        self._told: Ints | None = None
        self.whole_segments = -(-site.contents.size_bytes // site.setup.coded.segment_bytes)
        self.cluster_size = 1

    def on_begin(self, sender: int, begin: pb.Begin) -> None:
        super().on_begin(sender, begin)
        self._told, self.cluster_size = None, 1

    def on_segments(self, sender: int, segments: pb.Segments) -> None:
        count = segments.count
        fits = len(count) == self.items.count and count.sum() <= self._site.setup.coded.segments
        if not fits or not segments.cluster_size:
            raise Refusal("they do not fit")
        self.hold(count, segments.cluster_size)

    def hold(self, count: Ints, cluster_size: int) -> None:
        self._told, self.cluster_size = count, cluster_size

    def held_segments(self) -> Ints:
        return self.whole_segments * self.own if self._told is None else self._told

    def stored(self) -> Pieces:
        shortlist, segment_bytes = self.items.shortlist, self._site.setup.coded.segment_bytes
        stored_bytes = np.minimum(self.held_segments() * segment_bytes, shortlist.size_bytes)
        return Pieces(shortlist.content, np.zeros_like(stored_bytes), stored_bytes)[stored_bytes > 0]


@dataclass
class CodedRouter:
    site: Site
    cache: SegmentCache

    def _library(self, cluster_size: int) -> Library:
        model, shortlist = self.site.setup.coded, self.site.shortlist
        return Library(
            popularity=shortlist.share[0],
            segments=self.cache.whole_segments,
            efficiency=model.efficiency[:cluster_size],
            radio_s=shortlist.request_bits[0] / model.bandwidth_hz,
            backhaul_s=model.backhaul_s,
        )

    def _cluster_sizes(self) -> Sequence[int]:
        model = self.site.setup.coded
        return [model.cluster_size] if model.cluster_size else range(1, len(model.efficiency) + 1)

    def on_fill_assigned(self, sender: int, order: pb.FillAssigned) -> None:
        """A placement does not say how many stations serve a user together, so that is the best number."""
        site, count = self.site, np.zeros(self.site.contents.count, np.int64)
        count[site.assignment.content] = -(-site.assignment.stored_bytes // site.setup.coded.segment_bytes)
        self.cache.hold(
            count, min(self._cluster_sizes(), key=lambda size: self._library(size).delay_s(count))
        )

    def on_plan(self, sender: int, plan: pb.Plan) -> None:
        site, model = self.site, self.site.setup.coded
        plans = []
        for size in self._cluster_sizes():
            library = self._library(size)
            choose = library.most_hits if plan.rule == "hit-ratio" else library.greedy
            count = choose(model.segments)
            plans.append((library.delay_s(count), size, count))
        _, size, count = min(plans, key=lambda plan: plan[:2])
        network = (site.address, *site.audience)
        site.outbox.send(network, pb.Segments(count=count, cluster_size=size))

    def on_measure(self, sender: int, measure: pb.Measure) -> None:
        site, shortlist, rate = self.site, self.site.shortlist, self.site.rate_per_s[0]
        cluster_size, count = self.cache.cluster_size, self.cache.held_segments()
        library = self._library(cluster_size)
        delay_s = library.delay_s(count)
        hits = shortlist.share[0] * np.minimum(cluster_size * count / library.segments, 1.0)
        # Radio time is shared by all requests alike; the backhaul's falls on those that miss.
        missed = shortlist.provider_share[0] - sum_by(shortlist.provider, hits, site.setup.providers)
        radio_s = delay_s - library.backhaul_s * missed.sum()
        waiting = rate * (radio_s * shortlist.provider_share[0] + library.backhaul_s * missed)
        missed_bits = max(shortlist.request_bits[0] - 8 * (hits * shortlist.size_bytes).sum(), 0.0)
        backhaul_bps = rate * np.array([missed_bits])
        report = site.outcome(waiting, np.array([rate * delay_s]), rate * hits.sum(), backhaul_bps)
        report.figures["cluster_size"] = cluster_size
        widest = self._library(len(site.setup.coded.efficiency))
        report.figures["useful_cluster_size"] = widest.useful_cluster_size()
        *by_rank, report.figures["bandwidth_backhaul"] = library.bandwidth_split(count)
        report.figures.update({f"bandwidth_rank_{rank}": share for rank, share in enumerate(by_rank, 1)})
        site.outbox.report(report)
