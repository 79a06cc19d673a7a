"""The outlines and heights of buildings in each kind of file, in the file's own coordinates."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.ingest import osm
from fogplan.ingest.cells import as_cells
from fogplan.ingest.columns import rough_numbers
from fogplan.ingest.frames import DEGREES, Frame, could_be_degrees
from fogplan.ingest.gis import has_layers, read_layer
from fogplan.ingest.guesses import Guess
from fogplan.ingest.heights import (
    FLOOR_M,
    HeightHints,
    building_height_m,
    layer_heights_m,
    parse_height_m,
)
from fogplan.ingest.network import Network
from fogplan.ingest.safe_xml import is_xml
from fogplan.ingest.sumo_location import all_shape_points
from fogplan.ingest.sumo_shapes import Shape, is_building_type, is_true, read_shape_file

_WIDEST_BUILDING_DEGREES = 0.01
_OPEN = ("roof", "carport", "canopy")
_TAGS = (
    *("building", "class", "location", "layer", "parking", "wall", "is_underground", "height", "min_height"),
    *("building:levels", "building:levels:underground", "building:min_level"),
)
_NO_HEIGHT = re.compile(
    r"id$|^(bin|bbl|no|nr)$|area|len|peri|conf|year|date|code|lon|lat|^[xy]$|layer", re.IGNORECASE
)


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
    base_m
        How high above the ground its walls begin. Infinite where it has none there.
    guesses
        Where the heights were taken from.
    unused
        The columns of numbers, where none was taken for the heights.
    """

    path: Path
    shapes: np.ndarray
    height_m: np.ndarray
    frames: list[Frame]
    base_m: np.ndarray
    guesses: tuple[Guess, ...] = ()
    unused: tuple[str, ...] = ()


def _is_building(tags: Mapping[str, str]) -> bool:
    return tags.get("building") not in ("no", "")


def _base_m(tags: Mapping[str, str]) -> float:
    """By OpenStreetMap's tags, or Overture's columns. A low `layer` alone may only mean under a bridge."""
    kind = tags.get("building") or tags.get("class")
    is_below = tags.get("layer", "").startswith("-") and math.isnan(building_height_m(tags))
    is_underground = (
        "underground" in (tags.get("location"), tags.get("parking") if is_below else None)
        or tags.get("is_underground", "").lower() in ("true", "1")
        or (
            is_below and (tags.get("building:levels") == "0" or bool(tags.get("building:levels:underground")))
        )
    )
    if kind in _OPEN or tags.get("wall") == "no" or is_underground:
        return math.inf
    stated = (
        parse_height_m(tags.get("min_height", "")),
        parse_height_m(tags.get("building:min_level", ""), FLOOR_M),
    )
    return next((base_m for base_m in stated if base_m > 0), math.inf if kind == "bridge" else 0.0)


def _sumo_tags(polygon: Shape) -> dict[str, str]:
    """polyconvert keeps the kind of building in the type, as in `building.roof`."""
    kind = re.search(r"building\.(\w+)", polygon.element.attributes.get("type", "").lower())
    return ({"building": kind[1]} if kind else {}) | polygon.params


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


def _sumo_lines(path: Path, polygons: list[Shape]) -> np.ndarray:
    """None for one with fewer than two points."""
    points, count = all_shape_points(path, [each.element for each in polygons])
    polygon = np.repeat(np.arange(len(count)), count)
    kept, lines = count[polygon] > 1, np.full(len(count), None)
    return shapely.linestrings(points[kept], indices=polygon[kept], out=lines) if kept.any() else lines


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
        if is_building_type(polygon.element.attributes.get("type", "")) and _is_building(polygon.params):
            groups.setdefault(is_true(polygon.element.attributes.get("geo")), []).append(polygon)
    found = []
    for is_geo, polygons in groups.items():
        shapes = _enclosed(_sumo_lines(path, polygons))
        frames = [DEGREES] if is_geo or _look_like_degrees(shapes) else file.frames(network)
        if network and frames != [DEGREES]:  # the projection's own metres, with no offset
            crs = network.location.frame.crs
            frames.append(
                Frame(crs) if crs else Frame(None, (-network.stated.offset[0], -network.stated.offset[1]))
            )
        heights_m = np.array([building_height_m(each.element.attributes | each.params) for each in polygons])
        bases_m = np.array([_base_m(_sumo_tags(each)) for each in polygons])
        found.append(Outlines(path, shapes, heights_m, frames, bases_m))
    return found


def from_osm(path: Path) -> list[Outlines]:
    if not (features := osm.read_outlines(osm.open_extract(path), ["building"], _is_building)):
        return []
    shapes = _enclosed(np.array([feature.shape for feature in features], object))
    heights_m, bases_m = np.array([(building_height_m(each.tags), _base_m(each.tags)) for each in features]).T
    return [Outlines(path, shapes, heights_m, [DEGREES], bases_m)]


def _measures(attributes: pd.DataFrame) -> tuple[str, ...]:
    """The columns whose numbers could be heights or floors, whatever their names."""
    header, cells = as_cells(attributes.head(1000))
    usual = {name: pd.Series(rough_numbers(cells[at])).dropna().median() for at, name in enumerate(header)}
    return tuple(name for name in header if 1 <= usual[name] <= 300 and not _NO_HEIGHT.search(name))


def _from_gis(path: Path, layer_name: str | None, hints: HeightHints) -> list[Outlines]:
    """Every area is a building, unless the layer has OpenStreetMap's `building` column to tell."""
    layer = read_layer(path, layer=layer_name, encoding=None, section="radio", usual_name="building")
    header, cells = as_cells(layer.attributes.filter(_TAGS))
    rows = [dict(zip(header, row, strict=True)) for row in cells.to_numpy()]
    shapes, chosen = layer.shapes, np.ones(len(rows), bool)
    if not (shapely.get_dimensions(shapes) == 2).any():  # a drawing gives outlines as closed lines
        shapes = _enclosed(np.array([line if shapely.is_closed(line) else None for line in shapes], object))
    if any(row.get("building") for row in rows):
        chosen = np.array([_is_building(row) for row in rows])
    if not (shapely.get_dimensions(shapes[chosen]) == 2).any():
        return []
    attributes = layer.attributes[chosen]
    heights_m, guesses = layer_heights_m(attributes, hints, path)
    bases_m = np.array([_base_m(row) for row in rows])[chosen]
    frames = [layer.frame] if layer.frame else [DEGREES] if _look_like_degrees(shapes) else []
    return [Outlines(path, shapes[chosen], heights_m, frames, bases_m, tuple(guesses), _measures(attributes))]


def read_outlines(
    path: Path, layer: str | None, network: Network | None, hints: HeightHints
) -> list[Outlines]:
    """A file that the user has named, and that must so hold a building."""
    if has_layers(path):
        found, lack = _from_gis(path, layer, hints), "none of its features is a polygon"
    elif osm.is_osm(path):
        found, lack = from_osm(path), "nothing in it has the tag `building`"
    elif is_xml(path):
        found, lack = from_sumo(path, network), 'no <poly> has the type "building" or "building.…"'
    else:
        raise InputError(
            f"{path}: not a file of buildings. Give radio.buildings SUMO polygons, an OpenStreetMap extract, "
            'a GIS file, a table with outlines as WKT, or "blocks".'
        )
    if not found:
        raise InputError(
            f'{path}: holds no building: {lack}. Give radio.buildings another file, or "blocks".'
        )
    return found
