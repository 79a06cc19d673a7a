"""Traces of records: workbooks, JSON, GIS layers of timed points, Parquet, and a row for each track."""

import csv
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from fogplan.errors import InputError
from fogplan.files.paths import arrow_file
from fogplan.ingest.archives import head, is_packed, unpacked
from fogplan.ingest.cells import Source, as_cells, as_text
from fogplan.ingest.columns import find_columns, known_names, named_columns, names_degrees, require_columns
from fogplan.ingest.frames import DEGREES, LOCAL, Frame, crs_name
from fogplan.ingest.gis import Layer, is_gis_file, json_document, layer_names, read_layer
from fogplan.ingest.guesses import Guess
from fogplan.ingest.lines import first_lines, long_lines
from fogplan.ingest.tables import SAMPLE_LINES, WrongKind, find_heading, is_workbook, sheet_rows, tabulate
from fogplan.ingest.traces.candidates import TRACE_NAMES, time_candidates
from fogplan.ingest.traces.detect import SAMPLE_ROWS, Table
from fogplan.ingest.traces.fixes import BATCH_ROWS, Axes, Reading, TraceFile


class WholeTable(Table):
    _cells: pd.DataFrame  # indexed by place in the file
    _unit: str

    def sample(self) -> pd.DataFrame:
        return self._cells.head(SAMPLE_ROWS).astype(str).fillna("")

    def batches(self, start: float = -inf, end: float = inf) -> Iterator[pa.Table]:
        columns = {role: self._cells[column] for role, column in self.roles.items()}
        yield self.to_fixes(columns, Source(self.path, self._unit))


def _as_cells(records: pd.DataFrame) -> pd.DataFrame:
    return as_cells(records)[1].set_axis(range(1, len(records) + 1))


class Workbook(WholeTable):
    description, _unit = "a workbook", "row"

    @staticmethod
    def recognises(path: Path) -> bool:
        return is_workbook(path)

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        rows = sheet_rows(path, reading.settings.layer, f"Name one of them in {reading.section}.layer.")
        heading = find_heading(rows[:SAMPLE_LINES], known_names(TRACE_NAMES, reading.settings.columns), path)
        self.header = heading.names
        self._cells = tabulate([row for row in rows if row[0] >= heading.first_line], heading, 0, path)


class JsonRecords(WholeTable):
    """Nested fields become columns such as `vehicle.position.latitude`."""

    description, _unit = "JSON records", "record"

    @staticmethod
    def recognises(path: Path) -> bool:
        start = "".join(first_lines(path))
        return bool(re.match(r'\[?\s*\{\s*"', start)) and not re.search('"(Feature|geometry)', start)

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        records = pd.json_normalize(
            list(_records(json_document(path, reading.settings.encoding))), max_level=4
        )
        self.header, self._cells = list(records.columns), _as_cells(records)


def _records(document: Any) -> Iterator[dict[str, Any]]:
    """A message, such as GTFS-realtime's, holds its records in its only list."""
    for entry in document if isinstance(document, list) else [document]:
        if isinstance(entry, dict):
            lists = [
                each
                for each in entry.values()
                if isinstance(each, list) and each and isinstance(each[0], dict)
            ]
            yield from (each for each in (lists[0] if len(lists) == 1 else [entry]) if isinstance(each, dict))


