"""The lists that cities and map services publish."""

import json
import tracemalloc
import zipfile

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

from fogplan.errors import InputError
from fogplan.ingest.frames import DEGREES
from fogplan.ingest.rsus import explain_rsus, read_rsus
from fogplan.ingest.sniff import kind_of_places
from fogplan.ingest.tables import sheet_rows
from fogplan.settings.places import RsuSettings
from fogplan.traffic.installation import run_program
from make_sample_places import CORNER, SITES, degrees

PLACES = np.add(sorted(SITES.values()), CORNER)
SIGNALS = {"where": {"highway": "traffic_signals"}}


@pytest.fixture
def read(grid, notes):
    def read_(file, **settings):
        return read_rsus(
            RsuSettings(file=file, **settings), crs=grid.crs, network=grid, area=grid.extent, notes=notes
        )

    return read_


def table(header, row):
    fields = [
        dict(zip(("lon", "lat"), degrees(x, y), strict=True), name=name, e=CORNER[0] + x, n=CORNER[1] + y)
        for name, (x, y) in SITES.items()
    ]
    return "\n".join([header, *(row.format(**each) for each in fields)]).strip() + "\n"


def assert_the_sample(rsus, names=tuple(SITES)):
    rsus = rsus.round({"x": 1, "y": 1}).sort_values(["x", "y"])
    assert rsus[["x", "y"]].to_numpy().tolist() == PLACES.tolist()
    assert rsus["name"].tolist() == list(names)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("stops.txt", {}),
        ("masts.json", {}),
        ("poles.csv", {}),
        ("poles.csv", {"frame": "EPSG:32632"}),
        ("town.osm", SIGNALS),
        ("town.osm.pbf", SIGNALS),
    ],
)
def test_every_sample_gives_the_same_sites(read, samples, notes, name, settings):
    assert_the_sample(read(samples / "places" / name, **settings))
    assert not notes.warnings


def test_opencellid_with_and_without_its_header(read, samples, save):
    bare, cells = samples / "places/cells.csv", ["2201", "2202", "2203", "2204"]
    header = "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal\n"
    assert_the_sample(read(bare, where={"radio": "LTE"}), cells)
    assert_the_sample(read(save(header + bare.read_text())), cells)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("name,X,Y,Latitude,Longitude", "{name},{e},{n},{lat},{lon}"),
        ("name,X_LAMBERT,Y_LAMBERT,X_WGS84,Y_WGS84", "{name},{e},{n},{lon},{lat}"),
        ("name,watts,Rechts,Hoch", "{name},3.5,{lon},{lat}"),
        ("name,lon,lat,label", "{name},{lon},{lat},north\0"),
        ("name,where", "{name},POINT ({lon} {lat})"),
        ("name,the_geom", "{name},MULTIPOINT (({lon} {lat}))"),
        ("name;geo_point_2d", "{name};{lat}, {lon}"),
        ("name,Location", '{name},"({lat}, {lon})"'),
        ("", "{name},12,3,{lon},{lat},7"),
        ("name,geometry", '{name},"{{""type"": ""Point"", ""coordinates"": [{lon}, {lat}]}}"'),
        ("", "{lon} {lat} {name}"),
    ],
)
def test_the_position_is_found_among_the_columns(read, save, header, row):
    assert_the_sample(read(save(table(header, row))))


def test_an_order_that_no_name_gives_is_judged_by_the_map(read, save, grid, notes):
    path = save(table("name,X,Y", "{name},{lat},{lon}"))
    assert_the_sample(read(path))
    assert "latitude first" in notes.warnings[0]
    assert explain_rsus(RsuSettings(file=path), crs=grid.crs, network=grid, area=grid.extent) == [
        "x from column 'X' and y from column 'Y', going by the names",
        "latitude first, since only that puts them on the map",
        "names from column 'name'",
    ]
    with pytest.raises(InputError, match=r"rsus\.swap_xy = true"):
        read(path, swap_xy=False)


def test_a_swap_is_blamed_on_the_side_that_is_less_likely(save, notes):
    def read(header, trace_at):
        area = DEGREES.project_shape(shapely.Point(trace_at), "EPSG:32635").buffer(2000)
        settings = RsuSettings(file=save(f"{header}\n12.5,41.9\n"))
        return read_rsus(settings, crs="EPSG:32635", network=None, area=area, notes=notes)

    with pytest.raises(InputError, match=r"in Rome.*traffic\.swap_xy"):
        read("lon,lat", (41.9, 12.5))
    with pytest.raises(InputError, match=r"rsus\.swap_xy"):
        read("lat,lon", (12.5, 41.9))


def test_feeds_records_and_parquet(read, samples, save, tmp_path):
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as feed:
        feed.write(samples / "places/stops.txt", "gtfs/stops.txt")
        feed.writestr("gtfs/trips.txt", "")
    stops = pd.read_csv(samples / "places/stops.txt")
    stops.to_parquet(tmp_path / "stops.parquet")
    wrapped = save(json.dumps({"ttl": 60, "data": {"stations": stops.to_dict("records")}}), "api.json")
    for path in (tmp_path / "feed.zip", tmp_path / "stops.parquet", wrapped):
        assert_the_sample(read(path))


