"""The traffic that a purchase is for: one or more days, read a window at a time, and the places it passes."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from fogplan.execution.workers import in_parallel, open_ordered_pool
from fogplan.fleet.vehicle_counts import VehicleCounts, count_vehicles, join_counts
from fogplan.ingest.matching import nearest_edges
from fogplan.ingest.trajectories import Trajectories
from fogplan.notes import Notes
from fogplan.replay.routing import cell_keys, spots_of
from fogplan.results.stored_deployment import CELL_M
from fogplan.settings.scenario import Scenario
from fogplan.window import Window

HOUR_S = 3600
SHORT_POSITIONS, _PIECE_POSITIONS = 1_200_000, 600_000
_KEPT_POSITIONS = 6_000_000  # a day with more is not kept in memory, but read again for each pass
_READERS = 2  # each has a window in memory


def xy_of(samples: pd.DataFrame) -> np.ndarray:
    return np.column_stack([samples["x"], samples["y"]]).astype(float)


Load = Callable[[Window], Trajectories]


class Survey(NamedTuple):
    """What a first pass finds in some windows."""

    counts: list[VehicleCounts]  # of each
    positions: int
    step_s: float
    spots: np.ndarray
    cells: np.ndarray  # of the positions that are on no road
    edges: pd.DataFrame  # the `positions` on each, and the sums of their `x` and `y`


def _survey_window(scenario: Scenario, load: Load, window: Window) -> tuple[Survey, Notes]:
    trajectories, notes = load(window), Notes()
    samples = trajectories.samples
    xy, edge = xy_of(samples), samples["edge"].astype("category").array
    sums = [np.bincount(edge.codes + 1, each, len(edge.categories) + 1)[1:] for each in (None, *xy.T)]
    found = Survey(
        [count_vehicles(samples, scenario, notes)],
        len(samples),
        trajectories.step_s,
        spots_of(xy),
        np.unique(pd.unique(cell_keys(xy[edge.codes < 0], CELL_M))),
        pd.DataFrame(dict(zip(("positions", "x", "y"), sums, strict=True)), edge.categories),
    )
    return found, notes


def _joined(parts: Sequence[Survey]) -> Survey:
    counts, positions, steps_s, spots, cells, edges = zip(*parts, strict=True)
    return Survey(
        list(chain(*counts)),
        sum(positions),
        steps_s[-1],
        spots_of(np.vstack(spots)),
        np.unique(np.concatenate(cells)),
        pd.concat(edges).groupby(level=0).sum().query("positions > 0"),
    )


def survey(scenario: Scenario, windows: Iterable[Window], load: Load, notes: Notes) -> Survey:
    """`windows` may come one by one from a running simulation."""
    parts: list[Survey] = []
    with open_ordered_pool(_READERS) as pool:
        for part, its_notes in pool.map(partial(_survey_window, scenario, load), windows):
            notes.absorb(its_notes)
            is_much = sum(len(each.spots) for each in parts[1:]) > _PIECE_POSITIONS
            parts = [*([_joined(parts)] if is_much else parts), part]
    return _joined(parts)


class Day:
    """One day's windows, and their `survey`.

    `scenario` has the deployment's workload, and says which of this day's vehicles are buses and taxis.
    """

    def __init__(
        self,
        name: str,
        scenario: Scenario,
        windows: Iterable[Window],
        load: Load,
        found: Survey | None = None,
    ) -> None:
        self.name, self.scenario, self.windows, self._load = name, scenario, list(windows), load
        found = found or survey(scenario, self.windows, load, Notes())
        self.step_s, self.spots, self.cells, self.edges = found.step_s, found.spots, found.cells, found.edges
        self.by_window = dict(zip(self.windows, found.counts, strict=True))
        self.counts, self.positions = join_counts(found.counts), found.positions
        fitting = self.windows if self.positions <= _KEPT_POSITIONS else []
        self._kept = dict(zip(fitting, in_parallel(self._read, fitting, _READERS), strict=True))

    def _read(self, window: Window) -> Trajectories:
        return self.counts.for_purchase(self._load(window))

    def keep_only(self, window: Window) -> None:
        """Its buses keep the ranks that the whole day gives them."""
        self.windows = [window]

    @property
    def is_long(self) -> bool:
        return self.positions > SHORT_POSITIONS

    @property
    def span(self) -> Window:
        return replace(self.windows[0], end_s=self.windows[-1].end_s)

    def __iter__(self) -> Iterator[Trajectories]:
        return (self._kept.get(window) or self._read(window) for window in self.windows)

    def pieces(self) -> Iterator[Trajectories]:
        """The windows, cut where an hour of the clock ends, and in a long day so that none fills the
        memory."""
        for window in self.windows:
            trajectories = self._kept.get(window) or self._load(window)
            samples = trajectories.samples
            full_hours_s = np.arange((window.start_s // HOUR_S + 1) * HOUR_S, window.end_s, HOUR_S)
            parts = math.ceil(len(samples) / _PIECE_POSITIONS) if self.is_long else 1
            cuts_s = np.linspace(window.start_s, window.end_s, parts + 1)[1:-1].round()
            for start_s, end_s in pairwise(
                np.unique([window.start_s, *full_hours_s, *cuts_s, window.end_s]).tolist()
            ):
                rows = slice(*samples["time_s"].searchsorted([start_s, end_s]))
                piece = Trajectories(
                    replace(window, start_s=start_s, end_s=end_s), self.step_s, samples.iloc[rows]
                )
                yield piece if window in self._kept else self.counts.for_purchase(piece)


class Places:
    """Where requests are counted: on roads, and off them in square cells.

    `table` has the `edge`, `x` and `y` of each. A lane inside a junction counts for the nearest road.
    """

    def __init__(self, days: Sequence[Day], roads: pd.DataFrame | None) -> None:
        edges = pd.concat([day.edges for day in days]).groupby(level=0).sum()
        road = edges.index.to_numpy(object, copy=True)
        if roads is not None and (inside := ~edges.index.isin(roads["edge"])).any():
            middle = (edges.loc[inside, axis] / edges.loc[inside, "positions"] for axis in "xy")
            road[inside] = roads["edge"].to_numpy()[nearest_edges(roads, *map(np.asarray, middle))[0]]
        sums = edges.groupby(road).sum()
        self._of_edge = pd.Series(sums.index.get_indexer(road), edges.index)
        self._cells = np.unique(np.concatenate([day.cells for day in days]))
        row = self._cells.astype(np.int32)
        centres = (np.column_stack([(self._cells - row) >> 32, row]) + 0.5) * CELL_M
        xy = np.vstack([sums[["x", "y"]].div(sums["positions"], axis=0).to_numpy(float), centres])
        names = pd.array([*sums.index, *[None] * len(centres)], "str")
        self.table = pd.DataFrame({"edge": names, "x": xy[:, 0], "y": xy[:, 1]})

    def of(self, samples: pd.DataFrame) -> np.ndarray:
        edge = samples["edge"].astype("category").array
        place = np.append(self._of_edge.reindex(edge.categories, fill_value=0), 0).astype(np.int32)[
            edge.codes
        ]
        if (off_road := edge.codes < 0).any():
            cell = np.searchsorted(self._cells, cell_keys(xy_of(samples)[off_road], CELL_M))
            place[off_road] = len(self.table) - len(self._cells) + cell
        return place


@dataclass(frozen=True, eq=False)
class Traffic:
    """The first day is the scenario's own. `roads` are as `Network.edges`."""

    days: Sequence[Day]
    roads: pd.DataFrame | None

    @cached_property
    def places(self) -> Places:
        return Places(self.days, self.roads)

    @cached_property
    def spots(self) -> np.ndarray:
        spots = [day.spots for day in self.days]
        return spots[0] if len(spots) == 1 else spots_of(np.vstack(spots))

    @cached_property
    def hours(self) -> np.ndarray:
        """Those of the clock that any window touches."""
        windows = [window for day in self.days for window in day.windows]
        touched = [np.arange(each.start_s // HOUR_S, np.ceil(each.end_s / HOUR_S)) for each in windows]
        return np.unique(np.concatenate(touched)).astype(int)
