"""A feed's tables, from a zip archive or a folder, with errors that name the file and the row."""

import codecs
import csv
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fogplan.errors import InputError
from fogplan.files.text import marked_encoding, unreadable

_BLOCK_CHARACTERS = 4 << 20
_LONGEST_LINE = 1 << 16
_MOST_LINES_IN_A_CELL = 50
_TABLES = (
    "agency",
    "routes",
    "trips",
    "stops",
    "stop_times",
    "calendar",
    "calendar_dates",
    "frequencies",
    "shapes",
)
_DAMAGE = (EOFError, OSError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_CLOCK = r"^(?P<hours>\d{1,3}):(?P<minutes>[0-5]?\d)(?::(?P<seconds>[0-5]?\d))?$"
_NUMBER = r"^[-+]?(\d{1,18}\.?\d*|\.\d+)([eE][-+]?\d{1,2})?$"


def _numbers(texts: pa.Array) -> np.ndarray:
    texts = pc.replace_substring(texts, ",", ".")
    numbers = pc.if_else(pc.match_substring_regex(texts, _NUMBER), texts, None)
    return numbers.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _seconds(texts: pa.Array) -> np.ndarray:
    hours, minutes, seconds = map(_numbers, pc.extract_regex(texts, _CLOCK).flatten())
    return 3600 * hours + 60 * minutes + np.nan_to_num(seconds)


def _day_numbers(texts: pa.Array) -> np.ndarray:
    digits = pd.Series(pc.replace_substring(texts, "-", ""), dtype="str")
    days = pd.to_datetime(digits.where(digits.str.len() == 8), format="%Y%m%d", errors="coerce")
    return np.where(days.isna(), np.nan, days.to_numpy().astype("datetime64[D]").astype(float))


@dataclass(frozen=True, eq=False)
class Rows:
    """`cells` holds text as categories. Its index is the line in the file, where the header is row 1."""

    place: str
    cells: pd.DataFrame

    def where(self, kept: np.ndarray) -> "Rows":
        return Rows(self.place, self.cells[kept])

    def text(self, column: str) -> np.ndarray:
        return self.cells[column].to_numpy(object)

    def is_blank(self, column: str) -> np.ndarray:
        return (self.cells[column] == "").to_numpy()

    def refuse(self, wrong: np.ndarray, column: str, problem: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            value = self.cells[column].iloc[row][:40]
            raise InputError(f"{self.place}, row {self.cells.index[row]}: {column} {value!r} {problem}.")

    def _parsed(self, column: str, parse: Callable[[pa.Array], np.ndarray]) -> np.ndarray:
        """Each distinct text is parsed once. What cannot be parsed is NaN."""
        cells = self.cells[column].cat
        return parse(pa.array(cells.categories.to_numpy(object), pa.string()))[cells.codes]

    def numbers(self, column: str, least: float, most: float, *, blank: bool = False) -> np.ndarray:
        values = self._parsed(column, _numbers)
        wrong = ~((values >= least) & (values <= most)) & ~(blank & self.is_blank(column))
        span = f"from {least:g} " + ("up" if most == np.inf else f"to {most:g}")
        self.refuse(wrong, column, f"is wrong. Write a number {span}")
        return values

    def numbers_if_any(self, column: str) -> np.ndarray:
        """For a column that only helps: NaN wherever it cannot be read."""
        return self._parsed(column, _numbers)

    def seconds(self, column: str, *, blank: bool = False) -> np.ndarray:
        values = self._parsed(column, _seconds)
        self.refuse(np.isnan(values) & ~(blank & self.is_blank(column)), column, "is no time. Write 08:15:00")
        return values

    def days(self, column: str) -> np.ndarray:
        """Dates, as days since 1970."""
        values = self._parsed(column, _day_numbers)
        self.refuse(np.isnan(values), column, "is no date. Write 20240514")
        return values.astype(np.int64)

    def unique_by(self, column: str) -> "Rows":
        """Without rows that repeat another. Two different rows with one id are an error."""
        rows = self.where(~self.cells.duplicated().to_numpy())
        rows.refuse(rows.cells[column].duplicated().to_numpy(), column, "is used twice. Keep one of its rows")
        return rows

    def ids(self, column: str) -> pd.Index:
        return pd.Index(self.text(column), dtype=object)

    def positions_in(self, ids: pd.Index, column: str) -> np.ndarray:
        """Where each row's id stands among `ids`, or -1."""
        cells = self.cells[column].cat
        return ids.get_indexer(cells.categories.astype(object)).astype(np.int32)[cells.codes]


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    # Every byte gets a character of its own, so that ids in any other code page stay distinct.
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in stray), error.end


codecs.register_error("fogplan-cp1252", _as_cp1252)


def _regular_rows(text: str, delimiter: str, width: int, wanted: list[int]) -> pa.Table | None:
    """The fast way, for a block in which every line is one whole row."""
    names = [str(at) for at in wanted]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=[str(at) for at in range(width)], use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), include_columns=names),
        )
    except pa.ArrowInvalid:
        return None
    is_regular = len(table) == text.count("\n") and text.count('"') % 2 == 0 and f'{delimiter} "' not in text
    return table if is_regular else None


