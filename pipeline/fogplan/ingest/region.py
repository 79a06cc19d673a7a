"""The region to plan, as a shape in the run's frame, and telling its outline from other layers."""

import math
from contextlib import suppress
from typing import Literal

import numpy as np
import shapely

from fogplan.errors import InputError
from fogplan.ingest.frames import (
    DEGREES,
    LOCAL,
    WGS84,
    Frame,
    choose_frame,
    could_be_degrees,
    metric_crs,
    named_frame,
)
from fogplan.ingest.gis import (
    Layer,
    polygon_parts,
    read_layer,
)
from fogplan.ingest.heights import height_keys
from fogplan.ingest.network import Network
from fogplan.settings.places import RegionSettings

PlaceKind = Literal["rsus", "region", "buildings", "osm"]
_HECTARE_M2 = 10_000
_MANY = 50
_MOST_JOINED = 3000  # the middle of a city tells as much as all of it


def layer_areas(layer: Layer) -> np.ndarray:
    """The layer's polygons, mended. In a layer without any, a few lines may draw a boundary."""
    areas, _ = polygon_parts(shapely.make_valid(layer.shapes))
    lines = layer.shapes[shapely.get_dimensions(layer.shapes) == 1]
    if len(areas) or not len(lines) or not shapely.is_closed(lines).all():
        return areas
    return polygon_parts(shapely.build_area(shapely.node(lines)))[0]


def _sizes_m2(areas: np.ndarray, layer: Layer) -> np.ndarray:
    """Of the areas once those that touch are joined, so that parcels or grid cells count as their whole."""
    points = shapely.get_coordinates(shapely.centroid(areas))
    areas = areas[np.argsort(np.hypot(*(points - np.median(points, axis=0)).T))[:_MOST_JOINED]]
    frame = layer.frame or (DEGREES if could_be_degrees(*points.T) else LOCAL)
    joined = shapely.get_parts(shapely.disjoint_subset_union_all(areas))
    with suppress(ValueError, OverflowError, shapely.errors.GEOSException):
        in_metres = frame.project_shape(joined, metric_crs(frame, *np.median(points, axis=0)))
        if np.isfinite(shapely.get_coordinates(in_metres)).all():
            return np.sort(shapely.area(in_metres))
    return np.array([np.inf])  # they reach beyond any one map


def kind_of_layer(layer: Layer) -> PlaceKind | None:
    """None for lines. A region is mostly one piece, whatever its exclaves and the points that label it."""
    points = int((shapely.get_dimensions(layer.shapes) == 0).sum())
    if not len(areas := layer_areas(layer)):
        return "rsus" if points else None
    sizes_m2 = _sizes_m2(areas, layer)
    usual_m2 = sizes_m2[np.searchsorted(np.cumsum(sizes_m2), sizes_m2.sum() / 2)]
    is_scattered = usual_m2 < (5 * _HECTARE_M2 if len(sizes_m2) > _MANY else _HECTARE_M2 / 4)
    if points >= len(areas) and (is_scattered or usual_m2 < _HECTARE_M2):
        return "rsus"
    names = tuple(layer.attributes)
    is_built = is_scattered or (len(sizes_m2) > 2 and ("building" in names or bool(height_keys(names))))
    return "buildings" if is_built and len(areas) > 2 else "region"


_MARGIN_KM = 2
_KM_PER_DEGREE = 111


def stated_shape(settings: RegionSettings) -> tuple[shapely.Geometry, Frame | None] | None:
    """The centre, box or polygon in the user's coordinates, and their frame where a file marks it."""
    if settings.center is not None:
        return shapely.Point(settings.center), None
    if settings.bbox is not None:
        box = shapely.box(*settings.bbox)
        return shapely.segmentize(box, box.length / 64), None  # parallels are curves once projected
    if settings.file is None:
        return None
    layer = read_layer(settings.file, layer=settings.layer, encoding=None, section="region")
    areas = layer_areas(layer)
    if not len(areas):
        raise InputError(
            f"{settings.file}: holds no polygon. Give a file with the outline of the region; a list of sites "
            "belongs in rsus.file."
        )
    if (kind := kind_of_layer(layer)) != "region":
        what, key = ("sites", "rsus.file") if kind == "rsus" else ("buildings", "radio.buildings")
        raise InputError(f"{settings.file}: holds {what}, not the outline of a region. Give it as {key}.")
    return shapely.union_all(areas), layer.frame