@pytest.mark.parametrize("name", ["a!b.gpkg", "x;y.shp", "a.gpx", "a.kmz", "a.gml"])
def test_gis_files_under_any_name(read, tmp_path, name):
    sites = gpd.GeoDataFrame({"name": list(SITES)}, geometry=shapely.points(PLACES), crs=32632).to_crs(4326)
    suffix = name.split(".")[1]
    sites.to_file(tmp_path / f"plain.{suffix}", driver="LIBKML" if suffix == "kmz" else None)
    for part in tmp_path.glob("plain.*"):
        part.rename(tmp_path / (name.split(".")[0] + part.suffix))
    assert_the_sample(read(tmp_path / name))


def test_gpx_in_utf_16(read, save):
    points = table("", '<wpt lat="{lat}" lon="{lon}"><name>{name}</name></wpt>')
    text = f'<?xml version="1.0" encoding="UTF-16"?>\n<gpx version="1.1">{points}</gpx>'
    assert_the_sample(read(save(text.encode("utf-16"), "a.gpx")))


def test_overpass_gives_the_centre_of_a_way(read, save):
    centres = table(
        "", '<way id="{e}{n}"><center lat="{lat}" lon="{lon}"/><nd ref="1"/><tag k="name" v="{name}"/></way>'
    )
    assert_the_sample(read(save(f"<osm><note/>{centres}</osm>", "a.osm")))


def test_a_street_map_needs_a_filter_and_an_answer_must_be_whole(read, samples, save):
    with pytest.raises(InputError, match=r"rsus\.where"):
        read(samples / "places/town.osm.pbf")
    with pytest.raises(InputError, match="did not finish"):
        read(save('{"elements": [], "remark": "runtime error: Query timed out"}', "a.json"))


def test_heights_and_costs(read, samples, save, notes):
    rsus = read(samples / "places/poles.csv", site_cost=1)
    assert rsus["height_m"].tolist() == [12] * 4
    assert rsus["site_cost"].tolist() == [2500, 7500, 10_000, 5000]
    rows = 'a,10,10,8,"€10,000"\na,10,10,30 ft,"€10,000"\nb,20,20,?,\nc,30,30,,0\n'
    rsus = read(save("id,x,y,height,site_cost\n" + rows), frame="network", site_cost=500)
    assert rsus["height_m"].tolist() == pytest.approx([9.144, np.nan, np.nan], nan_ok=True)
    assert rsus["site_cost"].tolist() == [10_000, 500, 0]
    assert notes.counts["RSU heights that could not be read replaced by the default"] == 1
    assert read(save("x,y,Höhe\n10,10,312\n"), frame="network")["height_m"].isna().all()
    assert "above the sea" in notes.warnings[0]
    with pytest.raises(InputError, match=r"line 4: '\?' is no height"):
        read(save("id,x,y,height_m,site_cost\n" + rows), frame="network")
    with pytest.raises(InputError, match="line 2: '-5' is a cost below 0"):
        read(save("x,y,site_cost\n10,10,-5\n"), frame="network")


def test_pois_lie_where_sumo_puts_them(read, save, grid, tmp_path):
    pois = (
        '<poi id="a" lane="A1B1_0" pos="100" height="20"/><poi id="b" lane="B1B2_0" pos="-30" posLat="4"/>'
        '<poi id="c" lon="{}" lat="{}"><param key="height" value="9"/></poi>'.format(*degrees(300, 400))
    )
    path = save(f"<additional>{pois}</additional>", "pois.xml")
    run_program(
        "polyconvert", ["-n", grid.path, "--xml-files", path, "-o", "plain.xml"], on=path, cwd=tmp_path
    )
    ours, theirs = read(path), read(tmp_path / "plain.xml")
    assert ours[["x", "y"]].to_numpy() == pytest.approx(theirs[["x", "y"]].to_numpy(), abs=0.02)
    assert ours["height_m"].tolist() == pytest.approx([np.nan, np.nan, 9], nan_ok=True)
    with pytest.raises(InputError, match="'Z_0' is no lane"):
        read(save('<additional><poi id="a" lane="Z_0" pos="1"/></additional>'))


def test_a_workbook_costs_what_its_content_does(tmp_path):
    book = openpyxl.Workbook()
    for row in (["name", "x", "y"], ["a", 1, 2], ["b", 3, 4]):
        book.active.append(row)
    book.active["XFD50000"].font = openpyxl.styles.Font(bold=True)
    book.active["ZZ2"] = "checked"
    book.save(tmp_path / "a.xlsx")
    tracemalloc.start()
    rows = sheet_rows(tmp_path / "a.xlsx", None, "")
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert rows == [(1, ["name", "x", "y"]), (2, ["a", "1", "2"]), (3, ["b", "3", "4"])]
    assert peak_bytes < 10e6


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("masts.json", "rsus"),
        ("town.osm", "osm"),
        ("town.osm.pbf", "osm"),
        ("buildings.poly.xml", "buildings"),
        ("buildings.geojson", "buildings"),
        ("stops.txt", None),
    ],
)
def test_a_file_is_told_by_its_content(samples, name, kind):
    assert kind_of_places(samples / "places" / name) == kind
