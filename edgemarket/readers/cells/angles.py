"""Latitudes and longitudes in degrees, minutes and seconds, or with a letter for the hemisphere."""

import re
from typing import NamedTuple

import numpy as np

LATITUDE, LONGITUDE = "NS", "EW"

_LONGEST = 40
_PART = re.compile(r"\d+(?:[.,]\d+)?", re.ASCII)
_MARKS = re.compile(r"""[\s°º˚'’‘′´`"”“″:_-]+|DEG|MIN|SEC|[DM]""")
_SECONDS_LETTER = re.compile(r"(?<=\dM)( ?[\d.,]+)S")  # In 51d15m07s it is not the south.
_PACKED = re.compile(r"(\d{2,3})(\d\d)(\d\d(?:[.,]\d+)?)")


class Angle(NamedTuple):
    degrees: float
    hemisphere: str  # Empty if no letter gives it.


def angle_in(cell: str) -> Angle | None:
    """As in 51°15'07.2"N, 19E30'00'', N 51 15.12, -51:15:07, 46.2N and 511507N."""
    if len(cell) > _LONGEST:
        return None
    text = _SECONDS_LETTER.sub(r"\1 ", cell.strip().upper().replace("−", "-"))
    parts = _PART.findall(text)
    letter = _MARKS.sub("", _PART.sub("", text.removeprefix("+")))
    negative = text.startswith("-")
    if letter not in ("", *LATITUDE, *LONGITUDE) or (negative and letter and letter in "NE"):
        return None
    if letter and len(parts) == 1 and (packed := _PACKED.fullmatch(parts[0])):
        parts = list(packed.groups())
    if not 1 <= len(parts) <= 3 or not all(part.isdigit() for part in parts[:-1]):
        return None
    degrees, *sixtieths = (float(part.replace(",", ".")) for part in parts)
    if degrees > 180 or any(part > 60 for part in sixtieths):  # Registers round 59.996 up to 60.
        return None
    degrees += sum(part / 60**place for place, part in enumerate(sixtieths, 1))
    return Angle(-degrees if negative or letter in ("S", "W") else degrees, letter)


def degrees_in(cell: str, axis: str) -> float:
    angle = angle_in(cell)
    return angle.degrees if angle and angle.hemisphere in axis else np.nan


def is_angle(cell: str) -> bool:
    """Whether it is marked as one, as a date or a time of day is not."""
    angle = angle_in(cell)
    return bool(angle and (angle.hemisphere or re.search("[°º˚]", cell)) and re.search(r"\d\D+\d", cell))
