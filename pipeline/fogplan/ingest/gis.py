"""GeoJSON, GeoPackage, Shapefile and their kin, as shapes with attributes.

A file is unpacked and checked to be what its name says before GDAL sees it: GDAL goes by content, and some
of its formats are lists of other files or addresses to open.
"""

import json
import re
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from fogplan.errors import InputError
from fogplan.files.paths import arrow_file, gdal_source
from fogplan.files.text import MAX_TEXT_BYTES, decode, marked_encoding
from fogplan.ingest.archives import first_bytes, head
from fogplan.ingest.frames import MAX_COORDINATE, WGS84, Frame, could_be_degrees, crs_name
from fogplan.ingest.guesses import Guess, SettingNeeded
from fogplan.ingest.safe_xml import check_xml, root_tag
from fogplan.ingest.shape_tables import is_shape_table, read_shape_table
from fogplan.ingest.tables import EmptyTable

FORMATS = "GeoJSON, GeoPackage, Shapefile, FlatGeobuf, GeoParquet, KML, GML or GPX"
_JSON = (".geojson", ".json", ".geojsonl", ".geojsons", ".topojson")
_XML_ROOTS = {".kml": "kml", ".gpx": "gpx", ".gml": "FeatureCollection|CityModel"}
_MAGIC = {".gpkg": b"SQLite", ".shp": b"\0\0\x27\x0a", ".fgb": b"fgb"}
_IN_ARCHIVES = (".geojson", ".kml", ".gml", *_MAGIC)
_STARTS_AS_GEOJSON = re.compile(rb'[^\w"{<]*\{.*?"type"\s*:\s*"Feature(Collection)?"', re.DOTALL)
_MAX_UNPACKED_BYTES = 16 * MAX_TEXT_BYTES


def _suffix(path: Path) -> str:
    """A text format may be compressed as well. GeoJSON goes by many names, even `.csv.gz`."""
    suffix = path.suffix.lower()
    inner = Path(path.stem).suffix.lower()
    if suffix in (".gz", ".bz2", ".xz", ".zst") and inner in (*_JSON, *_XML_ROOTS):
        return inner
    if suffix not in (*_JSON, *_XML_ROOTS, *_MAGIC, ".kmz"):
        with suppress(InputError):
            if _STARTS_AS_GEOJSON.match(head(path, 1 << 16).replace(b"\0", b"")):
                return ".geojson"
    return suffix


def archive_members(path: Path) -> dict[str, PurePosixPath]:
    """The GIS files in a zip or KMZ archive, each by its name without the suffix."""
    if path.suffix.lower() not in (".zip", ".kmz") or not zipfile.is_zipfile(path):
        return {}
    try:
        with zipfile.ZipFile(path) as archive:
            members = [PurePosixPath(name) for name in archive.namelist() if "__MACOSX" not in name]
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(f"{path}: the archive is truncated or damaged. Get the file again.") from None
    if any(member.name == "stops.txt" for member in members):  # a GTFS feed may hold zones as GeoJSON
        return {}
    members = [member for member in members if member.suffix.lower() in _IN_ARCHIVES]
    if _suffix(path) == ".kmz" and members[1:]:  # doc.kml then only links to the layers
        members = [member for member in members if member.name != "doc.kml"]
    stems = [member.stem for member in members]
    return {member.stem if stems.count(member.stem) == 1 else str(member): member for member in members}


def is_gis_file(path: Path) -> bool:
    """By its name, as GIS programs tell. What Overpass writes is JSON too, but no GIS format."""
    if _suffix(path) in _JSON:
        return not (path.is_file() and is_overpass_json(path))
    return _suffix(path) in (".kmz", *_XML_ROOTS, *_MAGIC) or bool(archive_members(path))


def has_layers(path: Path) -> bool:
    """Whether `read_layer` reads it."""
    return is_gis_file(path) or is_geoparquet(path) or is_shape_table(path)


def is_overpass_json(path: Path) -> bool:
    start = head(path, 4096).replace(b"\0", b"")
    return (
        bool(re.match(rb'[^\w"\[<]*\{.*?"elements"\s*:\s*\[', start, re.DOTALL))
        and b'"features"' not in start
    )


def _content(path: Path) -> bytes:
    if len(data := head(path, MAX_TEXT_BYTES + 1)) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path}: over {MAX_TEXT_BYTES >> 20} MB. Cut it to the region, or save it as a GeoPackage."
        )
    return data


def json_document(path: Path, encoding: str | None = None) -> Any:
    """Python's parser is the one that names the line of a mistake. A value on each line gives a list."""
    data = _content(path)
    encoding, mark = marked_encoding(data, encoding)
    text, blank = decode(data[mark:], encoding, path), re.compile(r"[\s\x1e]*")
    values: list[Any] = []
    decoder, end = json.JSONDecoder(), 0
    try:
        while (start := blank.match(text, end).end()) < len(text) or not values:  # type: ignore[union-attr]
            value, end = decoder.raw_decode(text, start)
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: broken JSON: {error.msg}. Mend or replace it."
        ) from None
    except (RecursionError, ValueError):
        return None
    return values if values[1:] else values[0]


