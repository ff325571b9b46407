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
    file: Path | None = None
    table: str | None = None
    columns: dict[str, Column] = {}
    header: bool | None = None
    separator: Annotated[str, Field(min_length=1, max_length=8)] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    crs: str | None = None
    skip_bad_rows: bool = False


class Crop(Section):
    radius_m: Positive
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon: Annotated[float, Field(ge=-180, le=180)] | None = None
    x_m: float | None = None
    y_m: float | None = None

    @model_validator(mode="after")
    def _one_centre(self) -> Self:
        given = {key for key in ("lat", "lon", "x_m", "y_m") if getattr(self, key) is not None}
        if given not in (set(), {"lat", "lon"}, {"x_m", "y_m"}):
            raise ValueError("give the centre as lat and lon, or as x_m and y_m, or not at all")
        return self


class SiteOptions(TableOptions):
    crop: Crop | None = None
    merge_m: Annotated[
        float, Field(ge=0, le=1000), BeforeValidator(lambda given: 0 if is_off(given) else given)
    ] = 8
    tier: Annotated[Literal["small", "macro"], AnyCase] = "small"
    cache_mb: CacheSize = 1000
    backhaul_mbps: Positive = 10
    macro_cache_mb: CacheSize = 0
    macro_backhaul_mbps: Positive = 1000


class LengthOptions(TableOptions):
    bitrate_mbps: Positive = 1
    length_unit: Annotated[Literal["us", "ms", "s", "min", "h"], AnyCase] | None = None


class ContentOptions(LengthOptions):
    size_mb: ContentSize = 30
    skew: Annotated[float, Field(ge=0, le=10)] = 0.8
    repeats: Annotated[Literal["sum", "largest"], AnyCase] | None = None


class TimedOptions(TableOptions):
    """Of a table of users, with their times and places."""

    max_distance_m: Positive | None = None
    day_first: bool | None = None
    time_unit: Literal["ns", "100ns", "us", "ms", "s", "days"] | None = None


class DemandOptions(TimedOptions):
    unit: Annotated[str, Field(max_length=20)] | None = None
    period_s: Positive | None = None


class TraceOptions(TimedOptions, LengthOptions):
    rate_per_s: Positive = 1
    size_mb: ContentSize = 0.1
    speedup: Positive = 1
    until_s: Positive | None = None
