"""The trace formats other than text, and the table of them all."""

import json
from collections.abc import Iterator
from math import inf
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from fogplan.errors import InputError
from fogplan.ingest.archives import head, is_packed, unpacked
from fogplan.ingest.cells import Source
from fogplan.ingest.columns import known_names
from fogplan.ingest.dialect import SAMPLE_LINES, find_heading, tabulate
from fogplan.ingest.frames import DEGREES, LOCAL, Frame, crs_name
from fogplan.ingest.safe_xml import bad_element, elements, is_xml, root_tag
from fogplan.ingest.traces.fixes import Reading, TraceFile
from fogplan.ingest.traces.roles import TRACE_NAMES, find_roles, is_sumo_header
from fogplan.ingest.traces.text_table import TextTable
from fogplan.ingest.workbook import is_workbook, sheet_rows

BATCH_ROWS = 1 << 17


class FcdXml(TraceFile):
    """SUMO's floating car data. Persons and containers are no vehicles, and are passed over."""

    simulated = from_sumo = True

    @staticmethod
    def recognises(path: Path) -> bool:
        return is_xml(path)

    def batches(self, start: float = -inf, end: float = inf) -> Iterator[pa.Table]:
        if (root := root_tag(self.path)) != "fcd-export":
            raise InputError(f"{self.path}: not a trace: it starts with <{root}>. Use SUMO's --fcd-output.")
        time, rows = "", []
        for element in elements(self.path, {"timestep", "vehicle"}):
            given = element.attributes
            try:
                if element.tag == "timestep":
                    time = given["time"]
                    continue
                row = time, given["id"], given["x"], given["y"], given.get("speed", ""), given.get("type", "")
            except KeyError as error:
                raise bad_element(self.path, element, error) from None
            rows.append((element.line, *row))
            if len(rows) == BATCH_ROWS:
                yield self._convert(rows)
                rows = []
        if rows:
            yield self._convert(rows)

    def _convert(self, rows: list[tuple]) -> pa.Table:
        lines, *cells = zip(*rows, strict=True)
        roles, index = ("time", "id", "x", "y", "speed", "type"), pd.Index(lines)
        columns = {
            role: pd.Series(text, index, str).str.strip() for role, text in zip(roles, cells, strict=True)
        }
        return self.to_fixes(columns, Source(self.path))


class Parquet(TraceFile):
    """FCD, a GPS table, GeoParquet, or the trajectories of an earlier run."""

    @staticmethod
    def recognises(path: Path) -> bool:
        return head(path, 4) == b"PAR1"

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        with self._open() as file:
            schema = file.schema_arrow
        roles = find_roles(schema.names, [], path, reading)
        self._names = {role: schema.names[column] for role, column in roles.items()}
        self.simulated = self.from_sumo = is_sumo_header(schema.names)
        self.frame = self._marked_frame(schema.metadata or {})

    def _damaged(self) -> InputError:
        return InputError(f"{self.path}: the Parquet file is truncated or damaged. Get it again.")

    def _open(self) -> pq.ParquetFile:
        try:
            if not is_packed(self.path):
                return pq.ParquetFile(self.path, pre_buffer=False)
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
        with self._open() as file:
            first_row = 1
            try:
                for batch in file.iter_batches(BATCH_ROWS, columns=list(set(self._names.values()))):
                    index = pd.RangeIndex(first_row, first_row := first_row + len(batch))
                    columns = {
                        role: _plain(batch[name]).set_axis(index) for role, name in self._names.items()
                    }
                    yield self.to_fixes(columns, Source(self.path, "row"))
            except (pa.ArrowException, OSError):
                raise self._damaged() from None


def _plain(column: pa.Array) -> pd.Series:
    """Numbers, timestamps or text, whatever the column's own type."""
    kind = column.type
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        shapes = shapely.from_wkb(column.to_numpy(False), on_invalid="ignore")
        return pd.Series(shapely.to_wkt(shapes, rounding_precision=-1), dtype=str).fillna("")
    if (
        (pa.types.is_integer(kind) and column.null_count == 0)
        or pa.types.is_floating(kind)
        or pa.types.is_timestamp(kind)
    ):
        return column.to_pandas()
    return column.cast(pa.string()).fill_null("").to_pandas().str.strip()


class Workbook(TraceFile):
    @staticmethod
    def recognises(path: Path) -> bool:
        return is_workbook(path)

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        rows = sheet_rows(path, None, "Save the trace as CSV.")
        heading = find_heading(rows[:SAMPLE_LINES], known_names(TRACE_NAMES, reading.settings.columns), path)
        roles = find_roles(heading.names, heading.examples, path, reading)
        cells = tabulate([row for row in rows if row[0] >= heading.first_line], heading, 0, path)
        self._columns = {role: cells[column] for role, column in roles.items()}

    def batches(self, start: float = -inf, end: float = inf) -> Iterator[pa.Table]:
        yield self.to_fixes(self._columns, Source(self.path, "row"))


FORMATS: list[type[TraceFile]] = [
    Workbook,
    Parquet,
    FcdXml,
    TextTable,
]  # the first that recognises a file reads it


def open_file(path: Path, reading: Reading) -> TraceFile:
    return next(kind for kind in FORMATS if kind.recognises(path))(path, reading)
