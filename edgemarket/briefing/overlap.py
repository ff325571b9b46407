"""What stations of the overlap model are told."""

from edgemarket.arrays import Floats, Ints
from edgemarket.briefing.by_zone import ZoneBriefer
from edgemarket.scenario.demand import EpochDemand
from edgemarket.scenario.populations.overlap import disc_radius_m
from edgemarket.wire import setup_pb2


class OverlapBriefer(ZoneBriefer):
    def set_up_model(self, setup: setup_pb2.StationSetup, group: Ints) -> None:
        overlap = self.settings.overlap
        setup.overlap.backhaul_s_per_user = overlap.backhaul_ms_per_user / 1000
        setup.overlap.downlink_s_per_user = overlap.downlink_ms_per_user / 1000
        setup.overlap.choosing_s = overlap.choosing_ms / 1000

    def users(self, demand: EpochDemand) -> Floats:
        if demand.users is not None:
            return demand.users
        return demand.rate_per_s * self.settings.epoch_s / self.settings.overlap.requests_per_user

    def assumptions(self) -> list[str]:
        note = f"overlap: a station covers {disc_radius_m(self.scenario.stations, self.settings):.0f} m."
        return [] if self.settings.overlap.radius_m else [note]
