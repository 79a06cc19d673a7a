"""Telling what a file is for by its content."""

from pathlib import Path

import shapely

from fogplan.errors import InputError
from fogplan.ingest.archives import head
from fogplan.ingest.gis import is_gis_file, read_layer
from fogplan.ingest.safe_xml import elements, is_xml, root_tag
from fogplan.ingest.site_lists import read_site_list
from fogplan.ingest.traces.fixes import Reading
from fogplan.ingest.traces.formats import open_file
from fogplan.ingest.traces.times import TimeReader
from fogplan.notes import Notes
from fogplan.settings.inputs import RsuSettings, TraceSettings

_XML_ROOTS = {
    "configuration": "sumocfg",
    "sumoConfiguration": "sumocfg",
    "net": "network",
    "osm": "osm",
    "routes": "routes",
    "trips": "routes",
    "flows": "routes",
    "fcd-export": "trace",
}


def sniff(path: Path) -> str:
    """One of sumocfg, network, osm, routes, additional, trace, rsus and region."""
    if path.is_dir():
        return "trace"
    if is_gis_file(path):
        shapes = read_layer(path, layer=None, encoding=None, section="rsus").shapes
        return "region" if (shapely.get_dimensions(shapes) == 2).any() else "rsus"
    if is_xml(path):
        return _XML_ROOTS.get(root_tag(path)) or _additional_kind(path)
    if head(path, 4) == b"PAR1":
        return "trace"
    settings, notes = TraceSettings(), Notes()
    try:
        open_file(path, Reading(settings, "traffic", TimeReader(settings, "traffic", notes), notes, False))
    except InputError as not_a_trace:
        try:
            read_site_list(path, RsuSettings(), None)
        except InputError:
            raise not_a_trace from None
        return "rsus"
    return "trace"


def _additional_kind(path: Path) -> str:
    children = {element.tag for element in elements(path) if element.depth == 2}
    return "rsus" if children - {"location"} == {"poi"} else "additional"
