"""Finding which column holds what: by the user's word, by the usual names, or by its values."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.ingest.cells import is_line, is_number, is_point, mostly
from fogplan.settings.places import PlaceColumns

Vocabulary = Mapping[str, str]  # for each role, the usual names of its column: best first, between spaces

PLACE_NAMES: Vocabulary = {
    "x": "lon longitude lng long gps_lon gps_lng gps_longitude lon_deg längengrad "
    "x easting east pos_x x_m x_coord point_x utm_x rechtswert vehicle_x global_x",
    "y": "lat latitude gps_lat gps_latitude lat_deg breitengrad "
    "y northing north pos_y y_m y_coord point_y utm_y hochwert vehicle_y global_y",
    "wkt": "wkt geometry geom the_geom position location point",
}


def plain_name(name: str) -> str:
    """A column's name without case, punctuation or a unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name.casefold())


def name_words(name: str) -> list[str]:
    """The words of `VehicleRef`, `vehicle.ref` or `VEHICLE_REF`."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def named_columns(header: Sequence[str], usual: str) -> list[int]:
    """The columns that have one of the usual names, best first."""
    plain = [plain_name(name) for name in header]
    names = dict.fromkeys(map(plain_name, usual.split()))
    return [at for name in names for at, own in enumerate(plain) if own == name]


def known_names(vocabulary: Vocabulary, named: PlaceColumns) -> set[str]:
    """The names by which a header row is recognised."""
    own = [name for name in named.model_dump().values() if isinstance(name, str)]
    return {plain_name(name) for name in [*own, *" ".join(vocabulary.values()).split()]}


def column_named(name: str | int, header: Sequence[str], path: Path, setting: str) -> int:
    """The position of the column that a setting names. A table without a header has empty names."""
    if isinstance(name, int):
        if name > len(header):
            raise InputError(f"{path}: has {len(header)} columns, but {setting} is {name}.")
        return name - 1
    if name in header:
        return header.index(name)
    plain = [plain_name(column) for column in header]
    if plain_name(name) in plain and plain_name(name):
        return plain.index(plain_name(name))
    raise InputError(f"{path}: no column {name!r}, which {setting} names. {list_columns(header)}")


def list_columns(header: Sequence[str]) -> str:
    if not any(header):
        return "The file has no header, so give columns by position, counted from 1."
    return f"The columns are: {', '.join(name[:40] for name in header[:100] if name)}."


def find_columns(
    header: Sequence[str], vocabulary: Vocabulary, named: PlaceColumns, path: Path, section: str
) -> dict[str, int]:
    """The position of each role's column, for the roles that have one."""
    found = {
        role: column_named(name, header, path, f"{section}.columns.{role}")
        for role, name in named.model_dump().items()
        if name is not None
    }
    plain = [plain_name(name) for name in header]
    for role, usual in vocabulary.items():
        free = [
            name
            for name in map(plain_name, usual.split())
            if name in plain and plain.index(name) not in found.values()
        ]
        if role in found or not free:
            continue
        if plain.count(free[0]) > 1:
            raise InputError(
                f"{path}: two columns are called {header[plain.index(free[0])]!r}. "
                f"Give the position of one, counted from 1, in {section}.columns.{role}."
            )
        found[role] = plain.index(free[0])
    by_wkt = named.wkt is not None or not {"x", "y"} <= found.keys()
    unused = ("x", "y") if by_wkt and "wkt" in found else ("wkt",)
    return {role: column for role, column in found.items() if role not in unused}


def require_columns(
    found: Mapping[str, int], roles: Sequence[str], header: Sequence[str], path: Path, section: str
) -> None:
    """Insist on `roles`, and on a position."""
    if missing := [role for role in [*roles, *(["wkt"] if "wkt" in found else "xy")] if role not in found]:
        raise InputError(
            f"{path}: cannot tell which column holds {' and '.join(missing)}. "
            f"Say so in [{section}.columns]. {list_columns(header)}"
        )


_GROUPED = "-?\\d{1,3}([.,' \u00a0\u202f]\\d{3}){2,}"  # 509,409,340
_WIDEST_CITY_DEGREES = 5
_LONGITUDE = re.compile("longitude|long|lng|lon|längengrad|经度")
_LATITUDE = re.compile("latitude|lat|breitengrad|纬度")
_MOTION = re.compile("acc|vel|speed|err")  # lon_acc and lat_acc are along and across the road

Position = dict[str, int]  # the columns of x and y, or that of wkt


