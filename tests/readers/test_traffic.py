"""Traffic for each cell and period, and users' places, as demand."""

import numpy as np
import pandas as pd
import pytest

from edgemarket import InputError
from edgemarket.scenario.network.zones import nearest_of_operator
from tests.helpers import POLICIES_OF, load, run, saved
from tests.readers.samples import CASES

TOWN = CASES / "town.csv"
LONG = pd.read_csv(CASES / "cell_hours.csv")
WIDE = LONG.pivot(index="time", columns="station", values="traffic_mb")
RIGHT_MB = np.outer([100, 200, 300], range(1, 10))
HOURS = pd.to_datetime(LONG["time"])


def town(demand, settings=None, **tables):
    demand = saved(demand) if isinstance(demand, str) else demand
    return load(settings or {}, sites=TOWN, demand=demand, **tables)


def home(scenario):
    zones, stations = scenario.demand.zones, scenario.stations
    return nearest_of_operator(
        stations.position_m, stations.operator, np.column_stack([zones.position_m, zones.operator])
    )


def asked_mb(scenario):
    """Epochs x stations."""
    demands = map(scenario.demand.at, range(scenario.epochs))
    by_zone = (one.rate_per_s * (one.share @ one.size_bytes)[one.taste] for one in demands)
    return (
        np.array([np.bincount(home(scenario), one, 9) for one in by_zone]) * scenario.settings.epoch_s / 1e6
    )


def csv(table, **options):
    return table.to_csv(**{"index": False} | options)


def amounts(name, factor):
    return csv(LONG.assign(**{name: LONG["traffic_mb"] * factor}).drop(columns="traffic_mb"))


def test_each_station_is_asked_for_its_traffic():
    result = run({"policy": "none"}, sites=TOWN, demand=CASES / "cell_hours.csv")
    assert result.summary["epochs"] == 3
    assert result["stations"]["miss_mbps"].to_numpy() * 3 * 3600 / 8 == pytest.approx(RIGHT_MB.sum(axis=0))


@pytest.mark.parametrize(
    ("table", "unit"),
    [
        (csv(LONG.iloc[::-1], sep=";"), None),
        (csv(LONG) + "Total,,27000\n", None),
        (amounts("DL Volume (GB)", 1e-3), None),
        (amounts("bytesDown", 1e6), None),
        (amounts("throughput_mbps", 8 / 3600), None),
        (amounts("Débit (Mb/s)", 8 / 3600), None),
        (amounts("rate MB/s", 1 / 3600), None),
        (amounts("zzz", 1e3), "kB"),
        (csv(LONG.assign(ul_mb=1).rename(columns={"traffic_mb": "dl_mb"}).iloc[:, ::-1]), None),
        (
            csv(
                LONG.rename(columns={"traffic_mb": "data"}).assign(
                    data=LONG["traffic_mb"].astype(str) + " MB"
                )
            ),
            None,
        ),
        (csv(LONG.rename(columns={"station": "eNodeB Name", "time": "Period start"})), None),
        (csv(LONG.assign(time=HOURS.dt.hour).rename(columns={"time": "hour", "station": "id"})), None),
        (csv(LONG.assign(time=HOURS.dt.strftime("%H:%M"))), None),
        (csv(LONG.assign(time=HOURS.dt.date, hour=HOURS.dt.hour).rename(columns={"time": "date"})), None),
        (
            csv(
                LONG.assign(time=HOURS.dt.hour * 3_600_000 + 1.7e12).rename(columns={"time": "time_interval"})
            ),
            None,
        ),
        (csv(LONG.assign(time=HOURS.dt.hour - 8).rename(columns={"time": "period"})), None),
        (
            csv(
                LONG.merge(pd.read_csv(TOWN), left_on="station", right_on="id").drop(
                    columns=["station", "id"]
                )
            ),
            None,
        ),
        (WIDE.to_csv(), "MB"),
        (WIDE.to_csv(index_label="", sep="\t"), "MB"),
        ("Traffic by cell\n\n" + WIDE.add_suffix(" (MB)").to_csv(), None),
        (csv(WIDE), "MB"),
        (WIDE.set_axis(pd.to_datetime(WIDE.index).rename(None)), "MB"),
        (WIDE.T.to_csv(), "MB"),
        (WIDE.T.to_csv(index_label="square"), "MB"),
        (WIDE.T.set_axis(["h9_mb", "h10_mb", "h11_mb"], axis=1).to_csv(), None),
        (WIDE.T.set_axis([0, 1, 2], axis=1).to_csv(), "MB"),
        (WIDE.T.set_axis(["09:00", "10:00", "11:00"], axis=1).to_csv(), "MB"),
    ],
    ids=lambda _: "",
)
def test_every_shape_gives_the_same_demand(table, unit):
    scenario = town(table, {"demand.unit": unit})
    assert asked_mb(scenario) == pytest.approx(RIGHT_MB)
    assert not scenario.warnings


