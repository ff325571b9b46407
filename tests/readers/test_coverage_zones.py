import json
from pathlib import Path

import pytest

from edgemarket.errors import InputError
from edgemarket.readers.coverage_zones import read_coverage_zones
from edgemarket.scenario.loading import load_scenario

ON_EARTH = {"id": ["west", "east"], "operator": ["a", "b"], "lat": [48.85, 48.85], "lon": [2.30, 2.40]}
IN_METRES = {"id": ["west", "east"], "x_m": [0, 500], "y_m": [0, 0]}
EAST = {"latitude": 48.85, "longitude": 2.4}


def read(zones, sites=ON_EARTH, encoding="utf-8"):
    text = zones if isinstance(zones, str) else json.dumps({"revision": 1, "coverageZones": zones})
    Path("zones.json").write_text(text, encoding)
    stations = load_scenario(sites=sites).stations
    return read_coverage_zones(Path("zones.json"), stations), dict(
        zip(stations.ids, stations.position_m, strict=True)
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_zone_is_at_its_coordinates_or_else_at_the_station_of_its_name(encoding):
    zones = {
        "Bercy": {
            "network": ["192.0.2.7/24"],
            "network6": ["2001:DB8::/32"],
            "coordinates": EAST,
            "operator": "b",
        },
        "west": {"network": [" 10.0.0.1 "], "network6": None, "backupZones": {}},
    }
    (bercy, west), station_m = read(zones, encoding=encoding)
    assert bercy == (["192.0.2.0/24", "2001:db8::/32"], pytest.approx(tuple(station_m["east"])), 1)
    assert west == (["10.0.0.1/32"], tuple(station_m["west"]), 0)
    assert read({"east": {"coordinates": EAST}}, IN_METRES)[0][0].position_m == (500, 0)


@pytest.mark.parametrize(
    ("zones", "sites", "cause"),
    [
        ("{", ON_EARTH, "is not valid JSON"),
        ("[]", ON_EARTH, "has no zones"),
        ('{"coverageZones": {"west": {}, "west": {}}}', ON_EARTH, "'west' stands twice"),
        (
            {"west": {"network": ["10.0.0.0/33"]}},
            ON_EARTH,
            "'west': '10.0.0.0/33' is not an address, or a network",
        ),
        ({"west": {"network": "10.0.0.0/8"}}, ON_EARTH, "coverageZones.west.network"),
        ({name: {"network": ["10.0.0.0/8"]} for name in ("west", "east")}, ON_EARTH, "and so has 'west'"),
        ({"west": {"operator": "c"}}, ON_EARTH, "unknown operator, 'c'"),
        ({"north": {}}, ON_EARTH, "'north' has no coordinates, and no station has its name"),
        ({"north": {"coordinates": EAST}}, IN_METRES, "the sites are in local metres"),
        ({"north": {"coordinates": {"latitude": 2.4, "longitude": 48.85}}}, ON_EARTH, "swapped"),
    ],
)
def test_a_file_that_would_steer_wrongly_is_refused(zones, sites, cause):
    with pytest.raises(InputError, match=cause):
        read(zones, sites)
