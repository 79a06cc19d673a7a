"""Traces as text: koln.tr, FCD as CSV and GPS tables.

Arrow parses each block. One that it refuses is read again row by row, which either copes with how the
file was saved or finds the line at fault.
"""

import re
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from fogplan.errors import InputError
from fogplan.files.text import decode
from fogplan.ingest.cells import Source, is_number
from fogplan.ingest.columns import PLACE_NAMES, known_names
from fogplan.ingest.guesses import Guess, SettingNeeded
from fogplan.ingest.lines import Block, LineFile
from fogplan.ingest.tables import RaggedRow, find_heading, find_separator, split_rows, tabulate
from fogplan.ingest.traces.candidates import TRACE_NAMES
from fogplan.ingest.traces.detect import SAMPLE_ROWS, Table
from fogplan.ingest.traces.fixes import TEXT, Reading

BLOCK_BYTES = 8 << 20
_HEAD_BYTES = 1 << 17
_SAMPLE_BYTES = 2 << 20
_PROBE_BYTES = 1 << 16
_GLIMPSES = 16
_PARSERS = 2
_KOLN_ROLES = {"time": 0, "id": 1, "x": 2, "y": 3, "speed": 4}
# A quotation mark after a space, one that swallowed a line, binary data, or a byte-order mark between files.
_DOUBTFUL = '["\n\0\ufeff]'


