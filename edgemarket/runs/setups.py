"""What each agent is told when it starts: its own part of the scenario, and no more."""

import numpy as np

from edgemarket.arrays import Floats, Ints
from edgemarket.errors import InputError
from edgemarket.models import coded, radio
from edgemarket.runs.topology import Topology
from edgemarket.runtime.party_setup import apply_settings, plugin
from edgemarket.scenario.coverage import noise_mw
from edgemarket.scenario.scenario import Scenario
from edgemarket.scenario.settings import QueueSettings
from edgemarket.scenario.zones import gaps_m
from edgemarket.wire import setup_pb2
from edgemarket.wire.addresses import OPERATOR, PROVIDER, STATION
from edgemarket.wire.packing import pack_f64, pack_i32, pack_i64


def agent_setups(topology: Topology, policy: str) -> list[setup_pb2.AgentSetup]:
    scenario, roster = topology.scenario, topology.roster
    return [
        *(operator_setup(scenario, number) for number in roster.operators.tolist()),
        *(provider_setup(scenario, number) for number in roster.providers.tolist()),
        *_station_setups(topology, policy),
    ]


def provider_setup(scenario: Scenario, number: int) -> setup_pb2.AgentSetup:
    setup = setup_pb2.AgentSetup(address=PROVIDER + number, name=scenario.agents[PROVIDER + number])
    setup.provider.epochs = scenario.epochs
    apply_settings(setup.provider, scenario.provider_settings(number), scenario.module_sources)
    return setup


def operator_setup(scenario: Scenario, number: int) -> setup_pb2.AgentSetup:
    setup = setup_pb2.AgentSetup(address=OPERATOR + number, name=scenario.agents[OPERATOR + number])
    market = scenario.settings.market
    setup.operator.bid_levels = market.bid_levels or 0
    setup.operator.ascending = market.auction == "ascending"
    apply_settings(setup.operator, scenario.operator_settings(number), scenario.module_sources)
    return setup


def _station_setups(topology: Topology, policy: str) -> list[setup_pb2.AgentSetup]:
    scenario = topology.scenario
    setups = []
    stations, settings = scenario.stations, scenario.settings
    charges_fee = [
        bool(scenario.operator_settings(number).replacement_fee) for number in range(len(stations.operators))
    ]
    own_policy = None
    if ":" in policy:
        own_policy = plugin(policy, settings.placement.options, scenario.module_sources)
    row_of = np.full(len(stations) + 1, -1)  # The spare entry keeps padding as padding.
    for group in topology.groups:
        model = _model(scenario, group)
        for station in group.tolist():
            near = topology.near(station)
            setup = setup_pb2.AgentSetup(address=STATION + station, name=scenario.agents[STATION + station])
            mine = setup.station
            mine.CopyFrom(model)
            mine.operator = stations.operator[station]
            mine.charges_fee = charges_fee[stations.operator[station]]
            mine.neighbours = pack_i32(near)
            mine.audience = pack_i32(topology.audience[station])
            mine.cache_bytes = pack_i64(stations.cache_bytes[near])
            mine.zones = len(near)
            mine.subscriber = pack_i32([stations.operator[station]])
            if own_policy:
                mine.policy.CopyFrom(own_policy)
            if topology.by_zone:
                row_of[near] = np.arange(len(near))
                _add_zones(mine, topology, station, near, row_of)
            setups.append(setup)
    return setups


def _add_zones(
    setup: setup_pb2.StationSetup, topology: Topology, station: int, near: Ints, row_of: Ints
) -> None:
    scenario = topology.scenario
    coverage = topology.coverage
    zones = topology.zones[station]
    setup.zones = len(zones)
    setup.candidates = pack_i32(row_of[coverage.station[zones]])
    setup.subscriber = pack_i32(scenario.demand.zones.operator[topology.own_zones[station]])
    if coverage.rate_bps is not None:
        setup.flow.rate_bps = pack_f64(coverage.rate_bps[zones])
        setup.flow.backhaul_bps = pack_f64(scenario.stations.backhaul_bps[near])
    if coverage.heard is not None and coverage.power_mw is not None:
        setup.flow.heard = pack_i32(row_of[coverage.heard[zones]])
        setup.flow.power_mw = pack_f64(coverage.power_mw[zones])
        setup.flow.band = pack_i32(scenario.stations.operator[near])


