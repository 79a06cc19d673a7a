"""Reading and checking everything that a scenario names, before any simulation."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.execution.cache import Cache
from fogplan.fleet.gtfs import Timetable, read_timetable
from fogplan.fleet.gtfs.feed import Feed
from fogplan.fleet.gtfs.trips import read_routes
from fogplan.ingest.buildings import outside_walls
from fogplan.ingest.frames import Frame, Location
from fogplan.ingest.network import Network, read_network
from fogplan.ingest.region import degrees_around, read_region
from fogplan.ingest.rsus import read_rsus
from fogplan.ingest.sumo_location import StatedLocation
from fogplan.ingest.traces import Trace, open_trace
from fogplan.ingest.traces.fixes import FeedLines
from fogplan.instance.sites import installed_hardware
from fogplan.notes import Notes
from fogplan.settings.loading import input_files, require_file
from fogplan.settings.scenario import Scenario
from fogplan.traffic import osm
from fogplan.traffic.cut import MARGIN_M
from fogplan.traffic.demand import Demand, refuse_overfull, scan_demand
from fogplan.traffic.sumo_config import SumoConfig, read_config
from fogplan.window import Window
from fogplan.workflow.buildings import Obstacles, read_obstacles
from fogplan.workflow.windows import (
    Timeline,
    clock_zone,
    cut_windows,
    on_one_clock,
    simulated_windows,
    trace_shift_s,
    with_start_for_fleet,
    with_undated_windows,
)

if TYPE_CHECKING:
    from fogplan.traffic.counts.counters import Counters


def read_sumo_config(scenario: Scenario, cache: Cache, notes: Notes) -> SumoConfig | None:
    traffic = scenario.traffic
    if traffic.sumocfg:
        config = read_config(traffic.sumocfg)
        for path in (path for paths in config.files.values() for path in paths):
            require_file(path, str(config.source), scenario.sources)
        additional = config.files.get("additional-files", ()) + traffic.additional
        return replace(config, files=config.files | {"additional-files": additional})
    if (network := traffic.network) is None:
        return None
    if osm.is_osm(extract := network):
        bounds = None if traffic.routes else degrees_around(scenario.region)
        side, has_routes = traffic.driving_side, bool(traffic.routes)
        convert = partial(osm.convert_osm, extract, bounds=bounds, driving_side=side, has_routes=has_routes)
        key = cache.key(osm.__name__, extract, extract.name, bounds, side, has_routes)
        folder = cache.entry("map", key, lambda folder, notes: convert(folder, notes=notes), notes)
        network = folder / osm.NETWORK
    files = {"net-file": (network,), "route-files": traffic.routes, "additional-files": traffic.additional}
    return SumoConfig(scenario.path if traffic.routes else extract, files)


def read_demand(scenario: Scenario, config: SumoConfig) -> Demand | None:
    demand = scan_demand(config.demand_files, config.begin_s, config.end_s)
    if not demand.vehicles and config.files.get("route-files"):
        names = ", ".join(map(str, config.files["route-files"]))
        raise InputError(
            f"{names}: no vehicle, trip or flow; give other routes, or none to have them generated"
        )
    if demand.vehicles and scenario.traffic.generate.needs_empty_network:
        raise InputError(
            f"{scenario.path}: {config.source.name} has its own demand; keep only taxis in [traffic.generate]"
        )
    return demand if demand.vehicles else None


@dataclass(frozen=True, eq=False)
class Inputs:
    """The traffic is `trace`, or else a simulation of `config`. Generated traffic has no `demand` yet."""

    scenario: Scenario
    network: Network | None
    config: SumoConfig | None
    demand: Demand | None
    trace: Trace | None
    fleet_trace: Trace | None
    crs: str | None
    region: shapely.Geometry | None  # None for everything
    area: shapely.Geometry  # the region, or else the extent of the network or trace
    rsus: pd.DataFrame
    windows: dict[Window, int]  # each with the number of its span
    obstacles: Obstacles
    timetable: Timetable | None = None
    fleet_shift_s: float = 0.0  # from the fleet trace's clock to the traffic's
    counters: "Counters | None" = None  # the traffic counts that generated cars are fitted to
    tunnels: osm.Tunnels | None = None

    @property
    def log_of_feed(self) -> Trace | None:
        """A trace of the buses that `fleet.gtfs` plans. There is no `timetable` beside it."""
        return next((each for each in (self.trace, self.fleet_trace) if each and each.logs_feed), None)

    @cached_property
    def fleet_area(self) -> shapely.Geometry:
        """Where taxis and buses count. The box around a trace may be as thin as one lane."""
        return self.area if self.region or self.network else _reach(self.area, self.scenario)

    @cached_property
    def files(self) -> list[Path]:
        """Every input file that was read, or that SUMO will read."""
        paths = [path for _, path in input_files(self.scenario)]
        paths += [path for paths in (self.config.files.values() if self.config else ()) for path in paths]
        paths += self.demand.included if self.demand else []
        paths += [path for trace in (self.trace, self.fleet_trace) if trace for path in trace.files]
        paths += self.timetable.files if self.timetable else []
        return [path for path in dict.fromkeys(paths) if path.is_file()]


def _reach(extent: shapely.Geometry, scenario: Scenario) -> shapely.Geometry:
    """Where no region says otherwise, an RSU just off the map still serves the traffic at its edge."""
    return extent.buffer(max(link.range_m for link in scenario.link_types))


def _feed_lines(scenario: Scenario) -> FeedLines | None:
    """What tells whether a trace is a log of the feed's own buses."""
    fleet = scenario.fleet
    if fleet.gtfs is None or not (scenario.traffic.trace or fleet.trace):
        return None
    feed = Feed(fleet.gtfs, fleet.encoding)
    routes, trips = read_routes(feed), feed.table("trips", ["route_id", "trip_id"])
    lines = routes["line"].where(routes["mode"] != "", "").to_dict()
    of_trip = {
        trip: lines.get(route, "")
        for trip, route in zip(trips.text("trip_id"), trips.text("route_id"), strict=True)
    }
    return FeedLines(tuple(feed.files), of_trip, {line: line for line in lines.values() if line} | lines)


