"""Reading a list of sites from each kind of file."""

import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from fogplan.errors import InputError
from fogplan.files.paths import arrow_file
from fogplan.files.text import MAX_TEXT_BYTES, decode, marked_encoding
from fogplan.ingest import osm
from fogplan.ingest.archives import first_bytes, head
from fogplan.ingest.cells import Source, as_cells
from fogplan.ingest.columns import known_names, plain_name
from fogplan.ingest.frames import DEGREES, Frame
from fogplan.ingest.gis import is_geojson, is_geoparquet, is_gis_file, json_document, read_layer
from fogplan.ingest.network import Network, read_lanes
from fogplan.ingest.safe_xml import is_xml
from fogplan.ingest.shape_tables import is_shape_table
from fogplan.ingest.site_lists.table import RSU_NAMES, SiteList, from_geometry, from_table
from fogplan.ingest.sumo_shapes import is_true, read_shape_file
from fogplan.ingest.tables import (
    SAMPLE_LINES,
    Heading,
    Row,
    WrongKind,
    find_heading,
    find_separator,
    is_workbook,
    sheet_rows,
    split_rows,
    tabulate,
)
from fogplan.settings.places import RsuSettings

_OPENCELLID = "radio mcc net area cell unit lon lat range samples changeable created updated averageSignal"
_RADIOS = {"GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT"}
_DECIMAL = r"-?\d{1,7}\.\d+"
# How open data portals put a position into one cell: as a pair, a multipoint of one, or GeoJSON.
_OTHER_POINT = re.compile(
    rf'(?<![^";|\t\n])[(\[]?{_DECIMAL}, ?{_DECIMAL}[)\]]?(?![^";|\t\n])'
    rf"|MULTIPOINT ?\(\(?{_DECIMAL} {_DECIMAL}\)?\)"
    rf"|\{{[a-zA-Z\"':, ]+[(\[]+{_DECIMAL}, ?{_DECIMAL}[)\],]+[a-zA-Z\"':, ]*\}}"
)
_ROWS_AT_ONCE = 50_000
_USUAL_TAGS = 30


def read_site_list(
    path: Path, settings: RsuSettings, network: Network | None, usual_layer: str = "waypoints"
) -> SiteList:
    is_json = path.suffix.lower() == ".json" and is_gis_file(path)
    if is_json and not is_geojson(document := json_document(path, settings.encoding)):
        return _from_json(path, document, settings)
    if is_gis_file(path) or is_geoparquet(path):
        return _from_layer(path, settings, usual_layer)
    if is_workbook(path):
        rows = sheet_rows(path, settings.layer, "Name one of them in rsus.layer.")
        return _from_rows(Source(path, "row"), rows, settings)
    if first_bytes(path, 4) == b"PAR1":
        return _from_parquet(path, settings)
    if (stops := _gtfs_stops(path)) is not None:
        return _from_text(path, stops, settings)
    if osm.is_osm(path):
        return _from_osm(path, settings)
    if is_xml(path):
        return from_pois(path, settings, network)
    if not is_shape_table(path):
        return _from_text(path, head(path, MAX_TEXT_BYTES + 1), settings)
    with suppress(InputError):  # beside its outline, a row may have a point
        if (sites := _from_text(path, head(path, MAX_TEXT_BYTES + 1), settings)).positions:
            return sites
    return _from_layer(path, settings, usual_layer)


def _from_layer(path: Path, settings: RsuSettings, usual_layer: str) -> SiteList:
    layer = read_layer(
        path, layer=settings.layer, encoding=settings.encoding, section="rsus", usual_name=usual_layer
    )
    return from_shapes(Source(path, "feature"), layer.attributes, layer.shapes, layer.frame, settings)


def _gtfs_stops(path: Path) -> bytes | None:
    """The `stops.txt` of a zipped feed."""
    try:
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                if PurePosixPath(name).name == "stops.txt":
                    with archive.open(name) as stops:
                        return stops.read(MAX_TEXT_BYTES + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        pass  # no archive, or one whose damage the general reader reports
    return None


def _from_text(path: Path, data: bytes, settings: RsuSettings) -> SiteList:
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path}: over {MAX_TEXT_BYTES >> 20} MB, too large for an RSU list. Cut it to the region."
        )
    encoding, mark = marked_encoding(data, settings.encoding)
    text = decode(data[mark:], encoding, path)
    with suppress(InputError):
        if (sites := _from_lines(path, text.split("\n"), settings)).positions:
            return sites
    as_wkt, points = _OTHER_POINT.subn(
        lambda point: "POINT ({} {})".format(*re.findall(_DECIMAL, point[0])), text
    )
    if points > text.count("\n") / 4:
        with suppress(InputError):
            return _from_lines(path, as_wkt.split("\n"), settings)
    return _from_lines(path, text.split("\n"), settings)


