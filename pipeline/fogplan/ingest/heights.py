"""Heights as map makers write them: `12`, `12,5 m`, `40 ft`, `7'4"`, or a number of floors.

Cities name their columns as they like, and seldom say the unit, so those are found by name and by value.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.ingest.cells import as_cells, as_text
from fogplan.ingest.columns import column_named, name_words, plain_name, rough_numbers
from fogplan.ingest.guesses import Guess

FLOOR_M = 3.0
FOOT_M = 0.3048
USUAL_LIMIT_M = 100.0  # if most heights are greater, they are above the sea or in another unit
_TALLEST_M = 1000.0
_NUMBER = r"(\d{1,6}(?:[.,]\d+)?(?:e[-+]?\d\d?)?|[.,]\d+)"
_METRES = re.compile(rf"{_NUMBER} ?(m|meters?|metres?)\.?")
_FEET = re.compile(rf"{_NUMBER} ?(?:'|′|ft\.?|feet|foot)(?: ?{_NUMBER} ?(?:\"|″|''|in))?")
_IN_FEET = re.compile(r"[_ (\[](ft|feet)[)\]]?$", re.IGNORECASE)

# Best first. An elevation is above the sea, and so is none of these.
HEIGHT_NAMES = (
    "height_m height building:height height_ft height_feet measured_height bldg_height render_height "
    "antenna_height mast_height pole_height tower_height höhe hoehe gebäudehöhe hauteur altura altezza hoogte"
)
_FLOOR_NAMES = (
    "building:levels levels building_l floors num_floors storeys stories storeys_above_ground geschosse "
    "nombre_d_etages"
)


_UNITS_M = {"m": 1.0, "cm": 0.01, "ft": FOOT_M, "floors": FLOOR_M}
# These are sought in a name's words, between spaces.
_ENGLISH = re.compile(r"heig|hgh?t|extrusion|\b(bldg?|roof|max|avg|mean)?ht\b")
_METRIC = re.compile(r"h(ö|oe|o)he|haut|altur|altez|hoog|h[öoø][jy]d|korke|wysok|v[yý][sš]k|\bh\b|高")
_FLOORS = re.compile(
    r"floor|\bflrs?\b|(?<!hi)stor(ey|y|ie)|levels|geschoss|[eé]tage|piani|planta|piso|bouwlag|kerro|階|层"
)
_GROUND = re.compile(r"gr(ou)?nd|\bgnd|base|maaiveld|boden|gel(ä|ae)nde|\bsol\b|terrain|surf|\bmin|min\b")
_TOP = re.compile(r"roof|top|max|peak|dak|dach|first|toit")
_ABSOLUTE = re.compile(
    r"elev|\balt(itude)?\b|\b(min|max)?z(min|max)?\b|\b(abs\w*|a?msl|asl|sea|nh?n|nap|ngf|dak|maaiveld)\b"
)
_NO_MEASURE = re.compile(
    r"s(ou)?rc|accura|\bprec|std|\berr|date|area|space|ratio|code|type|under|below|\bid\b"
)
_HIGHEST_USUAL_M = 45  # the median of no town's buildings is as high
_LOWEST_SHED_FT = 8


def unit_m(name: str) -> float:
    """The unit of bare numbers under a column's name."""
    return FOOT_M if _IN_FEET.search(name) else 1.0


def _number(text: str | None) -> float:
    return float((text or "0").replace(",", "."))


def _one_height_m(text: str, bare_unit_m: float) -> float:
    if re.fullmatch(_NUMBER, text):
        return _number(text) * bare_unit_m
    if metres := _METRES.fullmatch(text):
        return _number(metres[1])
    if feet := _FEET.fullmatch(text):
        return (_number(feet[1]) + _number(feet[2]) / 12) * FOOT_M
    return math.nan


def parse_height_m(text: str, bare_unit_m: float = 1.0) -> float:
    """The greatest of the heights in `text`, or NaN if it holds no believable one."""
    heights_m = (_one_height_m(part.strip(), bare_unit_m) for part in text.lower().split(";"))
    return max((height for height in heights_m if 0 < height <= _TALLEST_M), default=math.nan)


@lru_cache
def height_keys(keys: tuple[str, ...]) -> list[tuple[str, float]]:
    """Those of `keys` that tell a height, best first, each with the metres in its unit."""
    by_name = {plain_name(key): key for key in reversed(keys)}

    def among(names: str) -> list[str]:
        return [by_name[name] for name in map(plain_name, names.split()) if name in by_name]

    return [(key, unit_m(key)) for key in among(HEIGHT_NAMES)] + [
        (key, FLOOR_M) for key in among(_FLOOR_NAMES)
    ]


def building_height_m(attributes: Mapping[str, object]) -> float:
    """From a building's height, else from its floors, else NaN."""
    for key, bare_unit_m in height_keys(tuple(attributes)):
        if not math.isnan(height_m := parse_height_m(as_text(attributes[key]), bare_unit_m)):
            return height_m
    return math.nan


@dataclass(frozen=True)
class HeightHints:
    """What the settings say of a layer's heights, and whether it lies where people measure in feet."""

    column: str | None = None
    unit: str | None = None
    in_feet_country: bool = False


def _words(name: str) -> str:
    return " ".join(name_words(name))


def _parsed(cells: pd.Series, bare_unit_m: float) -> np.ndarray:
    return cells.map({cell: parse_height_m(cell, bare_unit_m) for cell in cells.unique()}).to_numpy(float)


def _above_0(cells: pd.Series) -> np.ndarray:
    numbers = rough_numbers(cells)
    return np.where(numbers > 0, numbers, np.nan)


def _usual(numbers: np.ndarray, share: float = 0.5) -> float:
    return float(np.nanquantile(numbers, share)) if np.isfinite(numbers).any() else math.nan


