"""Signal strength and Shannon rates: (3) and (9) of the flow paper."""

import numpy as np

from edgemarket.arrays import Floats, Ints


def from_dbm(level_dbm: Floats | float) -> Floats:
    """Milliwatts."""
    return np.asarray(10.0 ** (np.asarray(level_dbm) / 10))


def received_mw(distance_m: Floats, power_dbm: float, loss_at_1km_db: float, loss_slope_db: float) -> Floats:
    return from_dbm(power_dbm - loss_at_1km_db - loss_slope_db * np.log10(distance_m / 1000))


def rates_bps(
    power_mw: Floats,
    band: Ints,
    activity: Floats | float,
    bandwidth_hz: Floats | float,
    noise_mw: Floats | float,
) -> Floats:
    """The rate from each heard station to each zone. All tables are zones x heard stations.

    Only stations on the same band interfere, each for the share of time given by `activity`.
    """
    noisy = power_mw * activity
    if (band == band.flat[:1]).all():
        interference = noisy.sum(axis=1, keepdims=True) - noisy
    else:
        interference = np.zeros_like(power_mw)
        for shared in np.unique(band):
            on_band = band == shared
            interference += on_band * ((noisy * on_band).sum(axis=1, keepdims=True) - noisy)
    return np.asarray(bandwidth_hz * np.log1p(power_mw / (interference + noise_mw)) / np.log(2))


def bit_times_s(rate_bps: Floats, backhaul_bps: Floats) -> tuple[Floats, Floats]:
    """The airtime of a bit that is cached, and of one that must also cross the backhaul: (5)."""
    return 1 / rate_bps, 1 / np.minimum(rate_bps, backhaul_bps)