def _from_lines(path: Path, lines: list[str], settings: RsuSettings) -> SiteList:
    separator, _ = find_separator(lines, path)
    return _from_rows(Source(path), split_rows(lines, separator, path), settings, separator == " ")


def _known_header(rows: list[list[str]]) -> list[str]:
    """OpenCellID's exports for a country come without their header."""
    names, width = _OPENCELLID.split(), len(rows[0])
    is_cells = width >= len(names) and any(row[0] in _RADIOS and not any(row[len(names) :]) for row in rows)
    return ((names if is_cells else []) + [""] * width)[:width]


def _heading(rows: list[Row], settings: RsuSettings, path: Path, spaced: bool) -> Heading:
    """A purchase of bus lines, or of nothing, has no row with coordinates."""
    try:
        return find_heading(rows, known_names(RSU_NAMES, settings.columns), path, spaced=spaced)
    except WrongKind:
        for line, names in rows:
            if {"name", "kind"} <= set(map(plain_name, names)):
                return Heading(names, line + 1, [cells for below, cells in rows if below > line])
        raise


def _from_rows(source: Source, rows: Iterable[Row], settings: RsuSettings, spaced: bool = False) -> SiteList:
    path, rows = source.path, iter(rows)
    first = list(islice(rows, SAMPLE_LINES))
    heading = _heading(first, settings, path, spaced)
    header = heading.names if any(heading.names) else _known_header(heading.examples)
    first = [row for row in first if row[0] >= heading.first_line]
    positions = from_table(source, header, tabulate(first, heading, 0, path), settings).positions
    needed = 1 + max(positions[0].values()) if positions else 0
    # A country's masts are too many to hold as Python strings all at once.
    batches = chain([first], iter(lambda: list(islice(rows, _ROWS_AT_ONCE)), []))
    cells = pd.concat(tabulate(batch, heading, needed, path) for batch in batches)
    return from_table(source, header, cells, settings)


def from_records(source: Source, records: pd.DataFrame, settings: RsuSettings) -> SiteList:
    return from_table(source, *as_cells(records.set_axis(np.arange(len(records)) + 1)), settings)


def _from_parquet(path: Path, settings: RsuSettings) -> SiteList:
    try:
        with arrow_file(path) as file:
            table = pq.read_table(file)
        plain = [at for at, field in enumerate(table.schema) if not pa.types.is_nested(field.type)]
        records = table.select(plain).to_pandas(ignore_metadata=True)
    except (pa.ArrowException, OSError, ValueError):
        raise InputError(f"{path}: the Parquet file is truncated or damaged. Get it again.") from None
    return from_records(Source(path, "row"), records, settings)


def _records_in(document: Any, depth: int = 4) -> list[dict]:
    """The longest list of objects, which an API's answer may wrap in others."""
    if isinstance(document, list):
        return document if all(isinstance(record, dict) for record in document) else []
    inner = document.values() if isinstance(document, dict) and depth else ()
    return max((_records_in(value, depth - 1) for value in inner), key=len, default=[])


def _from_json(path: Path, document: Any, settings: RsuSettings) -> SiteList:
    if not (records := _records_in(document)):
        raise InputError(f"{path}: neither GeoJSON nor a list of records. Is it the right file?")
    return from_records(Source(path, "record"), pd.json_normalize(records, max_level=4), settings)


def from_shapes(
    source: Source, attributes: pd.DataFrame, shapes: np.ndarray, frame: Frame | None, settings: RsuSettings
) -> SiteList:
    """Each point of a multipoint is a site. A building or a mast's outline stands for its centre."""
    shapes = np.where(shapely.is_missing(shapes) | shapely.is_empty(shapes), shapely.Point(), shapes)
    parts, feature = shapely.get_parts(shapes, return_index=True)
    centres = np.where(shapely.is_empty(parts), None, shapely.centroid(parts))
    records = attributes.iloc[feature].set_axis(feature + 1)
    return from_geometry(source, records, (shapely.get_x(centres), shapely.get_y(centres)), frame, settings)


