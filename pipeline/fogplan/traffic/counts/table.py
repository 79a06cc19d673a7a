"""Traffic counts as a city publishes them, or as SUMO's edgeData, brought into one long table."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from sumolib.miscutils import parseTime

from fogplan.errors import InputError
from fogplan.files.text import MAX_TEXT_BYTES, decode, marked_encoding
from fogplan.ingest.archives import head
from fogplan.ingest.cells import Source, as_text, is_missing, is_number, is_point, mostly
from fogplan.ingest.columns import find_positions, list_columns, plain_name
from fogplan.ingest.frames import DEGREES, Frame, could_be_degrees, named_frame
from fogplan.ingest.gis import is_geoparquet, is_gis_file, read_layer
from fogplan.ingest.network import Network
from fogplan.ingest.safe_xml import bad_element, elements, is_xml
from fogplan.ingest.tables import Heading, Row, is_workbook, sheet_rows, split_rows, tabulate
from fogplan.notes import Notes
from fogplan.traffic.counts.columns import (
    BOTH,
    NOT_MOTOR,
    Values,
    find_roles,
    find_values,
    read_directions,
    speaks_of_traffic,
)
from fogplan.traffic.counts.periods import read_periods

SETTING = "traffic.generate.counts"
_TITLE_LINES = 50
_HEAD_BYTES = 1 << 16
_LARGEST_LAYER_TO_TRY = 20 << 20
_PAIR = r"[(\[]?(-?\d+\.\d+), ?(-?\d+\.\d+)[)\]]?"
_PLACE = ["edge", "x", "y"]


class UnplacedCounts(InputError):
    """Counts whose counters have no place. Another file may give those."""


@dataclass(frozen=True)
class _Table:
    """`cells` is text, in columns numbered from 0. A GIS layer has `points` in a `frame` of its own."""

    source: Source
    header: list[str]
    cells: pd.DataFrame
    points: np.ndarray | None = None
    frame: Frame | None = None


def _likeness(cells: list[str]) -> int:
    """How much a row looks like the header."""
    roles = find_roles(cells)
    return len(roles) + bool(roles and find_values(cells, roles))


def _below_header(source: Source, rows: Iterable[Row]) -> _Table:
    rows = list(rows)
    line, header = max(rows[:_TITLE_LINES], key=lambda row: _likeness(row[1]), default=(0, []))
    if _likeness(header) < 2:
        raise InputError(
            f"{source.path}: found no header of a count table, such as lon,lat,direction,begin,end,count."
        )
    body = [row for row in rows if row[0] > line and sum(map(bool, row[1])) > 1]  # the others are remarks
    return _Table(source, header, tabulate(body, Heading(header, line + 1, []), 0, source.path))


def _text_table(path: Path, data: bytes) -> _Table:
    encoding, mark = marked_encoding(data)
    lines = decode(data[mark:], encoding, path).split("\n")

    def likeness(separator: str) -> int:
        best = 0
        with suppress(InputError):  # under a wrong separator, a quote may look unclosed
            for _, cells in split_rows(lines[:_TITLE_LINES], separator, path):
                best = max(best, _likeness(cells))
        return best

    return _below_header(Source(path), split_rows(lines, max(",;\t| ", key=likeness), path))


def _middles(shapes: np.ndarray) -> np.ndarray:
    """A counted stretch of road stands for the point halfway along it."""
    is_line = shapely.get_dimensions(shapes) == 1
    points = shapely.centroid(shapes)
    points[is_line] = shapely.line_interpolate_point(shapes[is_line], 0.5, normalized=True)
    points[shapely.is_empty(points)] = None
    return np.array([shapely.get_x(points), shapely.get_y(points)])


def _open_table(path: Path) -> _Table:
    if is_gis_file(path) or is_geoparquet(path):
        layer = read_layer(path, layer=None, encoding=None, section=SETTING, usual_name="count")
        given = layer.attributes.astype(object)
        cells = given.where(given.notna(), None).map(as_text).astype(str)
        cells = cells.set_axis(range(cells.shape[1]), axis=1).set_axis(range(1, len(cells) + 1))
        header = [str(name) for name in given.columns]
        return _Table(Source(path, "feature"), header, cells, _middles(layer.shapes), layer.frame)
    if is_workbook(path):
        return _below_header(
            Source(path, "row"), sheet_rows(path, None, "Keep only the one with the counts.")
        )
    if len(data := head(path, MAX_TEXT_BYTES + 1)) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: over {MAX_TEXT_BYTES >> 20} MB. Keep only a typical week of the counts.")
    return _text_table(path, data)


def _is_edge_data(path: Path) -> bool:
    if is_gis_file(path) or is_workbook(path) or not is_xml(path):
        return False
    first = list(islice(elements(path), 50))
    return any(each.tag == "interval" for each in first) and any(
        each.tag in ("edge", "lane") and each.attributes.keys() & {"entered", "count"} for each in first
    )


def is_count_table(path: Path) -> bool:
    """Whether a file holds traffic counts. Of a text file only the start is read."""
    try:
        if _is_edge_data(path):
            return True
        if is_gis_file(path) or is_workbook(path):
            if path.stat().st_size > _LARGEST_LAYER_TO_TRY:
                return False
            table = _open_table(path)
        else:
            start = head(path, _HEAD_BYTES)
            whole_lines = start[: start.rfind(b"\n") // 4 * 4] if len(start) == _HEAD_BYTES else start
            table = _text_table(
                path,
                whole_lines[: whole_lines.rfind(b"\n") + 1]
                if b'"' in start and len(start) == _HEAD_BYTES
                else whole_lines,
            )
    except (InputError, OSError):
        return False
    roles = find_roles(table.header)
    values = find_values(table.header, roles)
    # Prose and a row of data may look like a header, with their numbers for hours.
    has_header = not any(is_point(name) or re.fullmatch(r"-?\d+\.\d{3,}", name) for name in table.header)
    has_numbers = any(mostly(table.cells[at], is_number) for each in values for at in each.columns)
    has_places = table.points is not None or bool(roles.keys() & {"counter", "edge", "street", "x", "wkt"})
    has_places = has_places or bool(has_numbers and find_positions(table.header, table.cells))
    return has_header and has_numbers and has_places and speaks_of_traffic(table.header, roles, values)


def _edge_data(path: Path) -> pd.DataFrame:
    """A vehicle that departs on an edge has passed its counter too."""
    rows, span_s, edge = [], None, ""
    for element in elements(path, {"interval", "edge", "lane"}):
        given = element.attributes
        try:
            if element.tag == "interval":
                span_s = float(parseTime(given["begin"])), float(parseTime(given["end"]))
                if not 0 <= span_s[0] < span_s[1] < np.inf:
                    raise ValueError("it must end after it begins")
                continue
            edge = given["id"] if element.tag == "edge" else edge
            if span_s and (count := given.get("entered", given.get("count"))):
                if not 0 <= (vehicles := float(count) + float(given.get("departed", 0))) < np.inf:
                    raise ValueError(f"{count} is no number of vehicles")
                rows.append((edge, *span_s, vehicles))
        except (KeyError, ValueError) as error:
            raise bad_element(path, element, error) from None
        except TypeError:
            raise bad_element(path, element, ValueError("a time is neither seconds nor h:m:s")) from None
    if not rows:
        raise InputError(
            f'{path}: holds no count. Give edgeData: <edge id="…" entered="…"/> in an <interval>.'
        )
    counts = pd.DataFrame(rows, columns=["edge", "begin_s", "end_s", "vehicles"])
    counts = counts.groupby(["edge", "begin_s", "end_s"], as_index=False, sort=False).sum()  # over lanes
    return counts.assign(counter=counts["edge"], x=np.nan, y=np.nan, street="", way="", bearing=np.nan)


def _written_points(table: _Table) -> Iterator[np.ndarray]:
    """Each way to read the coordinates, the likeliest first."""
    if table.points is not None:
        yield table.points
        return
    cells, source = table.cells, table.source
    for position in find_positions(table.header, cells):
        if "x" in position:
            yield np.array([source.numbers(cells[position[axis]]) for axis in "xy"])
    for at in cells:
        sample = cells[at].head(200)
        if sample.str.fullmatch(_PAIR).mean() > 0.5:
            yield cells[at].str.extract(_PAIR).astype(float).to_numpy().T
        elif sample.str.match(r"(?i)(multi)?(point|linestring)").mean() > 0.5:
            row, texts = pd.factorize(cells[at])
            yield _middles(shapely.from_wkt(texts.to_numpy(object), on_invalid="ignore"))[:, row]


def _positions(table: _Table, network: Network, frame_name: str | None) -> np.ndarray | None:
    """In the run's frame. Of the ways to read them, the first that puts a counter on the map is taken."""
    path, location, tried = table.source.path, network.location, False
    near = network.extent.buffer(100)
    for points in _written_points(table):
        if not (given := np.isfinite(points).all(axis=0)).any():
            continue
        if frame_name or table.frame:
            frame = named_frame(frame_name, location, SETTING) if frame_name else table.frame
        elif network.crs and could_be_degrees(*points[:, given]):
            frame = DEGREES
        else:
            frame = Frame(network.crs)
        assert frame is not None
        if (frame.crs is None) != (network.crs is None):
            raise InputError(
                f"{path}: only one of the counts and the network is tied to a place on Earth. "
                f"Check traffic.crs and {SETTING}_frame."
            )
        tried = True
        for x, y in (points, points[::-1]) if frame == DEGREES else (points,):
            placed = np.array(frame.project(x, y, network.crs))
            if shapely.intersects_xy(near, *placed).any():
                return np.where(np.isfinite(placed), placed, np.nan)
    if tried:
        raise InputError(
            f"{path}: no counter lies on the map. Check that they are of the same town; if the coordinates "
            f'are not degrees, name their frame, as in {SETTING}_frame = "EPSG:25832".'
        )
    return None


