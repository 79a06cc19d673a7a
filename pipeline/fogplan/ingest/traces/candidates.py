"""The columns of a trace that might hold its times and its vehicles, and trying them on some rows."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.ingest.cells import Source, is_line, is_missing, is_moment, is_number, mostly, values_only
from fogplan.ingest.columns import (
    PLACE_NAMES,
    Position,
    Vocabulary,
    look_like_degrees,
    middle_of,
    name_words,
    named_columns,
    plain_name,
    rough_numbers,
)
from fogplan.ingest.frames import LOCAL, WHOLE_DEGREES, whole_degree_frames
from fogplan.ingest.traces.clean import Outcome, judge
from fogplan.ingest.traces.fixes import polyline_points
from fogplan.ingest.traces.times import TimeReader
from fogplan.notes import Notes
from fogplan.settings.inputs import TraceSettings

TRACE_NAMES: Vocabulary = {
    "time": "timestep_time time_s timestamp datetime time gps_time gps_timestamp recorded_at "
    "recorded_at_time time_utc timestamp_utc utc epoch unix_time unixtime timestamp_ms time_ms seconds "
    "timestep ts t zeitstempel zeit uhrzeit vehicle_timestamp",
    "date": "date datum day_num",
    "id": "vehicle_id vehicle_vehicle_id vehicle veh_id taxi_id bus_id cab_id car_id driver_id device_id "
    "vehicle_ref vehicle_no taxi bus cab plate unit_id track_id fahrzeug fahrzeug_id id vid trip_id name "
    "trajectory_id individual_local_identifier",
    **PLACE_NAMES,
    # A plain "speed" may be in km/h, mph or knots, so it is worked out from the positions instead.
    "speed": "vehicle_speed speed_mps",
    "type": "vehicle_type type vtype veh_type kind role typ",
    "vclass": "vclass vehicle_class",
    "line": "line line_id route_id trip_route_id vehicle_trip_route_id published_line_name",
}
FILE_NAME = "file name"  # stands for a column after the last
_TIME_WORDS = re.compile("time|stamp|date|epoch|zeit|hora|时间")
_TRACK_WORDS = re.compile(
    r"\b(veh|taxi|bus|cab|car|driver?|device|user|plate|track(er)?|traj|trj|trip|uid|mmsi)"
    r"(icle|ectory)? ?(id|no|nr|num|number|ref|label|code|name)?$"
)
_EPOCH = re.compile(r"1\d{9}((\d{3}){1,3}|[.,]\d+)?|(19|20)\d\d[01]\d[0-3]\d{7}")
_UNITS_S = {"ms": 1e-3, "msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3, "min": 60.0, "minutes": 60.0}


class Prior(IntEnum):
    """What speaks for a column before its outcome is known, the strongest first."""

    STATED = 0
    USUAL_NAME = 1
    LIKELY = 2  # by a part of its name, its place in the row, or the form of its values
    POSSIBLE = 3


def time_unit_s(name: str) -> float:
    """As in `Timestamp(ms)`."""
    return _UNITS_S.get("".join(name_words(name)[-1:]), 1.0)


def _has_clock(cell: str) -> bool:
    """In whatever form, so that one which cannot be read is named in an error."""
    return bool(re.search(r"\d:\d\d(?!\d)|\dT\d{6}", cell))


def time_candidates(header: Sequence[str], cells: pd.DataFrame) -> dict[int, Prior]:
    """Best first. `cells` holds the columns that have no role yet."""
    shown = [at for at in cells if mostly(cells[at], lambda c: _has_clock(c) or bool(_EPOCH.fullmatch(c)))]
    hinted = [at for at in cells if _TIME_WORDS.search(plain_name(header[at]))]
    numeric = [at for at in cells if mostly(cells[at], is_number)]
    dates = named_columns(header, TRACE_NAMES["date"])
    ranked = [
        (named_columns(header, TRACE_NAMES["time"]), Prior.USUAL_NAME),
        (sorted(shown, key=lambda at: at not in hinted), Prior.LIKELY),
        ([at for at in numeric if (at in hinted if any(header) else at < 2 and not shown)], Prior.POSSIBLE),
        ([] if shown else dates, Prior.POSSIBLE),
    ]
    return _first_of_each(ranked, cells)


def date_beside(time: int, header: Sequence[str], cells: pd.DataFrame) -> int | None:
    """The column with the days, where that of the times has only a clock."""
    found = named_columns(header, TRACE_NAMES["date"])
    if not found and mostly(cells[time], lambda cell: bool(re.match(r"\d\d?:\d\d", cell))):
        found = [
            at for at in cells if mostly(cells[at], lambda cell: is_moment(cell) and not _has_clock(cell))
        ]
    return next((at for at in found if at != time and at in cells), None)


def id_candidates(header: Sequence[str], cells: pd.DataFrame) -> dict[int, Prior]:
    """Best first. The last column of `cells` is the file's name."""
    *columns, file_name = cells
    measured = [at for at in columns if cells[at].head(200).str.fullmatch(r"-?\d+[.,]\d*[1-9]\d*").any()]
    labels = [at for at in columns if at not in measured and not mostly(cells[at], is_moment)]
    if any(header):
        likely = [at for at in labels if _TRACK_WORDS.search(" ".join(name_words(header[at])))]
    else:  # SUMO numbers the vehicles of a flow 1.1, 1.2 and so on
        likely = [at for at in columns if at < 2]
    ranked = [
        (named_columns(header, TRACE_NAMES["id"]), Prior.USUAL_NAME),
        (likely, Prior.LIKELY),
        ([file_name, *labels], Prior.POSSIBLE),
    ]
    return _first_of_each(ranked, cells)


