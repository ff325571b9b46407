"""The catalogue, from a content table."""

from dataclasses import dataclass

import numpy as np

from edgemarket import limits
from edgemarket.arrays import MB, Floats, Ints, to_bytes
from edgemarket.errors import InputError
from edgemarket.readers.columns import Schema
from edgemarket.readers.options import ContentOptions
from edgemarket.readers.sources import Source, describe, read_whole
from edgemarket.readers.table import Reading, Table, parties

_MB_PER_UNIT = {"size_mb": 1.0, "size_gb": 1e3, "size_kb": 1e-3, "size_bytes": 1 / MB}
SCHEMA = Schema(
    "contents",
    {
        "id": "contentid videoid objectid fileid itemid content video object key url",
        "provider": "providerid contentprovider fournisseur publisher owner category categorie genre",
        "size_mb": "mb megabytes taillemo",
        "size_gb": "gb gigabytes",
        "size_kb": "kb kilobytes",
        "size_bytes": "bytes filesizebytes",
        "size": "filesize taille",
        "length_s": "length durations duration seconds duree",
        "bitrate_mbps": "",
        "views": "viewcount popularity requests hits count plays downloads vues weight",
    },
    [(role,) for role in ("id", *_MB_PER_UNIT, "size", "length_s", "views")],
    limits.CONTENTS,
)


@dataclass(frozen=True)
class Contents:
    ids: list[str]
    providers: list[str]
    provider: Ints
    size_bytes: Ints
    popularity: Floats  # Sums to 1.

    def __len__(self) -> int:
        return len(self.ids)


def zipf(count: int, skew: float) -> Floats:
    weight = np.arange(1.0, count + 1) ** -skew
    return np.asarray(weight / weight.sum())


def provider_names(count: int) -> list[str]:
    return [f"provider-{number + 1}" for number in range(count)]


def read_contents(source: Source, options: ContentOptions) -> tuple[Contents, Reading]:
    reading = Reading(describe(source), SCHEMA, options)
    table = read_whole(source, reading)
    if "id" in table:
        ids = table.text("id", required=True)
        table.reject_repeats(ids)
    else:
        reading.note("no id column: contents are numbered in file order")
        ids = [f"c{row + 1}" for row in range(len(table))]
    size_mb = _sizes_mb(table, options)
    if "views" in table:
        views = table.numbers("views", 0, 1e18)
    else:
        reading.note(
            f"no views column: unless demand is given, popularity is Zipf {options.skew:g} in file order"
        )
        views = zipf(len(table), options.skew)
    if "provider" not in table:
        reading.note("no provider column: one provider owns every content")
    names = table.text("provider", required=True) if "provider" in table else provider_names(1) * len(table)
    good = table.good_rows()
    if not views[good].any():
        raise InputError(f"{reading.place} has no usable content that anyone views.")
    providers, provider = parties([names[row] for row in good], "providers", limits.PROVIDERS)
    size_bytes = np.maximum(to_bytes(size_mb[good]), 1)
    popularity = views[good] / views[good].sum()
    return Contents([ids[row] for row in good], providers, provider, size_bytes, popularity), reading


def _sizes_mb(table: Table, options: ContentOptions) -> Floats:
    reading = table.reading
    for role, unit_mb in _MB_PER_UNIT.items():
        if role in table:
            return unit_mb * table.numbers(role, 1 / MB / unit_mb, limits.CONTENT_MB / unit_mb)
    if "size" in table:
        size = table.numbers("size", 1 / MB, limits.CONTENT_MB * MB)
        in_bytes = np.median(np.nan_to_num(size)) > 10_000
        reading.note(
            f"'{reading.columns['size']}' has no unit and is read as {'bytes' if in_bytes else 'MB'}; "
            f"map it to size_mb or size_bytes to choose"
        )
        size_mb = size / MB if in_bytes else size
    elif "length_s" in table:
        bitrate_mbps: Floats | float = options.bitrate_mbps
        if "bitrate_mbps" in table:
            bitrate_mbps = table.numbers("bitrate_mbps", 1e-6, 1e6, bitrate_mbps)
        else:
            reading.note(f"no size column: size is length at {options.bitrate_mbps:g} Mbit/s")
        size_mb = table.numbers("length_s", 0, 1e9) * bitrate_mbps / 8
    else:
        reading.note(f"no size or length column: every content is {options.size_mb:g} MB")
        size_mb = np.full(len(table), options.size_mb)
    table.reject(
        size_mb > limits.CONTENT_MB, lambda row: f"larger than the limit of {limits.CONTENT_MB:g} MB"
    )
    return size_mb