class GisLayer(WholeTable):
    description, _unit = "a GIS layer of timed points", "feature"

    @staticmethod
    def recognises(path: Path) -> bool:
        return is_gis_file(path)

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        is_gpx = ".gpx" in path.name.lower() and reading.settings.layer is None
        layer = self._read("track_points" if is_gpx else reading.settings.layer or self._only_timed_layer())
        counts = shapely.get_num_coordinates(layer.shapes)
        if (counts > 1).any():
            raise WrongKind(f"{path}: holds lines or areas. Give a layer with a point for each fix.")
        records = self._gpx_fixes(layer) if is_gpx else layer.attributes
        points, width = np.full((len(records), 2), np.nan), records.shape[1]
        points[counts == 1] = shapely.get_coordinates(layer.shapes)
        self.header, self.frame = [*map(str, records.columns), "geometry x", "geometry y"], layer.frame
        self.geometry, self._cells = {"x": width, "y": width + 1}, _as_cells(records)
        self._cells[[width, width + 1]] = points

    def _only_timed_layer(self) -> str | None:
        names, timed = [] if "json" in self.path.name.lower() else layer_names(self.path), []
        for name in names if len(names) > 1 else ():
            with suppress(InputError):
                layer = self._read(name)
                header, cells = list(layer.attributes), _as_cells(layer.attributes.head(100))
                if shapely.get_num_coordinates(layer.shapes).max() == 1 and time_candidates(header, cells):
                    timed.append(name)
        if len(timed) != 1:
            return None
        self.reading.guesses.append(
            Guess(f"{self.reading.section}.layer", timed[0], "it alone has timed points")
        )
        return timed[0]

    def _read(self, layer: str | None) -> Layer:
        encoding, section = self.reading.settings.encoding, self.reading.section
        return read_layer(self.path, layer=layer, encoding=encoding, section=section)

    def _gpx_fixes(self, points: Layer) -> pd.DataFrame:
        """Each track is a vehicle. Devices give all tracks one name, so in a folder the file's is added."""
        tracks = self._read("tracks").attributes
        names = tracks["name"].map(as_text).astype(str)
        if names.duplicated().any() or (names == "").any():
            names = (tracks.index + 1).astype(str).to_series(tracks.index)
        if self.reading.several_files:
            names = self.name + (":" + names if len(names) > 1 else names.str[:0])
        track = points.attributes["track_fid"].to_numpy()
        fixes = {"vehicle": names, "type": tracks["type"]}
        return pd.DataFrame({name: each.to_numpy()[track] for name, each in fixes.items()}).assign(
            time=points.attributes["time"]
        )


class Parquet(Table):
    """FCD, a GPS table, GeoParquet, or the trajectories of an earlier run."""

    description = "a Parquet table"

    @staticmethod
    def recognises(path: Path) -> bool:
        return head(path, 4) == b"PAR1"

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        with self._open() as file:
            self._schema = file.schema_arrow
        self.header = _flat(self._schema.empty_table()).column_names

    def sample(self) -> pd.DataFrame:
        rows = next(self._tables(None, SAMPLE_ROWS), None) or _flat(self._schema.empty_table())
        return pd.DataFrame(dict(enumerate(_plain(column).astype(str).fillna("") for column in rows)))

    def assign(self, roles: Mapping[str, int]) -> None:
        self._names = {role: self.header[column] for role, column in roles.items()}
        self.frame = self._marked_frame(self._schema.metadata or {})
        super().assign(roles)

    def _damaged(self) -> InputError:
        return InputError(f"{self.path}: the Parquet file is truncated or damaged. Get it again.")

    def _open(self) -> pq.ParquetFile:
        try:
            if not is_packed(self.path):
                return pq.ParquetFile(arrow_file(self.path), pre_buffer=False)
            with unpacked(self.path) as file:  # the index is at the end, so it cannot be streamed
                return pq.ParquetFile(pa.BufferReader(file.read()))
        except (pa.ArrowException, OSError):
            raise self._damaged() from None

    def _marked_frame(self, metadata: dict[bytes, bytes]) -> Frame | None:
        if b"crs" in metadata:
            return Frame(crs_name(metadata[b"crs"].decode(), self.path)) if metadata[b"crs"] else LOCAL
        if b"geo" not in metadata or "wkt" not in self._names:
            return None
        column = json.loads(metadata[b"geo"])["columns"].get(self._names["wkt"], {"crs": None})
        if "crs" not in column:
            return DEGREES
        return Frame(crs_name(json.dumps(column["crs"]), self.path)) if column["crs"] else None

    def batches(self, start: float = -inf, end: float = inf) -> Iterator[pa.Table]:
        first_row = 1
        for rows in self._tables(list(set(self._names.values())), BATCH_ROWS):
            index = pd.RangeIndex(first_row, first_row := first_row + len(rows))
            columns = {role: _plain(rows[name]).set_axis(index) for role, name in self._names.items()}
            yield self.to_fixes(columns, Source(self.path, "row"))

    def _tables(self, names: list[str] | None, rows: int) -> Iterator[pa.Table]:
        with self._open() as file:
            try:
                for batch in file.iter_batches(rows, columns=names):
                    yield _flat(pa.table(batch))
            except (pa.ArrowException, OSError):
                raise self._damaged() from None


