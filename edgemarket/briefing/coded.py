"""What stations of the coded model are told. A network has one taste, and hears only from its first station."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from edgemarket.arrays import Floats, Ints
from edgemarket.briefing.by_group import GroupBriefer
from edgemarket.errors import InputError
from edgemarket.kernels.delay import coded, radio
from edgemarket.scenario.network.zones import gaps_m
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.workload.demand import EpochDemand
from edgemarket.wire import typed_pb2 as pb


class CodedBriefer(GroupBriefer):
    holds_whole_contents, has_equal_caches = False, True
    obstacle_to_shards = "in the coded model one station plans for its whole network"

    def set_up_model(self, setup: pb.StationSetup, group: Ints) -> None:
        setup.coded = coded_setup(self.scenario, group)

    def find_neighbours(self) -> Iterator[tuple[int, Ints]]:
        yield from ()

    def audiences(self) -> list[Ints]:
        audiences = super().audiences()
        for group in self.groups:
            audiences[group[0]] = group[1:]
        return audiences

    def shortlist(self, demand: EpochDemand) -> Ints:
        return np.arange(len(demand.size_bytes))

    def blends(self, member_rates: csr_array) -> tuple[csr_array, Ints]:
        pooled, _ = super().blends(csr_array(member_rates.sum(axis=0)[None]))
        return pooled, np.zeros(member_rates.shape[0], np.int64)

    def assumptions(self) -> list[str]:
        return ["coded: every station of a network is given its smallest cache."]


def coded_setup(scenario: Scenario, group: Ints) -> pb.CodedSetup:
    """The model takes all caches to be alike, so the smallest sets the size."""
    settings = scenario.settings.coded
    efficiency = coded.efficiency(*coded_radio(scenario, group))
    usable = int(np.cumprod(efficiency > 0).sum())
    if usable < (settings.cluster_size or 1):
        raise InputError(
            f"coded.cluster_size = {settings.cluster_size or 1} is not possible: τ is {efficiency[usable]:.3g} at rank "
            f"{usable + 1}, so by equation (15) so far a station carries nothing. "
            + (f"The largest possible size is {usable}." if usable else "Raise the density or the power.")
        )
    cache_bytes = int(scenario.stations.cache_bytes[group].min())
    segment_bytes = max(cache_bytes // settings.segments, 1)
    return pb.CodedSetup(
        efficiency=efficiency[:usable],
        bandwidth_hz=settings.bandwidth_mhz * 1e6,
        backhaul_s=settings.backhaul_s,
        segment_bytes=segment_bytes,
        segments=cache_bytes // segment_bytes,
        cluster_size=settings.cluster_size or 0,
    )


def coded_radio(scenario: Scenario, group: Ints) -> tuple[float, float, Floats, float]:
    """The arguments of (15). The last interference level given holds for all further ranks."""
    settings = scenario.settings.coded
    stations_per_m2 = (settings.stations_per_km2 or 0) / 1e6
    if not stations_per_m2:
        # Among Poisson points the median distance to the nearest is √(ln 2 / πρ).
        gap_m = float(np.median(gaps_m(scenario.stations, 1)[group]))
        if not np.isfinite(gap_m):
            raise InputError("One site gives no density of stations. Set coded.stations_per_km2.")
        stations_per_m2 = np.log(2) / (np.pi * gap_m**2) * len(np.unique(scenario.stations.operator[group]))
    ranks = np.arange(max(settings.largest_cluster_size, settings.cluster_size or 0))
    interference_mw = radio.from_dbm(np.take(settings.interference_dbm_per_mhz, ranks, mode="clip"))
    signal_to_noise = radio.from_dbm(settings.power_dbm_per_mhz) / (
        radio.from_dbm(settings.noise_dbm_per_mhz) + interference_mw
    )
    users_per_m2 = settings.users_per_station * stations_per_m2
    return stations_per_m2, users_per_m2, signal_to_noise, settings.path_loss_exponent
