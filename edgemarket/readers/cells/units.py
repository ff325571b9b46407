"""Units written beside a number, as in `1500 mb`."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from edgemarket.arrays import Floats

Units = Mapping[str, float]  # By spelling in lower case, each in the unit that the reader wants.

_DECIMAL = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_WORDS = {"kilo": 1e3, "mega": 1e6, "giga": 1e9, "tera": 1e12}
_BINARY = {f"{prefix}i": 1024.0**power for power, prefix in enumerate("kmgt", 1)}
_WRITTEN = re.compile(r"(.*[\d.])\s*([^\W\d_][a-z/]*)\.?", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d{1,5}):)?(\d{1,5}):([0-5]\d(?:\.\d+)?)")
_PERIOD = re.compile(
    r"(?:PT)?(?:(\d{1,5}) ?h ?)?(?:(\d{1,5}) ?m(?:in)? ?)?(?:(\d{1,9}(?:\.\d+)?) ?s)?", re.IGNORECASE
)


def _prefixed(prefixes: Units, names: str) -> dict[str, float]:
    return {prefix + name: factor for prefix, factor in prefixes.items() for name in names.split()}


# People write mb and Mb for megabytes, and a lone M as `ls` does.
BYTES = _prefixed(_DECIMAL | _BINARY | _WORDS, "b o byte bytes") | _DECIMAL
MBPS = {
    name: factor / 1e6
    for name, factor in (_prefixed(_DECIMAL, "bps b/s bit bit/s bits/s") | _DECIMAL).items()
}
SECONDS = (
    {"ms": 1e-3}
    | _prefixed({"": 1.0}, "s sec secs second seconds")
    | _prefixed({"": 60.0}, "m min mins minute minutes")
    | _prefixed({"": 3600.0}, "h hr hrs hour hours")
)
# Of time, as a word in a column's name.
NAMED_SECONDS = (
    _prefixed({"": 1e-6}, "us usec micros microseconds")
    | _prefixed({"": 1e-3}, "ms msec msecs millis millisecond milliseconds")
    | {name: factor for name, factor in SECONDS.items() if name not in ("m", "ms")}
)
METRES = {"m": 1.0, "km": 1e3}
COUNTS = {"k": 1e3, "m": 1e6, "b": 1e9, "bn": 1e9, "view": 1.0, "views": 1.0}


class TrafficUnit(NamedTuple):
    size: float  # In bytes, or in requests.
    counts_requests: bool = False
    per_second: bool = False


_BITS = {name: factor / 8 for name, factor in _prefixed(_DECIMAL, "bit bits").items()}
TRAFFIC = (
    {name: TrafficUnit(size) for name, size in (BYTES | _BITS).items() if name not in _DECIMAL}
    | {
        f"{name}/s": TrafficUnit(size, per_second=True)
        for name, size in (BYTES | _BITS).items()
        if name not in _DECIMAL
    }
    | {f"{prefix}bps": TrafficUnit(size / 8, per_second=True) for prefix, size in _DECIMAL.items()}
    | dict.fromkeys(("requests", "reqs", "hits"), TrafficUnit(1, True))
    | dict.fromkeys(("requests/s", "req/s", "rate/s", "rps"), TrafficUnit(1, True, True))
)


def traffic_unit(text: str) -> TrafficUnit | None:
    """As written alone. `Mb/s` is bits, and `MB/s` bytes."""
    text = text.strip()
    return TRAFFIC.get(re.sub(r"b/s$", "bit/s", text).lower())


def traffic_unit_in(name: str) -> TrafficUnit | None:
    """The last that a column's name has, as in `DL volume (GB)` or `mbit_per_s`."""
    name = re.sub(r"(?i)[\s_]*(/|per)[\s_]*s(ec(ond)?)?(?![a-z])", "/s", name)
    words = re.findall(r"[A-Za-z]+(?:/s)?", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))
    unclear = ("b", "o", "to", "go", "mo")
    return next(
        filter(None, (traffic_unit(word) for word in reversed(words) if word.lower() not in unclear)), None
    )


def per(units: Units, size: float) -> Units:
    return {name: factor / size for name, factor in units.items()}


def split_units(cells: Sequence[str], units: Units) -> tuple[list[str], Floats]:
    """Each cell without its unit, and what the unit is worth; NaN if it has none of these."""
    found = [_split(cell, units) for cell in cells]
    return [number for number, _ in found], np.array([factor for _, factor in found], np.float64)


def _split(cell: str, units: Units) -> tuple[str, float]:
    text = cell.strip()
    if len(text) > 60:
        return cell, np.nan
    if (found := _WRITTEN.fullmatch(text)) and not _has_letters(found[1]):
        factor = units.get(found[2].lower(), np.nan)
        if units is MBPS and found[2].endswith("B/s"):
            factor *= 8
        return (cell if np.isnan(factor) else found[1]), factor
    if units is SECONDS and (found := _CLOCK.fullmatch(text) or _PERIOD.fullmatch(text)) and found.lastindex:
        hours, minutes, seconds = (float(part or 0) for part in found.groups())
        return "1", 3600 * hours + 60 * minutes + seconds
    return cell, np.nan


def _has_letters(number: str) -> bool:
    return any(letter.isalpha() for letter in number.lower().replace("e", ""))
