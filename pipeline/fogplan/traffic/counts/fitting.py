"""Cars that pass the counters as often as was counted, and leave the other streets a likely share.

Plausible routes are drawn, weighted so that uncounted streets resemble the counted ones of their class, and
scaled to the counts. SUMO's routeSampler then makes the whole vehicles of each period match.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fogplan.ingest.safe_xml import elements
from fogplan.traffic.counts.counters import Counters
from fogplan.traffic.installation import run_tool
from fogplan.traffic.streets import Streets

_ORIGINS, _MOST_ORIGINS, _ROUTES_EACH = 600, 2000, 30
_TASTE = 0.2  # drivers differ by this much in how long they think a street takes
_TURN_S = {"s": 0.0, "r": 3.0, "l": 6.0, "t": 60.0}
_GIVING_WAY_S = 8.0
_SIDE_STREET_SLOWNESS = 1.3
_TRIP_S, _LOCAL_TRIP_S = 600.0, 120.0  # a destination that much further away is e times less likely
_LOCAL_SHARE = 0.05
_SLOWNESS = 1.5  # of traffic, against an empty street
_MOST_PULL = 2.0
_USUAL_MOST_PER_LANE_H = 600.0
_LEAST_SHARE_OF_CARS = 0.5
_MOST_LOAD = 0.8  # of a bottleneck's capacity; beyond that, queues begin to block other streets
_CROSSING_PER_H = 1000.0  # so much traffic with the right of way leaves e times fewer gaps
_SWEEPS = 30
_QUARTER_S = 900.0
_GOLDEN = (math.sqrt(5) - 1) / 2


def _ways(tree: np.ndarray, ends: np.ndarray) -> list[np.ndarray]:
    """From each of `ends` back to the root of a search."""
    steps = [ends]
    while (steps[-1] >= 0).any():
        steps.append(np.where(steps[-1] >= 0, tree[np.maximum(steps[-1], 0)], -1))
    return [way[way >= 0] for way in np.array(steps, np.int32).T]


class _Router:
    def __init__(self, streets: Streets, rng: np.random.Generator) -> None:
        self._streets, self._rng, turns = streets, rng, streets.turns
        self.starts, self.ends = streets.trip_ends()
        self.edge_s = streets.length_m / streets.speed_limit
        self._felt_s = self.edge_s * np.where(
            streets.is_main_road | (streets.lanes > 1), 1, _SIDE_STREET_SLOWNESS
        )
        self._turn_s = (turns["way"].map(_TURN_S).fillna(0) + _GIVING_WAY_S * turns["gives_way"]).to_numpy(
            float
        )

    def ways(self, root: int, usual_s: float, *, backwards: bool = False) -> list[np.ndarray]:
        """The quickest ways of one driver, from `root` to likely ends, or to it from likely starts."""
        felt_s = self._felt_s * self._rng.lognormal(0, _TASTE, len(self._felt_s))
        graph = self._streets.graph(felt_s[self._streets.turns["to"]] + self._turn_s + 1e-3)
        time_s, tree = dijkstra(graph.T if backwards else graph, indices=root, return_predecessors=True)
        chance = (self.starts if backwards else self.ends) * np.exp(-time_s / usual_s)
        chance[root] *= 1e-9  # only where nothing leads on
        found = _ways(tree, self._rng.choice(len(chance), _ROUTES_EACH, p=chance / chance.sum()))
        return found if backwards else [way[::-1] for way in found]


def _evenly(weight: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """A draw in which each is taken as often as its weight says, give or take one."""
    marks = (np.arange(count) + rng.random()) * weight.sum() / max(count, 1)
    return np.minimum(np.searchsorted(np.cumsum(weight), marks), len(weight) - 1)


def _load(streets: Streets, ways: Sequence[np.ndarray]) -> csr_array:
    """The bottlenecks are each turn, and each street's end, whose turns share its lanes."""
    turns, edges = streets.turns, len(streets.edge)
    route = np.repeat(np.arange(len(ways)), [len(way) - 1 for way in ways])
    before, after = (np.concatenate([way[part] for way in ways]) for part in (slice(-1), slice(1, None)))
    turn = pd.Index(turns["from"] * edges + turns["to"]).get_indexer(before.astype(np.int64) * edges + after)
    most_per_h = turns["most_per_h"].to_numpy(float)
    street_per_h = np.zeros(edges)
    np.maximum.at(street_per_h, turns["from"], most_per_h / turns["lanes"] * streets.lanes[turns["from"]])
    share = np.concatenate([1 / most_per_h[turn], 1 / street_per_h[before]])
    return csr_array(
        (share, (np.concatenate([turn, len(turns) + before]), np.tile(route, 2))),
        (len(turns) + edges, len(ways)),
    )


