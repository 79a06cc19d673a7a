"""A trace, opened and ready to be cut into windows."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from fogplan.errors import InputError
from fogplan.ingest.matching import RoadIndex
from fogplan.ingest.network import Network
from fogplan.ingest.region import covers
from fogplan.ingest.traces.clean import (
    Tracks,
    find_pace,
    judge,
    require_room,
    require_tracks,
    resample,
    without_duplicates,
    without_jumps,
)
from fogplan.ingest.traces.fixes import FIXES, TraceFile
from fogplan.ingest.traces.place import box_around, place
from fogplan.ingest.traces.store import open_store
from fogplan.ingest.traces.times import EPOCH
from fogplan.ingest.trajectories import SCHEMA, Trajectories
from fogplan.notes import Notes
from fogplan.settings.places import RegionSettings
from fogplan.window import DAY_S, Window

_NAMED = ("vehicle", "type", "vclass", "line")
_MOST_OUTLIERS = 0.2
_FURTHEST_TIME_S = 3 * 365 * DAY_S  # from the median: a receiver that has lost the date reports 1970 or 1980


@dataclass(frozen=True)
class Survey:
    """
    Attributes
    ----------
    vehicles
        A row for each vehicle seen: `vehicle`, `type`, `vclass`, `line`.
    positions
        Some fixes from all over the trace: `time_s`, `vehicle`, `x`, `y`.
    complete
        False where only parts of a large file were looked at, so that it has more vehicles.
    """

    span_s: tuple[float, float]
    extent: shapely.Polygon
    vehicles: pd.DataFrame
    positions: pd.DataFrame
    complete: bool


class Trace:
    """Times are seconds on a local clock. If the trace is dated, 0 is the midnight that begins `day`."""

    def __init__(
        self,
        files: Sequence[TraceFile],
        network: Network | None,
        crs: str | None,
        region: RegionSettings | None,
    ) -> None:
        first = files[0]
        self.files = tuple(dict.fromkeys(path for file in files for path in (file.path, *file.companions)))
        self.description, self.reading = first.description, first.reading
        self.file_count, self.logs_feed = len(files), any(file.feed_lines is not None for file in files)
        self._network, self._times = network, first.reading.times
        self._store = open_store(files)
        sample = self._store.sample.to_pandas().dropna(subset=["x", "y"])
        if sample.empty:
            raise InputError(f"{first.path}: holds no vehicle with a position. Is it the right file?")
        self._placement = place(first, (sample["x"].to_numpy(), sample["y"].to_numpy()), network, crs, region)
        self._pace = find_pace(first, all(file.simulated for file in files), self._store.run.to_pandas())
        self._usual_time = sample["time"].median()
        run = self._believable(self._store.run).to_pandas()
        time, x, y = (run[name].to_numpy() for name in ("time", "x", "y"))
        self.outcome = judge(
            run["vehicle"].cat.codes.to_numpy(), time, x, y, self.reading.settings.max_speed_kmh / 3.6
        )
        if not self._pace.exact:
            require_tracks(first, self.outcome, self._pace.limits)
        if (
            far := 1 - len(self._believable(self._store.sample)) / len(sample)
        ) > _MOST_OUTLIERS and not network:
            self.reading.notes.warn(
                f"{first.path.name}: {far:.0%} of the fixes are dropped, as they lie far from the rest. "
                f"To keep them, raise {self.reading.section}.max_radius_km."
            )
        self.crs, self.step_s = self._placement.crs, self._pace.step_s
        self.day: date | None = None
        self._midnight = 0.0
        if self._times.dated:
            self._midnight = self._bounds[0] // DAY_S * DAY_S
            self.day = (EPOCH + timedelta(seconds=self._midnight)).date()

    def time_of(self, moment: datetime) -> float:
        """A date and time, with or without a zone, as seconds on the trace's clock."""
        if self.day is None:
            raise InputError(
                f"{self.files[0]}: its times have no date. Give [windows] as clock times or seconds."
            )
        return (self._times.local(moment) - EPOCH).total_seconds() - self._midnight

    def span_s(self) -> tuple[float, float]:
        """From the first fix to just past the last. This reads a very large archive to its end."""
        first, last = (round(time - self._midnight, 3) for time in self._bounds[:2])
        return first, round((last + 1e-6) // self.step_s * self.step_s + self.step_s, 3)

    def extent(self) -> shapely.Polygon:
        """The box around all fixes but outliers; for a large file that is sought in, around a sample."""
        return self._bounds[2]

    def survey(self) -> Survey:
        vehicles = FIXES.empty_table().select(_NAMED).to_pandas().astype(str)
        for fixes in self._store.overview():
            seen = self._believable(fixes).select(_NAMED).to_pandas().drop_duplicates("vehicle")
            vehicles = pd.concat([vehicles, seen.astype(str)]).drop_duplicates("vehicle")
        positions = self._believable(self._store.sample).to_pandas()
        positions["time_s"] = positions["time"] - self._midnight
        return Survey(
            self.span_s(),
            self.extent(),
            vehicles.sort_values("vehicle", ignore_index=True),
            positions[["time_s", "vehicle", "x", "y"]],
            self._store.sees_all,
        )

    def windows(
        self, windows: Sequence[Window], *, region: shapely.Geometry | None, step_s: float | None = None
    ) -> Iterator[tuple[Trajectories, Notes]]:
        """Each window's samples, at multiples of `step_s`, with what was dropped from that window."""
        step_s = step_s or self.step_s
        ready = step_s == self._pace.ready_step_s
        # One gap more on either side, to judge the fixes that the window's first and last samples rest on.
        margin_s = 0 if ready else 2 * self._pace.limits.max_gap_s
        spans = [
            (self._midnight + w.start_s - margin_s, self._midnight + w.end_s + margin_s) for w in windows
        ]
        roads = RoadIndex(self._network.edges, region) if self._network else None
        for window, batches in zip(windows, self._store.spans(spans), strict=True):
            notes = Notes()
            yield (
                Trajectories(window, step_s, self._samples(batches, window, region, step_s, roads, notes)),
                notes,
            )

    def _samples(
        self,
        batches: Iterable[pa.Table],
        window: Window,
        region: shapely.Geometry | None,
        step_s: float,
        roads: RoadIndex | None,
        notes: Notes,
    ) -> pd.DataFrame:
        ready = step_s == self._pace.ready_step_s
        tracks, names = self._gather(batches, window, region if ready else None, notes)
        tracks = without_duplicates(tracks, window, notes, by_vehicle=not ready)
        if not ready and len(tracks):
            if not self._pace.exact:
                tracks = without_jumps(tracks, self._pace.limits, window, notes)
            tracks = resample(tracks, step_s, self._pace.limits, window, notes)
            tracks.keep(covers(region, tracks.x, tracks.y))
        columns = vars(tracks) | {role: _categories(getattr(tracks, role), names[role]) for role in _NAMED}
        if roads is None:
            columns["edge"] = _categories(np.full(len(tracks), -1, np.int8), pd.Index([], dtype=str))
        else:
            columns["edge"] = _categories(roads.match(tracks.x, tracks.y, notes), roads.names)
        return pd.DataFrame({name: columns[name] for name in SCHEMA.names}, copy=False)

    def _gather(
        self, batches: Iterable[pa.Table], window: Window, region: shapely.Geometry | None, notes: Notes
    ) -> tuple[Tracks, dict[str, pd.Index]]:
        """The usable fixes, and the sorted names that their codes stand for."""
        kept, rows = [FIXES.empty_table()], 0
        for fixes in batches:
            x, y, near = self._placement.locate(fixes["x"].to_numpy(), fixes["y"].to_numpy())
            time_s = np.round(fixes["time"].to_numpy() - self._midnight, 3)
            if not near.all():
                lost = ~near & (time_s >= window.start_s) & (time_s < window.end_s)
                unplaced = np.isnan(fixes["x"].to_numpy() + fixes["y"].to_numpy())
                notes.count("rows without a position dropped", (lost & unplaced).sum())
                notes.count("far outliers dropped", (lost & ~unplaced).sum())
            kept.append(_with(fixes, time=time_s, x=x, y=y).filter(near & covers(region, x, y)))
            require_room(rows := rows + len(kept[-1]), window)
        columns = dict(zip(FIXES.names, pa.concat_tables(kept).columns, strict=True))
        del kept  # so that each column is freed as it is copied
        names, arrays = {}, []
        for role in FIXES.names:
            column = columns.pop(role).combine_chunks()
            if role in _NAMED:
                order = pc.sort_indices(column.dictionary)
                names[role] = pd.Index(column.dictionary.take(order).to_pandas())
                column = pc.sort_indices(order).cast(pa.int32()).take(column.indices)
            arrays.append(np.array(column))
            pa.default_memory_pool().release_unused()
        return Tracks(*arrays), names

    def _believable(self, fixes: pa.Table) -> pa.Table:
        """Without outliers in place or time, and in the run's frame."""
        x, y, near = self._placement.locate(fixes["x"].to_numpy(), fixes["y"].to_numpy())
        timely = np.abs(fixes["time"].to_numpy() - self._usual_time) < _FURTHEST_TIME_S
        return _with(fixes, x=x, y=y).filter(near & timely)

    @cached_property
    def _bounds(self) -> tuple[float, float, shapely.Polygon]:
        extremes = []
        for fixes in filter(len, map(self._believable, self._store.overview())):
            values = np.array([fixes[name].to_numpy() for name in ("time", "x", "y")])
            extremes += [values.min(axis=1), values.max(axis=1)]
        if not extremes:
            raise InputError(
                f"{self.files[0]}: its positions are scattered over the globe. Check its columns."
            )
        times, x, y = np.transpose(extremes)
        return float(times.min()), float(times.max()), box_around(x, y)


def _with(fixes: pa.Table, **columns: np.ndarray) -> pa.Table:
    return pa.table([columns.get(name, fixes[name]) for name in FIXES.names], schema=FIXES)


def _categories(codes: np.ndarray, names: pd.Index) -> pd.Categorical:
    """With only the names in use. Code -1 stands for none."""
    used = np.zeros(len(names) + 1, bool)
    used[codes] = True
    renumbered = np.append(np.cumsum(used[:-1], dtype=np.int32) - 1, np.int32(-1))
    return pd.Categorical.from_codes(renumbered[codes], names[used[:-1]], validate=False)
