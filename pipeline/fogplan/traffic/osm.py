"""An OpenStreetMap extract as a SUMO network, with its side of the road, its town speeds and its tunnels."""

import json
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.ingest.frames import DEGREES, utm_zone
from fogplan.ingest.gazetteer import countries_near
from fogplan.ingest.network import Network
from fogplan.ingest.osm import Bounds, Item, is_osm, open_extract, street_items, write_streets
from fogplan.ingest.safe_xml import elements
from fogplan.notes import Notes
from fogplan.traffic.installation import run_program
from fogplan.wording import counted

__all__ = ["NETWORK", "Tunnels", "above_ground", "convert_osm", "is_osm"]

NETWORK, _TUNNELS = "map.net.xml", "map.tunnels.json"
_OPTIONS = (
    *("--geometry.remove", "--ramps.guess", "--junctions.join"),
    *("--tls.guess-signals", "--tls.discard-simple", "--tls.join"),
    *("--keep-edges.by-vclass", "passenger,bus,taxi"),
    "--output.street-names",  # and road numbers
    *("--xml-validation", "never"),
)
_KEEPING_LEFT = (
    "AG AI AU BB BD BM BN BS BT BW CC CK CX CY DM FJ FK GB GD GG GY HK ID IE IM IN JE JM JP KE KI KN KY LC "
    "LK LS MO MS MT MU MV MW MY MZ NA NF NP NR NU NZ PG PK PN SB SC SG SH SR SZ TC TH TK TL TO TT TV TZ UG "
    "VC VG VI WS ZA ZM ZW"
)
_TOWN_KMH = 50
_FAST_BY_DEFAULT = {"trunk", "primary", "secondary", "tertiary", "busway"}  # 80 km/h and more to netconvert
_TOWN_STREETS = _FAST_BY_DEFAULT | {"unclassified", "residential", "living_street"}
_ZONE_KEYS = ("maxspeed", "maxspeed:type", "source:maxspeed", "zone:traffic", "zone:maxspeed")
_TOWN_REACH_M, _TOWN_JUNCTIONS = 300.0, 3
_TUNNEL_WIDTH_M, _PORTAL_M = 25.0, 30.0  # from its middle line; and how far in an antenna outside is heard


class _Map:
    """The streets of an extract, in metres."""

    def __init__(self, ways: list[Item], nodes: dict[int, Item]) -> None:
        degrees = np.array([node.point for node in nodes.values()])
        self.middle = tuple(np.quantile(degrees, 0.5, axis=0, method="lower"))
        self.crs, self.nodes = utm_zone(*self.middle), nodes
        self.xy = dict(zip(nodes, DEGREES.project_rows(degrees, self.crs), strict=True))
        self.ways = [way for way in ways if "highway" in way.tags and len(self.points(way)) > 1]

    def points(self, way: Item) -> list[np.ndarray]:
        return [self.xy[node] for node in way.nodes if node in self.xy]


def _road_class(way: Item) -> str:
    return way.tags["highway"].removesuffix("_link")


def _driving_side(streets: _Map, name: str, notes: Notes) -> str:
    """Roundabouts turn clockwise where traffic keeps left. Near a border they know better than the place."""
    rings = [way for way in streets.ways if way.tags.get("junction") == "roundabout"]
    arcs = [
        points for way in rings if len(points := streets.points(way)) > 3 and way.tags.get("oneway") != "-1"
    ]
    votes = Counter("right" if shapely.linearrings(arc).is_ccw else "left" for arc in arcs)
    countries = countries_near(*streets.middle)
    sides = ["left" if code in _KEEPING_LEFT.split() else "right" for code in countries]
    side, reason = sides[0], f"as in {next(iter(countries.values()))}"
    if votes["left"] != votes["right"] and (len(set(sides)) > 1 or votes[side] == 0 < len(arcs) - 2):
        side, reason = votes.most_common(1)[0][0], "as its roundabouts show"
    elif len(set(sides)) > 1:
        reason += ", if that is where it lies"
    if side == "left" or "if that" in reason:
        notes.warn(f"{name}: traffic keeps {side}, {reason}; traffic.driving_side changes that")
    return side