def _ragged_rows(
    text: str, delimiter: str, width: int, wanted: list[int], place: str, first_row: int
) -> tuple[pa.Table, list[int]]:
    """The slow way, for blank lines, rows that end early and cells of several lines."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, numbers, number = [], [], first_row
    try:
        for cells in reader:
            if any(
                "\n" in cell and (cell.count(delimiter) >= width - 1 or len(cells) != width) for cell in cells
            ):
                raise csv.Error
            if "".join(cells[width:]).strip():
                raise InputError(
                    f"{place}, row {number}: {len(cells)} values for {width} columns. "
                    f"Put quotation marks around a value that holds {delimiter!r}."
                )
            if "".join(cells).strip():
                rows.append([cells[at] if at < len(cells) else "" for at in wanted])
                numbers.append(number)
            number = first_row + reader.line_num
    except csv.Error:
        raise InputError(f"{place}, row {number}: a quotation mark is not closed. Close it.") from None
    return pa.table(
        {str(at): pa.array([row[n] for row in rows], pa.string()) for n, at in enumerate(wanted)}
    ), numbers


def _next_block(file: IO[str]) -> str:
    """Whole lines, ending outside a quoted cell."""
    text = file.read(_BLOCK_CHARACTERS) + file.readline(_LONGEST_LINE)
    if text.count('"') % 2:
        for line in islice(iter(lambda: file.readline(_LONGEST_LINE), ""), _MOST_LINES_IN_A_CELL):
            text += line
            if line.count('"') % 2:
                break
    text = text.rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    return text if not text or text.endswith("\n") else text + "\n"


def _cells(
    table: pa.Table, names: Sequence[str], optional: Sequence[str], rows: Sequence[int]
) -> pd.DataFrame:
    columns = dict.fromkeys(optional, pa.repeat("", len(table)))
    columns |= {name: pc.utf8_trim_whitespace(each) for name, each in zip(names, table.columns, strict=True)}
    cells = pa.table({name: each.dictionary_encode() for name, each in columns.items()}).to_pandas()
    cells = cells.set_axis(pd.Index(rows, dtype=np.int64))
    return cells[(cells[list(names)] != "").any(axis=1)]


def _read_rows(
    file: IO[bytes], place: str, encoding: str | None, required: Sequence[str], optional: Sequence[str]
) -> Iterator[Rows]:
    encoding, mark = marked_encoding(file.read(400), encoding)
    file.seek(mark)
    lines = io.TextIOWrapper(file, encoding or "utf-8", "fogplan-cp1252")
    row, line = 2, lines.readline(_LONGEST_LINE)
    while line.isspace():
        row, line = row + 1, lines.readline(_LONGEST_LINE)
    delimiter = max(",;\t", key=line.count)
    # An empty file is a table without rows.
    header = [name.strip().strip("\"'").lower() for name in line.split(delimiter)] if line else list(required)
    if missing := [name for name in required if name not in header]:
        raise InputError(f"{place}, row {row - 1}: the header has no column {missing[0]}. Add it.")
    names = [name for name in (*required, *optional) if name in header]
    layout = delimiter, len(header), [header.index(name) for name in names]
    text = _next_block(lines)
    while True:
        if "\0" in text:
            row += text.count("\n", 0, text.index("\0"))
            raise InputError(f"{place}, row {row}: binary data where text should be. Get the feed again.")
        if (table := _regular_rows(text, *layout)) is not None:
            yield Rows(place, _cells(table, names, optional, range(row, row + len(table))))
        else:
            table, numbers = _ragged_rows(text, *layout, place, row)
            yield Rows(place, _cells(table, names, optional, numbers))
        row, text = row + text.count("\n"), _next_block(lines)
        if not text:
            return


def _names(path: Path) -> list[str]:
    try:
        if path.is_dir():
            files = [*path.glob("*"), *path.glob("*/*")]
            return [file.relative_to(path).as_posix() for file in files if file.is_file()]
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (FileNotFoundError, PermissionError) as error:
        raise unreadable(path, error) from None
    except (*_DAMAGE, NotImplementedError):
        raise InputError(
            f"{path}: not a whole zip archive. Give a GTFS feed as a zip file or as its folder."
        ) from None


def _feeds(path: Path) -> list[dict[str, str]]:
    """For each folder that holds a feed, the file of each table."""
    folders: dict[PurePosixPath, dict[str, str]] = {}
    for name in sorted(_names(path)):
        file = PurePosixPath(name.replace("\\", "/"))
        if file.stem.lower() in _TABLES and file.suffix.lower() in (".txt", ".csv"):
            folders.setdefault(file.parent, {})[file.stem.lower()] = name
    feeds = {folder: files for folder, files in folders.items() if files.keys() & {"trips", "stop_times"}}
    return [feeds[PurePosixPath()]] if PurePosixPath() in feeds else list(feeds.values())


def is_feed(path: Path) -> bool:
    """Whether a zip archive or a folder is meant to be a GTFS feed. It may still be a broken one."""
    try:
        return any(len(files) > 1 for files in _feeds(path))
    except InputError:
        return False


class Feed:
    """Reads a table when it is asked for, and keeps none."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path, self._encoding = path, encoding
        feeds = _feeds(path)
        if not feeds:
            raise InputError(f"{path}: has no trips.txt and no stop_times.txt. Is it a GTFS feed?")
        if len(feeds) > 1:
            raise InputError(f"{path}: holds {len(feeds)} feeds. Unpack it, and give the folder of one.")
        self._members = feeds[0]

    @property
    def files(self) -> list[Path]:
        return [self.path / name for name in self._members.values()] if self.path.is_dir() else [self.path]

    def has(self, table: str) -> bool:
        return table in self._members

    def place(self, table: str) -> str:
        """How messages name a table."""
        name = self._members.get(table, f"{table}.txt")
        return str(self.path / name) if self.path.is_dir() else f"{self.path}, {name}"

    @contextmanager
    def _open(self, table: str) -> Iterator[IO[bytes]]:
        if not self.has(table):
            raise InputError(f"{self.path}: has no {table}.txt, which a GTFS feed needs. Get it again.")
        try:
            if self.path.is_dir():
                with (self.path / self._members[table]).open("rb") as file:
                    yield file
            else:
                with zipfile.ZipFile(self.path) as archive, archive.open(self._members[table]) as member:
                    yield member
        except RuntimeError:  # a password, or a method that Python lacks
            raise InputError(f"{self.path}: the archive cannot be opened here. Unpack it first.") from None
        except PermissionError as error:
            raise unreadable(self.path, error) from None
        except _DAMAGE:
            raise InputError(f"{self.place(table)}: truncated or damaged. Get the feed again.") from None

    def blocks(self, table: str, required: Sequence[str], optional: Sequence[str] = ()) -> Iterator[Rows]:
        """A table in parts of a few megabytes, and at least one. A missing optional column is blank."""
        with self._open(table) as file:
            yield from _read_rows(file, self.place(table), self._encoding, required, optional)

    def table(self, table: str, required: Sequence[str], optional: Sequence[str] = ()) -> Rows:
        parts = [block.cells.astype("str") for block in self.blocks(table, required, optional)]
        return Rows(self.place(table), pd.concat(parts).astype("category"))

    def time_zone(self) -> str | None:
        """The zone of the feed's times, if it names one that exists. All its agencies must have the same."""
        if self.has("agency"):
            with suppress(InputError, IndexError, KeyError, OSError, ValueError):
                return ZoneInfo(self.table("agency", ["agency_timezone"]).text("agency_timezone")[0]).key
        return None

    def optional_table(self, table: str, required: Sequence[str]) -> Rows:
        if self.has(table):
            return self.table(table, required)
        return Rows(self.place(table), pd.DataFrame(columns=required, dtype="str").astype("category"))