def _with_timetable(inputs: Inputs, day: date | None, notes: Notes) -> Inputs:
    fleet = inputs.scenario.fleet
    if fleet.gtfs is None:
        return inputs
    if log := inputs.log_of_feed:
        notes.warn(
            f"{log.files[0].name} logs the buses of {fleet.gtfs.name}, whose routes or trips it names. Its "
            "positions are used, and the feed only names their lines. For the timetable, leave the log out."
        )
        return inputs
    spans_s = [(window.start_s, window.end_s) for window in inputs.windows]
    zone = clock_zone(inputs.scenario, inputs.trace, inputs.fleet_trace)
    timetable = read_timetable(
        fleet,
        crs=inputs.crs,
        area=inputs.fleet_area,
        spans_s=spans_s,
        traffic_day=day,
        traffic_zone=zone,
        notes=notes,
    )
    return replace(inputs, timetable=timetable)


def _note_unused(inputs: Inputs, notes: Notes) -> None:
    if timetable := inputs.timetable:
        if not any(timetable.trips_during(window.start_s, window.end_s) for window in inputs.windows):
            notes.warn(
                f"no trip of fleet.gtfs falls into [windows]; on {timetable.day} they run {timetable.hours}"
            )
    elif inputs.scenario.fleet.date and not (inputs.fleet_trace and inputs.fleet_trace.day):
        notes.warn("fleet.date is not used without fleet.gtfs or a dated fleet.trace")