def _vehicles(table: _Table, values: Values, notes: Notes) -> np.ndarray:
    """NaN where nothing was counted. `12.345` and `12,345` are thousands: nobody counts in thousandths."""
    columns = []
    for at in values.columns:
        cells = table.cells[at]
        marked = cells[cells.str.contains("[.,]") & ~is_missing(cells)]
        if marked.str.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+").all():
            cells = cells.str.replace("[.,]", "", regex=True)
        columns.append(table.source.numbers(cells))
    numbers = np.where(np.array(columns) >= 0, columns, np.nan)  # detectors report a fault as -1
    missing = np.isnan(numbers).all(axis=0)
    if values.bearing is None:  # a street has only two of the four directions
        notes.count("empty or negative counts skipped", missing.sum())
    return np.where(missing, np.nan, np.nansum(numbers, axis=0))


def _directions(table: _Table, roles: dict[str, int]) -> pd.DataFrame:
    """`bearing` where it is known. Else `way` is `BOTH`, the table's own word, or empty."""
    bearing, way = pd.Series(np.nan, table.cells.index), pd.Series("", table.cells.index, object)
    for role in filter(roles.__contains__, ("direction", "bearing")):
        cells = table.cells[roles[role]].str.removesuffix("°")
        cells = cells.mask(is_missing(cells), "")
        known = read_directions([*cells.unique(), *["360"] * (role == "bearing")], table.header[roles[role]])
        degrees = cells.map({label: each for label, each in known.items() if isinstance(each, float)})
        words = cells.map({label: each for label, each in known.items() if isinstance(each, str) and each})
        bearing, way = degrees.astype(float).fillna(bearing), words.astype(object).fillna(way)
    return pd.DataFrame(
        {"bearing": bearing.mask(way == BOTH), "way": way.mask(bearing.notna() & (way != BOTH), "")}
    )


