"""The frames that coordinates come in, and the way from each to the run's metric frame."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyproj
import shapely

from fogplan.errors import InputError

WGS84 = "EPSG:4326"
FRAME_CHOICES = '"koln-trace", "network", "veins", "local", "degrees-e7" or a CRS such as "EPSG:32632"'
MAX_COORDINATE = 1e9  # beyond any map, in any unit
MAX_SCALE_ERROR = 0.01
_SAME_PLACE_DEGREES = 1e-5  # about a metre
_VEINS_MARGIN_M = 25

Points = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Frame:
    """Coordinates plus `offset` are in `crs`. Without one they are metres, tied to no place on Earth.

    Where `y_down`, y grows southwards and is negated first. A `unit` other than 1 multiplies both.
    """

    crs: str | None
    offset: tuple[float, float] = (0.0, 0.0)
    y_down: bool = False
    unit: float = 1.0

    def project(self, x: np.ndarray, y: np.ndarray, crs: str | None) -> Points:
        """The same points in `crs`; infinite where they have no place in it."""
        if self.unit != 1:
            x, y = x * self.unit, y * self.unit
        return _transform(x + self.offset[0], (-y if self.y_down else y) + self.offset[1], self.crs, crs)

    def unproject(self, x: np.ndarray, y: np.ndarray, crs: str | None) -> Points:
        """Points of `crs` in this frame: the inverse of `project`."""
        x, y = _transform(x, y, crs, self.crs)
        x, y = x - self.offset[0], self.offset[1] - y if self.y_down else y - self.offset[1]
        return x / self.unit, y / self.unit

    def project_rows(self, xy: np.ndarray, crs: str | None) -> np.ndarray:
        """`project` for an array with a row of x and y for each point."""
        return np.column_stack(self.project(xy[:, 0], xy[:, 1], crs))

    def project_shape(self, shape: shapely.Geometry, crs: str | None) -> shapely.Geometry:
        return shapely.transform(shape, lambda xy: self.project_rows(xy, crs))

    def unproject_shape(self, shape: shapely.Geometry, crs: str | None) -> shapely.Geometry:
        return shapely.transform(shape, lambda xy: np.column_stack(self.unproject(xy[:, 0], xy[:, 1], crs)))

    def require_link(self, crs: str | None, source: object, section: str) -> None:
        """Refuse to mix coordinates that are tied to the Earth with those that are not."""
        if self.crs is not None and crs is None:
            raise InputError(
                f"{source}: the coordinates are geographic, but the traffic is tied to no place on Earth. "
                f'Give its CRS in traffic.crs, or use its metres with {section}.frame = "local".'
            )
        if self.crs is None and crs is not None:
            raise InputError(
                f'{source}: "local" metres cannot be placed among traffic in {crs}. Set {section}.frame to '
                "the frame that they are really in."
            )


DEGREES = Frame(WGS84)
LOCAL = Frame(None)
# V2X messages, MAVLink and many loggers carry degrees as whole numbers.
WHOLE_DEGREES = {f"degrees-e{power}": Frame(WGS84, unit=10.0**-power) for power in (7, 6, 5)}
_BEYOND_METRES = 2e7  # of any map but those that put the zone's number first
# Fitted to the city's street lines. The TAPASCologne network's own offset is 142 m further north.
KOLN_TRACE = Frame("EPSG:32632", (342_499.0, 5_630_725.0))


@dataclass(frozen=True)
class Location:
    """Where a SUMO network lies.

    Attributes
    ----------
    frame
        The frame of SUMO's own coordinates.
    bounds
        West, south, east and north, in SUMO's own coordinates.
    crs
        The run's frame: the network's projection if that is in true metres, else its UTM zone.
    """

    frame: Frame
    bounds: tuple[float, float, float, float]
    crs: str | None

    def to_run(self, x: np.ndarray, y: np.ndarray) -> Points:
        return self.frame.project(x, y, self.crs)

    def to_sumo(self, x: np.ndarray, y: np.ndarray) -> Points:
        return self.frame.unproject(x, y, self.crs)

    def shape_to_run(self, shape: shapely.Geometry) -> shapely.Geometry:
        return self.frame.project_shape(shape, self.crs)

    def shape_to_sumo(self, shape: shapely.Geometry) -> shapely.Geometry:
        return self.frame.unproject_shape(shape, self.crs)

    @property
    def veins(self) -> Frame:
        """OMNeT++'s coordinates, which start a margin away from the network's north-west corner."""
        (west, _, _, north), (east_m, north_m) = self.bounds, self.frame.offset
        corner = east_m + west - _VEINS_MARGIN_M, north_m + north + _VEINS_MARGIN_M
        return Frame(self.frame.crs, corner, y_down=True)


@lru_cache
def _transformer(source: str, target: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def _transform(x: np.ndarray, y: np.ndarray, source: str | None, target: str | None) -> Points:
    if source is None or target is None or source == target:
        return x, y
    if len(x) == 1:  # pyproj takes an array of one for a scalar
        return tuple(np.array([_transformer(source, target).transform(x[0], y[0])]).T)
    return _transformer(source, target).transform(x, y)


def lies_at(crs: str, point: tuple[float, float], degrees: tuple[float, float]) -> bool:
    """Whether a point of `crs` is within about a metre of this longitude and latitude."""
    found = _transformer(crs, WGS84).transform(*point)
    return bool(np.allclose(found, degrees, rtol=0, atol=_SAME_PLACE_DEGREES))


def _epsg_name(crs: pyproj.CRS) -> str | None:
    """PROJ also offers the code of a CRS that only looks alike, whose datum may lie 150 m off."""
    if (code := crs.to_epsg()) is None:
        return None
    name = f"EPSG:{code}"
    if crs.srs == name or (area := pyproj.CRS(name).area_of_use) is None:
        return name
    middle = (area.west + area.east) / 2 if area.west < area.east else 180.0, (area.south + area.north) / 2
    return name if lies_at(name, _transformer(WGS84, crs.srs).transform(*middle), middle) else None


def crs_name(text: str, source: object) -> str:
    """`EPSG:n` where the CRS has such a code, else a text that pyproj reads."""
    try:
        crs = pyproj.CRS(text).to_2d()
        if crs.is_projected or crs.is_geographic:
            _transformer(crs.srs, WGS84)  # fails for a place off the Earth
            return _epsg_name(crs) or (text if crs.srs == text else crs.to_wkt())
    except pyproj.exceptions.ProjError:
        pass
    raise InputError(f"{source}: {text[:80]!r} is no known frame. Use {FRAME_CHOICES}.")


def is_geographic(crs: str | None) -> bool:
    return crs is not None and pyproj.CRS(crs).is_geographic


def is_true_metres(crs: str, x: float, y: float) -> bool:
    """Whether a unit of `crs` near this point is a metre on the ground, unlike in Web Mercator or feet."""
    lon, lat = Frame(crs).project(np.array([x + 1, x, x]), np.array([y, y, y + 1]), WGS84)
    east_and_north_m = pyproj.Geod(ellps="WGS84").line_lengths(lon, lat)
    return bool(np.allclose(east_and_north_m, 1, rtol=MAX_SCALE_ERROR))


def metric_crs(frame: Frame, x: float, y: float) -> str | None:
    """A frame to plan in around a point of `frame`: its own if that is true metres, else the UTM zone."""
    if frame.crs is None or is_true_metres(frame.crs, x + frame.offset[0], y + frame.offset[1]):
        return frame.crs
    (lon,), (lat,) = frame.project(np.array([x]), np.array([y]), WGS84)
    return utm_zone(lon, lat)


def utm_zone(lon: float, lat: float) -> str:
    return f"EPSG:{(32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60}"


def named_frame(name: str, network: Location | None, section: str) -> Frame:
    """The frame that the key `frame` of a section names."""
    match word := name.strip().lower():
        case "koln-trace":
            return KOLN_TRACE
        case "local":
            return LOCAL
        case "network" | "veins":
            if network is None:
                raise InputError(
                    f'{section}.frame is "{word}", but there is no network. Add one, or use "local".'
                )
            return network.frame if word == "network" else network.veins
    return WHOLE_DEGREES.get(word) or Frame(crs_name(name.strip(), f"{section}.frame"))


def could_be_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether most points are longitude and latitude, in either order."""
    return bool(np.median(np.abs(x)) <= 180 and np.median(np.abs(y)) <= 180)


