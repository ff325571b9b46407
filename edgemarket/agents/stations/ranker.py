"""Filling a cache in the order of a score that needs no delay model: popularity, or the user's own."""

from dataclasses import dataclass

import numpy as np

from edgemarket import plugins
from edgemarket.agents.stations.cache import Cache
from edgemarket.agents.stations.site import Site
from edgemarket.arrays import MB, Floats
from edgemarket.wire import typed_pb2 as pb


@dataclass(frozen=True)
class StationView:
    """What a user's placement policy is shown. Each array has an entry for each content on the shortlist."""

    station: str
    epoch: int
    cache_mb: float
    contents: list[str]
    size_mb: Floats
    rate_per_s: Floats  # Of requests where this station is the strongest.
    popularity: Floats  # Share of all requests in the network.


@dataclass
class Ranker:
    site: Site
    cache: Cache

    def on_fill_popular(self, sender: int, order: pb.FillPopular) -> None:
        shortlist = self.site.shortlist
        score = self.site.own_rate_per_s() if order.local else shortlist.popularity
        self._fill(score / shortlist.size_bytes if order.per_byte else score.copy())

    def _fill(self, score: Floats) -> None:
        self.cache.change(self.cache.best_that_fit(score, self.cache.room_bytes))

    def on_fill_custom(self, sender: int, order: pb.FillCustom) -> None:
        site, catalogue, contents = self.site, self.site.catalogue, self.site.contents
        view = StationView(
            station=site.name,
            epoch=catalogue.epoch,
            cache_mb=site.cache_bytes / MB,
            contents=list(catalogue.names),
            size_mb=contents.size_bytes / MB,
            rate_per_s=site.own_rate_per_s(),
            popularity=contents.shortlist.popularity.copy(),
        )
        try:
            score = np.array(plugins.create(site.setup.policy, "score", {}).score(view), dtype=np.float64)
            if score.shape != (contents.count,) or not np.isfinite(score).all():
                raise ValueError(f"expected {contents.count} finite scores, one for each content")
        except (Exception, SystemExit) as error:
            site.outbox.blame(site.address, f"cached nothing: {plugins.describe(error)}")
            return
        self._fill(score)
