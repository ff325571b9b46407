"""Keys that the user set and that have no effect, given the scenario's tables and its model.

A rule is some patterns of keys and why they are idle. A pattern also covers every key below it.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from fnmatch import fnmatchcase

from edgemarket.delay_models import MODELS, DelayModel
from edgemarket.readers.columns import PLACE_NAMES
from edgemarket.readers.documents import dotted_keys
from edgemarket.readers.options import TraceOptions
from edgemarket.readers.reading import Reading
from edgemarket.readers.sites.stations import Stations
from edgemarket.readers.workload.traffic import TrafficTable
from edgemarket.scenario.settings import TABLE, OverlapSettings, Settings

Rule = tuple[str, str]
Idle = dict[str, str]  # Each key's reason.

_TABLES = {"stations": "site list", "contents": "content table", "demand": "demand table"}
_OF_KIND = {
    "shot-noise": "life_s",
    "flash-crowd": "crowds_per_hour crowd_s crowd_radius_m crowd_factor",
    "mobility": "users day_s",
}
_OF_FILES = "table columns header separator encoding decimal crs skip_bad_rows merge_m repeats bitrate_mbps"
_OF_FILES += " length_unit unit period_s max_distance_m day_first time_unit"
_PLACE_ROLES = {"station", *PLACE_NAMES}
_BY_NAME = ("providers.", "operators.", "endpoints.", "faults.")
# Those that a reader may not need.
_IF_UNUSED = {
    "table header separator encoding": "the table is {form}",
    "decimal": "no number is read from text",
    "crs": "no place is read",
    "tier": "the table gives every station's",
    "cache_mb backhaul_mbps macro_cache_mb macro_backhaul_mbps": "the table gives every such station's",
    "size_mb": "the table gives the sizes",
    "bitrate_mbps": "no size is made from a length without a bit rate of its own",
    "length_unit": "no length is read without a unit of its own",
    "max_distance_m": "no row has coordinates",
    "unit period_s": "the table has no traffic that needs it",
    "skew": "the table gives the views",
    "repeats": "no id repeats",
    "day_first": "no date has its day and month as numbers before the year",
    "time_unit": "no time is a bare number",
    "rate_per_s": "the trace has times",
}
_ONLY_IN = {"size_mb": ("contents", "trace"), "rate_per_s": ("trace",)}
MADE_DEMAND = (
    "demand.load demand.rate_per_s demand.taste demand.daily_curve demand.start_hour "
    "contents.skew contents.drift contents.popularity overlap.users_per_km2"
)


def idle_among(keys: Iterable[str], rules: Iterable[Rule]) -> Idle:
    """The first rule that covers a key gives the reason."""
    idle: Idle = {}
    keys = sorted(keys)
    for patterns, reason in rules:
        for pattern in patterns.split():
            covered = (key for key in keys if fnmatchcase(f"{key.lower()}.", f"{pattern}.*"))
            idle = dict.fromkeys(covered, reason) | idle
    return idle


def in_all(several: Iterable[Idle]) -> Idle:
    """The keys that are idle in each of several scenarios."""
    first, *others = [*several] or [{}]
    return {key: reason for key, reason in first.items() if all(key in other for other in others)}


def as_warnings(idle: Idle) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for key, reason in sorted(idle.items()):
        by_reason.setdefault(reason, []).append(key)
    return [
        f"{', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect: {reason}."
        for reason, keys in by_reason.items()
    ]


def labelled(warnings: Iterable[str]) -> list[str]:
    """To stand among a result's assumptions."""
    return [f"warning: {warning}" for warning in warnings]


def within(section: str, keys: str) -> str:
    return " ".join(f"{section}.{key}" for key in keys.split())


def all_but(read: Collection[str]) -> str:
    """Patterns for every key of a scenario that is not one of these or below one."""
    keys = [key.partition(".")[0] if key.startswith(_BY_NAME) else key for key in dotted_keys(Settings)]
    return " ".join(key for key in keys if not any(f"{key}.".startswith(f"{one}.") for one in read))


def reading_rules(reading: Reading) -> Iterator[Rule]:
    section = reading.schema.kind
    for keys, reason in _IF_UNUSED.items():
        unused = [
            key
            for key in keys.split()
            if key not in reading.keys_used and section in _ONLY_IN.get(key, [section])
        ]
        yield within(section, " ".join(unused)), reason.format(form=reading.form)
    shadowed = " ".join(role for role in reading.roles if role not in reading.roles_read)
    yield within(f"{section}.columns", shadowed), "another column is read in its place, or none is needed"
    if section == "trace" and "region" not in reading.roles:
        yield "trace.by_region", "the trace has no region column"
    if section == "stations":
        yield (
            within(section, "count operators layout spacing_m overlap"),
            "the stations come from the site list",
        )
    if section == "contents":
        yield within(section, "count providers sizes size_spread"), "the contents come from their table"


def tier_rules(stations: Stations) -> Iterator[Rule]:
    if stations.macro.all():
        yield "stations.cache_mb", "every station is macro, and takes its cache from stations.macro_cache_mb"
        yield (
            "stations.backhaul_mbps",
            "every station is macro, and takes its backhaul from stations.macro_backhaul_mbps",
        )
        yield "flow.small_*", "every station is macro"
    if not stations.macro.any():
        yield "stations.macro_* flow.macro_*", "no station is macro; see stations.tier"


