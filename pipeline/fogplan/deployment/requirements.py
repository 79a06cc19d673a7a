"""The groups of requests that `[[deploy.require]]` holds to a share. Group 0 is all requests together."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from fogplan.deployment.traffic import HOUR_S, Traffic
from fogplan.errors import InputError
from fogplan.notes import Notes
from fogplan.replay.requests import Requests, service_names
from fogplan.results.stored_run import listed
from fogplan.settings.deploy import Requirement
from fogplan.settings.scenario import Scenario
from fogplan.window import clock

POOLED = 0
_NO_SERVICE = -2  # of a group that `each = "service"` makes beside the one service that is asked for
UNNAMED = "roads without a name"
_BESIDE_A_LINE_M = 15.0  # a line in a GIS file is a street's middle, and cars drive on either side
_OSM_CLASSES = {"motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential"}
_OSM_CLASSES |= {"living_street", "service"}
ReadShapes = Callable[[Path], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Selection:
    """A requirement on the map. Tables have a `group` and a `geometry`; None selects everywhere."""

    requirement: Requirement
    name: str
    key: str  # for messages
    roads: pd.DataFrame | None  # with the `edge` of each
    lines: pd.DataFrame | None  # the areas beside the lines of a file
    zones: pd.DataFrame | None

    @property
    def content(self) -> list[object]:
        """For a cache's key. A file's hash would miss its name, and the other files of a shapefile."""
        tables = (each for each in (self.lines, self.zones) if each is not None)
        return [self.name, *(each.to_numpy().tolist() for each in tables)]


def _plain(names: pd.Series) -> pd.Series:
    return names.astype("str").str.casefold().str.replace(r"[\s_]+", "", regex=True)


def _chosen_roads(words: Sequence[str], roads: pd.DataFrame, key: str, notes: Notes) -> np.ndarray:
    numbers = roads["ref"].str.split(";").explode()
    known = pd.concat([roads["road_class"], roads["street"], numbers]).loc[lambda names: names != ""]
    chosen, plain, missing = np.zeros(len(roads), bool), _plain(known), []
    for word, wanted in zip(words, _plain(pd.Series(words, dtype="str")), strict=True):
        chosen[known.index[plain == wanted]] = True
        missing += [] if (plain == wanted).any() else [word]
    for word in missing:
        if word in _OSM_CLASSES and chosen.any():
            notes.warn(f"{key}.roads: the region has no road of the class {word}")
            continue
        near = difflib.get_close_matches(word, known.unique().tolist(), n=5, cutoff=0)
        known_as = (
            f"the nearest names are {', '.join(near)}" if near else "its roads have no names or classes"
        )
        raise InputError(f"{key}.roads: no road in the region is called {word!r}; {known_as}")
    return chosen


def _streets(words: Sequence[str], roads: pd.DataFrame | None, key: str, notes: Notes) -> pd.DataFrame:
    """A road without a name goes by its number."""
    if roads is None:
        raise InputError(f"{key}: the traffic has no streets; give traffic.network, or a GIS file as roads")
    roads = roads.reset_index(drop=True)
    roads = roads[_chosen_roads(words, roads, key, notes)] if words else roads
    group = roads["street"].where(roads["street"] != "", roads["ref"].str.split(";").str[0].str.strip())
    return roads[["edge", "geometry"]].assign(group=group.replace("", UNNAMED).astype("str"))


def _beside_lines(files: Sequence[Path], read: ReadShapes, key: str) -> pd.DataFrame:
    shapes = pd.concat(map(read, files), ignore_index=True)
    if (shapely.get_dimensions(shapes["geometry"]) != 1).any():
        raise InputError(f"{key}.roads: {files[0].name} must hold lines only; give areas and points as zones")
    areas = shapely.buffer(shapes["geometry"], _BESIDE_A_LINE_M, cap_style="square")
    return pd.DataFrame({"group": shapes["listed"].replace("", UNNAMED), "geometry": areas})


def _zones(path: Path, radius_m: float | None, read: ReadShapes, key: str) -> pd.DataFrame:
    shapes = read(path)
    geometry, radius = shapes["geometry"].to_numpy(copy=True), shapes["radius_m"].fillna(radius_m or np.nan)
    flat = shapely.get_dimensions(geometry) < 2
    if (lacking := flat & ~(radius > 0)).any():
        raise InputError(
            f"{key}.zones: {shapes['name'][lacking].iloc[0]} in {path.name} is no area; set radius_m, such "
            "as 150"
        )
    geometry[flat] = shapely.buffer(geometry[flat], radius.to_numpy()[flat], quad_segs=16)
    return pd.DataFrame({"group": shapes["name"], "geometry": geometry})


def _default_name(requirement: Requirement) -> str:
    places = [
        each.stem if isinstance(each, Path) else each for each in (*requirement.roads, requirement.zones)
    ]
    named = ", ".join(filter(None, [requirement.service, *places]))
    return named or (f"each {requirement.each}" if requirement.each else "all requests")


def select(scenario: Scenario, roads: pd.DataFrame | None, read: ReadShapes, notes: Notes) -> list[Selection]:
    """This needs no traffic, so a wrong requirement fails before SUMO runs. `roads` are the region's."""
    selections: list[Selection] = []
    for number, each in enumerate(scenario.deploy.require, start=1):
        key, name = f"{scenario.path}: deploy.require.{number}", each.name or _default_name(each)
        words, files = ([road for road in each.roads if isinstance(road, kind)] for kind in (str, Path))

        def read_named(path: Path, key: str = key, zones: Path | None = each.zones) -> pd.DataFrame:
            try:
                return read(path)
            except InputError as error:
                raise InputError(f"{key}.{'zones' if path == zones else 'roads'}: {error}") from None

        by_network = words or (each.each == "street" and not files)
        selections.append(
            Selection(
                each,
                f"{name} ({number})" if any(other.name == name for other in selections) else name,
                key,
                _streets(words, roads, key, notes) if by_network else None,  # type: ignore[arg-type]
                _beside_lines(files, read_named, key) if files else None,  # type: ignore[arg-type]
                _zones(each.zones, each.radius_m, read_named, key) if each.zones else None,
            )
        )
    return selections


