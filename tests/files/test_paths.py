import tempfile

import geopandas
import pandas as pd
import pyogrio
import pytest
import shapely

from fogplan.files.parquet import read_table, write_table
from fogplan.files.paths import gdal_source, gdal_target

ODD_NAMES = ["plain name", "a!b", "x;y", "q?r#s", "50%20", "$HOME", "zip:b", "s3:b", "~", "a\\b", "Köln 東"]
ODD_NAMES += ["O'Brien", "R&D [2] @home =*|^`", "Ko\u0308ln", " a\tb "]


def files_in(folder):
    return {
        path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*") if path.is_file()
    }


@pytest.mark.parametrize("name", ODD_NAMES)
def test_gdal_and_pyarrow_use_exactly_the_file_named(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / name))  # as for a user of that name
    (folder := (tmp_path / name).relative_to(tmp_path)).mkdir()
    layer = geopandas.GeoDataFrame({"n": [7]}, geometry=[shapely.Point(1, 2)], crs=4326)
    for suffix in (".gpkg", ".shp", ".geojson"):
        with gdal_target(folder / (name + suffix)) as target:
            pyogrio.write_dataframe(layer, target, layer="points")
        with gdal_source(folder / (name + suffix)) as source:
            read = pyogrio.read_dataframe(source)
        assert list(read["n"]) == [7] and read.crs == layer.crs
    write_table(pd.DataFrame({"n": [7]}), folder / f"{name}.parquet")
    assert list(read_table(folder / f"{name}.parquet")["n"]) == [7]
    assert files_in(tmp_path) == {f"{name}/{name}"}