def _model(scenario: Scenario, group: Ints) -> setup_pb2.StationSetup:
    """What all the stations of a group are told."""
    settings = scenario.settings
    setup = setup_pb2.StationSetup(
        operators=len(scenario.stations.operators),
        providers=len(scenario.contents.providers),
        epoch_s=settings.epoch_s,
    )
    if settings.model == "flow":
        flow = settings.flow
        setup.flow.CopyFrom(
            setup_pb2.FlowSetup(
                maps=flow.maps, bandwidth_hz=flow.bandwidth_mhz * 1e6, noise_mw=noise_mw(flow)
            )
        )
    elif settings.model == "overlap":
        setup.overlap.backhaul_s_per_user = settings.overlap.backhaul_ms_per_user / 1000
        setup.overlap.downlink_s_per_user = settings.overlap.downlink_ms_per_user / 1000
        setup.overlap.choosing_s = settings.overlap.choosing_ms / 1000
    elif settings.model == "queue":
        setup.queue.route_bps = pack_f64(route_bps(settings.queue))
    elif settings.model == "cluster":
        cluster = settings.cluster
        setup.cluster.CopyFrom(
            setup_pb2.ClusterSetup(
                service_per_s=cluster.service_per_s,
                origin_s=cluster.origin_s,
                link_bps=cluster.link_mbps * 1e6,
                offload_limit=cluster.offload_limit,
                largest=cluster.rule == "paper",
            )
        )
    else:
        setup.coded.CopyFrom(coded_setup(scenario, group))
    return setup


def route_bps(queue: QueueSettings) -> Floats:
    return queue.radio_mbps * 1e6 / np.array([1, queue.peer_factor, queue.origin_factor])


def coded_setup(scenario: Scenario, group: Ints) -> setup_pb2.CodedSetup:
    """The model takes all caches to be alike, so the smallest sets the size."""
    settings = scenario.settings.coded
    efficiency = coded.efficiency(*coded_radio(scenario, group))
    usable = int(np.cumprod(efficiency > 0).sum())
    if usable < (settings.cluster_size or 1):
        raise InputError(
            f"coded.cluster_size = {settings.cluster_size or 1} is not possible: τ is {efficiency[usable]:.3g} at rank "
            f"{usable + 1}, so by equation (15) so far a station carries nothing. "
            + (f"The largest possible size is {usable}." if usable else "Raise the density or the power.")
        )
    cache_bytes = int(scenario.stations.cache_bytes[group].min())
    segment_bytes = max(cache_bytes // settings.segments, 1)
    return setup_pb2.CodedSetup(
        efficiency=pack_f64(efficiency[:usable]),
        bandwidth_hz=settings.bandwidth_mhz * 1e6,
        backhaul_s=settings.backhaul_s,
        segment_bytes=segment_bytes,
        segments=cache_bytes // segment_bytes,
        cluster_size=settings.cluster_size or 0,
    )


def coded_radio(scenario: Scenario, group: Ints) -> tuple[float, float, Floats, float]:
    """The arguments of (15). The last interference level given holds for all further ranks."""
    settings = scenario.settings.coded
    stations_per_m2 = (settings.stations_per_km2 or 0) / 1e6
    if not stations_per_m2:
        # Among Poisson points the median distance to the nearest is √(ln 2 / πρ).
        gap_m = float(np.median(gaps_m(scenario.stations, 1)[group]))
        if not np.isfinite(gap_m):
            raise InputError("One site gives no density of stations. Set coded.stations_per_km2.")
        stations_per_m2 = np.log(2) / (np.pi * gap_m**2) * len(np.unique(scenario.stations.operator[group]))
    ranks = np.arange(max(settings.largest_cluster_size, settings.cluster_size or 0))
    interference_mw = radio.from_dbm(np.take(settings.interference_dbm_per_mhz, ranks, mode="clip"))
    signal_to_noise = radio.from_dbm(settings.power_dbm_per_mhz) / (
        radio.from_dbm(settings.noise_dbm_per_mhz) + interference_mw
    )
    return (
        stations_per_m2,
        settings.users_per_station * stations_per_m2,
        signal_to_noise,
        settings.path_loss_exponent,
    )