def _is_in_town(way: Item, streets: _Map, junctions: shapely.STRtree) -> bool:
    """By its tags, or else by whether most of it has several junctions nearby."""
    tags = way.tags
    zone = " ".join(tags.get(key, "") for key in _ZONE_KEYS).lower()
    if re.search("rural|nsl|national|motorway", zone) or "yes" in (
        tags.get("motorroad"),
        tags.get("expressway"),
    ):
        return False
    has_pavement = tags.get("sidewalk", tags.get("sidewalk:both", "no")) not in ("no", "none")
    if "urban" in zone or (has_pavement and tags.get("lit") == "yes"):
        return True
    has_signal = any(
        streets.nodes[node].tags.get("highway") == "traffic_signals"
        for node in way.nodes
        if node in streets.nodes
    )
    if (
        tags["highway"].startswith("trunk")
        and tags.get("oneway") == "yes"
        and not (has_pavement or has_signal)
    ):
        return False  # an expressway through the town
    along = shapely.line_interpolate_point(
        shapely.linestrings(streets.points(way)), np.linspace(0, 1, 9), normalized=True
    )
    near = np.bincount(junctions.query(along, "dwithin", _TOWN_REACH_M)[0], minlength=len(along))
    return bool(np.median(near) >= _TOWN_JUNCTIONS)


def _assume_town_speeds(streets: _Map, name: str, notes: Notes) -> None:
    """netconvert takes every main road without a limit for a country road."""
    arms: Counter[int] = Counter()
    for way in streets.ways:
        if way.tags["highway"] in _TOWN_STREETS:
            arms.update([*way.nodes[:-1], *way.nodes[1:]])
    crossings = [streets.xy[node] for node, number in arms.items() if number > 2 and node in streets.xy]
    junctions = shapely.STRtree(shapely.points(np.reshape(crossings, (-1, 2))))
    untagged = [
        way
        for way in streets.ways
        if _road_class(way) in _FAST_BY_DEFAULT
        and not any(
            re.search(r"\d|none|walk", way.tags.get(f"maxspeed{end}", "")) for end in ("", ":forward")
        )
    ]
    in_town = [way for way in untagged if _is_in_town(way, streets, junctions)]
    for way in in_town:
        way.tags["maxspeed"] = str(_TOWN_KMH)
    if untagged:
        outside = len(untagged) - len(in_town)
        taken = [f"{_TOWN_KMH} km/h for the {len(in_town):,} in town"] * bool(in_town)
        taken += [f"80 to 100 km/h for the {outside:,} outside towns"] * bool(outside)
        notes.warn(
            f"{name}: {counted(len(untagged), 'main road has', 'main roads have')} no speed limit; "
            f"assumed are {' and '.join(taken)}. Tag maxspeed to change that"
        )


def _is_tunnel(way: Item) -> bool:
    return (
        way.tags.get("tunnel", "no") not in ("no", "building_passage")
        or way.tags.get("location") == "underground"
    )


def _write_tunnels(streets: _Map, ways: list[Item], folder: Path) -> None:
    """netconvert may join a tunnel and the road beyond into one edge, so both edges and an area are kept."""
    ids, edges, edge = {str(way.id) for way in ways}, set(), {}
    in_the_open: dict[str, bool] = {}
    ends, internal = {}, []
    for tag, given, *_ in elements(folder / NETWORK, {"edge", "param"}):
        if tag == "edge":
            edge = given
            if "from" in given:
                ends[given["id"]] = given["from"], given["to"]
            else:
                internal.append(given["id"])
        elif given.get("key") == "origId" and "from" in edge and not ids.isdisjoint(given["value"].split()):
            edges.add(edge["id"])
    for name, pair in ends.items():
        in_the_open |= {junction: in_the_open.get(junction, False) or name not in edges for junction in pair}
    junctions = {junction for junction, is_open in in_the_open.items() if not is_open}
    edges |= {name for name in internal if name[1:].rpartition("_")[0] in junctions}

    roads = (way for way in streets.ways if _road_class(way) in {*_TOWN_STREETS, "motorway"})
    above = {node for way in roads if not _is_tunnel(way) for node in way.nodes}
    portals = [streets.xy[node] for way in ways for node in way.nodes if node in above and node in streets.xy]
    tubes = shapely.union_all(
        [shapely.linestrings(streets.points(way)).buffer(_TUNNEL_WIDTH_M) for way in ways]
    )
    area = tubes - shapely.multipoints(np.reshape(portals, (-1, 2))).buffer(_PORTAL_M)
    about = {
        "edges": sorted(edges),
        "junctions": sorted(junctions),
        "area": DEGREES.unproject_shape(area, streets.crs).wkt,
    }
    (folder / _TUNNELS).write_text(json.dumps(about), encoding="utf-8")


