"""A road network as plain geometry in the run's metric frame."""

from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from sumolib.net.lane import SUMO_ROAD_MOTOR_CLASSES, get_allowed

from fogplan.errors import InputError
from fogplan.ingest.frames import crs_name, is_true_metres
from fogplan.ingest.safe_xml import bad_element, elements, root_tag

_ROAD_CLASSES = SUMO_ROAD_MOTOR_CLASSES | {"private", "emergency", "authority", "army", "vip"}
_NO_PROJECTION = ("!", "-", ".", "")


@dataclass(frozen=True)
class Network:
    """
    Attributes
    ----------
    crs
        The metric frame, or None for a network that is tied to no place on Earth.
    offset
        What to add to SUMO's own coordinates to get the frame's.
    edges
        A row for each edge open to road motor vehicles: `edge`, `lanes`, `length_m`, `speed_limit` (m/s)
        and `geometry` (shapely lines).
    signals
        A row for each signalised junction: `name`, `x`, `y`.
    """

    path: Path
    crs: str | None
    offset: tuple[float, float]
    extent: shapely.Polygon
    edges: pd.DataFrame
    signals: pd.DataFrame


@lru_cache
def _is_road(allow: str | None, disallow: str | None) -> bool:
    return allow == "all" or not _ROAD_CLASSES.isdisjoint(get_allowed(allow, disallow))


def _numbers(text: str) -> list[float]:
    return [float(number) for number in text.split(",")]


def _shape(text: str) -> list[tuple[float, float]]:
    points = [(x, y) for x, y, *_ in map(_numbers, text.split())]
    return points * 2 if len(points) == 1 else points


@dataclass
class _Parts:
    """What is kept of a network file. sumolib's own reader builds every object, and is far slower."""

    location: tuple[list[float], list[float], str] | None = None
    signals: list[tuple[str, float, float]] = field(default_factory=list)
    lanes: list[tuple[str, float, float, int]] = field(default_factory=list)
    points: list[tuple[float, float]] = field(default_factory=list)
    edge: str | None = None

    def add(self, tag: str, given: dict[str, str]) -> None:
        if tag == "edge":
            self.edge = given["id"] if given.get("function", "normal") == "normal" else None
        elif tag == "lane":
            if self.edge is not None and _is_road(given.get("allow"), given.get("disallow")):
                shape = _shape(given["shape"])
                if not shape:
                    raise ValueError("an empty shape")
                self.lanes.append((self.edge, float(given["length"]), float(given["speed"]), len(shape)))
                self.points += shape
        elif tag == "junction":
            if given.get("type", "").startswith("traffic_light"):
                self.signals.append((given["id"], float(given["x"]), float(given["y"])))
        else:
            east, north, *_ = _numbers(given["netOffset"])
            left, bottom, right, top = _numbers(given["convBoundary"])
            self.location = [east, north], [left, bottom, right, top], given.get("projParameter", "!")

    def edges(self, offset: tuple[float, float]) -> pd.DataFrame:
        """Each edge is drawn along its middle lane."""
        lanes = pd.DataFrame(self.lanes, columns=["edge", "length_m", "speed_limit", "points"])
        lane_of_point = np.repeat(lanes.index, lanes["points"])
        lanes["geometry"] = shapely.linestrings(np.array(self.points) + offset, indices=lane_of_point)
        by_edge = lanes.groupby("edge", sort=False)
        lanes["lanes"] = by_edge["points"].transform("size")
        lanes["speed_limit"] = by_edge["speed_limit"].transform("max")
        middle = lanes[by_edge.cumcount() == lanes["lanes"] // 2]
        return middle[["edge", "lanes", "length_m", "speed_limit", "geometry"]].reset_index(drop=True)


def _read_parts(path: Path) -> _Parts:
    if (root := root_tag(path)) != "net":
        raise InputError(f"{path}: not a SUMO network: it starts with <{root}>. Give a .net.xml file.")
    parts = _Parts()
    for element in elements(path, {"location", "edge", "lane", "junction"}):
        try:
            parts.add(element.tag, element.attributes)
        except (KeyError, ValueError) as error:
            raise bad_element(path, element, error) from None
    if not parts.lanes:
        raise InputError(f"{path}: the network has no road that is open to motor vehicles.")
    return parts


def read_network(path: Path, *, crs: str | None = None) -> Network:
    """Read a SUMO network. `crs` is the frame that it was built from, for one that names no projection."""
    parts = _read_parts(path)
    if parts.location is None:
        raise InputError(f"{path}: the network has no <location>. Rebuild it with netconvert.")
    net_offset, boundary, projection = parts.location
    if projection not in _NO_PROJECTION:
        crs = crs_name(projection, f"{path}, projParameter")
    elif crs is not None:
        crs = crs_name(crs, "traffic.crs")
    offset = (0.0, 0.0) if crs is None else (-net_offset[0], -net_offset[1])
    west, south, east, north = np.add(boundary, offset * 2)
    if crs is not None and not is_true_metres(crs, (west + east) / 2, (south + north) / 2):
        raise InputError(
            f"{path}: a unit of its frame, {crs[:60]}, is not a metre on the ground. "
            "Rebuild the network with netconvert --proj.utm."
        )
    margin = 0 if west < east and south < north else 10  # one straight road has no area, but its lanes do
    extent = shapely.box(west - margin, south - margin, east + margin, north + margin)
    signals = pd.DataFrame(parts.signals, columns=["name", "x", "y"]).astype(
        {"name": str, "x": float, "y": float}
    )
    signals[["x", "y"]] += np.array(offset)
    return Network(path, crs, offset, extent, parts.edges(offset), signals)