def _difference(top: pd.Series, ground: pd.Series) -> pd.Series:
    return pd.Series(rough_numbers(top) - rough_numbers(ground), top.index).round(2).map(as_text).astype(str)


def _candidates(columns: dict[str, pd.Series]) -> tuple[dict[str, pd.Series], list[str]]:
    """The columns that may hold heights, and the names of those that may count floors; best first."""
    known = height_keys(tuple(columns))
    heights = {name: columns[name] for name, unit in known if unit != FLOOR_M}
    words = {name: _words(name) for name in columns if not _NO_MEASURE.search(_words(name))}
    measures = [name for name, own in words.items() if _ENGLISH.search(own) or _METRIC.search(own)]
    absolute = [name for name, own in words.items() if _ABSOLUTE.search(own)]
    grounds = [
        name for name in (*absolute, *measures) if _GROUND.search(words[name].replace("above ground", ""))
    ]
    for name in sorted(measures, key=lambda name: not _TOP.search(words[name])):
        if name not in (*absolute, *grounds):
            heights.setdefault(name, columns[name])
    for top in (name for name in (*absolute, *measures) if _TOP.search(words[name]) and name not in grounds):
        for ground in grounds:
            heights[f"{top} - {ground}"] = _difference(columns[top], columns[ground])
    floors = [name for name, unit in known if unit == FLOOR_M] + [
        name
        for name, own in words.items()
        if _FLOORS.search(own) and name not in (*measures, *absolute) and not re.search(r"\bmin", own)
        if _usual(_above_0(columns[name])) < _HIGHEST_USUAL_M / FLOOR_M
    ]
    return heights, [name for name in dict.fromkeys(floors) if _usual(_above_0(columns[name])) > 0]


def _unit(name: str, numbers: np.ndarray, floors: np.ndarray, hints: HeightHints, is_osm: bool) -> Guess:
    """It is evident where more than the size of the numbers tells."""

    def guess(unit: str, reason: str, *, sure: bool = True) -> Guess:
        others = () if sure else ("m" if unit == "ft" else "ft",)
        return Guess("radio.height_unit", unit, reason, others, evident=sure)

    words = _words(name.split(" - ")[0])
    if stated := re.search(r"(cm|ft|feet|\bm|met(er|re)s)$", words):
        return guess({"cm": "cm", "ft": "ft", "feet": "ft"}.get(stated[1], "m"), "as the column's name says")
    if _FLOORS.search(words) and not _ENGLISH.search(words):
        return guess("floors", "as the column's name says")
    if is_osm or (_METRIC.search(words) and not hints.in_feet_country) or np.isnan(numbers).all():
        return guess("m", "as is usual under that name")
    if 2 < (per_floor := _usual(numbers / floors)) < 25:
        return guess("ft" if per_floor > 7.5 else "m", f"a floor is usually {per_floor:.3g} high")
    usual = _usual(numbers)
    if hints.in_feet_country and _usual(numbers, 0.1) >= _LOWEST_SHED_FT:
        return guess("ft", f"the usual height is {usual:.3g}, in the United States", sure=False)
    if usual > _HIGHEST_USUAL_M and not height_keys((name,)):
        return guess("ft", f"the usual height is {usual:.3g}, which is too much for metres", sure=False)
    return guess(
        "m", f"the usual height is {usual:.3g}", sure=not hints.in_feet_country or usual < _LOWEST_SHED_FT
    )


def _stated(columns: dict[str, pd.Series], name: str, path: Path) -> pd.Series:
    header = list(columns)
    parts = [name] if name in header else name.split(" - ", 1)
    cells = [columns[header[column_named(part, header, path, "radio.height_column")]] for part in parts]
    return _difference(*cells) if cells[1:] else cells[0]


def layer_heights_m(
    attributes: pd.DataFrame, hints: HeightHints, path: Path
) -> tuple[np.ndarray, list[Guess]]:
    """Each building's height, else its floors', else NaN; and the column and the unit that were taken."""
    header, cells = as_cells(attributes)
    columns = {name: cells[at] for at, name in enumerate(header)}
    candidates, floor_names = _candidates(columns)
    if hints.column is not None:
        candidates = {hints.column: _stated(columns, hints.column, path)}
    floors = _above_0(columns[floor_names[0]]) if floor_names else np.full(len(cells), np.nan)
    is_osm = not {"building", "osm_id", "@id", "confidence"}.isdisjoint(header)  # or made from it, or like it
    height_m, guesses = np.full(len(cells), np.nan), list[Guess]()
    for name, own in (candidates | {name: columns[name] for name in floor_names}).items():
        is_usual = name == hints.column or bool(height_keys((name,)))
        unit = _unit(name, _above_0(own), floors, hints, is_osm)
        if name in floor_names:
            unit = Guess(unit.key, "floors", f"of {FLOOR_M:g} m each", evident=True)
        own_m = _parsed(own, _UNITS_M[hints.unit if hints.unit and not guesses else str(unit.value)])
        if name == hints.column and np.isnan(own_m).all():
            raise InputError(f"{path}: column {name!r} holds no height. Check radio.height_column.")
        if np.isnan(own_m).all() or not (is_usual or 2 <= _usual(own_m) <= USUAL_LIMIT_M):
            continue
        if not guesses:
            others = tuple(other for other in candidates if other != name and " - " not in other)[:3]
            guesses = [Guess("radio.height_column", name, "by its name", others, evident=True), unit]
        elif not is_usual and name not in floor_names:  # its unit might be another
            continue
        height_m = np.where(np.isnan(height_m), own_m, height_m)
    return height_m, [
        each for each, stated in zip(guesses, (hints.column, hints.unit), strict=False) if not stated
    ]