@dataclass(frozen=True, eq=False)
class Routes:
    """Routes that cars might take, as rows of the streets."""

    ways: list[np.ndarray]
    share: np.ndarray  # of the cars, before any count is known
    on_edge: csr_array  # [edge, route]
    time_s: np.ndarray
    load: csr_array  # [bottleneck, route]: how much of its capacity one car an hour takes

    @classmethod
    def draw(cls, streets: Streets, counted_rows: Sequence[int], rng: np.random.Generator) -> "Routes":
        """Trips between any streets, and local ones past each counter, which no quickest way need pass."""
        router, opposite = _Router(streets, rng), streets.opposite()
        origins = _evenly(router.starts, np.clip(len(streets.edge) // 4, _ORIGINS, _MOST_ORIGINS), rng)
        ways = [way for row in origins for way in router.ways(row, _TRIP_S)]
        ways = [way for way in ways if len(way) > 2 or (len(way) == 2 and way[1] != opposite[way[0]])] or ways
        share = [1.0] * len(ways)
        passing = np.bincount(np.concatenate(ways), minlength=len(streets.edge))
        local_share = _LOCAL_SHARE * max(passing[list(counted_rows)].mean(), 1)
        for row in counted_rows:
            halves = router.ways(row, _LOCAL_TRIP_S, backwards=True), router.ways(row, _LOCAL_TRIP_S)
            local = [np.concatenate([before, after[1:]]) for before, after in zip(*halves, strict=True)]
            local = [
                way for way in local if len({*way}) == len(way) and not np.isin(opposite[way], way).any()
            ]
            ways += (local := local or [np.array([row])])
            share += [local_share / len(local)] * len(local)
        route = np.repeat(np.arange(len(ways)), [len(way) for way in ways])
        on_edge = csr_array(
            (np.ones(len(route)), (np.concatenate(ways), route)), (len(streets.edge), len(ways))
        )
        return cls(
            ways, np.array(share), on_edge, _SLOWNESS * (on_edge.T @ router.edge_s), _load(streets, ways)
        )


class Fit:
    """The routes of one network, to be weighted for any period."""

    def __init__(self, streets: Streets, counters: Counters, rng: np.random.Generator) -> None:
        row_of = {edge: row for row, edge in enumerate(streets.edge)}
        self._streets, self._counters, self._opposite = streets, counters, streets.opposite()
        self._junction = pd.factorize(streets.ends[streets.turns["from"], 1])[0]
        self._section, sections = pd.factorize(pd.Series(counters.edges))
        self._rows = [[row_of[edge] for edge in edges] for edges in sections]
        self.routes = Routes.draw(streets, sorted({row for rows in self._rows for row in rows}), rng)
        self._passing = [np.unique(self.routes.on_edge[rows].indices) for rows in self._rows]
        self._sections_of: list[tuple[int, ...]] = [()] * len(self.routes.ways)
        for section, routes in enumerate(self._passing):
            for route in routes.tolist():
                self._sections_of[route] += (section,)
        self._order = np.array(sorted(range(len(self._sections_of)), key=self._sections_of.__getitem__))

    def _counted(self, start_s: float, end_s: float) -> np.ndarray:
        """Vehicles an hour at each cross-section; the mean, where several counters share one."""
        return np.bincount(self._section, self._counters.flows(start_s, end_s)) / np.bincount(self._section)

    def _likely(self, model: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """Each street's vehicles an hour, from those of the drawn routes and the counts.

        An uncounted street lies between what the routes give it and the mean of the counted streets of its
        class. One whose other direction is counted is taken to be like that.
        """
        streets, known = self._streets, np.full(len(model), np.nan)
        for rows, vehicles in sorted(zip(self._rows, counted, strict=True), key=lambda each: -len(each[0])):
            known[rows] = vehicles / len(rows)
        is_known = ~np.isnan(known)
        kind = (
            pd.factorize(streets.road_class)[0] if any(streets.road_class) else pd.factorize(streets.lanes)[0]
        )
        number, total = (np.bincount(kind, each)[kind] for each in (is_known, np.nan_to_num(known)))
        pull = np.sqrt(total / np.maximum(number, 1) / np.maximum(model, 1e-9))
        likely = model * np.where(number > 0, pull.clip(1 / _MOST_PULL, _MOST_PULL), 1)
        likely = np.minimum(
            likely, streets.lanes * max(np.nanmax(known / streets.lanes), _USUAL_MOST_PER_LANE_H)
        )
        mirrored = np.where(self._opposite >= 0, known[self._opposite], np.nan)
        return np.where(is_known, known, np.where(np.isnan(mirrored), likely, mirrored))

    def _gaps(self, used: np.ndarray) -> np.ndarray:
        """The share of each bottleneck's capacity that is left by the traffic to which it gives way."""
        turns, left = self._streets.turns, np.ones(len(used))
        has_priority = ~turns["gives_way"].to_numpy()
        flow = used[: len(turns)] * turns["most_per_h"].to_numpy(float) * has_priority
        crossing = np.bincount(self._junction, flow)[self._junction]
        crossing -= np.bincount(turns["from"], flow)[turns["from"]]
        left[: len(turns)] = np.where(has_priority, 1, np.exp(-crossing / _CROSSING_PER_H))
        return left

    def weights(self, start_s: float, end_s: float) -> np.ndarray:
        """Each route's cars an hour."""
        counted, on_edge, share = self._counted(start_s, end_s), self.routes.on_edge, self.routes.share
        weight = share * counted.sum() / sum(share[routes].sum() for routes in self._passing)
        if not counted.any():
            return weight
        likely, length = np.maximum(self._likely(on_edge @ weight, counted), 1e-6), on_edge.sum(axis=0)
        for _ in range(_SWEEPS):  # each route grows by the mean ratio that its streets lack
            weight = weight * np.exp(on_edge.T @ np.log(likely / np.maximum(on_edge @ weight, 1e-6)) / length)
        load = self.routes.load
        for _ in range(_SWEEPS):
            used = load @ weight
            room = _MOST_LOAD * self._gaps(used)
            for full in np.flatnonzero(used > room):  # its cars move to other routes
                own = slice(*load.indptr[full : full + 2])
                routes = load.indices[own]
                weight[routes] *= min(room[full] / (load.data[own] @ weight[routes]), 1)
            for routes, vehicles in zip(self._passing, counted, strict=True):
                weight[routes] *= max(vehicles, 1e-6) / max(weight[routes].sum(), 1e-12)
        return weight

    def _sampled(self, drawn: np.ndarray, vehicles: np.ndarray, seed: int, folder: Path) -> np.ndarray:
        """routeSampler adds and removes cars until each cross-section has its vehicles.

        It needs no network, so it is told of each route only its number and the cross-sections on it.
        """
        passes = np.array([bool(self._sections_of[route]) for route in drawn], bool)
        if not passes.any():
            return drawn
        given, counts, sampled = (folder / name for name in ("drawn.xml", "counts.xml", "sampled.xml"))
        routes = (
            " ".join([str(route), *(f"c{at}" for at in self._sections_of[route])]) for route in drawn[passes]
        )
        lines = (
            f'<vehicle id="{at}" depart="0"><route edges="{each}"/></vehicle>'
            for at, each in enumerate(routes)
        )
        given.write_text("\n".join(["<routes>", *lines, "</routes>"]))
        lines = (f'<edge id="c{at}" entered="{round(each)}"/>' for at, each in enumerate(vehicles))
        counts.write_text("\n".join(['<data>\n<interval begin="0" end="1">', *lines, "</interval>\n</data>"]))
        arguments = ["-r", given.name, "-d", counts.name, "-o", sampled.name, "--seed", seed]
        run_tool("routeSampler", [*arguments, "--init-input.remove-overflow"], on="the counts", cwd=folder)
        kept = [int(route.attributes["edges"].split()[0]) for route in elements(sampled, {"route"})]
        for path in (given, counts, sampled):
            path.unlink()
        return np.concatenate([drawn[~passes], np.array(kept, int)])

    def periods(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """The span, cut at each quarter of an hour where the counts change, and at least every two hours."""
        cuts = [start_s]
        for time_s in np.arange(start_s // _QUARTER_S + 1, math.ceil(end_s / _QUARTER_S)) * _QUARTER_S:
            before, after = self._counted(cuts[-1], time_s), self._counted(time_s, time_s + _QUARTER_S)
            if not np.allclose(before, after, rtol=0.05, atol=4) or time_s - cuts[-1] >= 8 * _QUARTER_S:
                cuts.append(float(time_s))
        return list(pairwise([*cuts, end_s]))

    def cars(
        self, start_s: float, end_s: float, fleet: int, rng: np.random.Generator, folder: Path
    ) -> Iterator[tuple[float, np.ndarray]]:
        """The departure and the edges of each car. They leave room for `fleet` taxis and buses."""
        rank = np.argsort(self._order)
        for begin_s, until_s in self.periods(start_s, end_s):
            weight = self.weights(begin_s, until_s)
            share = max(1 - fleet / max(weight @ self.routes.time_s / 3600, 1e-9), _LEAST_SHARE_OF_CARS)
            hours = share * (until_s - begin_s) / 3600
            weight = weight[self._order] * hours
            drawn = self._order[_evenly(weight, round(weight.sum()), rng)]
            drawn = self._sampled(
                drawn, self._counted(begin_s, until_s) * hours, int(rng.integers(2**31)), folder
            )
            # Cars past the same counters are spread evenly, so that a short window gets its share too.
            when = (rng.random() + _GOLDEN * np.arange(len(drawn))) % 1
            for route, part in zip(drawn[np.argsort(rank[drawn], kind="stable")], when, strict=True):
                yield begin_s + part * (until_s - begin_s), self._streets.edge[self.routes.ways[route]]
