"""Where the vehicles of a timetable are: the way that each trip takes, and its progress along it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from fogplan.fleet.gtfs.timetable import Timetable
from fogplan.fleet.gtfs.trips import FASTEST_M_PER_S
from fogplan.ingest.region import covers
from fogplan.notes import Notes

_FURTHEST_STOP_M = 300  # from its shape
_STRAY_STOP_SHARE = 0.2  # if more stops than this lie further off, the shape is that of another trip
_TRUSTED_DIST_M = 100  # shape_dist_traveled counts where it leads so near to the stop
_SUSPECT_M_PER_S = 100 / 3.6  # a faster stretch suggests a stop on the wrong pass of a street
# A hint says where along the shape a stop should be. Missing it weighs like so many metres off the shape,
_HINT_WEIGHT, _END_WEIGHT = 0.05, 0.005  # for each metre
_MOST_HINT_M = 50.0  # and at most


def _distances_m(xy: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T)))


@dataclass(frozen=True, eq=False)
class TripPath:
    """A polyline, with the distance along it of each of its points and of each stop."""

    xy: np.ndarray
    point_m: np.ndarray
    stop_m: np.ndarray

    def at(self, along_m: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(along_m, self.point_m, values) for values in self.xy.T])


def straight_path(stops_xy: np.ndarray) -> TripPath:
    stop_m = _distances_m(stops_xy)
    return TripPath(stops_xy, stop_m, stop_m)


def path_along(
    shape_xy: np.ndarray, stops_xy: np.ndarray, hint_m: np.ndarray | None = None
) -> TripPath | None:
    """Put the stops on the shape, in their order and as near as can be. None if they do not fit it.

    The nearest point alone would be wrong wherever a line loops, or passes a street twice. Between two
    passes `hint_m` decides, which is NaN for a stop without a hint. A trip tends to use its whole shape.
    """
    start, step = shape_xy[:-1] @ [1, 1j], np.diff(shape_xy, axis=0) @ [1, 1j]
    offset = (stops_xy @ [1, 1j])[:, None] - start  # [stop, segment]
    share = np.clip((offset * step.conj()).real / np.maximum(np.abs(step) ** 2, 1e-9), 0, 1)
    point_m = _distances_m(shape_xy)
    along_m = point_m[:-1] + share * np.abs(step)
    off_m = np.abs(offset - share * step)
    off_m[[0, -1]] += np.minimum(
        _END_WEIGHT * np.abs(along_m[[0, -1]] - point_m[[0, -1], None]), _MOST_HINT_M
    )
    if hint_m is not None:
        off_m += np.nan_to_num(np.minimum(_HINT_WEIGHT * np.abs(along_m - hint_m[:, None]), _MOST_HINT_M))

    total_m = off_m.copy()  # the least sum for the stops so far, if this one is on this segment
    for stop in range(1, len(stops_xy)):
        before_m = np.append(np.inf, np.minimum.accumulate(total_m[stop - 1])[:-1])
        backwards_m = np.maximum(share[stop - 1] - share[stop], 0) * np.abs(step)
        total_m[stop] += np.minimum(before_m, total_m[stop - 1] + backwards_m)
    segment = np.full(len(stops_xy), total_m[-1].argmin())
    for stop in range(len(stops_xy) - 2, -1, -1):
        then = segment[stop + 1]
        options_m = total_m[stop, : then + 1].copy()
        options_m[then] += max(share[stop, then] - share[stop + 1, then], 0) * abs(step[then])
        segment[stop] = options_m.argmin()

    path = TripPath(shape_xy, point_m, np.maximum.accumulate(along_m[np.arange(len(stops_xy)), segment]))
    is_stray = np.hypot(*(path.at(path.stop_m) - stops_xy).T) > _FURTHEST_STOP_M
    return None if is_stray.mean() > _STRAY_STOP_SHARE else path


def _stated_m(shape: np.ndarray, stops_xy: np.ndarray, stop_dist: np.ndarray) -> np.ndarray:
    """`shape_dist_traveled` of the stops, in metres. NaN where it is not given, or leads somewhere else."""
    point_m, known = _distances_m(shape[:, :2]), ~np.isnan(shape[:, 2])
    if known.sum() > 1:  # its unit is the feed's own choice
        stop_m = np.interp(stop_dist, np.maximum.accumulate(shape[known, 2]), point_m[known])
    else:
        stop_m = stop_dist * (point_m[-1] / stop_dist[-1] if stop_dist[-1] > 0 else np.nan)
    off_m = np.hypot(*(TripPath(shape[:, :2], point_m, stop_m).at(stop_m) - stops_xy).T)
    return np.where(off_m <= _TRUSTED_DIST_M, stop_m, np.nan)


def progress(path: TripPath, arrival_s: np.ndarray, departure_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times and distances between which a vehicle moves at a steady speed.

    Stops without a time are passed on the way. So are all but the last of several with the same time,
    which a timetable in whole minutes has, so that the vehicle does not jump.
    """
    time_s, along_m = np.column_stack([arrival_s, departure_s]).ravel(), np.repeat(path.stop_m, 2)
    time_s, along_m = time_s[~np.isnan(time_s)], along_m[~np.isnan(time_s)]
    along_m[time_s <= departure_s[0]] = along_m[0]
    is_last = np.append(np.diff(time_s) > 0, True)
    return time_s[is_last], along_m[is_last]


