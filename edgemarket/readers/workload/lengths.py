"""The lengths of videos, in whatever unit, and the sizes that follow from them."""

import numpy as np

from edgemarket import limits
from edgemarket.arrays import Floats
from edgemarket.readers.cells import units
from edgemarket.readers.options import LengthOptions
from edgemarket.readers.table import Table

_LONGEST_USUAL_S = 10_000  # Few catalogues have a median of nearly three hours.


def sizes_from_lengths_mb(table: Table, options: LengthOptions) -> Floats:
    """NaN where a length is empty."""
    reading = table.reading
    bitrate_mbps: Floats | float = np.nan
    if "bitrate_mbps" in table:
        bitrate_mbps = table.numbers("bitrate_mbps", 1e-6, 1e6, np.nan, units.MBPS)
    else:
        reading.note(f"no size column: size is length at {options.bitrate_mbps:g} Mbit/s")
    if np.isnan(bitrate_mbps).any():
        reading.keys_used.add("bitrate_mbps")
    length = table.numbers("length_s", 0, 1e15, np.nan, units.SECONDS)
    in_seconds = table.has_unit.get("length_s", np.zeros(len(table), bool))
    length_s = length if in_seconds.all() else np.where(in_seconds, length, length * _unit_s(table, options))
    return np.asarray(length_s * np.nan_to_num(bitrate_mbps, nan=options.bitrate_mbps) / 8)


def within_the_limit(table: Table, size_mb: Floats) -> Floats:
    table.reject(
        size_mb > limits.CONTENT_MB, lambda row: f"larger than the limit of {limits.CONTENT_MB:g} MB"
    )
    return np.minimum(size_mb, limits.CONTENT_MB)


def _unit_s(table: Table, options: LengthOptions) -> float:
    """As the user says, or the column's name, or else the size of its first numbers."""
    reading = table.reading
    column = reading.fields[reading.roles["length_s"]]
    reading.keys_used.add("length_unit")
    for word in (options.length_unit, *reversed(column.words)):
        if word in units.NAMED_SECONDS:
            return units.NAMED_SECONDS[word]
    usual = np.median(column.numbers) if len(column.numbers) else 0
    unit = "s" if usual <= _LONGEST_USUAL_S else "ms" if usual <= 1000 * _LONGEST_USUAL_S else "us"
    (reading.note if unit == "s" else reading.warn)(
        f"{column} has no unit and is read in {unit}; set {reading.key('length_unit')} to choose"
    )
    return units.NAMED_SECONDS[unit]
