"""What every trace format yields: tables of fixes, each a vehicle's position at one time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import islice
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from fogplan.ingest.cells import Source, as_text, is_line, is_missing, mostly
from fogplan.ingest.frames import Frame
from fogplan.ingest.guesses import Guess
from fogplan.ingest.traces.times import REPEATED, TimeReader
from fogplan.ingest.trajectories import LOGGED_TYPE
from fogplan.notes import Notes
from fogplan.settings.inputs import TraceSettings

BATCH_ROWS = 1 << 17
WAYPOINT_GAP_S = 60.0  # a longer leg is cut up, so that a window needs no fix from far outside it
TEXT = pa.dictionary(pa.int32(), pa.string())
FIXES = pa.schema(
    {
        "time": pa.float64(),  # as `TimeReader` gives it
        "vehicle": TEXT,
        "x": pa.float64(),  # in the trace's own frame; NaN where the row has no position
        "y": pa.float64(),
        "speed": pa.float32(),  # m/s; NaN where unknown
        "type": TEXT,
        "vclass": TEXT,
        "line": TEXT,
        "parked": pa.bool_(),
    }
)


class FeedLines(NamedTuple):
    """The line of each trip and of each route in a timetable, by their ids; "" for a train or a ferry."""

    files: tuple[Path, ...]
    of_trip: Mapping[str, str]
    of_route: Mapping[str, str]


@dataclass(frozen=True)
class Reading:
    """What the files of one trace share. `section` names their settings in messages."""

    settings: TraceSettings
    section: str
    times: TimeReader
    notes: Notes
    file_names: Mapping[Path, str]
    guesses: list[Guess] = field(default_factory=list)  # that the reading rests on
    advice: list[Guess] = field(default_factory=list)  # that would improve it
    feed: FeedLines | None = None  # of which the trace may be a log

    @property
    def several_files(self) -> bool:
        return len(self.file_names) > 1


class Axes(Enum):
    """What a file says of its two coordinates."""

    DEGREES = auto()  # they are named longitude and latitude
    METRES = auto()
    STATED = auto()  # x comes first, in whatever frame
    CUSTOMARY = auto()  # x should come first, as in WKT, but people do write latitude there
    UNKNOWN = auto()


class TraceFile(ABC):
    """One file of a trace. A new format implements `recognises` and `batches`, and joins `FORMATS`."""

    description: str
    axes = Axes.STATED
    time_unit_s = 1.0  # of times that are plain numbers
    has_waypoints = False  # between fixes, vehicles go exactly straight
    simulated = False  # a simulator's output: exact, in order of time, every vehicle at every step
    from_sumo = False  # so that metres are the network's own, or its projection's
    seekable = False  # `batches` skips to a time at no cost
    frame: Frame | None = None  # where the file marks one
    companions: tuple[Path, ...] = ()  # other files that it is read with
    feed_lines: Mapping[str, str] | None = None  # for a log of a feed's buses: the line of each id in `line`

    def __init__(self, path: Path, reading: Reading) -> None:
        self.path, self.reading, self.name = path, reading, reading.file_names[path]

    @staticmethod
    @abstractmethod
    def recognises(path: Path) -> bool: ...

    @abstractmethod
    def batches(self, start: float = -inf, end: float = inf) -> Iterator[pa.Table]:
        """The fixes in file order. Given times, the file is in order, and others may be left out."""

    def glimpses(self) -> list[pa.Table]:
        """A few batches for little work. If `seekable`, they run from the first fix to the last."""
        return list(islice(self.batches(), 1))

    def to_fixes(self, columns: Mapping[str, pd.Series], source: Source) -> pa.Table:
        """Convert columns of text or of typed values, named by role and indexed by place in the file."""
        moments, notes = columns["time"], self.reading.notes
        time = self.reading.times.seconds(moments, source, columns.get("date"), self.time_unit_s)
        vehicle = _labels(columns.get("id"), len(time), self.name)
        row, after_s, x, y = self._points(columns, source)
        nameless = _equals(vehicle, "")
        if (incomplete := nameless | ~np.isfinite(time)).any():
            placed = np.zeros(len(time), bool)
            placed[row] = ~np.isnan(x + y)
            source.refuse(moments, placed & np.isnan(time), "is not a time. Mend or remove the row.")
            source.refuse(
                moments, placed & nameless, "is the time of a row with no vehicle id. Mend the row."
            )
            notes.count("fixes dropped in the hour repeated as clocks go back", (time == REPEATED).sum())
        speed = source.numbers(columns["speed"]) if "speed" in columns else np.full(len(time), np.nan)
        kinds = [_labels(columns.get(role), len(time), "") for role in ("type", "vclass", "line")]
        if self.feed_lines is not None:
            lines = pd.Series(
                [self.feed_lines.get(name) for name in kinds[2].dictionary.to_pylist()], dtype=str
            )
            classes = pd.Series(np.where(lines == "", "rail", "bus"), dtype=str)
            own = (_labels(each, len(each), "").take(kinds[2].indices) for each in (classes, lines))
            kinds = [_labels(None, len(time), LOGGED_TYPE), *own]
        parked = (
            (columns["parked"] == "true").to_numpy(bool) if "parked" in columns else np.zeros(len(time), bool)
        )
        unwanted = (incomplete | _are_persons(columns, kinds[0]))[row]
        vehicle, *rest = (
            each[row] if isinstance(row, slice) else each.take(row)
            for each in (vehicle, speed.astype(np.float32), *kinds, parked)
        )
        fixes = pa.table([time[row] + after_s, vehicle, x, y, *rest], schema=FIXES)
        return fixes.filter(~unwanted) if unwanted.any() else fixes

    def _points(
        self, columns: Mapping[str, pd.Series], source: Source
    ) -> tuple[np.ndarray | slice, np.ndarray | float, np.ndarray, np.ndarray]:
        """Each point's row, its seconds after that row's time, and its x and y."""
        if "wkt" not in columns:
            return slice(None), 0.0, source.numbers(columns["x"]), source.numbers(columns["y"])
        if not mostly(cells := columns["wkt"], is_line):
            return slice(None), 0.0, *source.points(cells)
        settings, key = self.reading.settings, f"{self.reading.section}.polyline_step_s"
        guess = Guess(
            key, POLYLINE_STEP_S, "seconds between a trip's points, assumed as in Porto's taxi data"
        )
        if settings.polyline_step_s is None and guess not in self.reading.guesses:
            self.reading.guesses.append(guess)
            self.reading.notes.warn(
                f"A trip's points are taken to be {POLYLINE_STEP_S:g} s apart. To confirm that, set {guess}."
            )
        row, after_s, x, y, broken = polyline_points(cells, settings)
        source.refuse(
            cells, broken, "is not a list of points such as [[6.95, 50.94]]. Mend or remove the row."
        )
        return row, after_s, x, y


def _equals(labels: pa.DictionaryArray, text: str) -> np.ndarray:
    return pc.equal(labels.dictionary, text).to_numpy(False)[labels.indices.to_numpy()]


def _are_persons(columns: Mapping[str, pd.Series], types: pa.DictionaryArray) -> np.ndarray:
    """FCD tables mix persons in, on an edge but on no lane. In a mesoscopic run no vehicle has a lane."""
    if "lane" not in columns:
        return np.zeros(len(types), bool)
    on_lane, on_edge = ((columns[role] != "").to_numpy(bool) for role in ("lane", "edge"))
    return on_edge & ~on_lane if on_lane.any() else _equals(types, "DEFAULT_PEDTYPE")


def _labels(cells: pd.Series | None, rows: int, default: str) -> pa.DictionaryArray:
    """Trimmed text, never null."""
    if cells is None:
        return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), pa.array([default]))
    values = pa.array(cells)
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if not pa.types.is_dictionary(values.type):
        values = values.dictionary_encode()
    names = values.dictionary
    is_text = pa.types.is_string(names.type) or pa.types.is_large_string(names.type)
    if not is_text or not pc.all(pc.string_is_ascii(names)).as_py():
        names = pa.array(map(as_text, names.to_pylist()), pa.string())
    names = pa.concat_arrays([pc.utf8_trim_whitespace(names.cast(pa.string())), pa.array([""])])
    distinct = names.dictionary_encode()
    codes = distinct.indices.take(values.indices.cast(pa.int32()).fill_null(len(names) - 1))
    return pa.DictionaryArray.from_arrays(codes, distinct.dictionary)


POLYLINE_STEP_S = 15.0


class PolylinePoints(NamedTuple):
    row: np.ndarray
    after_s: np.ndarray  # since the trip's start
    x: np.ndarray
    y: np.ndarray
    broken: np.ndarray  # for each row


def polyline_points(cells: pd.Series, settings: TraceSettings) -> PolylinePoints:
    """From `[[x, y], …]` or a WKT line. A trip with no point gets one at NaN, so that it is counted."""
    # As multipoints, since a line cannot have just one point.
    text = (
        cells.str.replace(r"(?i)^linestring", "MULTIPOINT", regex=True)
        .str.replace(r"^\[\s*\]$", "MULTIPOINT EMPTY", regex=True)
        .str.replace(r"[\[(]\s*([^\s,\[\]()]+)\s*,\s*([^\s,\[\]()]+)\s*[\])]", r"\1 \2", regex=True)
        .str.replace(r"^\[(.*)\]$", r"MULTIPOINT (\1)", regex=True)
    )
    with np.errstate(over="ignore"):
        trips = shapely.from_wkt(text.to_numpy(object), on_invalid="ignore")
    trips[np.isinf(shapely.bounds(trips)).any(axis=1)] = None
    broken = shapely.is_missing(trips) & ~is_missing(cells).to_numpy()
    counts = shapely.get_num_coordinates(trips)
    row = np.repeat(np.arange(len(cells)), np.maximum(counts, 1))
    points = np.full((len(row), 2), np.nan)
    points[counts[row] > 0] = shapely.get_coordinates(trips)
    after_s = (np.arange(len(row)) - np.searchsorted(row, row)) * (
        settings.polyline_step_s or POLYLINE_STEP_S
    )
    return PolylinePoints(row, after_s, points[:, 0], points[:, 1], broken)