def _top_speed(path: TripPath, arrival_s: np.ndarray, departure_s: np.ndarray) -> float:
    time_s, along_m = progress(path, arrival_s, departure_s)
    return float((np.diff(along_m) / np.diff(time_s)).max(initial=0))


def _slowed(time_s: np.ndarray, along_m: np.ndarray) -> np.ndarray:
    """Where the times ask for more than a bus can do, it is ahead before that stretch, or else late after."""
    if time_s[-1] == time_s[0]:
        return along_m
    top_speed = max(FASTEST_M_PER_S, (along_m[-1] - along_m[0]) / (time_s[-1] - time_s[0]))
    reach_m = top_speed * (time_s - time_s[0])
    ahead_m = np.maximum.accumulate((along_m - reach_m)[::-1])[::-1]
    return reach_m + np.minimum(ahead_m, along_m[0])


class Locator:
    """Fits each sequence of stops to its shape when it is first needed, and only once."""

    def __init__(self, timetable: Timetable) -> None:
        self._timetable = timetable
        self._calls = {name: column.to_numpy() for name, column in timetable.calls.items()}
        self._paths: dict[tuple[str, bytes, bytes], TripPath | None] = {}

    def _fitted(self, shape: str, stops: np.ndarray, hint_m: np.ndarray) -> TripPath | None:
        key = shape, stops.tobytes(), hint_m.tobytes()
        if key not in self._paths:
            timetable = self._timetable
            self._paths[key] = path_along(timetable.shapes[shape][:, :2], timetable.stops_xy[stops], hint_m)
        return self._paths[key]

    def _path(self, shape: str, rows: slice, times_s: tuple[np.ndarray, np.ndarray]) -> TripPath | None:
        """The trip on its shape: by the feed's distances, or by its times if it would otherwise race."""
        if shape not in self._timetable.shapes:
            return None
        stops, stop_dist = self._calls["stop"][rows], self._calls["shape_dist"][rows].astype(float)
        hint_m = _stated_m(self._timetable.shapes[shape], self._timetable.stops_xy[stops], stop_dist)
        path = self._fitted(shape, stops, hint_m)
        if path is None or _top_speed(path, *times_s) <= _SUSPECT_M_PER_S:
            return path
        steady_m = np.interp(times_s[0], times_s[0][[0, -1]], path.stop_m[[0, -1]])
        by_time = self._fitted(shape, stops, np.where(np.isnan(hint_m), steady_m, hint_m))
        return min(path, by_time or path, key=lambda each: _top_speed(each, *times_s))

    def _follow(self, departure: Any, time_s: np.ndarray, notes: Notes) -> np.ndarray:
        """x, y and speed at each time."""
        rows = slice(*np.searchsorted(self._calls["trip"], np.array([0, 1], np.int32) + departure.trip))
        arrival_s, departure_s = (
            self._calls[name][rows].astype(float) for name in ("arrival_s", "departure_s")
        )
        if (path := self._path(departure.shape, rows, (arrival_s, departure_s))) is None:
            notes.warn(
                "some GTFS trips have no shape that fits their stops, and go straight from stop to stop"
            )
            path = straight_path(self._timetable.stops_xy[self._calls["stop"][rows]])
        known_s, known_m = progress(path, arrival_s, departure_s)
        known_m = _slowed(known_s, known_m)
        time_s = time_s - departure.start_s + float(departure_s[0])
        along_m = np.interp(time_s, known_s, known_m)
        return np.column_stack([path.at(along_m), np.interp(time_s + 1, known_s, known_m) - along_m])

    def locate(self, times_s: np.ndarray, area: shapely.Geometry | None, notes: Notes) -> pd.DataFrame:
        """A row for each vehicle in `area` at each of the rising `times_s`.

        The columns are `time_s`, `x`, `y`, `speed`, and as categories `vehicle`, `line`, `mode`, `trip_id`.
        """
        departures = self._timetable.departures
        first, last = (np.searchsorted(times_s, departures[name]) for name in ("start_s", "leaves_s"))
        departures, first, last = departures[first < last], first[first < last], last[first < last]
        parts = [np.empty((0, 4))]
        for departure, start, end in zip(departures.itertuples(), first, last, strict=True):
            during_s = times_s[start:end]
            parts.append(np.column_stack([during_s, self._follow(departure, during_s, notes)]))
        samples = pd.DataFrame(np.concatenate(parts), columns=["time_s", "x", "y", "speed"])
        row = np.repeat(np.arange(len(departures)), last - first)
        for name in ("vehicle", "line", "mode", "trip_id"):
            samples[name] = pd.Categorical(departures[name].astype("str")).take(row)
        return samples[covers(area, samples["x"].to_numpy(), samples["y"].to_numpy())]
