"""A table as people save it, as text or in a workbook: its separator, its header and its rows."""

import csv
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.files.text import MAX_TEXT_BYTES
from fogplan.ingest.archives import first_bytes
from fogplan.ingest.cells import as_text, is_point, is_value
from fogplan.ingest.columns import plain_name, rough_numbers

MAX_LINE_CHARS = 131_072  # the longest cell that the csv module reads
SAMPLE_LINES = 200
_TOTALS = ("total", "totals", "sum", "summe", "gesamt")
_SEPARATORS = "\t;,| "

Row = tuple[int, list[str]]  # a line number and its cells


class WrongKind(InputError):
    """A file that holds something else than it was opened for."""


class RaggedRow(InputError):
    """A row with too few or too many values."""


class EmptyTable(WrongKind):
    """A file with a header at most. Among the files of a trace it is no error."""


@dataclass(frozen=True)
class Heading:
    """`names` has an entry for each column, empty where there is no header."""

    names: list[str]
    first_line: int  # of the data
    examples: list[list[str]]  # the first full rows


def too_long(path: Path, line: int, limit: int = MAX_LINE_CHARS) -> InputError:
    return InputError(f"{path}, line {line}: longer than {limit:,} characters. Is it the right file?")


def split_rows(lines: Sequence[str], separator: str, path: Path, first_line: int = 1) -> Iterator[Row]:
    """The rows that hold anything, with their cells trimmed. A space stands for any run of blanks."""
    if max(map(len, lines), default=0) > MAX_LINE_CHARS:
        raise too_long(path, first_line + [len(line) > MAX_LINE_CHARS for line in lines].index(True))
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(
        (unicodedata.normalize("NFC", line) + "\n" for line in lines),
        delimiter=separator,
        skipinitialspace=True,
    )
    line = first_line
    try:
        for row in reader:
            if row and row[-1].endswith("\n") and reader.line_num == len(lines):
                raise csv.Error
            if any(cells := [cell.strip().strip("\ufeff\u200b") for cell in row]):
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(f"{path}, line {line}: a quotation mark is never closed. Mend the row.") from None


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(cells) for _, cells in rows if any(map(is_value, cells)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _sample_rows(lines: Sequence[str], separator: str, path: Path) -> list[Row]:
    """The sample may end within quotes, and under a wrong separator any quote may look unclosed."""
    rows: list[Row] = []
    try:
        for row in split_rows(lines, separator, path):
            rows.append(row)
            if len(rows) == SAMPLE_LINES:
                break
    except InputError:
        if max(map(len, lines)) > MAX_LINE_CHARS:
            raise
    return rows


def find_separator(lines: Sequence[str], path: Path) -> tuple[str, list[Row]]:
    """The separator that puts the most text into numbers, times and points, and the first rows so cut."""

    def values(rows: list[Row]) -> int:
        width = _usual_width(rows)
        return sum(
            len(cell) for _, cells in rows if len(cells) == width > 1 for cell in cells if is_value(cell)
        )

    def has_header(rows: list[Row]) -> bool:
        width = _usual_width(rows)
        return any(len(cells) == width > 1 and not any(map(is_value, cells)) for _, cells in rows)

    text = "".join(lines[: 2 * SAMPLE_LINES])
    cuts = {mark: _sample_rows(lines, mark, path) for mark in _SEPARATORS if mark in text or mark == " "}
    best = max(cuts, key=lambda separator: values(cuts[separator]))
    if best == " " and "\t" in cuts and has_header(cuts["\t"]) and not has_header(cuts[" "]):
        best = "\t"  # the number in "Mast 7" is no column
    return best, cuts[best]


def is_data(cells: Sequence[str]) -> bool:
    return sum(map(is_value, cells)) >= 2 or any(map(is_point, cells))


def is_comment(cells: Sequence[str], width: int) -> bool:
    """A name may start with # too, so a row that fits the table is data."""
    return cells[0].startswith("#") and (cells[0] == "#" or len(cells) != width or not is_data(cells[1:]))


def find_heading(rows: Sequence[Row], known: Collection[str], path: Path, *, spaced: bool = False) -> Heading:
    """Pass over titles and comments to the header, if any. `known` holds the plain names that mark one."""
    width = _usual_width(rows)
    full = [(line, cells) for line, cells in rows if len(cells) == width and not is_comment(cells, width)]
    data = [(line, cells) for line, cells in full if is_data(cells)]
    if not data and rows and sum(plain_name(cell) in known for cell in rows[0][1]) > 2:
        data = full[1:]  # FCD begins with a bare time for every step before the first departure
    if not data:
        problem = EmptyTable if len(rows) < 2 else WrongKind
        raise problem(f"{path}: found no row with coordinates. Is it the right file?")
    above = [
        (line, cells[1:] if spaced and cells[0] == "#" else cells)
        for line, cells in rows
        if line < data[0][0]
    ]

    def likeness(row: Row) -> tuple[int, int]:
        return sum(plain_name(cell) in known for cell in row[1]), row[0]

    named = [
        row for row in above if not any(map(is_value, row[1])) and sum(map(bool, row[1])) >= min(2, width)
    ]
    named = [row for row in named if likeness(row)[0] > spaced or (len(row[1]) == width and not spaced)]
    examples = [cells for _, cells in data]
    if not named:
        # A broken first row must be reported, not taken for a title.
        rows_like_data = (
            line for line, cells in full if any(map(is_value, cells)) and sum(map(bool, cells)) > 1
        )
        return Heading([""] * width, min(data[0][0], next(rows_like_data, data[0][0])), examples)
    line, names = max(named, key=likeness)
    units = [below for below, cells in above if below > line and all(map(_is_unit, cells))]
    return Heading(names + [""] * (width - len(names)), max([line, *units]) + 1, examples)


def _is_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"|[(\[].*[)\]]|-+|m|s|°|deg(rees?)?|m/s|km/h", cell, re.IGNORECASE))


