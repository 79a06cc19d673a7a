"""A road network as plain geometry in the run's metric frame."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.ingest.frames import MAX_SCALE_ERROR, Location
from fogplan.ingest.safe_xml import Element, bad_element, elements, root_tag
from fogplan.ingest.sumo_location import StatedLocation, all_shape_points, shape_points
from fogplan.notes import Notes

_PUBLIC_CLASSES = frozenset({"passenger", "taxi", "bus"})
_ROAD_CLASSES = _PUBLIC_CLASSES | {
    *("coach", "delivery", "truck", "trailer", "motorcycle", "moped", "evehicle", "hov"),
    *("private", "emergency", "authority", "army", "vip"),
}


@dataclass(frozen=True)
class Network:
    """
    Attributes
    ----------
    location
        Converts between SUMO's own coordinates and the run's.
    edges
        A row for each edge open to road motor vehicles: `edge`, `lanes`, `length_m`, `speed_limit` (m/s),
        `street` (its name), `road_class` (OpenStreetMap's, such as "primary", slip roads included), `ref`
        (its number, such as "B 27") and `geometry` (shapely lines). Text that is not known is "".
    connectors
        Lines from the ends of those edges to the middle of their junctions.
    signals
        A row for each signalised junction: `name`, `x`, `y`.
    junctions
        The same for those and for each junction where at least three roads for cars or buses meet.
    """

    path: Path
    location: Location
    stated: StatedLocation
    extent: shapely.Polygon
    edges: pd.DataFrame
    connectors: np.ndarray
    signals: pd.DataFrame
    junctions: pd.DataFrame

    @property
    def crs(self) -> str | None:
        """The run's metric frame, or None for a network that is tied to no place on Earth."""
        return self.location.crs

    @property
    def offset(self) -> tuple[float, float]:
        """What to add to SUMO's own coordinates to get those of the network's projection."""
        return self.location.frame.offset


@lru_cache
def _admits(classes: frozenset[str], allow: str | None, disallow: str | None) -> bool:
    if disallow is not None:
        return disallow != "all" and not classes <= set(disallow.split())
    return allow in (None, "all") or not classes.isdisjoint(str(allow).split())


@lru_cache
def _road_class(edge_type: str) -> str:
    """From a type such as `highway.primary_link` or `cycleway.lane|highway.primary|railway.tram`."""
    found = re.search(r"(?:^|\|)highway[._]([a-z_]+)", edge_type)
    return found[1].removesuffix("_link") if found else ""


def _line_points(text: str) -> list[tuple[float, float]]:
    if not (points := shape_points(text)):
        raise ValueError("an empty shape")
    return points * 2 if len(points) == 1 else points


@dataclass
class _Parts:
    """What is kept of a network file. sumolib's own reader builds every object, and is far slower."""

    location: StatedLocation | None = None
    junctions: list[tuple[str, float, float, bool]] = field(default_factory=list)
    lanes: list[tuple] = field(default_factory=list)
    shapes: list[Element] = field(default_factory=list)  # of the lanes
    refs: dict[str, str] = field(default_factory=dict)
    edge: tuple[str, ...] | None = None

    def add(self, element: Element) -> None:
        tag, given, line, depth = element
        if tag == "param":
            if self.edge is not None and given.get("key") == "ref":
                self.refs[self.edge[0]] = given.get("value", "").strip()
        elif tag == "edge":
            about = given["id"], *(given.get(key, "") for key in ("name", "from", "to", "type"))
            self.edge = about if given.get("function", "normal") == "normal" else None
        elif tag == "lane":
            rules = given.get("allow"), given.get("disallow")
            if self.edge is not None and _admits(_ROAD_CLASSES, *rules):
                if not given["shape"].strip():
                    raise ValueError("an empty shape")
                is_public = _admits(_PUBLIC_CLASSES, *rules)
                self.lanes.append((*self.edge, float(given["length"]), float(given["speed"]), is_public))
                self.shapes.append(Element(tag, {"shape": given["shape"]}, line, depth))
        elif tag == "junction":
            self.edge = None
            if (kind := given.get("type", "")) != "internal":
                ((x, y),) = shape_points(f"{given['x'].strip()},{given['y'].strip()}")
                self.junctions.append((given["id"], x, y, kind.startswith("traffic_light")))
        else:
            self.location = StatedLocation.of(given)

    def edge_table(self, path: Path, location: Location) -> pd.DataFrame:
        """Each edge is drawn along its middle lane."""
        columns = ["edge", "street", "from", "to", "type", "length_m", "speed_limit", "is_public"]
        lanes = pd.DataFrame(self.lanes, columns=columns)
        lanes["road_class"] = lanes["type"].map(_road_class)
        lanes["ref"] = [self.refs.get(edge, "") for edge in lanes["edge"]]
        points, count = all_shape_points(path, self.shapes)
        times = np.repeat(1 + (count == 1), count)  # a line needs two points
        lane_of_point = np.repeat(lanes.index, count).repeat(times)
        points = np.column_stack(location.to_run(*points.repeat(times, axis=0).T))
        lanes["geometry"] = shapely.linestrings(points, indices=lane_of_point)
        by_edge = lanes.groupby("edge", sort=False)
        lanes["lanes"] = by_edge["length_m"].transform("size")
        lanes[["speed_limit", "is_public"]] = by_edge[["speed_limit", "is_public"]].transform("max")
        return lanes[by_edge.cumcount() == lanes["lanes"] // 2].reset_index(drop=True)

    def junction_table(self, location: Location) -> pd.DataFrame:
        kinds = {"name": str, "x": float, "y": float, "is_signal": bool}
        table = pd.DataFrame(self.junctions, columns=list(kinds)).astype(kinds).drop_duplicates("name")
        table["x"], table["y"] = location.to_run(table["x"].to_numpy(), table["y"].to_numpy())
        return table


def _read_parts(path: Path) -> _Parts:
    if (root := root_tag(path)) != "net":
        raise InputError(f"{path}: not a SUMO network: it starts with <{root}>. Give a .net.xml file.")
    parts = _Parts()
    for element in elements(path, {"location", "edge", "lane", "junction", "param"}):
        try:
            parts.add(element)
        except (KeyError, ValueError) as error:
            raise bad_element(path, element, error) from None
    if not parts.lanes:
        raise InputError(f"{path}: the network has no road that is open to motor vehicles.")
    return parts


def _connectors(edges: pd.DataFrame, junctions: pd.DataFrame) -> np.ndarray:
    middles = junctions.set_index("name")[["x", "y"]].reindex([*edges["from"], *edges["to"]]).to_numpy()
    ends = shapely.get_coordinates(shapely.get_point(edges["geometry"].to_numpy(), [[0], [-1]]))
    return shapely.linestrings(np.stack([ends, middles], axis=1)[~np.isnan(middles[:, 0])])


def _branching(edges: pd.DataFrame) -> pd.Index:
    """The junctions with public roads to at least three others. A two-way street counts once."""
    ends = edges.loc[edges["is_public"] & (edges["from"] != edges["to"]), ["from", "to"]].to_numpy()
    neighbours = pd.DataFrame(np.vstack([ends, ends[:, ::-1]])).drop_duplicates()[0].value_counts()
    return neighbours.index[neighbours >= 3]


def read_network(path: Path, *, crs: str | None = None, notes: Notes | None = None) -> Network:
    """Read a SUMO network. `crs` is the frame that it was built from, for one that names no projection."""
    parts = _read_parts(path)
    if parts.location is None:
        raise InputError(f"{path}: the network has no <location>. Rebuild it with netconvert.")
    notes = notes or Notes()
    location = parts.location.locate(path, np.array([row[1:3] for row in parts.junctions]), crs, notes)
    west, south, east, north = location.bounds
    margin = 0 if west < east and south < north else 10  # one straight road has no area, but its lanes do
    box = shapely.box(west - margin, south - margin, east + margin, north + margin)
    extent = location.shape_to_run(box)
    edges, junctions = parts.edge_table(path, location), parts.junction_table(location)
    if abs((stretch := box.length / extent.length) - 1) > MAX_SCALE_ERROR:
        edges["length_m"] /= stretch
        notes.warn(
            f"{path.name}: its projection makes every road {stretch:.2f} times its true length. Positions "
            "are planned in true metres, but SUMO drives the stretched roads. For true travel times, build "
            "the network again from its map with netconvert --proj.utm."
        )
    is_crossing = junctions["is_signal"] | junctions["name"].isin(_branching(edges))
    signals, crossings = (
        junctions.loc[chosen, ["name", "x", "y"]].reset_index(drop=True)
        for chosen in (junctions["is_signal"], is_crossing)
    )
    roads = edges[["edge", "lanes", "length_m", "speed_limit", "street", "road_class", "ref", "geometry"]]
    connectors = _connectors(edges, junctions)
    return Network(path, location, parts.location, extent, roads, connectors, signals, crossings)


def read_lanes(network: Network, names: Collection[str]) -> dict[str, tuple[shapely.LineString, float]]:
    """The named lanes of any kind: each one's line in SUMO's own coordinates, and its stated length."""
    lanes = {}
    for lane in elements(network.path, {"lane"}):
        if (given := lane.attributes).get("id") in names:
            try:
                lanes[given["id"]] = shapely.LineString(_line_points(given["shape"])), float(given["length"])
            except (KeyError, ValueError) as error:
                raise bad_element(network.path, lane, error) from None
    return lanes
