"""What all maps of a run have in common: its colour scales, its roads and its buildings."""

from itertools import pairwise
from math import ceil, floor, log10
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import shapely

from fogplan.export.maps.streets import credit_for, streets_of_roads
from fogplan.export.palette import BLOCK, BUILDING, FAINT, GOOD_TO_BAD
from fogplan.results.stored_front import StoredFront
from fogplan.results.stored_run import StoredRun

NO_CLIENT = len(GOOD_TO_BAD)  # the class of a road without requests, which follows all others


class Scale(NamedTuple):
    """Classes of a column of the `roads` layer, from low to high. A break belongs to the class below it."""

    column: str
    title: str
    breaks: list[float]
    colours: tuple[str, ...]
    labels: list[str]

    def classes(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(values), NO_CLIENT, np.searchsorted(self.breaks, values))

    @property
    def order(self) -> list[int]:
        """The classes as they are drawn: the worst last, or a road's other direction would hide it."""
        return [NO_CLIENT, *map(self.colours.index, GOOD_TO_BAD)]


def _labels(limits: list[float], unit: str) -> list[str]:
    between = [f"{low:g} to {high:g}{unit}" for low, high in pairwise(limits)]
    return [f"up to {limits[0]:g}{unit}", *between, f"over {limits[-1]:g}{unit}", "no requests"]


_SHARES = [0.25, 0.5, 0.75, 0.9, 0.95]
ON_TIME = Scale(
    "on_time_share",
    "Requests on time",
    _SHARES,
    (*reversed(GOOD_TO_BAD), FAINT),
    _labels([100 * share for share in _SHARES], "%"),
)


def _delay_scale(front: StoredFront) -> Scale:
    delays = [*front.table["delay_ms"], *(baseline["delay_ms"] for baseline in front.head["baselines"])]
    low, high = min(delays), max(delays)
    rough = (high - min(low, high / 3)) / NO_CLIENT  # a road near a node is far quicker than the mean
    unit = 10.0 ** floor(log10(rough))
    step = unit * min((1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10), key=lambda size: abs(size * unit - rough))
    last = max(ceil(high / step - 1.25), NO_CLIENT - 1)  # the cloud's delay lies well within the last class
    breaks = [round(step * (last - below), 9) for below in reversed(range(NO_CLIENT - 1))]
    return Scale("delay_ms", "Mean delay", breaks, (*GOOD_TO_BAD, FAINT), _labels(breaks, " ms"))


def scales_of(run: StoredRun) -> list[Scale]:
    """The one to show comes first. They go by the run's first window, so that all its maps compare."""
    if not run.solved:  # a deployment has no front
        return [ON_TIME]
    delay = _delay_scale(run.window(run.solved[0]).front)
    return [ON_TIME, delay] if run.head["settings"].get("services") else [delay, ON_TIME]


_TOLERANCE_M = 1.0
_MOST_CORNERS = 150_000  # of all buildings drawn; about 300 kB of a report
_STRAYS, _MARGIN, _LEAST_SIZE_M = 0.01, 0.08, 200.0


class View(NamedTuple):
    """The part of the region that a map shows at first."""

    west: float
    south: float
    east: float
    north: float

    @property
    def size_m(self) -> float:
        return max(self.east - self.west, self.north - self.south)


def view_of(traffic_xy: np.ndarray, requests: np.ndarray, nodes_xy: np.ndarray) -> View:
    """The nodes, and where all but the outermost requests are made."""
    busy = np.quantile(traffic_xy, (_STRAYS, 1 - _STRAYS), axis=0, weights=requests, method="inverted_cdf")
    points = np.vstack([busy, nodes_xy])
    low, high = points.min(axis=0), points.max(axis=0)
    half = np.maximum(high - low, _LEAST_SIZE_M) / 2 + _MARGIN * max(high - low)
    return View(*((low + high) / 2 - half).tolist(), *((low + high) / 2 + half).tolist())


def rings_of(areas: np.ndarray) -> np.ndarray:
    """Holes run the other way round than outlines, so that they stay empty when all are filled as one."""
    return shapely.get_rings(shapely.orient_polygons(shapely.get_parts(areas)))


def credit_of(run: StoredRun) -> str:
    return credit_for(run.roads, [PurePosixPath(name).name for name in run.head.get("inputs", {})])


class Backdrop:
    def __init__(self, run: StoredRun) -> None:
        self.scales = scales_of(run)
        self.credit = credit_of(run)
        self.streets = None if run.roads is None else streets_of_roads(run.roads)
        self.origin = np.array(run.region.bounds[:2])
        self.outline = shapely.get_parts(run.region.boundary)
        lines = np.empty(0, dtype=object) if run.roads is None else run.roads["geometry"].to_numpy()
        self.roads = shapely.simplify(lines, _TOLERANCE_M, preserve_topology=False)
        self.road_width_px = float(np.clip(80 / np.sqrt(len(lines)), 1.1, 3)) if len(lines) else 1.1

        footprints = shapely.simplify(run.buildings.footprints, _TOLERANCE_M, preserve_topology=False)
        largest_first = footprints[np.argsort(-shapely.area(footprints), kind="stable")]
        drawn = largest_first[np.cumsum(shapely.get_num_coordinates(largest_first)) <= _MOST_CORNERS]
        self.buildings = rings_of(drawn)
        self.building_colour = BLOCK if run.buildings.are_blocks else BUILDING
        self.building_label = "blocks (a guess)" if run.buildings.are_blocks else "buildings"
        if len(drawn) < len(footprints):
            self.building_label += f", the largest {len(drawn):,}"
