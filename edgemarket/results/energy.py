"""The electricity that caches and backhaul use. Radios are left out."""

from edgemarket.arrays import GB
from edgemarket.scenario.scenario import Scenario

_J_PER_KWH = 3.6e6


def energy_figures(scenario: Scenario, backhaul_bytes: float, has_caches: bool) -> dict[str, float]:
    """Over the time that is reported. There are none unless the scenario gives a rate."""
    rates, cache_bytes = scenario.settings.energy, scenario.stations.cache_bytes * has_caches
    if not rates.in_use:
        return {}
    power_w = rates.cache_w * (cache_bytes > 0).sum() + rates.storage_w_per_tb * cache_bytes.sum() / (
        1000 * GB
    )
    cache_kwh = float(power_w * scenario.reported_s / _J_PER_KWH)
    backhaul_kwh = rates.backhaul_j_per_gb * backhaul_bytes / GB / _J_PER_KWH
    return {
        "energy_kwh": cache_kwh + backhaul_kwh,
        "cache_energy_kwh": cache_kwh,
        "backhaul_energy_kwh": backhaul_kwh,
    }


def energy_notes(scenario: Scenario) -> list[str]:
    rates = scenario.settings.energy
    note = (
        f"energy: it assumes {rates.cache_w:,g} W for each cache, {rates.storage_w_per_tb:,g} W for each TB and "
        f"{rates.backhaul_j_per_gb:,g} J for each GB of backhaul. "
        "Radios and peers' copies are left out."
    )
    return [note] * rates.in_use
