"""The <location> element, by which a SUMO network or polygon file ties its coordinates to the Earth."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyproj

from fogplan.errors import InputError
from fogplan.ingest.frames import (
    MAX_COORDINATE,
    WGS84,
    Frame,
    Location,
    crs_name,
    is_geographic,
    lies_at,
    metric_crs,
    utm_zone,
)
from fogplan.ingest.safe_xml import Element, bad_element
from fogplan.notes import Notes

_NO_PROJECTION = ("!", "-", ".", "")
# netconvert writes these where it was asked to project a network that it had built before, and did not.
_UNAPPLIED = ("UTM", "DHDN", "DHDN_UTM")
_WEB_MERCATOR = "EPSG:3857"
_DATUM = re.compile(r"\+(datum=(?!WGS84)|towgs84=|nadgrids=(?!@null))")
_M_PER_DEGREE = 111_000
_CLEAR_M, _NEAR_M = 5, 5000


def numbers(text: str) -> list[float]:
    """A SUMO position or boundary."""
    values = [float(number) for number in text.split(",")]
    if not all(map(math.isfinite, values)):
        raise ValueError(f"{text[:40]!r} is not finite")
    return values


def shape_points(text: str) -> list[tuple[float, float]]:
    """A SUMO shape, without its heights."""
    points = [(float(x), float(y)) for x, y, *_ in (point.split(",") for point in text.split())]
    if not all(abs(x) + abs(y) < MAX_COORDINATE for x, y in points):
        raise ValueError("a coordinate is not a number, or far too large")
    return points


def _plain_shapes(texts: list[str | None]) -> tuple[np.ndarray, np.ndarray]:
    """As `all_shape_points`, for shapes as SUMO writes them. Anything else raises a ValueError."""
    shapes = pc.split_pattern(pa.array(texts, pa.large_string()), " ")
    numbers = pc.split_pattern(shapes.flatten(), ",")
    xy = np.column_stack([pc.list_element(numbers, axis).cast(pa.float64()) for axis in (0, 1)])
    if shapes.null_count or not (np.abs(xy).sum(axis=1) < MAX_COORDINATE).all():
        raise ValueError
    return xy, pc.list_value_length(shapes).to_numpy().astype(int)


def all_shape_points(path: Path, shaped: Sequence[Element]) -> tuple[np.ndarray, np.ndarray]:
    """The points of each element's `shape`, one after the other, and how many each has."""
    with suppress(ValueError):
        return _plain_shapes([each.attributes.get("shape") for each in shaped])
    shapes = []
    for element in shaped:
        try:
            shapes.append(shape_points(element.attributes["shape"]))
        except (KeyError, ValueError) as error:
            raise bad_element(path, element, error) from None
    return np.reshape([point for each in shapes for point in each], (-1, 2)), np.array(
        [*map(len, shapes)], int
    )


def _degrees(crs: str, point: tuple[float, float]) -> tuple[float, float]:
    (lon,), (lat,) = Frame(crs).project(np.array(point[:1]), np.array(point[1:]), WGS84)
    return lon, lat


def _without_datum(projection: str, crs: str, source: str) -> str | None:
    """The same projection of unshifted degrees, or None if it names no shift."""
    if not _DATUM.search(projection) or (shape := pyproj.CRS(crs).ellipsoid) is None:
        return None
    bare = re.sub(r"\+(datum|ellps|towgs84|nadgrids|a|b|rf)=\S+", "", projection)
    return crs_name(f"{bare} +a={shape.semi_major_metre} +b={shape.semi_minor_metre}", source)


@dataclass(frozen=True)
class StatedLocation:
    """As the file has it. SUMO's own coordinates plus `offset` are in `projection`."""

    offset: tuple[float, float]
    bounds: tuple[float, float, float, float]
    original_bounds: list[float]
    projection: str

    @classmethod
    def of(cls, attributes: dict[str, str]) -> Self:
        east, north, *_ = numbers(attributes["netOffset"])
        left, bottom, right, top = numbers(attributes["convBoundary"])
        original = numbers(attributes.get("origBoundary", "0,0,0,0"))
        return cls(
            (-east, -north), (left, bottom, right, top), original, attributes.get("projParameter", "!")
        )

    @property
    def _middle(self) -> tuple[float, float]:
        west, south, east, north = self.bounds
        return (west + east) / 2 + self.offset[0], (south + north) / 2 + self.offset[1]

    def _overhang_m(self, crs: str, points: np.ndarray) -> float:
        """How far `crs` puts SUMO's `points` beyond the degrees that the network was built from."""
        if len(self.original_bounds) != 4 or max(map(abs, self.original_bounds)) > 180 or not len(points):
            return math.inf
        least, most = np.reshape(self.original_bounds, (2, 2))
        degrees = Frame(crs, self.offset).project_rows(points, WGS84)
        return float(np.maximum(least - degrees, degrees - most).max(initial=0)) * _M_PER_DEGREE

    def named_crs(self, path: Path) -> str | None:
        """None where the file names no projection that can be used."""
        if self.projection in (*_NO_PROJECTION, *_UNAPPLIED):
            return None
        return crs_name(self.projection, f"{path}, projParameter")

    def _true_crs(self, path: Path, junctions: np.ndarray, notes: Notes) -> str | None:
        """The CRS that netconvert really used, as the junctions show: they lie within the original bounds.

        It shifts a datum such as `potsdam`, by 150 m, only if it finds PROJ's data files.
        """
        if self.projection in _UNAPPLIED:
            zone = utm_zone(*np.resize(self.original_bounds, (2, 2)).mean(axis=0))
            fitting = (crs for crs in (zone, _WEB_MERCATOR) if self._overhang_m(crs, junctions) < _NEAR_M)
            return next(fitting, None)
        crs = self.named_crs(path)
        if crs is None or (bare := _without_datum(self.projection, crs, str(path))) is None:
            return crs
        if lies_at(bare, self._middle, _degrees(crs, self._middle)):
            return crs
        named_m, bare_m = self._overhang_m(crs, junctions), self._overhang_m(bare, junctions)
        if max(named_m, bare_m) < _CLEAR_M:
            notes.warn(
                f"{path.name}: nothing in it shows whether netconvert applied its datum, so all its places "
                "may be some 100 m off. Look at the map, or build it again with netconvert --proj.utm."
            )
        return bare if bare_m + _CLEAR_M < named_m else crs

    def locate(self, path: Path, junctions: np.ndarray, built_from: str | None, notes: Notes) -> Location:
        """`built_from` is the CRS to assume if the network names no projection."""
        crs = self._true_crs(path, junctions, notes) or (built_from and crs_name(built_from, "traffic.crs"))
        if not crs:
            return Location(Frame(None), self.bounds, None)
        if is_geographic(crs) or not np.isfinite(_degrees(crs, self._middle)).all():
            raise InputError(
                f"{path}: its coordinates are no metres of {crs[:60]}. Check traffic.crs, or build the "
                "network again from its map with netconvert --proj.utm."
            )
        run_crs = metric_crs(Frame(crs), *self._middle)
        if not crs.startswith("EPSG:") and "WGS" not in str(pyproj.CRS(crs).ellipsoid):
            run_crs = utm_zone(*_degrees(crs, self._middle))  # a GIS would guess a datum for such a CRS
        return Location(Frame(crs, self.offset), self.bounds, run_crs)
