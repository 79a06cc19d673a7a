"""What every trace format yields: tables of fixes, each a vehicle's position at one time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from math import inf
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fogplan.ingest.cells import Source, as_text
from fogplan.ingest.frames import Frame
from fogplan.ingest.traces.times import REPEATED, TimeReader
from fogplan.notes import Notes
from fogplan.settings.inputs import TraceSettings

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
    }
)


@dataclass(frozen=True)
class Reading:
    """What the files of one trace share. `section` names their settings in messages."""

    settings: TraceSettings
    section: str
    times: TimeReader
    notes: Notes
    several_files: bool


class TraceFile(ABC):
    """One file of a trace. A new format implements `recognises` and `batches`, and joins `FORMATS`."""

    simulated = False  # a simulator's output: exact, in order of time, every vehicle at every step
    from_sumo = False  # so that metres are the network's own, or its projection's
    seekable = False  # `batches` skips to a time at no cost
    frame: Frame | None = None  # where the file marks one

    def __init__(self, path: Path, reading: Reading) -> None:
        self.path, self.reading = path, reading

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
        x, y = (
            source.points(columns["wkt"]) if "wkt" in columns else (source.numbers(columns[c]) for c in "xy")
        )
        if self.reading.settings.swap_xy:
            x, y = y, x
        moments = columns["time"]
        if "date" in columns:
            moments = _join_date(columns["date"], moments)
        time = self.reading.times.seconds(moments, source)
        vehicle = _labels(columns.get("id"), len(time), self.path.name.split(".")[0])
        nameless = _equals(vehicle, "")
        if (incomplete := nameless | ~np.isfinite(time)).any():
            placed = ~np.isnan(x + y)
            source.refuse(moments, placed & np.isnan(time), "is not a time. Mend or remove the row.")
            source.refuse(
                moments, placed & nameless, "is the time of a row with no vehicle id. Mend the row."
            )
            self.reading.notes.count(
                "fixes dropped in the hour repeated as clocks go back", sum(time == REPEATED)
            )
        speed = source.numbers(columns["speed"]) if "speed" in columns else np.full(len(time), np.nan)
        kinds = [_labels(columns.get(role), len(time), "") for role in ("type", "vclass")]
        fixes = pa.table([time, vehicle, x, y, speed.astype(np.float32), *kinds], schema=FIXES)
        unwanted = incomplete | _are_persons(columns, kinds[0])
        return fixes.filter(~unwanted) if unwanted.any() else fixes


def _equals(labels: pa.DictionaryArray, text: str) -> np.ndarray:
    return pc.equal(labels.dictionary, text).to_numpy(False)[labels.indices.to_numpy()]


def _are_persons(columns: Mapping[str, pd.Series], types: pa.DictionaryArray) -> np.ndarray:
    """FCD tables mix persons in, on an edge but on no lane. In a mesoscopic run no vehicle has a lane."""
    if "lane" not in columns:
        return np.zeros(len(types), bool)
    on_lane, on_edge = ((columns[role] != "").to_numpy(bool) for role in ("lane", "edge"))
    return on_edge & ~on_lane if on_lane.any() else _equals(types, "DEFAULT_PEDTYPE")


def _join_date(dates: pd.Series, clocks: pd.Series) -> pd.Series:
    """The time column may carry its own date, and a spreadsheet's date a midnight."""
    clocks = clocks.astype(str).fillna("").str.strip()
    dates = dates.astype(str).fillna("").str.strip().str.removesuffix(" 00:00:00")
    return clocks.mask(clocks.str.match(r"\d\d?:\d\d"), dates + " " + clocks)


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