def look_like_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    """Metres near an origin are small numbers too, but spread wider than a city does in degrees."""
    points = np.array([x, y])[:, np.isfinite(x + y)]
    if not points.size or np.median(np.abs(points), axis=1).max() > 180:
        return False
    offsets = (points - middle_of(*points)[:, None] + 180) % 360 - 180  # a city may straddle 180°
    return bool(np.ptp(np.quantile(offsets, [0.25, 0.75], axis=1), axis=0).max() < _WIDEST_CITY_DEGREES)


def middle_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The median, as values that occur: halfway between 179.9 and -179.9 is the far side of the Earth."""
    return np.quantile([x, y], 0.5, axis=1, method="lower")


def rough_numbers(cells: pd.Series) -> np.ndarray:
    """For judging a column: NaN where a cell is no plain number."""
    if (is_grouped := cells.str.fullmatch(_GROUPED)).any():
        cells = cells.mask(is_grouped, cells.str.replace(r"[^-\d]", "", regex=True))
    numbers = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(np.abs(numbers) < 1e99, numbers, np.nan)


def names_degrees(x_name: str, y_name: str) -> bool:
    """Whether two names say which is the longitude and which the latitude."""
    return bool(_LONGITUDE.search(plain_name(x_name)) and _LATITUDE.search(plain_name(y_name)))


def _stems(name: str, degrees: re.Pattern[str], letter: str) -> set[str]:
    """The name with its axis left blank, so that stop_lon meets stop_lat and GlobalX meets GlobalY."""
    plain, words = plain_name(name), name_words(name)
    stems = {f"{plain[: axis.start()]}°{plain[axis.end() :]}" for axis in degrees.finditer(plain)}
    if letter in words:
        stems.add("".join("*" if word == letter else word for word in words))
    return {stem for stem in stems if not _MOTION.search(stem)}


def _by_name(header: Sequence[str], cells: pd.DataFrame) -> list[tuple[int, int]]:
    """The usual names first. Of the others, a vehicle's position takes more values than its destination."""
    usual = list(zip(*(named_columns(header, PLACE_NAMES[axis])[:1] for axis in "xy"), strict=False))
    x_stems, y_stems = (
        [_stems(name, *axis) for name in header] for axis in ((_LONGITUDE, "x"), (_LATITUDE, "y"))
    )
    pairs = [(x, y) for x, stems in enumerate(x_stems) for y, others in enumerate(y_stems) if stems & others]
    pairs = [pair for pair in pairs if pair not in usual and all(mostly(cells[at], is_number) for at in pair)]
    return usual + sorted(pairs, key=lambda pair: -len(cells[list(pair)].drop_duplicates()))


def _by_values(cells: pd.DataFrame) -> list[tuple[int, int]]:
    """Neighbouring columns of numbers that vary as places do, those with the most decimals first."""
    numeric = [at for at in cells if mostly(cells[at], is_number)]
    written = {
        at: cells[at].head(200).str.extract(r"[.,](\d+)")[0].str.len().fillna(0).max() for at in numeric
    }
    decimals = {(x, y): min(written[x], written[y], 3) for x, y in pairwise(numeric) if y == x + 1}
    pairs = [pair for pair in decimals if decimals[pair]] or list(decimals)
    variety = {pair: len(cells[list(pair)].drop_duplicates()) for pair in pairs}
    pairs = [pair for pair in pairs if 4 * variety[pair] >= max(variety.values())]  # not a length and a width
    # In a table of whole numbers, the id and the time come first.
    return sorted(pairs, key=lambda pair: (-decimals[pair], pair[0] < 2))


def find_positions(
    header: Sequence[str], cells: pd.DataFrame, *, degrees_first: bool = True
) -> list[Position]:
    """The ways to read a position from `cells`, best first. These are text, in columns numbered from 0.

    Two columns that only their values suggest are given in the order of the file, which may be y and x.
    """

    def in_degrees(pair: tuple[int, int]) -> bool:
        return look_like_degrees(*(rough_numbers(cells[at].head(2000)) for at in pair))

    def has_decimals(pair: tuple[int, int]) -> bool:
        return all(cells[at].head(2000).str.contains(r"[.,]\d*[1-9]").any() for at in pair)

    shapes = [at for at in cells if mostly(cells[at], lambda cell: is_point(cell) or is_line(cell))]
    shapes = list(
        dict.fromkeys([at for at in named_columns(header, PLACE_NAMES["wkt"]) if at in shapes] + shapes)
    )
    pairs = _by_name(header, cells)
    if not pairs and not shapes:
        pairs = _by_values(cells)
        if any(header):  # columns with other names are taken only where the values leave little doubt
            pairs = [pair for pair in pairs if has_decimals(pair) and in_degrees(pair)]
    if degrees_first:
        pairs.sort(key=lambda pair: not (has_decimals(pair) and in_degrees(pair)))
    return [{"x": x, "y": y} for x, y in pairs] + [{"wkt": at} for at in shapes]
