"""The catalogue, from a content table."""

from dataclasses import dataclass

import numpy as np

from edgemarket import limits
from edgemarket.arrays import MB, Floats, Ints, to_bytes
from edgemarket.errors import InputError
from edgemarket.readers.cells import units
from edgemarket.readers.columns import Schema
from edgemarket.readers.guessing.guess import guess_contents
from edgemarket.readers.options import ContentOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.sources import Source, describe, open_source, read_tables
from edgemarket.readers.table import Table, numbered, parties
from edgemarket.readers.workload.repeats import merged_views, reject_repeats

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
        "day": "trendingdate snapshotdate date week month period jour fecha datum timestamp time dt",
    },
    [(role,) for role in ("id", *_MB_PER_UNIT, "size", "length_s", "views")],
    limits.CONTENTS,
    guess_contents,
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


def read_contents(
    source: Source, options: ContentOptions, keep_row_order: bool = False
) -> tuple[Contents, Reading]:
    """Views are added up from the largest down, so that rounding does not follow the rows unless it is to."""
    reading = Reading(describe(source), SCHEMA, options)
    (table,) = read_tables(open_source(source, reading), reading, SCHEMA.most_rows + 1)
    if "id" in table:
        ids = table.text("id", required=True)
    else:
        reading.note("no id column: contents are named in file order")
        ids = [f"c{row + 1}" for row in range(len(table))]
    days = reject_repeats(table, ids, options)
    size_mb = _sizes_mb(table, options)
    views = table.numbers("views", 0, 1e18, units=units.COUNTS) if "views" in table else None
    if "provider" not in table:
        reading.note("no provider column: one provider owns every content")
    names = table.text("provider", required=True) if "provider" in table else provider_names(1) * len(table)
    good = table.good_rows()
    known = dict[str, int]()
    content = numbered([ids[row] for row in good], known)
    first = good[np.unique(content, return_index=True)[1]]
    if len(first) < len(good):
        reading.note(f"{len(good):,} rows were merged into {len(first):,} contents, each of its largest size")
    if views is None:
        reading.keys_used.add("skew")
        reading.note(
            f"no views column: unless demand is given, popularity is Zipf {options.skew:g} in file order"
        )
        views = (
            zipf(len(first), options.skew) if len(first) < len(good) else zipf(len(table), options.skew)[good]
        )
    else:
        days = days and [days[row] for row in good]
        views = merged_views(views[good], content, days, options, reading, keep_row_order)
    if not views.any():
        raise InputError(f"{reading.place} has no usable content that anyone views.")
    providers, provider = parties([names[row] for row in first], "providers", limits.PROVIDERS)
    size_bytes = np.ones(len(first), np.int64)
    np.maximum.at(size_bytes, content, to_bytes(size_mb[good]))
    total = (views if keep_row_order else -np.sort(-views)).sum()
    return Contents(list(known), providers, provider, size_bytes, views / total), reading


def _sizes_mb(table: Table, options: ContentOptions) -> Floats:
    reading = table.reading
    roles = [role for role in (*_MB_PER_UNIT, "size", "length_s") if role in table]
    role = next(iter([role for role in roles if role in options.columns] or roles), None)
    if role in _MB_PER_UNIT:
        unit_mb = _MB_PER_UNIT[role]
        written = units.per(units.BYTES, unit_mb * MB)
        return unit_mb * table.numbers(role, 1 / MB / unit_mb, limits.CONTENT_MB / unit_mb, units=written)
    if role == "size":
        size_mb = _in_no_stated_unit_mb(table)
    elif role == "length_s":
        bitrate_mbps: Floats | float = np.nan
        if "bitrate_mbps" in table:
            bitrate_mbps = table.numbers("bitrate_mbps", 1e-6, 1e6, np.nan, units.MBPS)
        else:
            reading.note(f"no size column: size is length at {options.bitrate_mbps:g} Mbit/s")
        if np.isnan(bitrate_mbps).any():
            reading.keys_used.add("bitrate_mbps")
        length_s = table.numbers("length_s", 0, 1e9, units=units.SECONDS)
        size_mb = length_s * np.nan_to_num(bitrate_mbps, nan=options.bitrate_mbps) / 8
    else:
        reading.keys_used.add("size_mb")
        reading.note(f"no size or length column: every content is {options.size_mb:g} MB")
        size_mb = np.full(len(table), options.size_mb)
    table.reject(
        size_mb > limits.CONTENT_MB, lambda row: f"larger than the limit of {limits.CONTENT_MB:g} MB"
    )
    return size_mb


def _in_no_stated_unit_mb(table: Table) -> Floats:
    size = table.numbers("size", 1 / MB, limits.CONTENT_MB * MB, units=units.BYTES)
    in_bytes = table.has_unit.get("size", np.zeros(len(table), bool)).copy()
    if not in_bytes.all():
        in_bytes[~in_bytes] = large = np.median(np.nan_to_num(size[~in_bytes])) > 10_000
        table.reading.note(
            f"'{table.reading.name('size')}' has no unit and is read as {'bytes' if large else 'MB'}; "
            f"map it to size_mb or size_bytes to choose"
        )
    return np.where(in_bytes, size / MB, size)
