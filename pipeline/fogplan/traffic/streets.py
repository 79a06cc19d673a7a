"""The streets on which generated vehicles drive, and the ways through them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
import shapely
import sumolib
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from fogplan.errors import InputError
from fogplan.ingest.safe_xml import elements
from fogplan.traffic.installation import run_program
from fogplan.traffic.sumo_config import SumoConfig, file_list

_FEWEST_EDGES = 3
_LAST_RESORT = 1e-6  # a U-turn, or a turn of probability 0, where nothing else leads on


@dataclass(frozen=True, eq=False)
class Streets:
    """Edges from each of which every other can be reached."""

    edge: np.ndarray
    lane_m: np.ndarray
    length_m: np.ndarray
    speed_limit: np.ndarray
    position: np.ndarray  # [edge, 2]
    turns: csr_array  # [edge, edge]: 1 where the first leads on to the second

    def draw(self, rng: np.random.Generator, size: int | tuple[int, int]) -> np.ndarray:
        """Long, wide and fast streets are drawn more often."""
        weight = self.lane_m * self.speed_limit
        return rng.choice(len(weight), size, p=weight / weight.sum())

    def mean_distance_m(self) -> float:
        """Between two drawn streets, as the crow flies."""
        start, end = self.position[self.draw(np.random.default_rng(0), (2, 2000))]
        return max(float(np.hypot(*(start - end).T).mean()), float(self.length_m.mean()))

    def drawn_from(self, area: shapely.Geometry, source: Path) -> "Streets":
        """The same streets, of which only those in `area` are drawn."""
        inside = shapely.intersects_xy(area, *self.position.T)
        if inside.sum() < 2:
            raise InputError(f"{source}: the region has no streets to cruise between; choose a larger one")
        return replace(self, lane_m=self.lane_m * inside)


def connected_streets(net: sumolib.net.Net, vclass: str, source: Path) -> Streets:
    edges = [edge for edge in net.getEdges() if edge.allows(vclass)]
    row = {edge: number for number, edge in enumerate(edges)}
    turns = [
        (row[edge], row[then]) for edge in edges for then in edge.getAllowedOutgoing(vclass) if then in row
    ]
    if turns:
        graph = coo_array((np.ones(len(turns)), tuple(zip(*turns, strict=True))), shape=(len(edges),) * 2)
        _, component = connected_components(graph, connection="strong")
        kept = np.flatnonzero(component == np.bincount(component).argmax())
        edges = [edges[number] for number in kept]
    if not turns or len(edges) < 2:
        raise InputError(
            f"{source}: no vehicle of class {vclass} can drive a loop here, so none can be generated; "
            "give routes, choose a larger region, or set its number in [traffic.generate] to 0"
        )
    length_m = np.array([edge.getLength() for edge in edges])
    return Streets(
        edge=np.array([edge.getID() for edge in edges]),
        lane_m=length_m * [sum(lane.allows(vclass) for lane in edge.getLanes()) for edge in edges],
        length_m=length_m,
        speed_limit=np.array([edge.getSpeed() for edge in edges]),
        position=np.array([edge.getToNode().getCoord()[:2] for edge in edges]),
        turns=graph.tocsr()[kept][:, kept],
    )


class Tours:
    """Routes that keep a taxi or a bus on the road for many hours.

    SUMO would take seconds to route each such vehicle, and would then update the travel time of every edge
    at every step. A closed tour that is written out and repeated costs neither.
    """

    def __init__(self, streets: Streets) -> None:
        self._streets, self._edge_s = streets, streets.length_m / streets.speed_limit
        self._graph = streets.turns.multiply(self._edge_s).tocsr()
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


def _relations(net: sumolib.net.Net, turns: Sequence[float]) -> Iterator[str]:
    """jtrrouter's own `--turn-defaults` would count a U-turn as the left turn, and shift the others."""
    shares = dict(zip("rsl", turns, strict=True))
    for edge in net.getEdges():
        exits = edge.getAllowedOutgoing("passenger")
        ways = {then: connections[0].getDirection().lower() for then, connections in exits.items()}
        alike = Counter(ways.values())
        for then, way in ways.items():
            share = max(shares.get(way, 0) / sum(turns) / alike[way], _LAST_RESORT)
            ends = f"from={quoteattr(edge.getID())} to={quoteattr(then.getID())}"
            yield f'<edgeRelation {ends} probability="{share}"/>'


def route_by_turns(
    config: SumoConfig, net: sumolib.net.Net, turns: Sequence[float], edges_each: float, routes: Path
) -> None:
    """Give the cars in `routes`, which have only a start, a route. `turns` is right, straight, left."""
    folder = routes.parent
    starts, ratios = routes.rename(folder / "starts.rou.xml"), folder / "turns.xml"
    relations = "\n".join(_relations(net, turns))
    ratios.write_text(
        f'<data><interval begin="0" end="1e9">\n{relations}\n</interval></data>', encoding="utf-8"
    )
    all_edges = sum(1 for _ in elements(config.network, {"edge"}))  # it counts those within junctions too
    route_edges = max(round(edges_each + 0.5), _FEWEST_EDGES)  # a car starts midway along its first
    arguments = [
        *("--net-file", file_list((config.network,), folder)),
        *("--route-files", starts.name, "-o", routes.name),
        *("--turn-ratio-files", ratios.name, "--accept-all-destinations", "--allow-loops"),
        *("--max-edges-factor", f"{(route_edges + 0.5) / all_edges:.9f}"),  # it rounds the product down
        *("--seed", config.seed, "--xml-validation", "never"),
    ]
    run_program("jtrrouter", arguments, on=config.source, cwd=folder)
    starts.unlink()
    ratios.unlink()