def whole_degree_frames(x: np.ndarray, y: np.ndarray) -> list[str]:
    """Those of `WHOLE_DEGREES` that put the points on Earth, if they are whole and too large for metres."""
    points = np.abs([x, y])[:, np.isfinite(x + y) & ((x != 0) | (y != 0))]
    if not points.size or (points % 1).any() or (middle := np.median(points, axis=1)).max() < _BEYOND_METRES:
        return []
    return [
        name for name, frame in WHOLE_DEGREES.items() if (np.sort(middle) * frame.unit <= (90, 180)).all()
    ]


def undeclared_frame(source: object, section: str) -> InputError:
    return InputError(
        f"{source}: the coordinates are not degrees, and their frame is not declared. "
        f"Set {section}.frame to {FRAME_CHOICES}."
    )


def choose_frame(
    points: Points,
    *,
    named: str | None,
    marked: Frame | None,
    crs: str | None,
    network: Location | None,
    source: object,
    section: str,
) -> Frame:
    """The frame of an RSU list or a region: as the settings name it, as the file marks it, or evident.

    Metres are never guessed beside a geographic run, since two frames can lie a street apart.
    """
    if named is not None:
        frame = named_frame(named, network, section)
    elif marked is not None:
        frame = marked
    elif could_be_degrees(*points):
        frame = DEGREES
    elif crs is None:
        frame = LOCAL
    else:
        raise undeclared_frame(source, section)
    frame.require_link(crs, source, section)
    return frame
