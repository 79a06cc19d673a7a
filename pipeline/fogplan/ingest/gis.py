"""GeoJSON, GeoPackage, Shapefile and their kin, as shapes with attributes."""

import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from fogplan.errors import InputError
from fogplan.ingest.archives import first_bytes
from fogplan.ingest.frames import WGS84, Frame, could_be_degrees, crs_name
from fogplan.text import read_text

_JSON_SUFFIXES = (".geojson", ".json")
_SUFFIXES = (*_JSON_SUFFIXES, ".gpkg", ".shp", ".kml", ".fgb")


@dataclass(frozen=True)
class Layer:
    shapes: np.ndarray  # None where a feature has no geometry
    attributes: pd.DataFrame
    frame: Frame | None  # None where the file does not say


def is_gis_file(path: Path) -> bool:
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(".shp") for name in archive.namelist())
    return path.suffix.lower() in _SUFFIXES


def _choose_layer(path: Path, layers: np.ndarray, layer: str | None, section: str) -> str:
    names = [name for name, geometry in layers if geometry is not None]
    if layer in names or (layer is None and len(names) == 1):
        return layer or names[0]
    if not names:
        raise InputError(f"{path}: holds no geometry. Is it the right file?")
    raise InputError(f"{path}: has the layers {', '.join(names)}. Name one of them in {section}.layer.")


def read_layer(path: Path, *, layer: str | None, encoding: str | None, section: str) -> Layer:
    import pyogrio

    first_bytes(path, 1)  # a missing file gets the usual message
    source: Path | bytes = path
    if is_json := path.suffix.lower() in _JSON_SUFFIXES:  # GDAL reads UTF-8 only
        source, encoding = read_text(path, encoding).strip().encode(), None
    if isinstance(source, bytes) and not source.startswith(b"{"):
        raise InputError(f"{path}: not GeoJSON, which starts with '{{'. Is it the right file?")
    try:
        with warnings.catch_warnings(action="ignore"):
            name = None if is_json else _choose_layer(path, pyogrio.list_layers(path), layer, section)
            about, _, geometry, fields = pyogrio.raw.read(
                source, layer=name, encoding=encoding, force_2d=True, datetime_as_string=True
            )
        shapes = shapely.from_wkb(geometry, on_invalid="fix")
    except (RuntimeError, ValueError, shapely.errors.GEOSException) as error:
        reason = str(error).split(";")[0].rstrip(".")[:200]
        raise InputError(f"{path}: cannot be read as GIS data ({reason}). Export it again.") from None
    points = shapely.get_coordinates(shapes)
    if not len(points):
        raise InputError(f"{path}: holds no geometry. Is it the right file?")
    crs = crs_name(about["crs"], path) if about["crs"] and "Undefined" not in about["crs"] else None
    if crs == WGS84 and not could_be_degrees(*points.T):  # GeoJSON written in metres
        crs = None
    attributes = pd.DataFrame(dict(zip(about["fields"], fields, strict=True)), index=range(len(shapes)))
    return Layer(shapes, attributes, Frame(crs) if crs else None)