def _motor_rows(table: _Table, roles: dict[str, int], notes: Notes) -> pd.Series:
    """Where each class of vehicle has a row: that of all vehicles, or else those of motor vehicles."""
    if "vehicle_class" not in roles:
        return pd.Series(True, table.cells.index)
    kind = table.cells[roles["vehicle_class"]].str.casefold()
    is_total = kind.str.match(r"(all|total|gesamt|kfz|tous)\b")
    kept = is_total if is_total.any() else ~kind.str.contains(NOT_MOTOR.pattern)
    notes.count("count rows of single or unmotorised classes skipped", (~kept).sum())
    return kept


def _places(table: _Table, roles: dict[str, int], network: Network, frame_name: str | None) -> pd.DataFrame:
    def text(role: str) -> pd.Series:
        return table.cells[roles[role]] if role in roles else pd.Series("", table.cells.index, str)

    places = pd.DataFrame({role: text(role) for role in ("counter", "edge", "street")})
    places["counter"] = places["counter"].str.replace(r"^(\d+)[.,]0$", r"\1", regex=True)
    by_edge = places["edge"].isin(network.edges["edge"]).any()
    points = None if by_edge else _positions(table, network, frame_name)
    x, y = (np.nan, np.nan) if points is None else points
    places = places.assign(x=x, y=y, edge=places["edge"] if points is None else "")
    return places.join(_directions(table, roles))


