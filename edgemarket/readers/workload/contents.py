"""The catalogue, from a content table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from edgemarket import limits
from edgemarket.arrays import MB, Floats, Ints, to_bytes
from edgemarket.errors import InputError
from edgemarket.readers.cells import units
from edgemarket.readers.columns import Schema
from edgemarket.readers.guessing.contents import guess_contents, infer_contents
from edgemarket.readers.options import ContentOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.sources import Source, describe, open_source, read_whole
from edgemarket.readers.table import Table, numbered, parties
from edgemarket.readers.workload.lengths import sizes_from_lengths_mb, within_the_limit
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
    infer=infer_contents,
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
    table = read_whole(open_source(source, reading), reading)
    if "id" in table:
        ids = table.text("id", required=True)
    else:
        reading.note("no id column: contents are named in file order")
        ids = [f"c{row + 1}" for row in range(len(table))]
    content, _ = numbered(ids)
    days = reject_repeats(table, ids, content, options)
    size_mb = _sizes_mb(table, options)
    views = table.numbers("views", 0, 1e18, units=units.COUNTS) if "views" in table else None
    if "provider" not in table:
        reading.note("no provider column: one provider owns every content")
    names = table.text("provider", required=True) if "provider" in table else provider_names(1) * len(table)
    good = table.good_rows()
    content = pd.factorize(content[good])[0].astype(np.int64)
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
    if len(first) < len(ids):
        ids, names = ([column[row] for row in first.tolist()] for column in (ids, names))
    providers, provider = parties(names, "providers", limits.PROVIDERS)
    size_bytes = np.ones(len(first), np.int64)
    np.maximum.at(size_bytes, content, to_bytes(size_mb[good]))
    total = (views if keep_row_order else -np.sort(-views)).sum()
    return Contents(ids, providers, provider, size_bytes, views / total), reading


def _sizes_mb(table: Table, options: ContentOptions) -> Floats:
    reading = table.reading
    roles = [role for role in (*_MB_PER_UNIT, "size", "length_s") if role in table]
    role = next(iter([role for role in roles if role in options.columns] or roles), None)
    if role in _MB_PER_UNIT:
        unit_mb = _MB_PER_UNIT[role]
        written = units.per(units.BYTES, unit_mb * MB)
        size_mb = unit_mb * table.numbers(
            role, 1 / MB / unit_mb, limits.CONTENT_MB / unit_mb, np.nan, written
        )
    elif role == "size":
        size_mb = _in_no_stated_unit_mb(table)
    elif role == "length_s":
        size_mb = sizes_from_lengths_mb(table, options)
    else:
        reading.note(f"no size or length column: every content is {options.size_mb:g} MB")
        size_mb = np.full(len(table), np.nan)
    if np.isnan(size_mb).any():
        reading.keys_used.add("size_mb")
        size_mb = np.where(np.isnan(size_mb), options.size_mb, size_mb)
    return within_the_limit(table, size_mb)


def _in_no_stated_unit_mb(table: Table) -> Floats:
    size = table.numbers("size", 1 / MB, limits.CONTENT_MB * MB, np.nan, units.BYTES)
    in_bytes = table.has_unit.get("size", np.zeros(len(table), bool)).copy()
    if (bare := ~in_bytes & ~np.isnan(size)).any():
        in_bytes[bare] = large = np.median(size[bare]) > 10_000
        table.reading.note(
            f"'{table.reading.name('size')}' has no unit and is read as {'bytes' if large else 'MB'}; "
            f"map it to size_mb or size_bytes to choose"
        )
    return np.where(in_bytes, size / MB, size)
