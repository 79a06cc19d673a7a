"""Where the vehicles of a timetable are: the way that each trip takes, and its progress along it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from fogplan.fleet.gtfs.timetable import Timetable
from fogplan.ingest.region import covers
from fogplan.notes import Notes

_FURTHEST_STOP_M = 300  # from its shape
_STRAY_STOP_SHARE = 0.2  # if more stops than this lie further off, the shape is that of another trip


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


def path_along(shape_xy: np.ndarray, stops_xy: np.ndarray) -> TripPath | None:
    """Put the stops on the shape, in their order and as near as can be. None if they do not fit it.

    The nearest point alone would be wrong wherever a line loops, or passes a street twice.
    """
    start, step = shape_xy[:-1] @ [1, 1j], np.diff(shape_xy, axis=0) @ [1, 1j]
    offset = (stops_xy @ [1, 1j])[:, None] - start  # [stop, segment]
    share = np.clip((offset * step.conj()).real / np.maximum(np.abs(step) ** 2, 1e-9), 0, 1)
    off_m = np.abs(offset - share * step)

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

    stops, point_m = np.arange(len(stops_xy)), _distances_m(shape_xy)
    along_m = point_m[segment] + share[stops, segment] * np.abs(step[segment])
    path = TripPath(shape_xy, point_m, np.maximum.accumulate(along_m))
    is_stray = np.hypot(*(path.at(path.stop_m) - stops_xy).T) > _FURTHEST_STOP_M
    return None if is_stray.mean() > _STRAY_STOP_SHARE else path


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


class Locator:
    """Fits each sequence of stops to its shape when it is first needed, and only once."""

    def __init__(self, timetable: Timetable) -> None:
        self._timetable = timetable
        self._calls = {name: column.to_numpy() for name, column in timetable.calls.items()}
        self._paths: dict[tuple[str, bytes], TripPath | None] = {}

    def _path(self, shape: str, stops: np.ndarray, notes: Notes) -> TripPath:
        key, stops_xy = (shape, stops.tobytes()), self._timetable.stops_xy[stops]
        if key not in self._paths:
            shape_xy = self._timetable.shapes.get(shape)
            self._paths[key] = None if shape_xy is None else path_along(shape_xy, stops_xy)
        if (path := self._paths[key]) is None:
            notes.warn(
                "some GTFS trips have no shape that fits their stops, and go straight from stop to stop"
            )
        return path or straight_path(stops_xy)

    def _follow(self, departure: Any, time_s: np.ndarray, notes: Notes) -> np.ndarray:
        """x, y and speed at each time."""
        rows = slice(*np.searchsorted(self._calls["trip"], np.array([0, 1], np.int32) + departure.trip))
        stops, arrival_s, departure_s = (
            self._calls[name][rows] for name in ("stop", "arrival_s", "departure_s")
        )
        path = self._path(departure.shape, stops, notes)
        known_s, known_m = progress(path, arrival_s.astype(float), departure_s.astype(float))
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