def _named(rows: pd.DataFrame, table: _Table, roles: dict[str, int]) -> pd.Series:
    """A counter without a name of its own is called after its first row."""
    place = rows.groupby([*_PLACE, "way", "bearing"], dropna=False, sort=False).ngroup()
    first_row = rows.index.to_series().groupby(place).transform("first").astype(str)
    names = rows["counter"]
    if "counter" in roles and plain_name(table.header[roles["counter"]]) in ("id", "nr", "objectid"):
        numbers_rows = (
            names.is_unique and place.duplicated().any() and roles.keys() & {"begin", "date", "year"}
        )
        names = names.groupby(place).transform("first") if numbers_rows and rows["x"].notna().any() else names
    fallback = rows["edge"].mask(rows["edge"] == "", f"{table.source.unit} " + first_row)
    return names.mask(names == "", fallback)


def _long_table(table: _Table, network: Network, frame_name: str | None, notes: Notes) -> pd.DataFrame:
    """Without `vehicles` if the table only lists where the counters are."""
    path, roles = table.source.path, find_roles(table.header)
    if table.cells.empty:
        raise InputError(f"{path}: has no row below its header. Is it the right file?")
    rows = _places(table, roles, network, frame_name)
    rows["counter"] = _named(rows, table, roles)
    if not (values := find_values(table.header, roles)):
        return rows
    parts = [role for role in ("lane", "vehicle_class") if role in roles]
    rows["part"] = table.cells[[roles[role] for role in parts]].sum(axis=1) if parts else ""
    is_motor, long = _motor_rows(table, roles, notes), []
    periods = read_periods(table.source, table.header, table.cells, roles, rows["counter"], values, notes)
    for each, period in zip(values, periods, strict=True):
        own = rows.join(period).assign(vehicles=_vehicles(table, each, notes) * period["factor"])[is_motor]
        if each.bearing is not None:
            own = own.assign(bearing=each.bearing, way="")[own["vehicles"] > 0]
        long.append(own.dropna(subset=["vehicles", "begin_s"]))
    key = ["counter", *_PLACE, "street", "way", "bearing", "begin_s", "end_s"]
    usual = pd.concat(long).groupby([*key, "part"], dropna=False, sort=False)["vehicles"].mean()  # over days
    return usual.groupby(key, dropna=False, sort=False).sum().reset_index()  # over lanes and classes


def _has_place(rows: pd.DataFrame) -> pd.Series:
    return rows["x"].notna() | (rows["edge"] != "")


def read_counts(
    paths: Iterable[Path], network: Network, frame_name: str | None, notes: Notes
) -> pd.DataFrame:
    """A row for each counter, direction and period of the day. One file may give the places for another.

    The columns are `counter`; `edge`, or `x` and `y` with `street`, `bearing` and `way`; `begin_s`, `end_s`
    and `vehicles`.
    """
    tables, headers = {}, {}
    for path in paths:
        if not (is_gis_file(path) or is_workbook(path)) and is_xml(path):
            tables[path] = _edge_data(path)
        else:
            table = _open_table(path)
            tables[path], headers[path] = _long_table(table, network, frame_name, notes), table.header
    lists = {path: rows for path, rows in tables.items() if "vehicles" not in rows}
    counts = {path: rows for path, rows in tables.items() if path not in lists}
    unplaced = [path for path, rows in counts.items() if len(rows) and not _has_place(rows).any()]
    for path in lists if not unplaced else ():
        raise InputError(
            f"{path}: cannot tell which column holds the vehicles. Name it count, or aadt if it is for a "
            f"day. {list_columns(headers[path])}"
        )
    for path in unplaced:
        if not lists:
            raise UnplacedCounts(
                f"{path}: cannot tell where the counters are. Add the columns lon and lat, or edge; or add a "
                f"file that has them to {SETTING}. {list_columns(headers[path])}"
            )
        places = pd.concat(lists.values()).drop_duplicates("counter").set_index("counter")
        rows = counts[path]
        has_directions = (rows["way"] != "").any() or rows["bearing"].notna().any()
        taken = [*_PLACE, "street", *(() if has_directions else ("way", "bearing"))]
        rows[taken] = places.reindex(rows["counter"])[taken].set_axis(rows.index)
        counts[path] = rows.fillna({"edge": "", "street": "", "way": ""})
    joined = pd.concat(counts.values(), ignore_index=True)
    if joined.empty:
        raise InputError(f"{next(iter(counts))}: holds no count of motor vehicles. Is it the right file?")
    return joined
