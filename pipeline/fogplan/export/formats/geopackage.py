"""Layouts as one GeoPackage, written a window at a time, and with a finished map for QGIS."""

import errno
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from fogplan.export.formats.qgis_project import project_row
from fogplan.export.formats.qgis_styles import layer_styles
from fogplan.export.formats.single_layer import write_with_gdal
from fogplan.export.maps.backdrop import Scale, credit_of, scales_of
from fogplan.files.paths import gdal_target
from fogplan.results.layers import GEOMETRY_TYPES, RUN_LAYERS, Layout
from fogplan.results.stored_run import StoredRun

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_VERSION = {"VERSION": "1.2"}  # older GDAL and QGIS warn of the newer versions
_NO_INDEX = {"layer_options": {"SPATIAL_INDEX": "NO"}}
_CATALOGUES = ("gpkg_contents", "gpkg_geometry_columns", "gpkg_ogr_contents")


@contextmanager
def _database(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(path)) as database, database:
            yield database
    except sqlite3.OperationalError as error:
        raise OSError(errno.EIO, f"could not write {path.name}; is the disk full? {error}") from error


class GeoPackage:
    """Made by `new_geopackage`."""

    def __init__(self, path: Path, *, several_windows: bool) -> None:
        self._path, self._several_windows = path, several_windows
        self._written: dict[str, GeoDataFrame] = {}  # of each layer, the first rows of each kind

    def add_layout(self, layout: Layout, layers: Iterable[str]) -> None:
        for name in layers:
            if name not in RUN_LAYERS or name not in self._written:
                self.add(name, getattr(layout, name))

    def add(self, name: str, layer: "GeoDataFrame") -> None:
        if name in self._written and (name in RUN_LAYERS or layer.empty):
            return
        if name == "roads" and self._several_windows and len(layer):
            self._add_roads(layer)
        else:
            # An index would add a third to the assignments, which are mostly read as a table.
            self._write(name, layer, GEOMETRY_TYPES[name], **(_NO_INDEX if name == "assignments" else {}))
        seen = self._written.setdefault(name, layer)
        if "kind" in layer and len(new := layer[~layer["kind"].isin(seen["kind"])]):
            self._written[name] = pd.concat([seen, new])

    def _write(self, name: str, layer: "GeoDataFrame", geometry_type: str, **options: Any) -> None:
        options |= {"layer": name, "geometry_type": geometry_type, "append": name in self._written}
        options |= {} if self._path.exists() else {"dataset_options": _VERSION}
        write_with_gdal(layer, self._path, driver="GPKG", use_arrow=not layer.empty, **options)

    def _add_roads(self, layer: "GeoDataFrame") -> None:
        """`roads` is a view that joins each road's line, which is stored once, to each window's figures."""
        columns = list(layer.columns.drop(["window", "layout", "geometry"]))
        fixed, figures = columns[: columns.index("requests")], columns[columns.index("requests") :]
        if "roads" not in self._written:
            self._write("road_lines", layer[[*fixed, "geometry"]], GEOMETRY_TYPES["roads"], **_NO_INDEX)
            self._create_roads_view(fixed, figures)
        with _database(self._path) as database:
            first = layer["window"].iloc[0], int(layer["layout"].iloc[0])
            window = database.execute("INSERT INTO road_windows VALUES (NULL, ?, ?)", first).lastrowid
            database.executemany(
                f"INSERT INTO road_figures VALUES (NULL, {window}, ?{', ?' * len(figures)})",
                zip(range(1, len(layer) + 1), *(layer[name].tolist() for name in figures), strict=True),
            )
            database.execute(
                "UPDATE gpkg_ogr_contents SET feature_count = (SELECT max(fid) FROM road_figures) "
                "WHERE table_name = 'roads'"
            )

    def _create_roads_view(self, fixed: Sequence[str], figures: Sequence[str]) -> None:
        with _database(self._path) as database:
            database.executescript(f"""
                BEGIN;
                CREATE TABLE road_windows (id INTEGER PRIMARY KEY, "window" TEXT, layout INTEGER);
                CREATE TABLE road_figures (
                    fid INTEGER PRIMARY KEY, window_id INTEGER, line_id INTEGER,
                    {", ".join(f"{name} REAL" for name in figures)}
                );
                CREATE VIEW roads AS
                    SELECT road_figures.fid AS fid, geom, "window", layout, {", ".join([*fixed, *figures])}
                    FROM road_figures
                    JOIN road_windows ON road_windows.id = window_id
                    JOIN road_lines ON road_lines.fid = line_id;
                UPDATE gpkg_contents SET identifier = 'roads' WHERE table_name = 'road_lines';
            """)
            for table in _CATALOGUES:
                database.execute(f"UPDATE {table} SET table_name = 'roads' WHERE table_name = 'road_lines'")

    def add_map(self, file_name: str, scales: Sequence[Scale], credit: str) -> None:
        """The styles, and a project that finds its layers in the file `file_name`."""
        layers = self._written
        write_with_gdal(layer_styles(layers, scales), self._path, driver="GPKG", layer="layer_styles")
        windows = [layer["window"].iloc[0] for layer in layers.values() if "window" in layer and len(layer)]
        shown = windows[0] if windows and self._several_windows else None
        with _database(self._path) as database:
            database.execute(
                "CREATE TABLE qgis_projects (name TEXT PRIMARY KEY, metadata BLOB, content BLOB)"
            )
            database.execute(
                "INSERT INTO qgis_projects VALUES (?, ?, ?)",
                project_row(file_name, layers, scales[0], credit, shown),
            )
            database.execute(
                "UPDATE gpkg_contents SET description = ? WHERE data_type = 'features'", [credit]
            )


@contextmanager
def new_geopackage(path: Path, run: StoredRun, *, several_windows: bool) -> Iterator[GeoPackage]:
    """`path` must not exist yet, or its old layers would stay."""
    with gdal_target(path) as target:
        package = GeoPackage(target, several_windows=several_windows)
        yield package
        package.add_map(path.name, scales_of(run), credit_of(run))
