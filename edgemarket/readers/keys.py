"""What settings are made of: a section of keys, and the ranges that their values take."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from edgemarket import limits


def _lower(word: object) -> object:
    return word.strip().lower() if isinstance(word, str) and ":" not in word else word


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


AnyCase = BeforeValidator(_lower)
Positive = Annotated[float, Field(gt=0, le=1e15)]
Amount = Annotated[float, Field(ge=0, le=1e15)]
Share = Annotated[float, Field(ge=0, le=1)]
Chance = Annotated[float, Field(ge=0, le=0.9)]
Count = Annotated[int, Field(ge=1, le=10**6)]
Level = Annotated[float, Field(ge=-300, le=300)]  # In dB or dBm.
CacheSize = Annotated[float, Field(ge=0, le=limits.CACHE_MB)]
ContentSize = Annotated[float, Field(ge=1e-6, le=limits.CONTENT_MB)]
Amounts = Annotated[list[Amount], BeforeValidator(_listed), Field(min_length=1)]
Levels = Annotated[list[Level], BeforeValidator(_listed), Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _keys_in_any_case(cls, given: Any) -> Any:
        return {_lower(key): value for key, value in given.items()} if isinstance(given, dict) else given