def _is_total(cells: Sequence[str], examples: Sequence[Sequence[str]]) -> bool:
    """Total is also a filling station, so a row is data if it has a position that is no sum of the others."""
    if plain_name(cells[0]) not in _TOTALS:
        return False
    others = pd.DataFrame([row for row in examples if plain_name(row[0]) not in _TOTALS], dtype=str)
    own = np.abs(rough_numbers(pd.Series(cells, dtype=str)))
    sums = np.abs([np.nansum(rough_numbers(others[at])) if at in others else 0 for at in range(len(cells))])
    are_all = len(others) < SAMPLE_LINES / 2
    is_sum = np.isclose(own, sums, rtol=0.01) if are_all else own >= 0.99 * sums
    if len(others) < 2 and not is_sum[np.isfinite(own)].all():
        return not is_data(cells)
    return not is_data([cell for cell, summed in zip(cells, is_sum, strict=True) if not summed])


def tabulate(
    rows: Iterator[Row] | Sequence[Row],
    heading: Heading,
    needed: int,
    path: Path,
    skipped: list[int] | None = None,
) -> pd.DataFrame:
    """Rows as a table of text, indexed by line. Each must reach to column `needed`, counted from 1.

    Given `skipped`, the lines of the rows that do not fit are added to it instead of being refused.
    """
    width, lines, table = len(heading.names), [], []
    for line, cells in rows:
        # Files that were joined end to end repeat the header.
        if is_comment(cells, width) or cells == heading.names or _is_total(cells, heading.examples):
            continue
        if len(cells) != width:
            if len(cells) < needed or any(cells[width:]):
                if skipped is not None:
                    skipped.append(line)
                    continue
                raise RaggedRow(
                    f"{path}, line {line}: {len(cells)} values where {width} are expected. Mend the row."
                )
            cells = (cells + [""] * width)[:width]
        lines.append(line)
        table.append(cells)
    return pd.DataFrame(table, index=lines, columns=range(width), dtype=str)


MAX_COLUMNS = 1024
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def is_workbook(path: Path) -> bool:
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path}: this kind of workbook is not read. Save it as .xlsx or CSV.")
    return path.suffix.lower() in (".xlsx", ".xlsm")


def _check_parts(path: Path) -> None:
    """openpyxl would expand entities, and unpack whatever it is given."""
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_TEXT_BYTES:
            raise InputError(f"{path}: unpacks to over {MAX_TEXT_BYTES >> 20} MB. Save the table as CSV.")
        if any(b"<!ENTITY" in archive.read(part).replace(b"\0", b"") for part in archive.infolist()):
            raise InputError(f"{path}: XML entities are not read. Save the table as CSV.")


def _table(sheet: Any) -> list[Row]:
    """The rows that hold anything, all as wide as the table. A lone cell far to the right is left out."""
    sheet.reset_dimensions()  # the stated size counts cells that are only formatted
    filled = []
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if values:
            texts = {at: as_text(value) for at, value in enumerate(values[:MAX_COLUMNS]) if value is not None}
            filled.append((line, {at: text for at, text in texts.items() if text}))
    used = Counter(at for _, texts in filled for at in texts)
    width = 1 + max([at for at in used if used[at] > 1] or list(used), default=-1)
    while width in used:
        width += 1
    rows = ((line, [texts.get(at, "") for at in range(width)]) for line, texts in filled if texts)
    return [(line, cells) for line, cells in rows if any(cells)]


def sheet_rows(path: Path, name: str | None, advice: str) -> list[Row]:
    """The rows of the named sheet, or else of the only visible one with a table. `advice` is for several."""
    import openpyxl

    first_bytes(path, 1)  # a missing file gets the usual message
    try:
        _check_parts(path)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            tables = [
                _table(sheet)
                for sheet in book.worksheets
                if sheet.title == name or (name is None and sheet.sheet_state == "visible")
            ]
    except _DAMAGE:
        raise InputError(f"{path}: not a whole Excel workbook. Save it again as .xlsx or CSV.") from None
    if len(tables := list(filter(None, tables))) > 1:
        tables = [rows for rows in tables if any(is_data(cells) for _, cells in rows)]
    if not tables and name in (None, *book.sheetnames):
        raise InputError(f"{path}: found no row with coordinates. Is it the right file?")
    if len(tables) != 1:
        raise InputError(f"{path}: has the sheets {', '.join(book.sheetnames)}. {advice}")
    return tables[0]