def _place(shape: shapely.Geometry, frame: Frame, crs: str | None, size_km: float | None) -> shapely.Geometry:
    """The region in `crs`, or an empty shape if it has no place there."""
    points = shapely.get_coordinates(shape)
    if not np.isfinite(frame.project(points[:, 0], points[:, 1], crs)).all():
        return shapely.Polygon()
    placed = frame.project_shape(shape, crs)
    if size_km is None:
        return shapely.make_valid(placed)
    half_m = size_km * 500
    return shapely.box(placed.x - half_m, placed.y - half_m, placed.x + half_m, placed.y + half_m)


def describe_area(area: shapely.Geometry, crs: str | None) -> str:
    if crs is None:
        return "x {0:.0f} to {2:.0f}, y {1:.0f} to {3:.0f}".format(*area.bounds)
    bounds = Frame(crs).project_shape(area, WGS84).bounds
    return "longitude {0:.3f} to {2:.3f}, latitude {1:.3f} to {3:.3f}".format(*bounds)


def read_region(
    settings: RegionSettings,
    *,
    crs: str | None,
    network: Network | None,
    extent: shapely.Geometry | None = None,
) -> shapely.Geometry | None:
    """The region, or None for everything. It must touch the network, or without one `extent` if given."""
    if (stated := stated_shape(settings)) is None:
        return None
    shape, marked = stated
    source = settings.file or ("region.center" if settings.center else "region.bbox")
    x, y = shapely.get_coordinates(shape).T
    frame = choose_frame(
        (x, y),
        named=settings.frame,
        marked=marked,
        crs=crs,
        network=network.location if network else None,
        source=source,
        section="region",
    )
    region = _place(shape, frame, crs, settings.size_km)
    known = network.extent if network else extent
    if not region.is_empty and (known is None or region.intersects(known)):
        return region
    swapped = _place(shapely.transform(shape, np.fliplr), frame, crs, settings.size_km)
    if not swapped.is_empty and (known is None or swapped.intersects(known)):
        advice = "Its coordinates look swapped: longitude (x) comes first."
    else:
        advice = "Check its coordinates and region.frame."
    covers = "" if known is None else f", which covers {describe_area(known, crs)}"
    raise InputError(f"{source}: the region is off the map{covers}. {advice}")


def degrees_around(settings: RegionSettings) -> tuple[float, float, float, float] | None:
    """Bounds in degrees that hold the region with room to spare, if it can be placed without a network."""
    needs_network = (settings.frame or "").strip().lower() in ("network", "veins", "local")
    if needs_network or (stated := stated_shape(settings)) is None:
        return None
    shape, marked = stated
    frame = named_frame(settings.frame, None, "region") if settings.frame else marked or DEGREES
    west, south, east, north = frame.project_shape(shape, WGS84).bounds
    if not np.isfinite([west, south, east, north]).all() or max(-south, north) > 85 or max(-west, east) > 180:
        return None
    # The square of size_km may be turned against the meridians.
    margin = (_MARGIN_KM + 0.6 * (settings.size_km or 0)) / _KM_PER_DEGREE
    wide = margin / math.cos(math.radians(max(-south, north)))
    return west - wide, south - margin, east + wide, north + margin


def covers(region: shapely.Geometry | None, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which points lie in the region. Most regions are boxes, which need no geometry."""
    if region is None:
        return np.ones(len(x), bool)
    west, south, east, north = region.bounds
    inside = (x >= west) & (x <= east) & (y >= south) & (y <= north)
    if not region.equals(region.envelope):
        inside[inside] = shapely.intersects_xy(region, x[inside], y[inside])
    return inside