class Positions(NamedTuple):
    """Where and when vehicles are, on one day."""

    xy: np.ndarray
    place: np.ndarray
    time_s: np.ndarray
    day: int


def _marks(row: np.ndarray, column: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(row), bool), (row, column)), shape)


def _within(xy: np.ndarray, areas: pd.DataFrame, names: pd.Index) -> sparse.csr_array:
    """[positions, names]"""
    by_x = np.argsort(xy[:, 0])
    geometry = shapely.from_wkb(shapely.to_wkb(areas["geometry"]))  # prepared shapes are not thread-safe
    x, y, found = xy[by_x, 0], xy[by_x, 1], []
    for area, (west, south, east, north) in zip(geometry, shapely.bounds(geometry), strict=True):
        near = np.arange(np.searchsorted(x, west), np.searchsorted(x, east, "right"))
        near = near[(y[near] >= south) & (y[near] <= north)]
        found.append(by_x[near[shapely.intersects_xy(area, x[near], y[near])]])
    column = np.repeat(names.get_indexer(areas["group"]), list(map(len, found)))
    return _marks(np.concatenate(found), column, (len(xy), len(names)))


class _Requirement:
    """Its groups, and the positions in each."""

    def __init__(self, selection: Selection, traffic: Traffic, services: list[str]) -> None:
        self.selection, self.each, self._hours = selection, selection.requirement.each, traffic.hours
        self.service = services.index(name) if (name := selection.requirement.service) else -1
        streets = [each for each in (selection.roads, selection.lines) if each is not None]
        self._streets = pd.Index(sorted({name for each in streets for name in each["group"]}), dtype="str")
        self._zones = pd.Index([] if selection.zones is None else selection.zones["group"], dtype="str")
        self._street_at = np.full(len(traffic.places.table), -1)
        if selection.roads is not None:
            street = traffic.places.table["edge"].map(selection.roads.set_index("edge")["group"])
            self._street_at = self._streets.get_indexer(street)
        names = {
            "street": self._streets,
            "zone": self._zones,
            "hour": [f"{clock(hour * HOUR_S)}-{clock((hour + 1) * HOUR_S)}" for hour in traffic.hours],
            "day": [day.name for day in traffic.days],
            "service": services,
        }
        self.names = list(names[self.each]) if self.each else [selection.name]
        drawn = streets if self.each == "street" or selection.zones is None else [selection.zones]
        self.geometry: list[shapely.Geometry | None] = [None] * len(self.names)
        if drawn and self.each in (None, "street", "zone"):
            shapes = pd.concat(drawn).assign(**{} if self.each else {"group": selection.name})
            by_name = shapes.groupby("group")["geometry"].agg(shapely.union_all)
            self.geometry = by_name[self.names].tolist()

    def at(self, positions: Positions) -> sparse.csr_array:
        """[positions, groups], whatever the service."""
        selection, count, marks = self.selection, len(positions.xy), {}
        if len(self._streets):
            rows = np.flatnonzero((street := self._street_at[positions.place]) >= 0)
            marks["street"] = _marks(rows, street[rows], (count, len(self._streets)))
            if selection.lines is not None:
                marks["street"] += _within(positions.xy, selection.lines, self._streets)
        if selection.zones is not None:
            marks["zone"] = _within(positions.xy, selection.zones, self._zones)
        chosen = np.ones(count, bool)
        for each in marks.values():
            chosen &= np.diff(each.indptr) > 0
        rows = np.flatnonzero(chosen)
        if self.each in marks:
            rows, column = marks[self.each].nonzero()
            rows, column = rows[chosen[rows]], column[chosen[rows]]
        elif self.each == "hour":
            column = np.searchsorted(self._hours, positions.time_s[rows] // HOUR_S)
        elif self.each == "service":
            rows, column = rows.repeat(len(self.names)), np.tile(np.arange(len(self.names)), len(rows))
        else:
            column = np.full(len(rows), positions.day if self.each == "day" else 0)
        return _marks(rows, column, (count, len(self.names)))


class Groups:
    """`table` has the `requirement`, `group`, `target` and `geometry` of each."""

    def __init__(self, scenario: Scenario, selections: Sequence[Selection], traffic: Traffic) -> None:
        self._requirements = [_Requirement(each, traffic, service_names(scenario)) for each in selections]
        rows, service = [("", "all requests", scenario.deploy.on_time or 0.0, None, "")], [-1]
        for each in self._requirements:
            selection, only = each.selection, each.service
            for number, (name, geometry) in enumerate(zip(each.names, each.geometry, strict=True)):
                rows.append((selection.name, name, selection.requirement.on_time, geometry, selection.key))
                is_other = each.each == "service" and only not in (-1, number)
                service.append(_NO_SERVICE if is_other else number if each.each == "service" else only)
        self.table = pd.DataFrame(rows, columns=["requirement", "group", "target", "geometry", "key"])
        self._service = np.array(service)  # -1 for any

    def __len__(self) -> int:
        return len(self.table)

    def at(self, positions: Positions) -> sparse.csr_array:
        """[positions, groups], whatever the service."""
        everywhere = sparse.csr_array(np.ones((len(positions.xy), 1), bool))
        return sparse.hstack([everywhere, *(each.at(positions) for each in self._requirements)], format="csr")

    def of_streams(self, positions: Positions, requests: Requests) -> sparse.csr_array:
        """[streams, groups]: 1 for each group that a stream's requests count for."""
        member = self.at(positions)[requests.streams.position]
        service = requests.work.service[requests.streams.demand].repeat(np.diff(member.indptr))
        member.data = np.isin(self._service, -1)[member.indices] | (self._service[member.indices] == service)
        member.eliminate_zeros()
        return member.astype(float)

    def check(self, requests: np.ndarray, notes: Notes) -> None:
        """Refuse a requirement without any request, and name the groups without one."""
        table = self.table.assign(requests=requests)[self._service != _NO_SERVICE].iloc[1:]
        for key, groups in table.groupby("key", sort=False):
            empty, name = groups["group"][groups["requests"] == 0].tolist(), groups["requirement"].iloc[0]
            if len(empty) == len(groups):
                raise InputError(
                    f"{key}: no client makes a request there within [windows]; check its roads, zones and "
                    "service"
                )
            notes.count(f"groups of “{name}” left out, as they have no traffic", len(empty))
            if empty:
                notes.warn(f"“{name}” leaves out what has no traffic within [windows]: {listed(empty)}")
