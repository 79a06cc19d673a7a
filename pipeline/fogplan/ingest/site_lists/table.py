"""A list of sites as a table of text, and which of its columns may hold what."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fogplan.errors import InputError
from fogplan.ingest.cells import Source, as_cells, is_missing, is_number, is_point, mostly
from fogplan.ingest.columns import (
    PLACE_NAMES,
    Position,
    Vocabulary,
    column_named,
    find_positions,
    look_like_degrees,
    name_words,
    named_columns,
    names_degrees,
    rough_numbers,
)
from fogplan.ingest.frames import Frame, Points
from fogplan.ingest.heights import HEIGHT_NAMES
from fogplan.settings.places import RsuSettings

ATTRIBUTE_NAMES: Vocabulary = {
    "id": "name id site site_id site_name rsu rsu_id station station_id bs_id mast stop_name stop_id cell "
    "osm_id fid objectid nr",
    "status": "status",
    "node_type": "node_type",
    "link_type": "link_type",
    "height_m": HEIGHT_NAMES,
    "site_cost": "site_cost",
    "site_per_year": "site_per_year site_per_y",  # as a Shapefile cuts it
    "channel": "channel",
}
RSU_NAMES: Vocabulary = {**PLACE_NAMES, **ATTRIBUTE_NAMES}


@dataclass(frozen=True)
class SiteList:
    """
    Attributes
    ----------
    cells
        Text, in columns numbered from 0.
    roles
        The column of each attribute that has one.
    positions
        The columns that may hold the position, the likeliest first. Empty if none does.
    basis
        What tells those columns: "geometry", "settings", "names" or "values".
    frame
        Where the file marks one.
    """

    source: Source
    header: list[str]
    cells: pd.DataFrame
    roles: dict[str, int]
    positions: list[Position]
    basis: str
    frame: Frame | None = None

    def column(self, role: str) -> pd.Series:
        return self.cells[self.roles[role]] if role in self.roles else pd.Series("", self.cells.index, str)

    def named(self, names: str) -> pd.Series:
        """The column with the first of these names. Empty text stands for whatever is missing."""
        if not (found := named_columns(self.header, names)):
            return pd.Series("", self.cells.index, str)
        return self.cells[found[0]].mask(is_missing(self.cells[found[0]]), "")

    def only(self, rows: np.ndarray | pd.Series) -> "SiteList":
        return replace(self, cells=self.cells[np.asarray(rows, bool)])

    def label(self, column: int) -> str:
        return f"column {self.header[column]!r}" if self.header[column] else f"column {column + 1}"

    def points(self, position: Position) -> Points:
        """NaN where a row has none."""
        if "wkt" in position:
            return self.source.points(self.cells[position["wkt"]])
        return self.source.numbers(self.cells[position["x"]]), self.source.numbers(self.cells[position["y"]])

    def knows_order(self, position: Position) -> bool:
        """Whether something says which coordinate is the longitude. `x` is the latitude in many a list."""
        if self.basis == "geometry" or "wkt" in position:
            return self.basis == "geometry"
        return self.basis == "settings" or names_degrees(*(self.header[position[axis]] for axis in "xy"))

    def taking(self, position: Position) -> "SiteList":
        """With this position alone. Without a header, the first other column holds the names."""
        others = [at for at in self.cells if at not in (*position.values(), *self.roles.values())]
        names = {"id": others[0]} if others and not any(self.header) else {}
        return replace(self, positions=[position], roles=names | self.roles)

    @property
    def reasons(self) -> list[str]:
        """Which columns the likeliest position and the attributes come from, and why."""
        sites = self.taking(position := self.positions[0])
        why = "as rsus.columns says" if self.basis == "settings" else f"going by the {self.basis}"
        if self.basis == "geometry":
            told = ["positions from the file's geometry"]
        elif "wkt" in position:
            told = [f"positions from the points in {self.label(position['wkt'])}"]
        else:
            told = [f"x from {self.label(position['x'])} and y from {self.label(position['y'])}, {why}"]
        return told + [
            f"{role.replace('id', 'names')} from {self.label(at)}" for role, at in sites.roles.items()
        ]


def _stated(header: Sequence[str], source: Source, settings: RsuSettings) -> dict[str, int]:
    return {
        role: column_named(name, header, source.path, f"rsus.columns.{role}")
        for role, name in settings.columns.model_dump().items()
        if name is not None
    }


def _attributes(header: Sequence[str], cells: pd.DataFrame, stated: dict[str, int]) -> dict[str, int]:
    roles = {role: at for role, at in stated.items() if role not in PLACE_NAMES}
    for role, names in ATTRIBUTE_NAMES.items():
        free = [at for at in named_columns(header, names) if at not in stated.values() and cells[at].any()]
        if free:
            roles.setdefault(role, free[0])
    return roles


def _by_layout(cells: pd.DataFrame) -> list[Position]:
    """`id x y`, `x y`, `x y id`, or a point anywhere."""
    if points := [at for at in cells if mostly(cells[at], is_point)]:
        return [{"wkt": points[0]}]
    has_numbers = [any(map(is_number, cells[at].head(50))) for at in cells.columns[:3]]
    return [{"x": at, "y": at + 1} for at in (1, 0) if has_numbers[at : at + 2] == [True, True]][:1]


def _guesses(header: Sequence[str], cells: pd.DataFrame, settings: RsuSettings) -> list[Position]:
    """Columns with no name are tried only as degrees or in the usual layouts: too many numbers fit a map."""

    def are_degrees(position: Position) -> bool:
        pair = [rough_numbers(cells[at].head(2000)) for at in position.values()]
        return len(pair) == 2 and all(np.nansum(axis % 1) > 0 for axis in pair) and look_like_degrees(*pair)

    found = find_positions(header, cells, degrees_first=settings.frame is None) if len(cells) else []
    if any(header):
        return found
    degrees, usual = list(filter(are_degrees, found)), _by_layout(cells)
    return degrees + usual if settings.frame is None else usual + degrees


def from_table(source: Source, header: list[str], cells: pd.DataFrame, settings: RsuSettings) -> SiteList:
    stated = _stated(header, source, settings)
    for axis in "xy":
        usual = [header[at].casefold() for at in named_columns(header, PLACE_NAMES[axis])]
        if not stated.keys() & {axis, "wkt"} and usual and usual.count(usual[0]) > 1:
            raise InputError(
                f"{source.path}: two columns are called {usual[0]!r}. "
                f"Give the position of one, counted from 1, in rsus.columns.{axis}."
            )
    axes = {axis: stated[axis] for axis in "xy" if axis in stated}
    if "wkt" in stated or len(axes) == 2:
        positions, basis = [{"wkt": stated["wkt"]} if "wkt" in stated else axes], "settings"
    else:
        guesses = _guesses(header, cells, settings)
        if axes:  # the other one by its usual name, or as it would have been
            usual_axes = {axis: at for axis in "xy" for at in named_columns(header, PLACE_NAMES[axis])[:1]}
            guesses = [each | axes for each in [usual_axes, *guesses] if {*each, *axes} == {"x", "y"}]
        positions = [each for each in guesses if len(set(each.values())) == len(each)]
        basis = "names" if positions and _are_named(header, positions[0]) else "values"
    return SiteList(source, header, cells, _attributes(header, cells, stated), positions, basis)


def _are_named(header: Sequence[str], position: Position) -> bool:
    names = [header[at] for at in position.values()]
    if "wkt" in position:
        return bool(named_columns(names, PLACE_NAMES["wkt"]))
    return (
        names_degrees(*names) or bool(named_columns(names, PLACE_NAMES["x"])) or "x" in name_words(names[0])
    )


def from_geometry(
    source: Source, records: pd.DataFrame, points: Points, frame: Frame | None, settings: RsuSettings
) -> SiteList:
    """Places that the format itself locates. `rsus.columns` can still name other coordinates."""
    header, cells = as_cells(records.assign(geometry_x=points[0], geometry_y=points[1]))
    stated = _stated(header, source, settings)
    own = {axis: stated.get(axis, header.index(f"geometry_{axis}")) for axis in "xy"}
    position = {"wkt": stated["wkt"]} if "wkt" in stated else own
    basis = "settings" if stated.keys() & PLACE_NAMES.keys() else "geometry"
    return SiteList(source, header, cells, _attributes(header, cells, stated), [position], basis, frame)


def wanted_rows(sites: SiteList, settings: RsuSettings) -> np.ndarray:
    """Which rows have one of the wanted values in each column of `where`."""
    chosen = np.ones(len(sites.cells), bool)
    for name, wanted in settings.where.items():
        key = int(name) if name.isdecimal() and name not in sites.header and int(name) else name
        cells = sites.cells[column_named(key, sites.header, sites.source.path, "rsus.where")]
        texts = [value.strip().casefold() for value in wanted if isinstance(value, str)]
        numbers = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
        chosen &= (
            cells.str.casefold().isin(texts) | numbers.isin([v for v in wanted if not isinstance(v, str)])
        ).to_numpy()
        if not chosen.any():
            usual = ", ".join(map(repr, cells.value_counts().index[:6]))[:200]
            raise InputError(f"{sites.source.path}: no row passes rsus.where. Column {name!r} holds {usual}.")
    return chosen
