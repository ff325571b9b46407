"""The kinds of value that keys of several sections take."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from edgemarket.readers import options


def policy_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def split_names(value: object) -> object:
    return policy_names(value) if isinstance(value, str) else value


def _unless_off(value: object) -> object:
    return None if options.is_off(value) else value


OrOff = BeforeValidator(_unless_off)
Amount = Annotated[float, Field(ge=0, le=1e15)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1, le=10**6)]
Level = Annotated[float, Field(ge=-300, le=300)]  # In dB or dBm.
