"""The frames that coordinates come in, and the way from each to the run's metric frame."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pyproj
import shapely

from fogplan.errors import InputError

if TYPE_CHECKING:
    from fogplan.ingest.network import Network

WGS84 = "EPSG:4326"
FRAME_CHOICES = '"koln-trace", "network", "local" or a CRS such as "EPSG:32632"'
_MAX_SCALE_ERROR = 0.01

Points = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Frame:
    """Coordinates plus `offset` are in `crs`. Without one they are metres, tied to no place on Earth."""

    crs: str | None
    offset: tuple[float, float] = (0.0, 0.0)

    def project(self, x: np.ndarray, y: np.ndarray, crs: str | None) -> Points:
        """The same points in `crs`; infinite where they have no place in it."""
        x, y = x + self.offset[0], y + self.offset[1]
        if self.crs is None or crs is None or self.crs == crs:
            return x, y
        if len(x) == 1:  # pyproj takes an array of one for a scalar
            return tuple(np.array([_transformer(self.crs, crs).transform(x[0], y[0])]).T)
        return _transformer(self.crs, crs).transform(x, y)

    def project_shape(self, shape: shapely.Geometry, crs: str | None) -> shapely.Geometry:
        return shapely.transform(shape, lambda xy: np.column_stack(self.project(xy[:, 0], xy[:, 1], crs)))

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
# Fitted to the city's street lines. The TAPASCologne network's own offset is 142 m further north.
KOLN_TRACE = Frame("EPSG:32632", (342_499.0, 5_630_725.0))


@lru_cache
def _transformer(source: str, target: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def crs_name(text: str, source: object) -> str:
    """`EPSG:n` where the CRS has such a code, else a text that pyproj reads."""
    try:
        crs = pyproj.CRS(text).to_2d()
    except pyproj.exceptions.CRSError:
        crs = None
    if crs is None or not (crs.is_projected or crs.is_geographic):
        raise InputError(f"{source}: {text[:80]!r} is no known frame. Use {FRAME_CHOICES}.")
    code = crs.to_epsg()
    return f"EPSG:{code}" if code else crs.to_wkt() if crs.srs != text else text


def is_geographic(crs: str | None) -> bool:
    return crs is not None and pyproj.CRS(crs).is_geographic


def is_true_metres(crs: str, x: float, y: float) -> bool:
    """Whether a unit of `crs` near this point is a metre on the ground, unlike in Web Mercator or feet."""
    lon, lat = Frame(crs).project(np.array([x + 1, x, x]), np.array([y, y, y + 1]), WGS84)
    east_and_north_m = pyproj.Geod(ellps="WGS84").line_lengths(lon, lat)
    return bool(np.allclose(east_and_north_m, 1, rtol=_MAX_SCALE_ERROR))


def metric_crs(frame: Frame, x: float, y: float) -> str | None:
    """A frame to plan in around a point of `frame`: its own if that is true metres, else the UTM zone."""
    if frame.crs is None or is_true_metres(frame.crs, x + frame.offset[0], y + frame.offset[1]):
        return frame.crs
    (lon,), (lat,) = frame.project(np.array([x]), np.array([y]), WGS84)
    return f"EPSG:{(32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60}"


def named_frame(name: str, network: "Network | None", section: str) -> Frame:
    """The frame that the key `frame` of a section names."""
    match name.strip().lower():
        case "koln-trace":
            return KOLN_TRACE
        case "local":
            return LOCAL
        case "network" if network is None:
            raise InputError(
                f'{section}.frame is "network", but there is no network. Add one, or use "local".'
            )
        case "network" if network is not None:
            return Frame(network.crs, network.offset)
    return Frame(crs_name(name.strip(), f"{section}.frame"))


def could_be_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether most points are longitude and latitude, in either order."""
    return bool(np.median(np.abs(x)) <= 180 and np.median(np.abs(y)) <= 180)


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
    network: "Network | None",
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
