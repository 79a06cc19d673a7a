import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from fogplan.errors import InputError
from fogplan.ingest.purchase_list import read_purchase
from fogplan.ingest.zones import read_shapes
from fogplan.settings.places import RsuSettings

HEADER = "name,kind,count,node_type,link_type,cost,streets,lon,lat,x,y,installed\n"
OWN = HEADER + (
    "'-7,rsu,1,big,dsrc,0.0,,6.953899,50.940934,356250.0,5645250.0,True\n"
    "Süd,rsu,1,small,dsrc,11627.0,,6.953801,50.943181,356250.0,5645500.0,False\n"
    "12,bus,4,small,dsrc,6508.0,,,,,,False\n"
    "taxis,taxi,20,small,dsrc,32540.0,,,,,,False\n"
)
PLACES = np.array([[356_250, 5_645_250], [356_250, 5_645_500]])


@pytest.fixture
def read(grid, notes):
    return lambda source, **settings: read_purchase(
        source, crs=grid.crs, network=grid, area=grid.extent, notes=notes, settings=RsuSettings(**settings)
    )


def nodes(**columns):
    table = {"window": "0800-0802", "name": ["A", "A", None, "12"], "kind": ["rsu", "rsu", None, "bus"]}
    table |= {"node_type": ["big", "big", None, "small"], "installed": [True, False, None, False]}
    points = shapely.points([*PLACES, [356_500, 5_645_500], [356_000, 5_645_000]])
    table = pd.DataFrame(table | {"lon": 7.5, "lat": 51.5} | columns).astype({"installed": "boolean"})
    return gpd.GeoDataFrame(table, geometry=points, crs="EPSG:32632")


@pytest.mark.parametrize("form", ["file", "excel", "workbook", "folder", "frame"])
def test_a_deployments_own_list_comes_back_whole(form, read, save, notes):
    source = save(OWN, "purchase.csv")
    if form == "excel":
        german = OWN.replace(",", ";").replace(".", ",").replace("True", "WAHR").replace("False", "FALSCH")
        source = save((german + "Summe;;26;;;50675;;;;;;\n").encode("cp1252"))
    elif form == "workbook":
        pd.read_csv(source).to_excel(source := source.with_suffix(".xlsx"), index=False)
    items = read(
        {"folder": source.parent, "frame": form == "frame" and pd.read_csv(source)}.get(form, source)
    )
    assert items[["name", "kind", "count", "node_type", "cost", "installed"]].to_numpy().tolist() == [
        ["-7", "rsu", 1, "big", 0, True],
        ["Süd", "rsu", 1, "small", 11627, False],
        ["12", "bus", 4, "small", 6508, False],
        ["taxis", "taxi", 20, "small", 32540, False],
    ]
    np.testing.assert_array_equal(items[["x", "y"]], [*PLACES, [np.nan] * 2, [np.nan] * 2])
    assert not notes.warnings


def test_edited_degrees_count_and_are_named(read, save, notes):
    items = read(save(OWN.replace("50.943181", "50.940934") + "new,,,,,,,,,356100,5645100,\n", "bid.csv"))
    assert items["y"].dropna().tolist() == pytest.approx([5_645_250, 5_645_250, 5_645_100], abs=0.5)
    assert len(notes.warnings) == 1
    assert "bid.csv, line 3: lon/lat and x/y are different places" in notes.warnings[0]


@pytest.mark.parametrize("name", ["plan.gpkg", "nodes.geojson", "nodes.shp", "nodes.parquet", None])
def test_in_a_layer_the_geometry_counts(name, read, tmp_path):
    source = layer = nodes().to_crs(4326 if name == "nodes.geojson" else 3857)
    if name:
        (layer.to_parquet if "parquet" in name else layer.to_file)(source := tmp_path / name)
    if name == "plan.gpkg":
        layer.to_file(source, layer="fog_nodes")
    items = read(source)
    assert items["name"].tolist() == ["A", "A#2", "rsu-3", "12"]
    assert items["installed"].tolist() == [True, False, False, False]
    assert items["x"].tolist() == pytest.approx([356_250, 356_250, 356_500, np.nan], abs=0.01, nan_ok=True)


def test_lists_without_a_place(read, save, tmp_path):
    nodes().head(0).to_file(tmp_path / "none.gpkg")
    for empty in (save(HEADER), tmp_path / "none.gpkg", pd.DataFrame()):
        assert read(empty).empty
    assert read(save("name,kind\nM1,bus\n"))["name"].tolist() == ["M1"]


def test_metres_of_a_network_without_a_crs(save, notes):
    path = save(HEADER + "A,rsu,1,big,dsrc,5,,,,50.0,20.0,False\n")
    items = read_purchase(path, crs=None, network=None, area=shapely.box(0, 0, 99, 99), notes=notes)
    assert items[["x", "y"]].to_numpy().tolist() == [[50, 20]]


def test_any_site_list_is_a_purchase_and_far_sites_stay(read, save):
    items = read(save("a 250 250\nb 250 250\nc 250 9250\n"), frame="network")
    assert items[["name", "kind", "node_type"]].to_numpy().tolist() == [[name, "rsu", ""] for name in "abc"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (OWN.replace(",bus,", ",boat,"), "line 4: 'boat' is no kind"),
        (OWN.replace(",bus,", ",rsu,"), "line 4: '12' has no position"),
        (OWN.replace(",20,", ",2.5,"), "line 5: '2.5' is no whole number"),
        (OWN.replace(",6.95", ",9.95"), "none of its 2 RSUs"),
        ("", "no row"),
    ],
)
def test_a_bad_list_is_refused_by_its_row(content, message, read, save):
    with pytest.raises(InputError, match=message):
        read(save(content))


def test_a_plan_of_several_windows_is_no_purchase(read):
    with pytest.raises(InputError, match=r"2 windows \(0800, 0815\)"):
        read(nodes(window=["0800", "0815", None, "0815"]))


def test_zones_in_any_format(grid, save, tmp_path, notes):
    def read(path):
        return read_shapes(path, crs=grid.crs, network=grid, area=grid.extent, notes=notes)

    squares = shapely.buffer(shapely.points([*PLACES, PLACES[0]]), 50, cap_style="square")
    zones = gpd.GeoDataFrame(
        {"fid2": [1, 2, 3], "SCHOOL_NAME": ["A", "A", None]}, geometry=squares, crs=32632
    )
    zones.to_crs(3857).to_file(tmp_path / "schools.gpkg")
    for path in (tmp_path / "schools.gpkg", save(zones.to_crs(4326).to_csv(index=False), "schools.csv")):
        found = read(path)
        assert found["name"].tolist() == ["A", "A#2", "schools 3"]
        assert shapely.hausdorff_distance(found["geometry"], squares).max() < 0.01
    points = read(save("name;lat;lon;radius_m\nDom;50,9409339;6,9538995;150\nSüd;50,9431806;6,9538008;\n"))
    assert shapely.get_coordinates(points["geometry"]) == pytest.approx(PLACES, abs=0.05)
    assert points["radius_m"].tolist() == pytest.approx([150, np.nan], nan_ok=True)
    with pytest.raises(InputError, match="none of its shapes lies near"):
        read(save("name,lon,lat\nA,13.4,52.5\n"))
