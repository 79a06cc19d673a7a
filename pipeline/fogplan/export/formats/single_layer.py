"""Layers as GeoJSON, GeoParquet, Shapefile and CSV, which hold one layer to a file."""

import errno
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import pyogrio
import shapely
from geopandas import GeoDataFrame

from fogplan.files.paths import arrow_file, gdal_target
from fogplan.files.spreadsheet import write_csv
from fogplan.results.layers import GEOMETRY_TYPES

# A Shapefile cuts the names of its fields to ten letters.
SHORT_NAMES = {
    "edge_position_m": "edge_pos_m",
    "edge_distance_m": "edge_dst_m",
    "utilisation": "util",
    "peak_utilisation": "peak_util",
    "contact_share": "contact",
    "speed_limit": "speed_lim",
    "demand_mips": "dem_mips",
    "on_time_share": "on_time",
    "install_cost": "inst_cost",
    "yearly_cost": "year_cost",
    "site_per_year": "site_year",
    "share_served": "served",
    "share_lost_without": "lost_wo",
    "requirement": "required",
}
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".cpg", ".prj", ".qix", ".sbn", ".sbx")


def write_geojson(name: str, layer: GeoDataFrame, path: Path) -> None:
    with gdal_target(path) as target:
        write_with_gdal(layer, target, driver="GeoJSON", layer=name, layer_options={"RFC7946": "YES"})


def write_geoparquet(_name: str, layer: GeoDataFrame, path: Path) -> None:
    with arrow_file(path, "w") as file:
        layer.to_parquet(file, index=False)


def write_shapefile(name: str, layer: GeoDataFrame, path: Path) -> None:
    options = {"geometry_type": GEOMETRY_TYPES[name], "encoding": "UTF-8"}
    with gdal_target(path) as target:
        write_with_gdal(layer.rename(columns=SHORT_NAMES), target, driver="ESRI Shapefile", **options)


def write_table_with_wkt(name: str, layer: GeoDataFrame, path: Path) -> None:
    """GIS programs find a column `WKT` by themselves. Points also get a column for each coordinate."""
    in_degrees = layer.crs is not None and layer.crs.is_geographic
    shapes, places = layer.geometry.to_numpy(), 7 if in_degrees else 2
    table = pd.DataFrame(layer.drop(columns="geometry"))
    if GEOMETRY_TYPES[name] == "Point":
        table[["lon", "lat"] if in_degrees else ["x", "y"]] = shapely.get_coordinates(shapes).round(places)
    write_csv(table.assign(WKT=shapely.to_wkt(shapes, rounding_precision=places)), path)


def write_with_gdal(table: pd.DataFrame, path: Path, **options: Any) -> None:
    """`path` is one that `gdal_target` has given."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # a run may be in local metres
        try:
            pyogrio.write_dataframe(table, path, **options)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OSError(errno.EIO, f"could not write {path.name}; is the disk full? {error}") from error
