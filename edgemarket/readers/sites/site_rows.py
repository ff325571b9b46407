"""The rows of a site list, each read alone. They are kept compactly, since a crop may need few of millions."""

from typing import Any

import numpy as np
import pandas as pd

from edgemarket import limits
from edgemarket.arrays import MB, Floats
from edgemarket.readers.cells import units
from edgemarket.readers.cells.numbers import MISSING
from edgemarket.readers.columns import OPERATOR_NAMES, PLACE_NAMES, PLACE_NEEDS, Schema, plain
from edgemarket.readers.formats.records import PART
from edgemarket.readers.guessing.sites import guess_sites, infer_sites
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites.places import read_coordinates
from edgemarket.readers.sources import Opened, read_tables
from edgemarket.readers.table import Table

ALIAS_MARK = "|"  # Between a station's other ids.
# In demand or a trace, these could as well be a content's owner.
OWNER_NAMES = (
    "company companyname licenseename licenceholder licenseholder carriername networkoperator mobileoperator "
    "operatorid operatorcode nomop nomoperateur exploitant operadora prestadora empresa netzbetreiber "
    "nazwaoperatora provider serviceprovider"
)
SCHEMA = Schema(
    "stations",
    {
        "id": "stationid siteid codesite sitecode idsite station site bsid",
        "label": "cellid cell cid name sitename featureid",  # Often an id, but not promised to be unique.
        "part": "",
        "operator": f"{OPERATOR_NAMES} {OWNER_NAMES}",
        "country": "mcc",
        **PLACE_NAMES,
        "point": f"{PLACE_NAMES['point']} location geolocation georeference shape gps",
        "tier": "celltier",
        "cache_mb": "storagemb capacitymb",
        "cache_gb": "storagegb capacitygb",
        "backhaul_mbps": "backhaul backhaulmbits",
        "hub": "hubid hubname aggregationhub aggregationsite",
        "other_ids": "",
    },
    PLACE_NEEDS,
    limits.STATIONS,
    guess_sites,
    infer=infer_sites,
)
_IS_MACRO = dict.fromkeys(("macro", "mbs", "macrocell"), 1.0) | dict.fromkeys(
    ("small", "sbs", "smallcell", "micro", "pico", "femto"), 0.0
)


def read_site_rows(source: Opened, reading: Reading) -> tuple[pd.DataFrame, dict[int, str], bool]:
    """The rows, with NaN where a default applies; the bad ones by line; and whether they are in degrees."""
    parts, problems, in_degrees = [], dict[int, str](), False
    for table in read_tables(source, reading):
        east, north, in_degrees = read_coordinates(table)
        columns = {"line": table.lines, "east": east, "north": north, **_names(table), **_equipment(table)}
        parts.append(pd.DataFrame(columns))
        problems |= table.problems
    return pd.concat(parts, ignore_index=True), problems, in_degrees


def _names(table: Table) -> dict[str, Any]:
    words = {}
    if role := next((role for role in ("id", "label") if role in table), None):
        words["name"] = table.text(role, required=role == "id")
        if "part" in table and table.reading.name("part") == PART:
            parts = zip(words["name"], table.text("part"), strict=True)
            words["name"] = [f"{name}.{part}" if part else name for name, part in parts]
    if "operator" in table:
        words["operator"] = _given(table, "operator", "the operator 'unnamed'")
        if "country" in table and all(map(str.isdigit, filter(None, words["operator"]))):
            words["country"] = table.text("country")
    if "hub" in table:
        words["hub"] = _given(table, "hub", "a hub of near neighbours")
    if "other_ids" in table:
        words["other_ids"] = table.text("other_ids")
    return {name: pd.array(column, dtype="string[pyarrow]") for name, column in words.items()}


def _given(table: Table, role: str, default: str) -> list[str]:
    words = ["" if word.lower() in MISSING else word for word in table.text(role)]
    if "" in words:
        table.reading.note(f"empty cells of '{table.reading.name(role)}' take {default}")
    return words


def _equipment(table: Table) -> dict[str, Floats]:
    columns: dict[str, Floats] = {}
    for role, size_mb in (("cache_mb", 1), ("cache_gb", 1000)):
        if role in table and not columns:
            written = units.per(units.BYTES, size_mb * MB)
            columns["cache_mb"] = size_mb * table.numbers(role, 0, limits.CACHE_MB / size_mb, np.nan, written)
    if "backhaul_mbps" in table:
        columns["backhaul_mbps"] = table.numbers("backhaul_mbps", 1e-6, 1e9, np.nan, units.MBPS)
    if "tier" in table:
        words = _given(table, "tier", "the default")
        columns["macro"] = macro = np.array([_IS_MACRO.get(plain(word), np.nan) for word in words])
        unknown = np.isnan(macro) & np.array([bool(word) for word in words])
        table.reject(unknown, lambda row: f"tier '{words[row][:60]}' is not macro or small", "tier")
    return columns
