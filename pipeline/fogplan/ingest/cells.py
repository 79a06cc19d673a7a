"""The cells of a table as people write them, and the numbers and places in them."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from fogplan.errors import InputError

_NUMBER = re.compile(r"[-+−]?(\d[\d.,'’\u00a0\u202f]*|[.,]\d+)(?<![,'’])(e[-+]?\d+)?°?", re.IGNORECASE)
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[-/ ][a-z]{3,9}[-/ ]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}"
_CLOCK = r"\d+(:\d\d){1,3}([.,]\d+)? ?([ap]m)? ?(z|utc|gmt)?([-+][\d:]+)?"
_MOMENT = re.compile(rf"({_DATE})((,? +|T){_CLOCK})?|{_CLOCK}|\d{{8}}T\d{{6}}Z?", re.IGNORECASE)
_POINT = re.compile(r"(srid=\d+;)?point\s*z?m?\s*\(.*\)", re.IGNORECASE)
_LINE = re.compile(r"\[\s*([\[(].*)?\]|linestring\s*(\(.*\)|empty)", re.IGNORECASE)
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not _MOMENT.fullmatch(cell)


def is_moment(cell: str) -> bool:
    return bool(_MOMENT.fullmatch(cell))


def is_point(cell: str) -> bool:
    return bool(_POINT.fullmatch(cell))


def is_line(cell: str) -> bool:
    """A list of points, in JSON or as WKT."""
    return bool(_LINE.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a cell is data, and so cannot be a column's name."""
    return bool(_NUMBER.fullmatch(cell)) or is_moment(cell) or is_point(cell) or is_line(cell)


def mostly(cells: pd.Series, test: Callable[[str], bool]) -> bool:
    """Whether most of a column's first values pass the test."""
    given = [cell for cell in cells.head(2000).tolist() if cell.lower() not in _MISSING][:50]
    return sum(map(test, given)) > len(given) / 2


def values_only(cells: pd.Series) -> pd.Series:
    """Numbers and times, with anything else left empty."""
    return cells.where(cells.isin([cell for cell in cells.unique().tolist() if is_value(cell)]), "")


def as_text(value: object) -> str:
    """A typed value as a spreadsheet shows it."""
    if isinstance(value, np.ndarray):  # a list among a feature's properties
        return ", ".join(map(as_text, value))
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return unicodedata.normalize("NFC", str(value).strip())


def is_missing(cells: pd.Series) -> pd.Series:
    return cells.str.lower().isin(_MISSING)


@dataclass(frozen=True)
class Source:
    """Where cells come from. Their index counts `unit`s of the file, from 1."""

    path: Path
    unit: str = "line"

    def refuse(self, cells: pd.Series, bad: pd.Series | np.ndarray, problem: str) -> None:
        """Raise an error about the first bad cell, if there is one."""
        if bad.any():
            first = int(np.argmax(bad))
            value = str(cells.iloc[first])[:60]
            raise InputError(f"{self.path}, {self.unit} {cells.index[first]}: {value!r} {problem}")

    def numbers(self, cells: pd.Series) -> np.ndarray:
        """Numbers with a decimal point or comma, grouped or not. A missing one is NaN."""
        if pd.api.types.is_numeric_dtype(cells):
            return cells.to_numpy(float, na_value=np.nan)
        with suppress(pa.ArrowInvalid):
            if (
                np.abs(numbers := pa.array(cells).cast(pa.float64()).to_numpy(zero_copy_only=False)) < 1e99
            ).all():
                return numbers
        missing = is_missing(cells)
        text = cells.mask(missing).str.replace("−", "-").str.removesuffix("°").str.strip()
        point, group = (",", ".") if _has_decimal_comma(text) else (".", ",")
        marks = f"[{group}'’ \u00a0\u202f]"
        grouped = text.str.fullmatch(rf"[-+]?\d{{1,3}}({marks}\d{{3}})+([{point}]\d*)?")
        text = text.mask(grouped, text.str.replace(marks, "", regex=True))
        plain = text.str.fullmatch(rf"[-+]?([0-9]+[{point}]?[0-9]*|[{point}][0-9]+)([eE][-+]?[0-9]{{1,2}})?")
        self.refuse(cells, ~plain & ~missing, "is not a number like the others. Mend or remove the row.")
        return text.str.replace(",", ".").astype(float).to_numpy()

    def points(self, cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of WKT points. A missing one is NaN."""
        missing = is_missing(cells) | (cells.str.upper() == "POINT EMPTY")
        text = cells.mask(missing).str.replace(r"(?i)^srid=\d+;", "", regex=True)
        points = shapely.from_wkt(text.to_numpy(object, na_value=None), on_invalid="ignore")
        bad = (shapely.get_type_id(points) != shapely.GeometryType.POINT) & ~missing
        self.refuse(cells, bad, "is not a point such as POINT (6.95 50.94). Mend or remove the row.")
        return shapely.get_x(points), shapely.get_y(points)


def _has_decimal_comma(text: pd.Series) -> bool:
    """Which mark most cells end with. One that cannot be a thousands mark outvotes all that can."""
    comma, point = (text.str.contains(rf"[{mark}]\d+(?:[eE].*)?$") for mark in ",.")
    clear = ~text.str.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})")
    repeated = text.str.count(",") > 1, text.str.count(r"\.") > 1
    for_comma = (comma & clear & ~repeated[0]).sum() + repeated[1].sum()
    for_point = (point & clear & ~repeated[1]).sum() + repeated[0].sum()
    return bool((for_comma, comma.sum()) > (for_point, point.sum()))


def as_cells(records: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """The header and the text of a table of any types."""
    cells = records.set_axis(range(records.shape[1]), axis=1).astype(object)
    return [str(name) for name in records.columns], cells.where(cells.notna(), None).map(as_text).astype(str)