def _from_osm(path: Path, settings: RsuSettings) -> SiteList:
    """Tags are the columns. A map has thousands, so only the usual ones and those asked for are kept."""
    extract = osm.open_extract(path)
    if not settings.where and extract.has("way", "highway"):
        raise InputError(
            f"{path}: is a map of streets, not a list of sites. Choose the sites by their tags, as in "
            'rsus.where = { highway = "traffic_signals" }.'
        )
    if not (features := osm.read_nodes(extract) + osm.read_outlines(extract, list(settings.where), bool)):
        raise InputError(f"{path}: holds no node with a tag. Is it the right file?")
    asked = known_names(RSU_NAMES, settings.columns) | set(map(plain_name, settings.where))
    counted = Counter(key for feature in features for key in feature.tags).most_common()
    keys = [key for rank, (key, _) in enumerate(counted) if rank < _USUAL_TAGS or plain_name(key) in asked]
    records = pd.DataFrame({key: [feature.tags.get(key) for feature in features] for key in keys})
    records["name"] = [feature.tags.get("name") or feature.name for feature in features]
    records["osm_id"] = [feature.name for feature in features]
    centres = shapely.centroid(np.array([feature.shape for feature in features], object))
    return from_shapes(Source(path, "element"), records, centres, DEGREES, settings)


_OF_THE_ICON = ("width", "height")


def _beside(line: shapely.LineString, along: float, left_m: float) -> np.ndarray:
    """The point at a share of the line's length, moved to its left."""
    step = 0.01 / max(line.length, 0.01)
    shares = np.clip([along - step, along, along + step], 0, 1)
    before, point, after = shapely.get_coordinates(
        shapely.line_interpolate_point(line, shares, normalized=True)
    )
    east, north = (after - before) / max(np.hypot(*(after - before)), 1e-9)
    return point + left_m * np.array([-north, east])


def _on_lanes(source: Source, given: pd.DataFrame, network: Network | None) -> np.ndarray:
    """As SUMO reads them: a negative `pos` counts from the lane's end."""
    if network is None:
        source.refuse(given["lane"], given["lane"] != "", "is a lane, but there is no network. Add one.")
    lanes = read_lanes(network, set(given["lane"])) if network else {}
    source.refuse(given["lane"], ~given["lane"].isin(list(lanes)), "is no lane of the network.")
    lines, lengths_m = zip(*(lanes[lane] for lane in given["lane"]), strict=True)
    position_m, left_m = (np.nan_to_num(source.numbers(given[name])) for name in ("pos", "posLat"))
    along = position_m / np.maximum(lengths_m, 0.01) + (position_m < 0)
    return np.array(list(map(_beside, lines, along, left_m)))


def from_pois(path: Path, settings: RsuSettings, network: Network | None) -> SiteList:
    """Their attributes and their <param> children count as columns."""
    file, source = read_shape_file(path, "poi"), Source(path)
    if not file.shapes:
        raise InputError(f"{path}: holds no <poi>. Give a SUMO additional file with points of interest.")
    lines = [poi.element.line for poi in file.shapes]
    own = pd.DataFrame([poi.element.attributes for poi in file.shapes], index=lines)
    given = own.reindex(columns=["id", "x", "y", "lon", "lat", "geo", "lane", "pos", "posLat"])
    given = given.astype(str).fillna("")
    metres, degrees = (
        np.array([source.numbers(given[name]) for name in pair]) for pair in ("xy", ("lon", "lat"))
    )
    is_geo = np.array([is_true(flag) for flag in given["geo"]]) & ~np.isnan(metres[0])
    degrees[:, is_geo], metres[:, is_geo] = metres[:, is_geo], np.nan

    frame = next(iter(file.frames(network)), None)
    if (on_lane := np.isnan(metres[0]) & ~is_geo & (given["lane"] != "").to_numpy()).any():
        points = _on_lanes(source, given[on_lane], network)
        assert network is not None and frame is not None
        metres[:, on_lane] = frame.unproject(*network.location.to_run(*points.T), network.crs)
    in_degrees = np.isnan(metres[0])
    x, y = np.where(in_degrees, degrees, metres)
    source.refuse(given["id"], np.isnan(x + y), "has no position. Give it x and y, lon and lat, or a lane.")
    if in_degrees.all():
        frame = DEGREES
    elif frame is None or frame.crs is None:
        source.refuse(given["id"], in_degrees, "is in degrees, unlike the others. Use one frame.")
    elif in_degrees.any():
        x[in_degrees], y[in_degrees] = frame.unproject(x[in_degrees], y[in_degrees], DEGREES.crs)

    rows = [
        poi.params | {key: value for key, value in poi.element.attributes.items() if key not in _OF_THE_ICON}
        for poi in file.shapes
    ]
    for row in rows:
        if row.get("type", "").startswith("fog."):  # as `fogplan export` writes them
            row["kind"] = row["type"].removeprefix("fog.")
    return from_geometry(source, pd.DataFrame(rows, index=lines), (x, y), frame, settings)