class TextTable(Table):
    description = "a table"

    @staticmethod
    def recognises(path: Path) -> bool:
        return True

    def __init__(self, path: Path, reading: Reading) -> None:
        super().__init__(path, reading)
        self._file = LineFile(path, reading.settings.encoding)
        start = next(self._file.blocks(_HEAD_BYTES), Block(0, b"")).data
        self._separator, rows = find_separator(decode(start, None, path).split("\n"), path)
        known = known_names(TRACE_NAMES, reading.settings.columns)
        heading = find_heading(rows, known, path, spaced=self._separator == " ")
        self._heading = replace(heading, examples=heading.examples[:1])  # a trace may have thousands of files
        self._data_start = sum(map(len, start.splitlines(keepends=True)[: heading.first_line - 1]))
        self.header, self.seekable = heading.names, self._file.seekable

    def sample(self) -> pd.DataFrame:
        block = next(self._file.blocks(_SAMPLE_BYTES, self._data_start))
        text = decode(block.data, None, self.path, self._heading.first_line)
        if self._separator == " " and re.search(r"\t|  |^ | $", text, re.MULTILINE):
            text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
        names = [str(column) for column in range(len(self.header))]
        with suppress(pa.ArrowInvalid):
            rows = csv.read_csv(
                pa.BufferReader(text.encode()),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 30),
                csv.ParseOptions(delimiter=self._separator, invalid_row_handler=lambda _: "skip"),
                csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )[:SAMPLE_ROWS]
            if len(rows):
                return pd.DataFrame(dict(enumerate(pc.utf8_trim(each, ' \t"').to_pandas() for each in rows)))
        return pd.DataFrame(self._heading.examples, dtype=str)

    def assign(self, roles: Mapping[str, int]) -> None:
        start = self._heading.examples[0][0]
        is_koln = (
            self.header == [""] * 5
            and {**roles, "speed": 4} == _KOLN_ROLES
            and re.fullmatch(r"\d{1,8}([.,]\d+)?", start)
        )
        super().assign(_KOLN_ROLES if is_koln else roles)
        if is_koln:
            self.simulated, self.description = True, "the koln.tr format"
        elif self.from_sumo:
            self.description = "SUMO's FCD"
        self._options = self._arrow_options()

    def batches(self, start: float = -inf, end: float = inf) -> Iterator[pa.Table]:
        first = self._bracket(start)[0] if self.seekable and start > -inf else self._data_start
        stop = self._bracket(end)[1] if self.seekable and end < inf else None
        parsing: deque[tuple[Block, Future[pa.Table | None]]] = deque()
        with ThreadPoolExecutor(_PARSERS) as pool:
            for block in self._file.blocks(BLOCK_BYTES, first, stop):
                parsing.append((block, pool.submit(self._parse, block)))
                if len(parsing) > _PARSERS:
                    block, parsed = parsing.popleft()
                    yield self._fixes(block, parsed.result())
            for block, parsed in parsing:
                yield self._fixes(block, parsed.result())

    def glimpses(self) -> list[pa.Table]:
        if not self.seekable:
            return super().glimpses()
        size = self.path.stat().st_size
        starts = np.linspace(self._data_start, size, _GLIMPSES, endpoint=False, dtype=int).tolist()
        # The first is long enough to show the step, however many vehicles there are.
        found = [self._probe(starts[0], BLOCK_BYTES // 4)]
        found += [self._probe(self._file.next_line_start(start), _PROBE_BYTES) for start in starts[1:]]
        # FCD may end in steps with no vehicle, and the last glimpse must hold the last fix.
        for start in range(size - _PROBE_BYTES, self._data_start, -_PROBE_BYTES):
            if tail := list(
                filter(len, self._between(self._file.next_line_start(start), start + _PROBE_BYTES))
            ):
                found.append(pa.concat_tables(tail))
                break
        return [fixes for fixes in found if fixes is not None]

    def _between(self, start: int, stop: int) -> Iterator[pa.Table]:
        blocks = self._file.blocks(_PROBE_BYTES, start, self._file.next_line_start(stop))
        return (self._fixes(block, self._parse(block)) for block in blocks)

    def _probe(self, start: int, size: int) -> pa.Table | None:
        """The first fixes from the line at `start` on."""
        blocks = self._file.blocks(size, start)
        return next(filter(len, (self._fixes(block, self._parse(block)) for block in blocks)), None)

    def _bracket(self, time: float) -> tuple[int, int]:
        """Two line starts, close together, with the first fix at or after `time` between them."""
        low, high = self._data_start, self.path.stat().st_size
        while high - low > 16 * _PROBE_BYTES:
            middle = self._file.next_line_start((low + high) // 2)
            fixes = self._probe(middle, _PROBE_BYTES // 4)
            if fixes is not None and fixes["time"][0].as_py() < time:
                low = middle
            else:
                high = middle
        return low, high

    def _arrow_options(self) -> dict[str, object]:
        example = {role: self._heading.examples[0][column] for role, column in self.roles.items()}
        numeric = {"x", "y", "speed", *(["time"] if is_number(example["time"]) else [])}
        kinds = dict.fromkeys(numeric, pa.float64()) | dict.fromkeys(("id", "type", "vclass", "line"), TEXT)
        types = {str(column): kinds.get(role, pa.string()) for role, column in self.roles.items()}
        decimal = "," if "," in example.get("x", "") else "."
        names = [str(column) for column in range(len(self._heading.names))]
        return {
            "read_options": csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 30),
            "parse_options": csv.ParseOptions(delimiter=self._separator),
            "convert_options": csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=[""], decimal_point=decimal
            ),
        }

    def _parse(self, block: Block) -> pa.Table | None:
        """None where Arrow fails, or might have read otherwise than the slow way."""
        try:
            table = csv.read_csv(pa.BufferReader(block.data), **self._options)
        except pa.ArrowInvalid:
            return None
        if any(pc.any(pc.is_inf(column)).as_py() for column in table.columns if column.type == pa.float64()):
            return None
        if any(mark in block.data for mark in (b'"', b"\0", b"\xef")):  # rare, and quick to rule out
            texts = (column.cast(pa.string()) for column in table.columns if column.type != pa.float64())
            if any(pc.any(pc.match_substring_regex(text, _DOUBTFUL)).as_py() for text in texts):
                return None
        return table

    def _fixes(self, block: Block, parsed: pa.Table | None) -> pa.Table:
        try:
            if parsed is None:
                return self._read_slowly(block, 1)
            columns = {role: _series(parsed[str(column)]) for role, column in self.roles.items()}
            return self.to_fixes(columns, Source(self.path))
        except InputError:
            return self._read_slowly(block, self._file.line_number(block.offset))

    def _read_slowly(self, block: Block, first_line: int) -> pa.Table:
        lines = decode(block.data, None, self.path, first_line).split("\n")
        rows = split_rows(lines, self._separator, self.path, first_line)
        needed = 1 + max(
            column for role, column in self.roles.items() if role in {*PLACE_NAMES, "time", "id"}
        )
        # Where blanks separate values, a short row does not show which one it lacks.
        needed = len(self.header) if self._separator == " " else needed
        skipped: list[int] | None = [] if self.reading.settings.skip_ragged_rows else None
        try:
            cells = tabulate(rows, self._heading, needed, self.path, skipped)
        except RaggedRow as error:
            reason = str(error).removeprefix(f"{self.path}, ").split(". ")[0]
            guess = Guess(f"{self.reading.section}.skip_ragged_rows", True, reason)
            raise SettingNeeded(f"{error} To drop all such rows, set {guess}.", guess) from None
        self.reading.notes.count("rows with too few or too many values dropped", len(skipped or ()))
        return self.to_fixes({role: cells[column] for role, column in self.roles.items()}, Source(self.path))


def _series(column: pa.ChunkedArray) -> pd.Series:
    if column.type == TEXT:
        return pd.Series(pd.arrays.ArrowExtensionArray(column))
    return (pc.utf8_trim_whitespace(column) if column.type == pa.string() else column).to_pandas()
