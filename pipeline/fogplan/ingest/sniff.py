"""Telling what a file is for by its content."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from fogplan.errors import InputError
from fogplan.ingest import osm
from fogplan.ingest.cells import is_missing
from fogplan.ingest.columns import name_words, plain_name
from fogplan.ingest.gis import (
    has_layers,
    is_geojson,
    is_gis_file,
    json_document,
    layer_names,
    read_layer,
)
from fogplan.ingest.lines import first_lines
from fogplan.ingest.region import PlaceKind, kind_of_layer
from fogplan.ingest.safe_xml import elements, is_xml, root_tag
from fogplan.ingest.shape_tables import is_shape_table
from fogplan.ingest.sumo_shapes import is_building_type
from fogplan.ingest.tables import WrongKind
from fogplan.ingest.traces.candidates import Prior, Trial
from fogplan.ingest.traces.detect import Table, choose_columns
from fogplan.ingest.traces.read import open_file, start_reading
from fogplan.ingest.traces.read_matsim import matsim_role
from fogplan.notes import Notes
from fogplan.settings.inputs import TraceSettings

_LONE_LOGGER_GAP_S = 180
_MOST_UNTIMED = 0.1
_PERSON = re.compile("user|edit|creat|owner")
_UPKEEP = re.compile(
    "edit|install|inspect|modif|survey|built|repair|asof|loaded|maint|erfass|(ä|ae)nder|einbau"
)
_FIXTURE = re.compile(
    r"\b(pole|lamp|bulb|watt|luminaire|fixture|mast|leucht|street ?light|tower|asset ?type)"
)
_SUMO_ROOTS = {
    "configuration": "sumocfg",
    "sumoConfiguration": "sumocfg",
    "net": "network",
    "routes": "routes",
    "trips": "routes",
    "flows": "routes",
    "fcd-export": "trace",
}


def sniff(path: Path) -> str:
    """One of sumocfg, network, osm, routes, additional, trace, rsus, region and buildings."""
    if path.is_dir() or matsim_role(path):
        return "trace"
    if has_layers(path):
        with suppress(InputError):
            if not is_shape_table(path, areas_only=True) and _is_trace(path):
                return "trace"
        return _kind_of_gis_file(path)
    if is_xml(path):
        return _SUMO_ROOTS.get(root_tag(path)) or kind_of_places(path) or "additional"
    return kind_of_places(path) or ("trace" if _is_trace(path) else "rsus")


def _is_inventory(file: Table, trial: Trial) -> bool:
    """Whoever records lamp posts one after another makes a track too, under a name that is no vehicle's."""
    vehicle, time = ([*file.header, ""][trial.roles[role]] for role in ("id", "time"))
    if trial.id_prior <= Prior.LIKELY and not _PERSON.search(plain_name(vehicle)):
        return False
    cells = file.sample()
    has_gaps = is_missing(cells[trial.roles["time"]]).mean() > _MOST_UNTIMED
    is_of_fixtures = any(_FIXTURE.search(" ".join(name_words(name))) for name in file.header)
    return has_gaps or is_of_fixtures or bool(_UPKEEP.search(plain_name(time)))


def _is_trace(path: Path) -> bool:
    """Whether vehicles move in it. A list of sites may have times too, such as when each was built."""
    reading = start_reading(TraceSettings.model_construct(trace=(path,)), Notes())
    file = open_file(path, reading)
    if not isinstance(file, Table):
        return True
    try:
        trial = choose_columns([file]).trial
    except WrongKind:
        return False
    if trial is None:  # SUMO's own columns
        return True
    if _is_inventory(file, trial):
        return False
    outcome = trial.outcome
    if trial.makes_tracks:  # a surveyor's way from site to site makes a track too, but a slow one
        return outcome.tracks > 1 or bool(np.median(outcome.gaps_s) <= _LONE_LOGGER_GAP_S)
    ids_repeat = outcome.tracks <= outcome.fixes / 2
    return trial.time_prior == trial.id_prior == Prior.USUAL_NAME and ids_repeat


def mentions_times(path: Path) -> bool:
    """Whether a table that makes no tracks might still be meant as a trace."""
    text = "\n".join(first_lines(path)[:5])
    return bool(re.search(r"(?i)time|\d:\d\d:\d\d|\b(1\d{9}|20\d{12})", text)) and not is_gis_file(path)


def _kind_of_extract(extract: osm.Extract) -> PlaceKind:
    if extract.has("way", "highway"):
        return "osm"
    buildings = sum("man_made" not in way.tags for way in extract.with_tags("way", ["building"]))
    marked = sum("entrance" not in node.tags for node in extract.with_tags("node"))
    return "buildings" if buildings > marked else "rsus"


def _kind_of_gis_file(path: Path) -> PlaceKind:
    if path.suffix.lower() == ".json" and not is_geojson(json_document(path)):
        return "rsus"
    names = layer_names(path)
    if len(names) > 1 and any("building" in name.lower() for name in names):
        return "buildings"
    layer = read_layer(path, layer=names[0] if names[1:] else None, encoding=None, section="rsus")
    if (kind := kind_of_layer(layer)) is None:
        raise InputError(
            f"{path}: holds lines, which are no sites, region or buildings. "
            "Streets come from a SUMO network or from OpenStreetMap."
        )
    return kind


def _holds_several_files(path: Path) -> bool:
    """As a GTFS feed or a workbook does."""
    with (
        suppress(zipfile.BadZipFile, NotImplementedError, OSError, ValueError),
        zipfile.ZipFile(path) as archive,
    ):
        return len(archive.namelist()) > 1
    return False


def kind_of_places(path: Path) -> PlaceKind | None:
    """None for any other file, such as a table, or a SUMO file that holds more than shapes."""
    if has_layers(path):
        return _kind_of_gis_file(path)
    if _holds_several_files(path):
        return None
    if osm.is_osm(path):
        return _kind_of_extract(osm.open_extract(path))
    if not is_xml(path):
        return None
    has_pois = has_buildings = False
    for element in elements(path):
        if element.depth == 2 and element.tag not in ("location", "poi", "poly"):
            return None
        has_pois |= element.tag == "poi"
        has_buildings |= element.tag == "poly" and is_building_type(element.attributes.get("type", ""))
    return "buildings" if has_buildings else "rsus" if has_pois else None
