"""Which fields of a site list are its places, and which unread ones may be its operators or its equipment."""

import re

from edgemarket.readers.cells.angles import LATITUDE, LONGITUDE, angle_in
from edgemarket.readers.fields import Field, Kind
from edgemarket.readers.guessing.guess import Guess

_RADIOS = frozenset({"GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT"})
_OPENCELLID = {"country": 1, "operator": 2, "label": 4, "lon": 6, "lat": 7}
_OF_OPERATORS = (
    "operator operators op opr mno plmn carrier network owner holder licensee licence license company firm brand "
    "provider tenant telco client customer organisation organization entity titular titulaire gestore anbieter inhaber"
)
# Columns of few values that registers usually have.
_OF_OTHER_THINGS = (
    "type typ kind class category status state etat tech technology technologie techno radio rat band bande "
    "frequency freq generation system standard vendor manufacturer precision accuracy source structure support "
    "nature mount height power city town ville commune district arrondissement region province county country area "
    "zone postcode postal zip address adresse street date created updated year folder description comment note notes"
)
_NO_OPERATOR = re.compile(
    r"((yes|no|true|false|oui|non|ja|nein|y|n|[2-5]g|gsm|umts|lte|nr|cdma|macro|micro|small|indoor|outdoor)[\W\d]*)+"
)
_MOST_OPERATORS = 20


def infer_sites(guess: Guess) -> None:
    few = [one for one in guess.free(Kind.WORD, Kind.NUMBER) if _has_few_values(one)]
    by_name = [one for one in few if one.says(_OF_OPERATORS)]
    by_values = [
        one
        for one in few
        if one.kind is Kind.WORD
        and not one.says(_OF_OTHER_THINGS)
        and not any(_NO_OPERATOR.fullmatch(cell.lower()) for cell in set(one.filled))
    ]
    guess.suspect("operator", list(dict.fromkeys([*by_name, *by_values])))
    if guess.lacks("cache_gb"):
        guess.suspect("cache_mb", guess.named("cache storage disk ssd"))
    guess.suspect("backhaul_mbps", guess.named("backhaul uplink transport", Kind.NUMBER))
    guess.suspect("hub", guess.named("hub aggregation"))


def _has_few_values(one: Field) -> bool:
    distinct = len(set(one.filled))
    return 1 < distinct <= _MOST_OPERATORS and (distinct < len(one.filled) or one.says(_OF_OPERATORS))


def guess_sites(guess: Guess) -> None:
    fields = guess.fields
    if _are_opencellid(fields):
        guess.adopt("an OpenCelliD export", _OPENCELLID)
    for axis, letters in (("lat", LATITUDE), ("lon", LONGITUDE)):
        _guess_parts_of_angle(guess, axis, letters)
    if guess.lacks("lat", "lon", "x", "y", "x_m", "y_m", "point"):
        _guess_places(guess)
    if guess.lacks("id", "label") and fields[0] in guess.free(Kind.WORD, Kind.NUMBER) and fields[0].varies:
        guess.roles["label"] = 0


def _are_opencellid(fields: list[Field]) -> bool:
    if len(fields) < 8 or fields[0].name is not None:
        return False
    radios = [cell.upper() in _RADIOS for cell in fields[0].filled]
    return sum(radios) > len(radios) / 2 and all(one.kind is Kind.NUMBER for one in fields[1:5] + fields[6:8])


def _guess_parts_of_angle(guess: Guess, axis: str, letters: str) -> None:
    """Whole degrees, minutes and seconds side by side, found by the degrees or by the hemisphere that follows them."""
    numbers = {one.place: one for one in guess.free(Kind.NUMBER)}
    hemispheres = [one.place for one in guess.free(Kind.WORD) if set(one.filled) <= set(letters)]
    start = guess.roles.get(axis, hemispheres[0] - 3 if hemispheres else -1)
    if start < 0 or not len(guess.fields[start].numbers) or (guess.fields[start].numbers % 1).any():
        return
    parts = {axis: start}
    for place, role in enumerate((f"{axis}_minutes", f"{axis}_seconds"), start + 1):
        if place not in numbers or numbers[place].largest > 60:
            break
        parts[role] = place
    if len(parts) > 1:
        guess.adopt(
            "", parts | {f"{axis}_hemisphere": place for place in hemispheres if place == start + len(parts)}
        )


def _guess_places(guess: Guess) -> None:
    numbers = guess.free(Kind.NUMBER)
    degrees = guess.free(Kind.ANGLE) or [
        one for one in numbers if one.largest <= 180 and (one.numbers % 1).any()
    ]
    metres = [one for one in numbers if one.largest > 1000 and one.varies]
    if len(degrees) >= 2:
        first, second = degrees[:2]
        sure = {_is_latitude(first), None if (other := _is_latitude(second)) is None else not other} - {None}
        lat, lon = (second, first) if sure == {False} else (first, second)
        guess.roles |= {"lat": lat.place, "lon": lon.place}
        if len(sure) != 1 or len(degrees) > 2:
            guess.doubts["lat"] = f"the latitude could be {' or '.join(map(str, degrees[:5]))}"
    elif points := guess.free(Kind.POINT):
        guess.choose("point", points)
    elif len(metres) >= 2:
        guess.roles |= {"x": metres[-2].place, "y": metres[-1].place}
        guess.doubts["x"] = "nothing says which numbers are coordinates"


def _is_latitude(one: Field) -> bool | None:
    if one.kind is Kind.NUMBER:
        return False if one.largest > 90 else None
    angle = angle_in(one.filled[0])
    return angle.hemisphere in LATITUDE if angle and angle.hemisphere else None
