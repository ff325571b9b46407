"""The keys that say how to read a table, and what stands in for a column that it lacks."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictInt, model_validator

from edgemarket import limits
from edgemarket.plugins import is_class_name


def _lower(word: object) -> object:
    return word.strip().lower() if isinstance(word, str) and not is_class_name(word) else word


def is_off(value: object) -> bool:
    """TOML has no null, and a key that a scenario sets must be easy to take back."""
    return str(value).strip().lower() in ("off", "none", "null", "false", "")


AnyCase = BeforeValidator(_lower)
# A name, a position from 1, or false for none.
Column = Annotated[StrictInt | str, BeforeValidator(lambda given: "" if given is False else given)]
Positive = Annotated[float, Field(gt=0, le=1e15)]
CacheSize = Annotated[float, Field(ge=0, le=limits.CACHE_MB)]
ContentSize = Annotated[float, Field(ge=1e-6, le=limits.CONTENT_MB)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _keys_in_any_case(cls, given: Any) -> Any:
        return {_lower(key): value for key, value in given.items()} if isinstance(given, dict) else given


class TableOptions(Section):
    """How an input table is read. Its format is detected; these keys override what is detected."""

    file: Path | None = None
    """The table's path."""
    table: str | None = None
    """Which table to read, if a zip, workbook, GeoPackage or JSON file has several."""
    columns: dict[str, Column] = {}
    """Maps a role to a column's name or position from 1, as in `columns.id = "site"`. `false` skips the role."""
    header: bool | None = None
    """Whether the first row names the columns."""
    separator: Annotated[str, Field(min_length=1, max_length=8)] | None = None
    """The field separator: a mark, `tab`, `space` or `none`."""
    encoding: str | None = None
    """The text encoding, such as `cp1252`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    crs: str | None = None
    """The coordinate system, such as `EPSG:2154`, or `local` for a flat map."""
    skip_bad_rows: bool = False
    """Skip and count bad rows, instead of refusing the file."""


class Crop(Section):
    """A circle. Its centre is `lat` and `lon`, or `x_m` and `y_m`, or else the median site."""

    radius_m: Positive
    """The circle's radius."""
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    """The centre's latitude."""
    lon: Annotated[float, Field(ge=-180, le=180)] | None = None
    """The centre's longitude."""
    x_m: float | None = None
    """The centre's x on a flat map."""
    y_m: float | None = None
    """The centre's y on a flat map."""

    @model_validator(mode="after")
    def _one_centre(self) -> Self:
        given = {key for key in ("lat", "lon", "x_m", "y_m") if getattr(self, key) is not None}
        if given not in (set(), {"lat", "lon"}, {"x_m", "y_m"}):
            raise ValueError("give the centre as lat and lon, or as x_m and y_m, or not at all")
        return self


class SiteOptions(TableOptions):
    crop: Crop | None = None
    """Keeps only the sites inside a circle."""
    merge_m: Annotated[
        float, Field(ge=0, le=1000), BeforeValidator(lambda given: 0 if is_off(given) else given)
    ] = 8
    """One operator's rows within this distance become one site. 0 merges none."""
    tier: Annotated[Literal["small", "macro"], AnyCase] = "small"
    """The kind of station, where the site list gives none."""
    cache_mb: CacheSize = 1000
    """A small station's cache size."""
    backhaul_mbps: Positive = 10
    """A small station's backhaul rate."""
    macro_cache_mb: CacheSize = 0
    """A macro station's cache size."""
    macro_backhaul_mbps: Positive = 1000
    """A macro station's backhaul rate."""


class LengthOptions(TableOptions):
    """For a table that gives durations instead of sizes."""

    bitrate_mbps: Positive = 1
    """The bit rate that turns a duration into a size."""
    length_unit: Annotated[Literal["us", "ms", "s", "min", "h"], AnyCase] | None = None
    """The unit of durations. Default: detected."""


class ContentOptions(LengthOptions):
    size_mb: ContentSize = 30
    """The mean size of generated contents, and any size that the table lacks."""
    skew: Annotated[float, Field(ge=0, le=10)] = 0.8
    """The Zipf exponent of popularity, unless the table gives views."""
    repeats: Annotated[Literal["sum", "largest"], AnyCase] | None = None
    """How the views of a repeated id are combined. Default: `largest` for running totals, else `sum`."""


class TimedOptions(TableOptions):
    """For a table of users, with their times and places."""

    max_distance_m: Positive | None = None
    """Rows further than this from every site are dropped. Default: 3 to 35 km, depending on site spacing."""
    day_first: bool | None = None
    """Whether `01/02/2024` is 1 February. Default: detected."""
    time_unit: Literal["ns", "100ns", "us", "ms", "s", "days"] | None = None
    """The unit of numeric times. Default: detected."""


class DemandOptions(TimedOptions):
    unit: Annotated[str, Field(max_length=20)] | None = None
    """A traffic table's unit, such as `GB`, `Mbit/s`, `requests` or `none`. Default: detected."""
    period_s: Positive | None = None
    """The length of a traffic table's periods. Default: detected."""


class TraceOptions(TimedOptions, LengthOptions):
    rate_per_s: Positive = 1
    """The request rate, if the trace has no times."""
    size_mb: ContentSize = 0.1
    """Each object's size, if the trace has no sizes."""
    speedup: Positive = 1
    """Divides all times, which raises the load."""
    until_s: Positive | None = None
    """Cuts the trace at this time."""
