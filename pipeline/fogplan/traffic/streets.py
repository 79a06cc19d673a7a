"""The streets on which generated vehicles drive, and the ways through them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd
import shapely
import sumolib
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from fogplan.errors import InputError
from fogplan.ingest.safe_xml import elements
from fogplan.traffic.installation import run_program
from fogplan.traffic.sumo_config import SumoConfig, file_list

# Where a road leaves the map, it stands for so much more road beyond. These figures are assumed.
_BEYOND_M = {"motorway": 6000.0, "trunk": 4000.0, "primary": 3000.0, "secondary": 2000.0, "tertiary": 1000.0}
_BEYOND_SIDE_STREET_M, _BEYOND_UNCLASSED_M = 200.0, 1000.0
_BORDER_M = 100.0  # a side street that ends further inside the map is a dead end
LANE_PER_H = 1800.0  # the vehicles that a lane passes while it has green
_MINOR, _GIVING_WAY_SHARE = "m=sw", 0.4  # SUMO's states of a link that gives way, and what is left to it
_MOST_DRAWS = 50
_FEWEST_EDGES = 3
_LAST_RESORT = 1e-6  # a U-turn, or a turn of probability 0, where nothing else leads on


@dataclass(frozen=True, eq=False)
class Streets:
    """The edges that are open to one class of vehicle, in SUMO's own coordinates."""

    edge: np.ndarray
    name: np.ndarray
    road_class: np.ndarray  # OpenStreetMap's, such as "primary"; or ""
    lanes: np.ndarray
    length_m: np.ndarray
    speed_limit: np.ndarray
    line: np.ndarray
    ends: np.ndarray  # [edge, 2]: the junctions from and to which it leads
    turns: pd.DataFrame  # `from` and `to` are rows; `way` is r, s, l or t; `gives_way`; `most_per_h`; `lanes`

    @property
    def lane_m(self) -> np.ndarray:
        return self.lanes * self.length_m

    @property
    def is_main_road(self) -> np.ndarray:
        return np.isin(self.road_class, list(_BEYOND_M))

    def points(self, at: int) -> np.ndarray:
        """[edge, 2]: where each starts (0) or ends (-1)."""
        return shapely.get_coordinates(shapely.get_point(self.line, at))

    def opposite(self) -> np.ndarray:
        """The row of each street's other direction, or -1."""
        lengths = self.length_m.tolist()
        between: dict[tuple[str, str], list[int]] = {}
        for row, (start, end) in enumerate(self.ends.tolist()):
            between.setdefault((start, end), []).append(row)
        return np.array(
            [
                min(between.get((end, start), ()), key=lambda other: abs(lengths[other] - own_m), default=-1)
                for (start, end), own_m in zip(self.ends.tolist(), lengths, strict=True)
            ]
        )

    def graph(self, cost: np.ndarray | float = 1.0) -> csr_array:
        """[edge, edge]: the cost of each turn."""
        rows = self.turns["from"].to_numpy(np.int32), self.turns["to"].to_numpy(np.int32)
        return csr_array((np.broadcast_to(cost, len(self.turns)), rows), shape=(len(self.edge),) * 2)

    def loop(self) -> "Streets | None":
        """The largest set of streets from each of which every other can be reached."""
        if self.turns.empty:
            return None
        _, component = connected_components(self.graph(), connection="strong")
        kept = component == np.bincount(component).argmax()
        turns, row = self.turns[kept[self.turns["from"]] & kept[self.turns["to"]]], np.cumsum(kept) - 1
        columns = {each.name: getattr(self, each.name)[kept] for each in fields(self) if each.name != "turns"}
        turns = turns.assign(**{end: row[turns[end]] for end in ("from", "to")})
        return Streets(**columns, turns=turns) if kept.sum() > 1 else None

    def share_within(self, area: shapely.Geometry) -> np.ndarray:
        """Of each street's length."""
        along = (np.arange(10) + 0.5) / 10
        points = shapely.line_interpolate_point(self.line[:, None], along, normalized=True)
        return shapely.intersects_xy(area, shapely.get_x(points), shapely.get_y(points)).mean(axis=1)

    def drawn_from(self, area: shapely.Geometry, source: Path) -> "Streets":
        """The same streets, of which only those in `area` are drawn."""
        inside = shapely.intersects_xy(area, *self.points(-1).T)
        if inside.sum() < 2:
            raise InputError(f"{source}: the region has no streets to cruise between; choose a larger one")
        return replace(self, lanes=self.lanes * inside)

    def draw(self, rng: np.random.Generator, size: int | tuple[int, int]) -> np.ndarray:
        """Long, wide and fast streets are drawn more often."""
        weight = self.lane_m * self.speed_limit
        return rng.choice(len(weight), size, p=weight / weight.sum())

    def mean_distance_m(self) -> float:
        """Between two drawn streets, as the crow flies."""
        start, end = self.points(-1)[self.draw(np.random.default_rng(0), (2, 2000))]
        return max(float(np.hypot(*(start - end).T).mean()), float(self.length_m.mean()))

    def trip_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Each street's chance to be a car's first, and its last. Much traffic comes from beyond the map."""
        onward = self.turns[self.turns["way"] != "t"]
        border = shapely.convex_hull(
            shapely.multipoints(np.vstack([self.points(0), self.points(-1)]))
        ).boundary
        other_m = _BEYOND_SIDE_STREET_M if self.is_main_road.any() else _BEYOND_UNCLASSED_M
        beyond_m = np.array([_BEYOND_M.get(each, other_m) for each in self.road_class])
        chances = []
        for at, linked in ((0, onward["to"]), (-1, onward["from"])):
            is_gate = ~np.isin(np.arange(len(self.edge)), linked)
            is_gate &= self.is_main_road | shapely.dwithin(border, shapely.points(self.points(at)), _BORDER_M)
            weight = (self.length_m + is_gate * beyond_m) * self.lanes * self.speed_limit
            chances.append(weight / weight.sum())
        return chances[0], chances[1]

    def draw_trips(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """[trip, 2]: a street, and one that can be reached from it, which on a clipped map many cannot."""
        parts, part = connected_components(self.graph(), connection="strong")
        links = part[self.turns["from"]], part[self.turns["to"]]
        between = csr_array((np.ones(len(self.turns)), links), shape=(parts, parts))
        chances, found = self.trip_ends(), np.empty((0, 2), int)
        for _ in range(_MOST_DRAWS):
            first, last = (rng.choice(len(self.edge), count, p=each) for each in chances)
            is_trip = first != last
            for own in np.unique(part[first]):
                rows = np.flatnonzero(part[first] == own)
                is_trip[rows] &= np.isin(part[last[rows]], breadth_first_order(between, own, True, False))
            if len(found := np.vstack([found, np.column_stack([first, last])[is_trip]])) >= count:
                break
        return found[:count] if len(found) else np.column_stack([first, first])


def _most_per_h(net: sumolib.net.Net, links: list[sumolib.net.connection.Connection]) -> float:
    """Roughly the vehicles that can make one turn, by its lanes, its right of way and its green time."""
    shares: dict[object, float] = {}
    for link in links:
        share = _GIVING_WAY_SHARE if link.getState() in _MINOR else 1.0
        programs = net.getTLS(link.getTLSID()).getPrograms() if link.getTLSID() else {}
        for program in programs.values():
            phases = [
                (float(each.duration), each.state[link.getTLLinkIndex() :][:1])
                for each in program.getPhases()
            ]
            green_s = sum(time_s * {"G": 1, "g": _GIVING_WAY_SHARE}.get(state, 0) for time_s, state in phases)
            share = green_s / sum(time_s for time_s, _ in phases) if green_s else share
        shares[link.getFromLane()] = max(share, shares.get(link.getFromLane(), 0))
    return LANE_PER_H * sum(shares.values())


def _streets_for(net: sumolib.net.Net, vclass: str) -> Streets:
    edges = [edge for edge in net.getEdges() if edge.allows(vclass)]
    row = {edge: number for number, edge in enumerate(edges)}
    turns = [
        (
            row[edge],
            row[then],
            links[0].getDirection().lower(),
            links[0].getState() in _MINOR,
            _most_per_h(net, links),
            len({link.getFromLane() for link in links}),
        )
        for edge in edges
        for then, links in edge.getAllowedOutgoing(vclass).items()
        if then in row
    ]
    kinds = (edge.getType().partition("|")[0] for edge in edges)
    shapes = (edge.getShape() for edge in edges)
    return Streets(
        edge=np.array([edge.getID() for edge in edges], object),
        name=np.array([edge.getName() for edge in edges], object),
        road_class=np.array([kind[8:].removesuffix("_link") * kind.startswith("highway.") for kind in kinds]),
        lanes=np.array([sum(lane.allows(vclass) for lane in edge.getLanes()) for edge in edges]),
        length_m=np.array([edge.getLength() for edge in edges]),
        speed_limit=np.array([max(edge.getSpeed(), 0.1) for edge in edges]),
        line=np.array(
            [shapely.linestrings(shape * (2 if len(shape) < 2 else 1)) for shape in shapes], object
        ),
        ends=np.array([(edge.getFromNode().getID(), edge.getToNode().getID()) for edge in edges], object),
        turns=pd.DataFrame(turns, columns=["from", "to", "way", "gives_way", "most_per_h", "lanes"]).astype(
            {"from": int, "to": int, "gives_way": bool}
        ),
    )


@lru_cache(maxsize=1)
def _read_streets(network: Path, changed_ns: int) -> dict[str, Streets]:
    net = sumolib.net.readNet(str(network), withFoes=False, withLatestPrograms=True)
    return {vclass: _streets_for(net, vclass) for vclass in ("passenger", "taxi", "bus")}


def read_streets(config: SumoConfig, vclass: str = "passenger") -> Streets:
    """For cars, taxis or buses. The parts of a long span share one reading."""
    streets = _read_streets(config.network, config.network.stat().st_mtime_ns)[vclass]
    if vclass == "passenger" and not len(streets.edge):
        raise InputError(f"{config.source}: no street here is open to cars; choose a larger map or region")
    return streets


class Tours:
    """Routes that keep a taxi or a bus on the road for many hours.

    SUMO would take seconds to route each such vehicle, and would then update the travel time of every edge
    at every step. A closed tour that is written out and repeated costs neither.
    """

    def __init__(self, streets: Streets) -> None:
        self._streets, self._edge_s = streets, streets.length_m / streets.speed_limit
        self._graph = streets.graph(self._edge_s[streets.turns["to"]])
        self._trees: dict[int, np.ndarray] = {}

    def _fastest(self, start: int, end: int) -> list[int]:
        """The streets from `start` up to but without `end`."""
        if start not in self._trees:
            self._trees[start] = dijkstra(self._graph, indices=start, return_predecessors=True)[1]
        way = []
        while end != start:
            way.append(end := int(self._trees[start][end]))
        return way[::-1]

    def through(self, places: Iterable[int], enough_s: float) -> tuple[np.ndarray, float]:
        """The edges of a tour and its time at the speed limit. It returns early once it is long enough."""
        first, *others = places
        # A tour needs a second place, and any street will do.
        others = [place for place in others if place != first] or [(first + 1) % len(self._edge_s)]
        way, here, time_s = [], first, 0.0
        for place in others:
            way += (leg := self._fastest(here, place))
            here, time_s = place, time_s + self._edge_s[leg].sum()
            if time_s >= enough_s:
                break
        way += self._fastest(here, first)
        return self._streets.edge[way], float(self._edge_s[way].sum())


def routes_by_turns(
    config: SumoConfig,
    streets: Streets,
    starts: np.ndarray,
    shares: Sequence[float],
    edges_each: float,
    folder: Path,
) -> list[str]:
    """A route from each of `starts`, by jtrrouter. `shares` are of right, straight and left."""
    # jtrrouter's own `--turn-defaults` would count a U-turn as the left turn, and shift the others.
    turns, names = streets.turns, [quoteattr(edge) for edge in streets.edge]
    share = turns["way"].map(dict(zip("rsl", shares, strict=True))).astype(float).fillna(0) / sum(shares)
    share = (share / turns.groupby(["from", "way"])["to"].transform("size")).clip(lower=_LAST_RESORT)
    relations = "\n".join(
        f'<edgeRelation from={names[edge]} to={names[then]} probability="{each}"/>'
        for edge, then, each in zip(turns["from"], turns["to"], share, strict=True)
    )
    trips = "\n".join(
        f'<trip id="{number}" depart="0" from={names[row]}/>' for number, row in enumerate(starts)
    )
    ratios, first, routes = (folder / name for name in ("turns.xml", "starts.rou.xml", "turned.rou.xml"))
    ratios.write_text(f'<data><interval begin="0" end="1e9">\n{relations}\n</interval></data>', "utf-8")
    first.write_text(f"<routes>\n{trips}\n</routes>", "utf-8")
    all_edges = sum(1 for _ in elements(config.network, {"edge"}))  # it counts those within junctions too
    route_edges = max(round(edges_each + 0.5), _FEWEST_EDGES)  # a car starts midway along its first
    arguments = [
        *("--net-file", file_list((config.network,), folder)),
        *("--route-files", first.name, "-o", routes.name),
        *("--turn-ratio-files", ratios.name, "--accept-all-destinations", "--allow-loops"),
        *("--max-edges-factor", f"{(route_edges + 0.5) / all_edges:.9f}"),  # it rounds the product down
        *("--seed", config.seed, "--xml-validation", "never", "--ignore-errors"),
    ]
    run_program("jtrrouter", arguments, on=config.source, cwd=folder)
    found = [route.attributes["edges"] for route in elements(routes, {"route"})]
    for path in (ratios, first, routes):
        path.unlink()
    return found