def _first_of_each(ranked: Sequence[tuple[list[int], Prior]], cells: pd.DataFrame) -> dict[int, Prior]:
    priors: dict[int, Prior] = {}
    for columns, prior in ranked:
        priors |= {at: prior for at in columns if at in cells and at not in priors}
    return priors


_METRES_PER_DEGREE = 100_000  # roughly, since it is not yet known which is the latitude
_MOST_TIMES = 4
_MOST_TOO_FAST = 0.3
_LEEWAY = 0.05  # in the share of doubtful legs, against the best column


@dataclass(frozen=True)
class Trial:
    roles: dict[str, int]
    time_prior: Prior
    id_prior: Prior
    outcome: Outcome

    @property
    def makes_tracks(self) -> bool:
        """In a large fleet's first rows, most vehicles may have reported only once."""
        least_linked = 0.4 if self.id_prior == Prior.POSSIBLE else 0.1
        return self.outcome.linked_share >= least_linked and self.outcome.too_fast_share <= _MOST_TOO_FAST


@dataclass(frozen=True)
class Sample:
    """`cells` is text, with the file's name as an extra last column. `stated` are the user's own roles."""

    header: Sequence[str]
    cells: pd.DataFrame
    stated: Mapping[str, int]
    settings: TraceSettings

    def trials(self, position: Position) -> Iterator[list[Trial]]:
        """For each candidate for the time, those for the id that make tracks, or else all; best first."""
        free = self.cells.drop(columns=list({*position.values(), *self.stated.values()} - {len(self.header)}))
        times = time_candidates(self.header, free.iloc[:, :-1])
        times = {self.stated["time"]: Prior.STATED} if "time" in self.stated else times
        row, after_s, x, y = self._points(position)
        for time, time_prior in list(times.items())[:_MOST_TIMES]:
            date = self.stated.get("date", date_beside(time, self.header, self.cells.iloc[:, :-1]))
            roles = position | {"time": time} | ({} if date is None else {"date": date})
            ids = id_candidates(self.header, free.drop(columns=[time, date], errors="ignore"))
            if time_prior == Prior.POSSIBLE and not any(self.header) and free.iloc[:, -1].nunique() == 1:
                # Or any numbered list of sites would pass for one vehicle's track.
                ids = {column: prior for column, prior in ids.items() if prior < Prior.POSSIBLE}
            ids = {self.stated["id"]: Prior.STATED} if "id" in self.stated else ids
            time_s, tried = self._seconds(time, date)[row] + after_s, []
            for column, prior in ids.items():
                vehicle, _ = pd.factorize(self.cells[column])
                known_s = np.where(is_missing(self.cells[column]).to_numpy()[row], np.nan, time_s)
                outcome = judge(vehicle[row], known_s, x, y, self.settings.max_speed_kmh / 3.6)
                tried.append(Trial(roles | {"id": column}, time_prior, prior, outcome))
                if prior <= Prior.USUAL_NAME and tried[-1].makes_tracks:
                    break
            if tried:
                yield _ranked(tried) or tried

    def _points(self, position: Position) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each point's row, its seconds after that row's time, and its place in rough metres."""
        row, after_s = np.arange(len(self.cells)), np.zeros(len(self.cells))
        if "wkt" not in position:
            x, y = (rough_numbers(self.cells[position[axis]]) for axis in "xy")
        elif mostly(shapes := self.cells[position["wkt"]], is_line):
            row, after_s, x, y, _ = polyline_points(shapes, self.settings)
        else:
            points = shapely.from_wkt(shapes.str.replace(r".*;", "", regex=True), on_invalid="ignore")
            x, y = shapely.get_x(points), shapely.get_y(points)
        for name in (
            [self.settings.frame.strip().lower()] if self.settings.frame else whole_degree_frames(x, y)[:1]
        ):
            x, y = WHOLE_DEGREES.get(name, LOCAL).project(x, y, None)
        if self.settings.frame != "local" and look_like_degrees(x, y):
            placed = np.isfinite(x + y)
            offsets = (np.array([x, y]) - middle_of(x[placed], y[placed])[:, None] + 180) % 360 - 180
            x, y = np.where((x == 0) & (y == 0), np.nan, offsets * _METRES_PER_DEGREE)
        return row, after_s, x, y

    def _seconds(self, time: int, date: int | None) -> np.ndarray:
        """NaN where they cannot be read. Reading the file in earnest then gives the error, with its line."""
        times = values_only(self.cells[time])
        dates = None if date is None else self.cells[date].where(times != "", "")
        for date_order in (self.settings.date_order, "day-first"):
            reader = TimeReader(self.settings.model_copy(update={"date_order": date_order}), "", Notes())
            with suppress(InputError):
                return reader.seconds(times, Source(Path()), dates, time_unit_s(self.header[time]))
        return np.full(len(times), np.nan)


def _ranked(trials: Sequence[Trial]) -> list[Trial]:
    """Any part of a true track is believable too, so of equals the column that links most fixes wins."""
    passed = [trial for trial in trials if trial.makes_tracks]
    least_doubt = min((trial.outcome.doubtful_share for trial in passed), default=0)
    shortest_m = min((trial.outcome.mean_leg_m for trial in passed), default=0)

    def is_sound(trial: Trial) -> bool:
        zigzags = trial.outcome.tracks == 1 and trial.outcome.mean_leg_m > 2 * shortest_m
        return not zigzags and trial.outcome.doubtful_share <= least_doubt + _LEEWAY

    def rank(trial: Trial) -> tuple[int, ...]:
        # Transit logs name the line, the journey and the block, and only then the vehicle.
        place = -trial.roles["id"] if trial.id_prior == Prior.POSSIBLE else 0
        return trial.id_prior, -trial.outcome.believable, trial.outcome.tracks == 1, place

    return sorted(
        (trial for trial in passed if trial.id_prior <= Prior.USUAL_NAME or is_sound(trial)),
        key=rank,
    )