def convert_osm(
    path: Path,
    folder: Path,
    bounds: Bounds | None = None,
    *,
    driving_side: str | None = None,
    has_routes: bool = False,
    notes: Notes | None = None,
) -> None:
    """Write `NETWORK` into `folder`. A pbf file, which may hold a whole state, is first cut to `bounds`.

    A map that `has_routes` keeps netconvert's speeds, since the names of its edges depend on them.
    """
    extract, notes = open_extract(path), notes or Notes()
    ways, nodes = street_items(extract, bounds)
    if not nodes or not (streets := _Map(ways, nodes)).ways:
        if bounds and extract.has("way", "highway"):
            raise InputError(
                f"{path}: has no street in the region. Check [region], where longitude (x) comes first."
            )
        raise InputError(f"{path}: holds no street. Give an extract with the ways that are tagged `highway`.")
    if not has_routes:
        _assume_town_speeds(streets, path.name, notes)
    side = driving_side or _driving_side(streets, path.name, notes)
    notes.count(f"ways of the map taken with traffic on the {side}", len(streets.ways))
    tunnels = [way for way in streets.ways if _is_tunnel(way)]
    options = [*_OPTIONS, *["--lefthand"] * (side == "left"), *["--output.original-names"] * bool(tunnels)]
    write_streets(extract, ways, nodes, plain := folder / "map.osm")
    run_program("netconvert", ["--osm-files", plain.name, "-o", NETWORK, *options], on=path, cwd=folder)
    plain.unlink()
    if tunnels:
        _write_tunnels(streets, tunnels, folder)


@dataclass(frozen=True)
class Tunnels:
    """A vehicle is underground if it is on one of `edges` and within `area`, which is in the run's frame."""

    edges: frozenset[str]
    area: shapely.Geometry

    def hold(self, edge: pd.Series, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        found = edge.isin(self.edges).to_numpy(copy=True)
        found[found] = shapely.intersects_xy(
            shapely.from_wkb(self.area.wkb), x[found], y[found]
        )  # threads share none
        return found


def above_ground(network: Network, notes: Notes) -> tuple[Network, Tunnels | None]:
    """A converted map without its underground junctions, where no antenna could serve the surface."""
    if network.path.name != NETWORK or not (path := network.path.with_name(_TUNNELS)).exists():
        return network, None
    about = json.loads(path.read_bytes())
    area = DEGREES.project_shape(shapely.from_wkt(about["area"]), network.crs)
    lines = network.edges["geometry"][network.edges["edge"].isin(about["edges"])].to_numpy()
    if not (length_m := shapely.length(shapely.intersection(lines, shapely.make_valid(area))).sum()):
        return network, None

    def in_the_open(junctions: pd.DataFrame) -> pd.DataFrame:
        is_below = junctions["name"].isin(about["junctions"]) & shapely.intersects_xy(
            area, junctions["x"], junctions["y"]
        )
        return junctions[~is_below].reset_index(drop=True)

    notes.warn(
        f"{length_m:,.0f} m of the map's roads, counting each direction, lie in tunnels, which no antenna "
        "above reaches; simulated vehicles are left out of the plan while they are in one"
    )
    surface = replace(network, signals=in_the_open(network.signals), junctions=in_the_open(network.junctions))
    notes.count("junctions in tunnels left out", len(network.junctions) - len(surface.junctions))
    return surface, Tunnels(frozenset(about["edges"]), area)
