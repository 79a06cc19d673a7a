"""Reading and checking everything that a scenario names, before any simulation."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.ingest.network import Network, read_network
from fogplan.ingest.region import read_region
from fogplan.ingest.rsus import read_rsus
from fogplan.ingest.traces import Trace, open_trace
from fogplan.instance.build import installed_hardware
from fogplan.notes import Notes
from fogplan.settings.loading import input_files, require_file
from fogplan.settings.scenario import Scenario
from fogplan.traffic import osm
from fogplan.traffic.demand import Demand, scan_demand
from fogplan.traffic.sumo_config import SumoConfig, read_config
from fogplan.window import Window
from fogplan.workflow.cache import Cache
from fogplan.workflow.schedule import Timeline, cut_windows, no_traffic

GENERATED_START_S = 8 * 3600.0
_LONGEST_TRIP_S = 3 * 3600.0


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

    @cached_property
    def files(self) -> list[Path]:
        """Every input file that was read, or that SUMO will read."""
        paths = [path for _, path in input_files(self.scenario)]
        paths += [path for paths in (self.config.files.values() if self.config else ()) for path in paths]
        paths += self.demand.included if self.demand else []
        paths += [path for trace in (self.trace, self.fleet_trace) if trace for path in trace.files]
        return [path for path in dict.fromkeys(paths) if path.is_file()]


def _sumo_config(scenario: Scenario, cache: Cache, notes: Notes) -> SumoConfig | None:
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
        folder = cache.entry(
            "map", cache.key(extract), lambda folder, _: osm.convert_osm(extract, folder), notes
        )
        network = folder / osm.NETWORK
    files = {"net-file": (network,), "route-files": traffic.routes, "additional-files": traffic.additional}
    return SumoConfig(scenario.path if traffic.routes else extract, files)


def _demand(scenario: Scenario, config: SumoConfig) -> Demand | None:
    demand = scan_demand(config.demand_files, config.begin_s)
    if not demand.vehicles and config.files.get("route-files"):
        names = ", ".join(map(str, config.files["route-files"]))
        raise InputError(
            f"{names}: no vehicle, trip or flow; give other routes, or none to have them generated"
        )
    if demand.vehicles and scenario.traffic.generate.model_fields_set:
        raise InputError(
            f"{scenario.path}: {config.source.name} has its own demand; remove [traffic.generate]"
        )
    return demand if demand.vehicles else None


def _simulated_windows(scenario: Scenario, config: SumoConfig, demand: Demand | None) -> dict[Window, int]:
    length_s, start, end = 60 * scenario.windows.minutes, scenario.windows.start, scenario.windows.end
    if demand is None:
        first_s = max(0.0, end - length_s) if isinstance(end, float) else GENERATED_START_S
        first_s = start if isinstance(start, float) else first_s
        return cut_windows(scenario, Timeline(lambda: (first_s, first_s + length_s)))
    first_s = max(demand.first_s, config.begin_s)
    last_s = min(max(demand.last_s, first_s + length_s), config.end_s or float("inf"))
    windows = cut_windows(scenario, Timeline(lambda: (first_s, last_s)))
    if all(
        each.end_s <= demand.first_s or each.start_s > demand.last_s + _LONGEST_TRIP_S for each in windows
    ):
        raise no_traffic(scenario, (demand.first_s, demand.last_s))
    return windows


def _reach(extent: shapely.Geometry, scenario: Scenario) -> shapely.Geometry:
    """Where no region says otherwise, an RSU just off the map still serves the traffic at its edge."""
    return extent.buffer(max(link.range_m for link in scenario.link_types))


def read_inputs(scenario: Scenario, cache: Cache, notes: Notes) -> Inputs:
    config = _sumo_config(scenario, cache, notes)
    network = read_network(config.network, crs=scenario.traffic.network_crs) if config else None
    crs, trace, demand = network.crs if network else None, None, None
    if scenario.traffic.trace:
        trace = open_trace(scenario.traffic, network=network, crs=crs, region=scenario.region, notes=notes)
        config, crs = None, trace.crs
        windows = cut_windows(scenario, Timeline(trace.span_s, trace.day, trace.time_of))
    else:
        assert config is not None
        demand = _demand(scenario, config)
        windows = _simulated_windows(scenario, config, demand)

    region = read_region(scenario.region, crs=crs, network=network)
    area = region or (network.extent if network else trace and trace.extent())
    rsus = read_rsus(
        scenario.rsus, crs=crs, network=network, area=region or _reach(area, scenario), notes=notes
    )
    installed_hardware(rsus, scenario)
    fleet_trace = None
    if scenario.fleet.trace:
        fleet_trace = open_trace(
            scenario.fleet, network=network, crs=crs, region=scenario.region, notes=notes, section="fleet"
        )
    return Inputs(scenario, network, config, demand, trace, fleet_trace, crs, region, area, rsus, windows)