def scenario_rules(
    settings: Settings,
    model: DelayModel,
    stations: Stations,
    readings: Mapping[str, Reading],
    traffic: TrafficTable | None,
) -> Iterator[Rule]:
    others = {key for other in MODELS.values() for key in other.keys.split()} - set(model.keys.split())
    if (
        settings.stations.overlap and "overlap" in others
    ):  # That spacing needs the radius, whatever the model.
        others.remove("overlap")
        others |= {f"overlap.{key}" for key in OverlapSettings.model_fields if key != "radius_m"}
    yield " ".join(sorted(others)), f"the {settings.model} model does not read it"
    yield from tier_rules(stations)
    for section, table in _TABLES.items():
        if section not in readings:
            yield within(section, _OF_FILES), f"there is no {table}"
    if not readings.keys() & _TABLES.keys():
        yield "keep_row_order", "there is no table of sites, contents or demand"
    for reading in readings.values():
        yield from reading_rules(reading)
    if "trace" in readings:
        yield (
            f"{MADE_DEMAND} {within('contents', 'count sizes size_spread')}",
            "the trace gives the requests",
        )
        if "contents" not in readings:
            yield "contents.size_mb", "a trace's objects take their sizes from it, or from trace.size_mb"
    elif not settings.workload_kind:
        yield "trace reactive", "there is no trace"
    yield from _workload_rules(settings, readings)
    if not settings.placement.file and settings.policy != TABLE:
        yield within("placement", _OF_FILES), "there is no table of a placement"
    by_content = "demand" in readings and "content" in readings["demand"].roles
    if by_content or ("trace" in readings and readings["trace"].roles_read & _PLACE_ROLES):
        yield "operators.*.demand_factor", "the table says where each operator's users are"
    if traffic:
        yield from _traffic_rules(settings, traffic)
    if not (traffic and traffic.is_by_station):
        yield "demand.scatter", "there is no table of traffic by station"
    if by_content:
        zones = within("demand", "taste_regions zones_per_station pixels") * (not settings.workload_kind)
        yield f"{MADE_DEMAND} {zones}", "the table gives the demand"
    yield from _overruled(settings, "trace" in readings or bool(settings.workload_kind))


def _traffic_rules(settings: Settings, traffic: TrafficTable) -> Iterator[Rule]:
    yield "demand.pixels", "the table says where users are"
    if not (traffic.is_by_station and settings.demand.scatter):
        yield "demand.zones_per_station", "users are where the table says; see demand.scatter"
    if traffic.unit:
        yield (
            "demand.load demand.rate_per_s overlap.users_per_km2",
            "the table gives the traffic, with its unit",
        )
    if traffic.unit or traffic.is_timed:
        yield "demand.daily_curve demand.start_hour", "the table says when the traffic is"


def _workload_rules(settings: Settings, readings: Mapping[str, Reading]) -> Iterator[Rule]:
    if "movement" in readings:
        yield within("workload", _OF_KIND["mobility"]), "the table says how users move"
    else:
        yield "movement", "there is no table of movement"
    if "trace" in readings:
        yield "workload", "the trace gives the requests"
        return
    if settings.workload_kind:
        yield (
            within("trace", " ".join([*TraceOptions.model_fields, "by_region"])),
            "the requests are generated",
        )
    if settings.workload_kind not in (None, "demand"):
        yield "contents.drift", f"the workload {settings.workload_kind} goes by the first epoch's demand"
    for kind, keys in _OF_KIND.items():
        if kind != settings.workload_kind:
            yield within("workload", keys), f"it is for the workload {kind}"


def _overruled(settings: Settings, traced: bool) -> Iterator[Rule]:
    """By other keys."""
    stations, contents, demand, links = settings.stations, settings.contents, settings.demand, settings.links
    rises_and_fades = contents.popularity == "life-cycle" and not contents.file
    for holds, keys, reason in (
        (stations.overlap and not demand.pixels, "stations.spacing_m", "stations.overlap sets the spacing"),
        (contents.file, "contents.popularity", "the contents come from their table"),
        (contents.sizes in ("equal", "exponential"), "contents.size_spread", f"sizes are {contents.sizes}"),
        (rises_and_fades, "contents.skew", "popularity follows a life cycle"),
        (demand.rate_per_s, "demand.load overlap.users_per_km2", "demand.rate_per_s gives the rates"),
        (demand.pixels, "demand.zones_per_station", "demand.pixels gives the zones"),
        (not demand.taste and not traced, "demand.taste_regions", "demand.taste is 0"),
        (not links.in_use, "links.hub_size", "there are no hubs without another key of [links]"),
        (settings.coded.cluster_size, "coded.largest_cluster_size", "coded.cluster_size is set"),
    ):
        if holds:
            yield keys, reason


def notes_of(reading: Reading, keys: Collection[str], rules: Iterable[Rule]) -> list[str]:
    """What to say of a file that was read by itself."""
    return [*labelled([*reading.warnings, *as_warnings(idle_among(keys, rules))]), *reading.assumptions()]