def is_geojson(document: Any) -> bool:
    """Or ArcGIS's own JSON, or a list of GeoJSON features."""
    if isinstance(document, list):
        return bool(document) and isinstance(document[0], dict) and document[0].get("type") == "Feature"
    return isinstance(document, dict) and (
        isinstance(document.get("type"), str) or "geometryType" in document
    )


def _geojson(path: Path, encoding: str | None) -> bytes:
    """As UTF-8, which alone GDAL reads."""
    if not is_geojson(document := json_document(path, encoding)):
        raise InputError(f"{path}: not GeoJSON. Is it the right file?")
    if isinstance(document, list):
        document = {"type": "FeatureCollection", "features": document}
    if isinstance(crs := document.get("crs"), dict) and str(crs.get("type")).lower() in ("link", "url"):
        raise InputError(f'{path}: its "crs" is a link, which is not followed. Remove it, and set frame.')
    features = document.get("features") if "type" in document else None
    for number, feature in enumerate(features if isinstance(features, list) else [], 1):
        if not isinstance(feature, dict) or feature.get("type") != "Feature":  # GDAL would skip it in silence
            raise InputError(f'{path}, feature {number}: its "type" must be "Feature". Mend or remove it.')
    first = {key: document[key] for key in ("type", "geometryType") if key in document}  # GDAL looks there
    return json.dumps(first | document).encode()


def _xml_as_utf8(path: Path) -> bytes:
    """GDAL reads no UTF-16."""
    encoding, mark = marked_encoding(data := _content(path))
    if encoding in (None, "utf-8"):
        return data
    return re.sub(r"^<\?xml.*?\?>", "", decode(data[mark:], encoding, path)).lstrip().encode()


@contextmanager
def extracted(path: Path, member: PurePosixPath) -> Iterator[Path]:
    """A file of an archive, with those that differ from it only in their suffix."""
    with tempfile.TemporaryDirectory(prefix="fogplan-") as folder:
        copy = Path(folder, "data" + member.suffix.lower())
        try:
            with zipfile.ZipFile(path) as archive:
                named = {PurePosixPath(part.filename): part for part in archive.infolist()}
                parts = {
                    name.suffix.lower(): part
                    for name, part in named.items()
                    if (name.parent, name.stem) == (member.parent, member.stem) and name.suffix[1:].isalnum()
                }
                if sum(part.file_size for part in parts.values()) > _MAX_UNPACKED_BYTES:
                    raise InputError(
                        f"{path}: unpacks to over {_MAX_UNPACKED_BYTES >> 30} GB. Unpack it first."
                    )
                for suffix, part in parts.items():
                    with archive.open(part) as source, copy.with_suffix(suffix).open("wb") as target:
                        shutil.copyfileobj(source, target)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
            raise InputError(
                f"{path}: the archive is damaged or cannot be opened. Unpack it first."
            ) from None
        try:
            yield copy
        except InputError as error:
            raise InputError(str(error).replace(str(copy), f"{path}, {member}")) from None


@contextmanager
def dataset(path: Path, encoding: str | None) -> Iterator[Path | bytes]:
    """What to give GDAL. Text goes as bytes, so that GDAL neither reads nor writes a file beside it."""
    suffix = _suffix(path)
    if suffix in _JSON:
        yield _geojson(path, encoding)
    elif suffix in _XML_ROOTS and re.fullmatch(rf"(\w+:)?({_XML_ROOTS[suffix]})", root_tag(path)):
        check_xml(path)
        # GDAL would fetch the schema from the address that a GML file gives.
        yield _xml_as_utf8(path).replace(b"schemaLocation", b"schemaAddress")
    elif first_bytes(path, 8).startswith(_MAGIC.get(suffix, ())):
        with gdal_source(path) as source:
            yield source
    else:
        raise InputError(f"{path}: not a {FORMATS} file.")


@dataclass(frozen=True)
class Layer:
    shapes: np.ndarray  # None where a feature has no geometry
    attributes: pd.DataFrame
    frame: Frame | None  # None where the file does not say