@pytest.mark.parametrize(("epoch_s", "epochs"), [(None, 3), (300, 9), (1200, 3), (3600, 1)])
def test_other_epochs_lose_and_add_no_traffic(epoch_s, epochs):
    quarters = LONG.assign(time=(HOURS.dt.hour - 9) * 900)
    asked = asked_mb(town(quarters, {"epoch_s": epoch_s} if epoch_s else {}))
    assert len(asked) == epochs
    assert asked.sum(axis=0) == pytest.approx(RIGHT_MB.sum(axis=0))


def test_cells_that_are_read_a_little_late_share_their_periods():
    late_s = np.random.default_rng(0).integers(40, size=len(LONG))
    table = LONG.assign(time=HOURS.dt.hour * 3600 + late_s, traffic_mb=LONG["traffic_mb"] / 450)
    assert asked_mb(town(table, {"demand.unit": "Mbit/s"})) == pytest.approx(RIGHT_MB)


def test_single_sessions_count_in_the_epoch_that_they_start_in():
    sessions = "time,cell,mb\n0,t1,1\n7,t1,2\n500,t1,4\n3599,t2,8\n3600,t1,16\n"
    assert asked_mb(town(sessions))[:, :2] == pytest.approx(np.array([[7, 8], [16, 0]]))
    with pytest.raises(InputError, match="rates at uneven times"):
        town(sessions.replace("mb", "mbps"))


def test_requests_are_counted_as_requests():
    scenario = town(amounts("requests", 1))
    assert scenario.demand.at(2).rate_per_s.sum() * 3600 == pytest.approx(RIGHT_MB[2].sum())


def test_a_days_volume_is_spread_over_the_day():
    asked = asked_mb(town("cell,daily_gb\nt1,24\nt2,48\n", {"epochs": 2}))
    assert asked[:, :2] == pytest.approx(np.array([[1000, 2000]] * 2))


@pytest.mark.parametrize("model", POLICIES_OF)
def test_with_no_unit_the_shape_is_kept_and_the_busiest_station_has_the_load(model):
    settings = {"model": model, "policy": "none", "demand.load": 0.3, "contents.sizes": "equal"}
    asked = asked_mb(town(WIDE.to_csv(), settings))
    assert asked / asked.max() == pytest.approx(RIGHT_MB / RIGHT_MB.max())
    loads = run(settings, sites=TOWN, demand=saved(WIDE.to_csv()))["loads"]["load"]
    if model in ("flow", "queue"):  # The others have no load, or share it out.
        assert loads.max() == pytest.approx(0.3)


def test_places_alone_are_users():
    scenario = town(
        "id,lat,lon\n1,46.5001,9.8\n2,46.5,9.8001\n3,46.5001,9.8\n4,46.5001,9.808\n", {"epochs": 9}
    )
    asked = asked_mb(scenario)
    assert asked[0, [0, 2]] / asked[0].sum() == pytest.approx([0.75, 0.25])
    assert asked[8].sum() / asked[0].sum() == pytest.approx(0.2)  # By the daily curve.


def test_a_cells_users_may_be_scattered():
    scenario = town(LONG, {"demand.scatter": True, "demand.zones_per_station": 5})
    assert len(scenario.demand.zones) == 45
    assert asked_mb(scenario).sum(axis=1) == pytest.approx(RIGHT_MB.sum(axis=1))


@pytest.mark.parametrize(
    "columns", [{"client": np.arange(9000)}, {}, {"client": np.arange(9000), "region": 1}]
)
def test_traffic_weights_where_a_logs_clients_are_put(columns):
    scenario = town(LONG, trace={"id": np.arange(9000) % 7, **columns})
    requests = np.bincount(home(scenario)[scenario.demand.zone])
    assert requests == pytest.approx(200 * np.arange(1, 10), abs=4 * 1800**0.5)


def test_gaps_and_unknown_cells_are_told():
    assert (
        "1 of 4 epochs have no row" in town(LONG.replace("2025-03-14 11:00", "2025-03-14 12:00")).warnings[0]
    )
    assert "1 column of no known station left out: 'total'" in town(WIDE.assign(total=1).to_csv()).warnings[0]
    assert asked_mb(town(WIDE.replace(100, np.nan).to_csv(), {"demand.unit": "MB"}))[0, 0] == 0


@pytest.mark.parametrize(
    ("table", "settings", "cause"),
    [
        ("station,a,b\nt1,1,2\n", {}, "several columns that could be the traffic"),
        ("station,traffic_mb\nt1,-2\n", {}, "line 2: traffic_mb is negative"),
        ("station,traffic_mb\nt1,0\n", {}, "no traffic within the network"),
        ("station,traffic_mb\nt1,1\nt99,1\n", {}, "line 3: unknown station 't99'"),
        ("station,content,mb\nt1,c1,1\n", {}, "names contents, so it needs a column for rate_per_s"),
        ("station,traffic\nt1,1\n", {"demand.unit": "erlang"}, "'erlang' is not a unit"),
        ("time,station,mb\n0,t1,1\n60,t1,1\n9e6,t1,1\n", {}, "150,001 epochs of 60 s, above the limit"),
    ],
)
def test_a_bad_table_is_refused(table, settings, cause):
    with pytest.raises(InputError, match=cause):
        town(table, settings)