def _with_counts(inputs: Inputs, timed: Scenario, notes: Notes) -> tuple[Inputs, Scenario]:
    """Also moves the default window into the hours that were counted."""
    from fogplan.traffic.counts.counters import read_counters  # slow to import

    assert inputs.config is not None and inputs.network is not None
    counters = read_counters(
        inputs.scenario.traffic.generate, inputs.config, inputs.network, inputs.region, notes
    )
    given = inputs.scenario.windows
    if not given.spans and given.start is None and given.end is None:
        usual_s = next(iter(simulated_windows(timed, inputs.config, None))).start_s
        start_s = counters.start_s(usual_s, 60 * given.minutes)
        timed = timed.model_copy(update={"windows": timed.windows.model_copy(update={"start": start_s})})
    counters.warn_if_not_counted(list(simulated_windows(timed, inputs.config, None)), notes)
    return replace(inputs, counters=counters), timed


def _refuse_overfull(inputs: Inputs, config: SumoConfig, network: Network) -> None:
    traffic, roads, per_h = inputs.scenario.traffic, network.edges, None
    if inputs.demand:
        per_h = max(inputs.demand.by_hour.values())
    elif inputs.counters:
        per_h = float(inputs.counters.per_hour.sum(axis=0).max())
    if inputs.region is not None and not inputs.demand:
        roads = roads[shapely.dwithin(inputs.region, roads["geometry"], MARGIN_M)]
    lane_m = float(roads["lanes"] @ roads["length_m"])
    refuse_overfull(traffic, traffic.scale or config.scale, lane_m, per_h, inputs.scenario.path)


def _network(path: Path, crs: str | None, cache: Cache, notes: Notes) -> Network:
    key = cache.key(read_network.__module__, path, path.name, crs)
    classes = Network, Location, StatedLocation, Frame
    network = cache.value("network", key, lambda own: read_network(path, crs=crs, notes=own), notes, *classes)
    return replace(network, path=path)


def read_inputs(scenario: Scenario, cache: Cache, notes: Notes) -> Inputs:
    scenario = on_one_clock(scenario)
    config = read_sumo_config(scenario, cache, notes)
    network = _network(config.network, scenario.traffic.network_crs, cache, notes) if config else None
    network, tunnels = osm.above_ground(network, notes) if network else (None, None)
    crs, trace, fleet_trace, demand = network.crs if network else None, None, None, None
    feed = _feed_lines(scenario)
    opened = partial(open_trace, network=network, region=scenario.region, notes=notes, feed=feed)
    if scenario.traffic.trace:
        trace = opened(scenario.traffic, crs=crs)
        config, crs = None, trace.crs
    if scenario.fleet.trace:
        fleet_trace = opened(scenario.fleet, crs=crs, section="fleet")

    timed, day = (scenario, trace.day) if trace else with_undated_windows(scenario, fleet_trace)
    shift_s = trace_shift_s(scenario, fleet_trace, day)
    if trace:
        windows = cut_windows(scenario, Timeline(trace.span_s, trace.day, trace.time_of))
    else:
        assert config is not None
        demand = read_demand(scenario, config)
        windows = simulated_windows(timed, config, demand)

    region = read_region(scenario.region, crs=crs, network=network)
    area = region or (network.extent if network else trace and trace.extent())
    rsus = read_rsus(
        scenario.rsus, crs=crs, network=network, area=region or _reach(area, scenario), notes=notes
    )
    installed_hardware(rsus, scenario)
    obstacles = read_obstacles(scenario, config, network, crs, area, cache, notes)
    rsus = outside_walls(
        rsus, obstacles.buildings, antenna_m=scenario.radio.rsu_height_m, network=network, notes=notes
    )
    inputs = Inputs(
        scenario, network, config, demand, trace, fleet_trace, crs, region, area, rsus, windows, obstacles
    )
    inputs = _with_timetable(replace(inputs, fleet_shift_s=shift_s, tunnels=tunnels), day, notes)
    if config and demand is None:
        timed = with_start_for_fleet(timed, fleet_trace, shift_s, inputs.timetable)
        if scenario.traffic.generate.counts:
            inputs, timed = _with_counts(inputs, timed, notes)
        inputs = replace(inputs, windows=simulated_windows(timed, config, None))
    if config and network:
        _refuse_overfull(inputs, config, network)
    _note_unused(inputs, notes)
    return inputs