def polygon_parts(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The single polygons within `shapes`, and the shape that each comes from."""
    parts, origin = shapely.get_parts(shapes, return_index=True)
    parts, inner = shapely.get_parts(parts, return_index=True)  # a collection may hold multipolygons
    has_area = shapely.area(parts) > 0
    return parts[has_area], origin[inner][has_area]


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (
        RuntimeError,
        ValueError,
        LookupError,
        TypeError,
        OSError,
        shapely.errors.ShapelyError,
        pa.ArrowException,
    ) as error:
        reason = "" if "/vsimem" in str(error) else f" ({str(error).split(';')[0].rstrip('.')[:200]})"
        raise InputError(f"{path}: cannot be read as GIS data{reason}. Export it again.") from None


def _names(source: Path | bytes) -> list[str]:
    import pyogrio

    return [name for name, geometry in pyogrio.list_layers(source) if geometry is not None]


def layer_names(path: Path) -> list[str]:
    """The layers that can hold geometry. Of an archive with several files, these."""
    if not is_gis_file(path) or _suffix(path) in _JSON:
        return [path.stem]
    if len(members := archive_members(path)) > 1:
        return list(members)
    if members:
        with extracted(path, *members.values()) as file:
            return list(members) if file.suffix == ".shp" else layer_names(file)
    with dataset(path, None) as source, _explained(path):
        names = _names(source)
    return [path.stem] if len(names) == 1 else names


def _choose(path: Path, names: Sequence[str], layer: str | None, section: str, usual: str | None) -> str:
    if not names:
        raise InputError(f"{path}: holds no geometry. Is it the right file?")
    if layer is not None and layer in names:
        return layer
    for likely in (names, [name for name in names if usual and usual in name.lower()]):
        if layer in (None, path.stem) and len(likely) == 1:
            return likely[0]
    raise SettingNeeded(
        f"{path}: has the layers {', '.join(names)}. Name one of them in {section}.layer.",
        Guess(f"{section}.layer", names[0], "the first layer", tuple(names[1:])),
    )


def _layer(path: Path, shapes: np.ndarray, attributes: pd.DataFrame, stated_crs: str | None) -> Layer:
    points = shapely.get_coordinates(shapes)
    if not len(points):
        problem = InputError if len(shapes) else EmptyTable
        raise problem(f"{path}: holds no geometry. Is it the right file?")
    if not (np.abs(points) < MAX_COORDINATE).all():
        raise InputError(
            f"{path}: a coordinate is not a number, or far too large. Mend or remove its feature."
        )
    crs = crs_name(stated_crs, path) if stated_crs and "Undefined" not in stated_crs else None
    if crs == WGS84 and not could_be_degrees(*points.T):  # GeoJSON written in metres
        crs = None
    return Layer(shapes, attributes, Frame(crs) if crs else None)


def is_geoparquet(path: Path) -> bool:
    if first_bytes(path, 4) != b"PAR1":
        return False
    with _explained(path), arrow_file(path) as file:
        return b"geo" in (pq.read_schema(file).metadata or {})


def _geoparquet(path: Path) -> Layer:
    """The GDAL that comes with pyogrio has no Parquet driver."""
    with _explained(path), arrow_file(path) as file:
        table = pq.read_table(file)
        about = json.loads(table.schema.metadata[b"geo"])
        crs = about["columns"][about["primary_column"]].get("crs", WGS84)
        geometry = table[about["primary_column"]].to_numpy(zero_copy_only=False)
        shapes = shapely.force_2d(shapely.from_wkb(geometry, on_invalid="fix"))
        plain = [
            field.name
            for field in table.schema
            if not pa.types.is_nested(field.type) and field.name not in about["columns"]
        ]
        attributes = table.select(plain).to_pandas(ignore_metadata=True).reindex(range(len(shapes)))
    return _layer(path, shapes, attributes, json.dumps(crs) if isinstance(crs, dict) else crs)


def read_layer(
    path: Path, *, layer: str | None, encoding: str | None, section: str, usual_name: str | None = None
) -> Layer:
    """Without `layer`, the only one, or the only one with `usual_name` in its name."""
    import pyogrio

    if members := archive_members(path):
        name = (
            _choose(path, list(members), layer, section, usual_name)
            if len(members) > 1
            else next(iter(members))
        )
        with extracted(path, members[name]) as file:
            inner = None if layer == name else layer
            return read_layer(file, layer=inner, encoding=encoding, section=section, usual_name=usual_name)
    if is_geoparquet(path):
        return _geoparquet(path)
    if not is_gis_file(path) and is_shape_table(path):
        shapes, attributes, crs = read_shape_table(path, _content(path), encoding)
        return _layer(path, shapes, attributes, crs)
    with dataset(path, encoding) as source, _explained(path):
        is_json = isinstance(source, bytes) and source.startswith(b"{")
        about, _, geometry, fields = pyogrio.raw.read(
            source,
            layer=None if is_json else _choose(path, _names(source), layer, section, usual_name),
            encoding=None if isinstance(source, bytes) else encoding,
            force_2d=True,
            datetime_as_string=True,
        )
        shapes = np.atleast_1d(shapely.from_wkb(geometry, on_invalid="fix"))
    attributes = pd.DataFrame(dict(zip(about["fields"], fields, strict=True)), index=range(len(shapes)))
    return _layer(path, shapes, attributes, about["crs"])
