"""The buildings of a scenario, and the radio that meets them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from fogplan.errors import InputError
from fogplan.execution.cache import Cache
from fogplan.ingest.buildings import Buildings, read_buildings
from fogplan.ingest.network import Network
from fogplan.ingest.osm import is_osm
from fogplan.notes import Notes
from fogplan.radio.propagation import Radio, make_radio, rates_mbps
from fogplan.radio.walls import index_walls
from fogplan.results.stored_buildings import describe_buildings, write_buildings
from fogplan.settings.model import Offloading
from fogplan.settings.scenario import Scenario
from fogplan.traffic.sumo_config import SumoConfig

_ACROSS_A_STREET_M = 10.0


@dataclass(frozen=True, eq=False)
class Obstacles:
    scenario: Scenario
    buildings: Buildings

    @cached_property
    def radio(self) -> Radio:
        settings, walls = self.scenario.radio, index_walls(self.buildings.footprints, self.buildings.height_m)
        return make_radio(self.scenario.link_types, settings.propagation, walls, settings.vehicle_height_m)

    @cached_property
    def key(self) -> tuple[object, ...]:
        """What a cache key needs of them, and of the services."""
        shapes = (
            shapely.geometrycollections(self.buildings.footprints) if len(self.buildings.height_m) else None
        )
        return self.scenario.radio, self.scenario.services, shapes, self.buildings.height_m.tolist()

    def describe(self) -> dict[str, object]:
        return describe_buildings(self.buildings)

    def write(self, folder: Path) -> None:
        write_buildings(self.buildings, folder)


def _require_reach(scenario: Scenario) -> None:
    radio = make_radio(scenario.link_types, scenario.radio.propagation)
    for link, (name, range_m) in enumerate((each.name, each.range_m) for each in scenario.link_types):
        apart = np.array([min(range_m, _ACROSS_A_STREET_M), 0.0, 0.0])
        if not rates_mbps(radio, np.zeros(3), apart)[0, link]:
            raise InputError(
                f"{scenario.path}: link type {name!r} reaches nobody: it bears a loss of "
                f"{radio.max_loss_db[link].max():g} dB, too little for {apart[0]:g} m in the open; "
                "check its tx_dbm, gain_db, ghz and rates"
            )


def _note_unused(scenario: Scenario, notes: Notes) -> None:
    of_devices = scenario.workload.model_fields_set - Offloading.model_fields.keys()
    if scenario.services and of_devices:
        notes.warn(f"workload.{min(of_devices)} is not used: each of [[services]] has its own figures")
    if scenario.radio.propagation == "disc" and scenario.radio.buildings not in (None, "none"):
        notes.warn('radio.buildings is not used on the disc; set radio.propagation to "veins" or "3gpp"')


def read_obstacles(
    scenario: Scenario,
    config: SumoConfig | None,
    network: Network | None,
    crs: str | None,
    area: shapely.Geometry,
    cache: Cache,
    notes: Notes,
) -> Obstacles:
    """`area` is where the traffic is. Buildings count as far beyond it as a radio reaches."""
    settings, map_file = scenario.radio, scenario.traffic.network
    _note_unused(scenario, notes)
    if settings.propagation == "disc":
        return Obstacles(scenario, Buildings())
    _require_reach(scenario)
    if settings.buildings == "none":
        return Obstacles(scenario, Buildings())
    given: dict[str, Any] = {
        "default_height_m": settings.building_height_m,
        "layer": settings.layer,
        "frame": settings.frame,
        "crs": crs,
        "area": area.buffer(max(link.range_m for link in scenario.link_types)),
        "polygon_files": config.files.get("additional-files", ()) if config else (),
        "extract": map_file if map_file and is_osm(map_file) else None,
        "height_column": settings.height_column,
        "height_unit": settings.height_unit,
        "antenna_m": settings.rsu_height_m,
    }

    def read(own: Notes) -> Buildings:
        return read_buildings(settings.buildings, network=network, notes=own, **given)

    if network is None or isinstance(settings.buildings, Path):  # a GIS layer may span several files
        return Obstacles(scenario, read(notes))
    names = [path.name for path in (*given["polygon_files"], map_file) if path]
    key = cache.key(__name__, settings.buildings, network.path, network.location, given, names)
    return Obstacles(scenario, cache.value("buildings", key, read, notes, Buildings))
