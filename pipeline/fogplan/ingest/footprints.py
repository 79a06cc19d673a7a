"""The outlines and heights of buildings in each kind of file, in the file's own coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from fogplan.errors import InputError
from fogplan.ingest import osm
from fogplan.ingest.cells import as_text
from fogplan.ingest.frames import DEGREES, Frame, could_be_degrees
from fogplan.ingest.gis import is_geoparquet, is_gis_file, read_layer
from fogplan.ingest.heights import building_height_m, height_keys
from fogplan.ingest.network import Network
from fogplan.ingest.safe_xml import bad_element, is_xml
from fogplan.ingest.sumo_location import shape_points
from fogplan.ingest.sumo_shapes import Shape, is_building_type, is_true, read_shape_file

_WIDEST_BUILDING_DEGREES = 0.01


@dataclass(frozen=True)
class Outlines:
    """Buildings as a file has them.

    Attributes
    ----------
    shapes
        Polygons, valid or not. None for one that is beyond repair.
    height_m
        NaN where the file gives none.
    frames
        What the coordinates may be in, the likeliest first. Empty where the file does not say.
    """

    path: Path
    shapes: np.ndarray
    height_m: np.ndarray
    frames: list[Frame]


def _stands(tags: Mapping[str, str]) -> bool:
    return tags.get("building") not in ("no", "") and tags.get("location") != "underground"


def _enclosed(lines: np.ndarray) -> np.ndarray:
    """What each line encloses, once it is closed. Several lines are the outer and inner rings of one area."""
    areas = np.full(len(lines), None, object)
    is_ring = shapely.get_num_points(lines) >= 3 + shapely.is_closed(lines)
    if is_ring.any():
        points, ring = shapely.get_coordinates(lines[is_ring], return_index=True)
        areas[is_ring] = shapely.polygons(shapely.linearrings(points, indices=ring))
    several = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
    areas[several] = shapely.build_area(shapely.node(lines[several]))
    return areas


def _sumo_line(path: Path, polygon: Shape) -> shapely.LineString | None:
    try:
        points = shape_points(polygon.element.attributes["shape"])
    except (KeyError, ValueError) as error:
        raise bad_element(path, polygon.element, error) from None
    return shapely.linestrings(points) if len(points) > 1 else None


def _look_like_degrees(shapes: np.ndarray) -> bool:
    """Metres near the origin are small numbers too, but a building is many of them wide."""
    points, lengths = shapely.get_coordinates(shapes), shapely.length(shapes[~shapely.is_missing(shapes)])
    return (
        len(points) > 0 and could_be_degrees(*points.T) and np.median(lengths) < 4 * _WIDEST_BUILDING_DEGREES
    )


def from_sumo(path: Path, network: Network | None) -> list[Outlines]:
    """Each polygon says for itself whether it is in degrees, so one file can give two groups."""
    file = read_shape_file(path, "poly")
    groups: dict[bool, list[Shape]] = {}
    for polygon in file.shapes:
        if is_building_type(polygon.element.attributes.get("type", "")) and _stands(polygon.params):
            groups.setdefault(is_true(polygon.element.attributes.get("geo")), []).append(polygon)
    found = []
    for is_geo, polygons in groups.items():
        shapes = _enclosed(np.array([_sumo_line(path, polygon) for polygon in polygons], object))
        frames = [DEGREES] if is_geo or _look_like_degrees(shapes) else file.frames(network)
        if network and frames != [DEGREES]:  # the projection's own metres, with no offset
            crs = network.location.frame.crs
            frames.append(
                Frame(crs) if crs else Frame(None, (-network.stated.offset[0], -network.stated.offset[1]))
            )
        heights_m = np.array([building_height_m(each.element.attributes | each.params) for each in polygons])
        found.append(Outlines(path, shapes, heights_m, frames))
    return found


def from_osm(path: Path) -> list[Outlines]:
    if not (features := osm.read_outlines(osm.open_extract(path), ["building"], _stands)):
        return []
    shapes = _enclosed(np.array([feature.shape for feature in features], object))
    return [Outlines(path, shapes, np.array([building_height_m(each.tags) for each in features]), [DEGREES])]


def _from_gis(path: Path, layer_name: str | None) -> list[Outlines]:
    """Every area is a building, unless the layer has OpenStreetMap's `building` column to tell."""
    layer = read_layer(path, layer=layer_name, encoding=None, section="radio", usual_name="building")
    names = tuple(layer.attributes)
    useful = [key for key, _ in height_keys(names)] + [
        key for key in ("building", "location") if key in names
    ]
    records = layer.attributes[useful].to_dict("records") or [{}] * len(layer.shapes)
    rows = [{key: as_text(value) for key, value in row.items()} for row in records]
    shapes, chosen = layer.shapes, np.ones(len(rows), bool)
    if not (shapely.get_dimensions(shapes) == 2).any():  # a drawing gives outlines as closed lines
        shapes = _enclosed(np.array([line if shapely.is_closed(line) else None for line in shapes], object))
    if any(row.get("building") for row in rows):
        chosen = np.array([_stands(row) for row in rows])
    if not (shapely.get_dimensions(shapes[chosen]) == 2).any():
        return []
    heights_m = np.array([building_height_m(row) for row in rows])
    frames = [layer.frame] if layer.frame else [DEGREES] if _look_like_degrees(shapes) else []
    return [Outlines(path, shapes[chosen], heights_m[chosen], frames)]


def read_outlines(path: Path, layer: str | None, network: Network | None) -> list[Outlines]:
    """A file that the user has named, and that must so hold a building."""
    if is_gis_file(path) or is_geoparquet(path):
        found, lack = _from_gis(path, layer), "none of its features is a polygon"
    elif osm.is_osm(path):
        found, lack = from_osm(path), "nothing in it has the tag `building`"
    elif is_xml(path):
        found, lack = from_sumo(path, network), 'no <poly> has the type "building" or "building.…"'
    else:
        raise InputError(
            f"{path}: not a file of buildings. Give radio.buildings SUMO polygons, an OpenStreetMap extract, "
            'a GIS file or "blocks".'
        )
    if not found:
        raise InputError(
            f'{path}: holds no building: {lack}. Give radio.buildings another file, or "blocks".'
        )
    return found