def _flat(table: pa.Table) -> pa.Table:
    """With nested fields as columns such as `vehicle.position.latitude`."""
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def _plain(column: pa.ChunkedArray) -> pd.Series:
    """Numbers, timestamps or text, whatever the column's own type."""
    kind = column.type
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        shapes = shapely.from_wkb(column.to_numpy(), on_invalid="ignore")
        return pd.Series(shapely.to_wkt(shapes, rounding_precision=-1), dtype=str).fillna("")
    if (
        (pa.types.is_integer(kind) and column.null_count == 0)
        or pa.types.is_floating(kind)
        or pa.types.is_timestamp(kind)
    ):
        return column.to_pandas()
    if pa.types.is_nested(kind):
        return pd.Series([str(cell or "") for cell in column.to_pylist()], dtype=str)
    return column.cast(pa.string()).fill_null("").to_pandas().str.strip()


_PER_FIX = ("time", "x", "y")


def _cells(line: str, separator: str) -> list[str]:
    """Without the empty cells with which a spreadsheet pads the shorter rows."""
    try:
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:  # a quotation mark is never closed
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_separator(path: Path) -> str | None:
    """That of the header, if most rows below it are longer by a fix or more."""
    lines = first_lines(path)
    for at, line in enumerate(lines[:10]):
        for separator in ";,\t":
            header = _cells(line, separator)
            if all(named_columns(header, TRACE_NAMES[role]) for role in _PER_FIX):
                widths = [len(cells) for row in lines[at + 1 :] if (cells := _cells(row, separator))]
                longer = sum(width >= len(header) + len(_PER_FIX) for width in widths)
                return separator if 2 * longer > len(widths) else None
    return None


class TrackRows(TraceFile):
    description = "a row for each track"

    @staticmethod
    def recognises(path: Path) -> bool:
        return _find_separator(path) is not None

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        self._separator = _find_separator(path) or ";"
        lines = (_cells(text, self._separator) for _, text in long_lines(path, reading.settings.encoding))
        self._header = next((cells for cells in lines if named_columns(cells, TRACE_NAMES["time"])), [])
        self._roles = find_columns(self._header, TRACE_NAMES, reading.settings.columns, path, reading.section)
        require_columns(self._roles, ["id", *_PER_FIX], self._header, path, reading.section)
        if names_degrees(*(self._header[self._roles[axis]] for axis in "xy")):
            self.axes = Axes.DEGREES

    def batches(self, start: float = -inf, end: float = inf) -> Iterator[pa.Table]:
        first = min(self._roles[role] for role in _PER_FIX)
        width, below_header = len(self._header) - first, False
        lines: list[int] = []
        columns: dict[str, list[str]] = {role: [] for role in self._roles}
        for line, text in long_lines(self.path, self.reading.settings.encoding):
            cells = _cells(text, self._separator)
            if cells == self._header or not below_header or not cells:
                below_header |= cells == self._header
                continue
            fixes, rest = divmod(len(cells) - first, width)
            if rest or fixes < 0:
                names = ", ".join(self._header[first:])
                raise InputError(f"{self.path}, line {line}: not whole groups of {names}. Mend the row.")
            lines += [line] * fixes
            for role, column in self._roles.items():
                columns[role] += cells[column::width] if column >= first else [cells[column]] * fixes
            if len(lines) >= BATCH_ROWS:
                yield self._convert(columns, lines)
                lines, columns = [], {role: [] for role in self._roles}
        if lines:
            yield self._convert(columns, lines)

    def _convert(self, columns: dict[str, list[str]], lines: list[int]) -> pa.Table:
        return self.to_fixes(dict(pd.DataFrame(columns, lines, dtype=str).items()), Source(self.path))
