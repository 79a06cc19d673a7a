import gzip
import json
import re
import xml.etree.ElementTree as ET
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from fogplan.errors import InputError
from fogplan.ingest.buildings import Buildings, outside_walls, read_buildings
from fogplan.ingest.heights import HeightHints, building_height_m, layer_heights_m
from fogplan.ingest.network import read_network
from fogplan.traffic.installation import run_program
from make_sample_places import CORNER, buildings, degrees

TRUE = shapely.transform([footprint for footprint, _ in buildings()], lambda xy: xy + CORNER)
HEIGHTS_M = [18, 12, 10] * 3
SQUARE = "50,50 150,50 150,150 50,150"


@pytest.fixture
def read(grid, notes):
    def read_(named=None, network=grid, **changes):
        usual = {"layer": None, "frame": None, "polygon_files": (), "extract": None, "area": grid.extent}
        crs = network.crs if network else grid.crs
        return read_buildings(
            named, default_height_m=10, network=network, crs=crs, notes=notes, **usual | changes
        )

    return read_


def polygons(*shapes, kind="building", head="", more=""):
    rows = (
        f'<poly id="{number}" type="{kind}" shape="{shape}" {more}/>' for number, shape in enumerate(shapes)
    )
    return f"<additional>{head}{''.join(rows)}</additional>"


def assert_the_sample(found):
    order = np.lexsort(shapely.get_coordinates(shapely.centroid(found.footprints)).round().T[::-1])
    assert shapely.hausdorff_distance(found.footprints[order], TRUE).max() < 0.05
    assert shapely.area(found.footprints[order]) == pytest.approx(shapely.area(TRUE), rel=1e-3)
    assert found.height_m[order].tolist() == HEIGHTS_M


@pytest.mark.parametrize("name", ["buildings.poly.xml", "buildings.geojson", "town.osm", "town.osm.pbf"])
def test_every_format_gives_the_same_buildings(read, samples, save, notes, name):
    found = read(samples / "places" / name)
    assert_the_sample(found)
    assert (found.source, found.are_blocks, notes.warnings) == (name, False, [])
    assert_the_sample(read(save(gzip.compress((samples / "places" / name).read_bytes()), f"a!b;ü {name}.gz")))


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.fgb", "a.gml", "a.parquet", "a.geojsonl"])
def test_gis_files_in_another_crs_and_in_feet(read, tmp_path, name):
    layer = gpd.GeoDataFrame({"height_ft": np.divide(HEIGHTS_M, 0.3048)}, geometry=TRUE, crs=32632).to_crs(
        3857
    )
    layer.to_parquet(tmp_path / name) if "parquet" in name else layer.to_file(tmp_path / name)
    before = set(tmp_path.iterdir())
    found = read(tmp_path / name)
    found.height_m.round(6, out=found.height_m)
    assert_the_sample(found)
    assert set(tmp_path.iterdir()) == before


def test_the_layer_of_buildings_is_found_in_an_archive(read, tmp_path):
    for name, shapes in {"osm_buildings": TRUE, "landuse": TRUE[:1]}.items():
        gpd.GeoDataFrame({"height": HEIGHTS_M[: len(shapes)]}, geometry=shapes, crs=32632).to_file(
            tmp_path / f"{name}.shp"
        )
    parts = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for part in parts:
            archive.write(part, f"town/{part.name}")
    assert_the_sample(read(tmp_path / "a.zip"))
    assert len(read(tmp_path / "a.zip", layer="landuse").footprints) == 1


def test_sumo_polygons_in_any_frame(read, save):
    corners = [(50, 50), (150, 50), (150, 150), (50, 150)]
    in_degrees = " ".join("{},{}".format(*degrees(*corner)) for corner in corners)
    shifted, in_utm = (" ".join(f"{x + dx},{y + dy},7" for x, y in corners) for dx, dy in ((90, 30), CORNER))
    location = '<location netOffset="{},{}" convBoundary="0,0,1,1" projParameter="{}"/>'
    for content in (
        polygons(SQUARE, kind="building.house"),
        polygons(in_degrees, more='geo="1"'),
        polygons(in_degrees),
        polygons(in_utm),
        polygons(shifted, head=location.format(-355_910, -5_644_970, "+proj=utm +zone=32 +datum=WGS84")),
        polygons(shifted, head=location.format(-355_910, -5_644_970, "!")),
    ):
        (footprint,) = read(save(content, "a.xml")).footprints
        assert footprint.bounds == pytest.approx((356_050, 5_645_050, 356_150, 5_645_150), abs=0.02)


def test_what_polyconvert_writes_keeps_its_heights(read, samples, tmp_path):
    extract = samples / "places/town.osm"
    run_program(
        "polyconvert", ["--osm-files", extract, "--proj.utm", "-o", "a.xml"], on=extract, cwd=tmp_path
    )
    found = read(tmp_path / "a.xml")
    assert (
        shapely.hausdorff_distance(found.footprints[found.height_m == 18], TRUE[::3, None]).min(axis=1).max()
        < 0.05
    )


def test_broken_outlines_are_mended_or_counted(read, save, notes):
    bow_tie, line, point = "300,50 400,150 400,50 300,150", "50,300 150,300 50,300", "60,60"
    found = read(save(polygons(SQUARE, SQUARE, bow_tie, line, point, "", "2000,0 2010,0 2010,10"), "a.xml"))
    assert shapely.is_valid(found.footprints).all()
    assert shapely.area(found.footprints).tolist() == [10_000, 10_000, 2500, 2500]
    assert notes.counts["buildings with a broken outline mended"] == 1
    assert notes.counts["buildings without a whole outline dropped"] == 3
    assert notes.counts["buildings out of radio range of the region dropped"] == 1


def test_an_extract_in_any_order_with_an_editors_ids_and_a_cut_off_way(read, samples, save, notes):
    root = ET.parse(samples / "places/town.osm").getroot()
    root[:] = reversed(root)
    text = re.sub(r'\b(id|ref)="', r'\1="-', ET.tostring(root, "unicode"))
    odd = '<way id="{}" {}><nd ref="-1"/><nd ref="-2"/><nd ref="{}"/><tag k="building" v="{}"/></way>'
    extra = (
        odd.format(1, "", 999, "yes")
        + odd.format(2, "", -6, "no")
        + odd.format(3, 'action="delete"', -6, "yes")
    )
    assert_the_sample(read(save(text.replace("</osm>", f"{extra}</osm>"), "a.osm")))
    assert notes.counts["buildings without a whole outline dropped"] == 1


def test_overpass_geometry_in_place(read, save):
    found = []
    for number, (footprint, tags) in enumerate(buildings()):
        rings = [
            {
                "type": "way",
                "ref": 1,
                "geometry": [dict(zip(("lon", "lat"), degrees(*p), strict=True)) for p in ring.coords],
            }
            for ring in shapely.get_rings(footprint)
        ]
        shape = {"type": "relation", "members": rings} if rings[1:] else rings[0]
        found.append(shape | {"id": number, "tags": tags | {"type": "multipolygon"}})
    assert_the_sample(read(save(json.dumps({"elements": found}), "a.json")))


@pytest.mark.parametrize(
    ("attributes", "height_m"),
    [
        ({"HEIGHT": "12,5 m"}, 12.5),
        ({"height": "7'4\""}, 2.2352),
        ({"Height (ft)": 100}, 30.48),
        ({"height": "9;15"}, 15),
        ({"height": "tall", "building:levels": "2"}, 6),
        ({"height": -1}, np.nan),
        ({"height": "9999", "elevation": 55}, np.nan),
    ],
)
def test_heights(attributes, height_m):
    assert building_height_m(attributes) == pytest.approx(height_m, nan_ok=True)


def test_without_a_name_polygons_come_first_then_the_extract_then_blocks(read, samples, save, notes):
    parks, extract = save(polygons(SQUARE, kind="leisure"), "parks.xml"), samples / "places/town.osm.pbf"
    assert (
        read(polygon_files=[parks, samples / "places/buildings.poly.xml"], extract=extract).source
        == "buildings.poly.xml"
    )
    assert read(polygon_files=[parks], extract=extract).source == "town.osm.pbf"
    assert not notes.warnings
    assert read(polygon_files=[parks]).are_blocks
    assert "a guess" in notes.warnings[0]
    assert len(read(network=None).footprints) == 0
    assert "no network" in notes.warnings[1]


def test_a_few_stray_buildings_do_not_stand_for_a_city(read, samples, save, notes):
    text = gzip.decompress((samples / "grid.net.xml.gz").read_bytes()).decode()
    city = read_network(save(re.sub(r'length="[\d.]+"', 'length="9000"', text), "city.net.xml"))
    few = samples / "places/town.osm.pbf"
    assert read(network=city, extract=few).are_blocks
    assert "only 9" in notes.warnings[0]
    assert not read(few, network=city).are_blocks


def test_blocks_are_all_that_lies_over_12_m_from_a_road(read, grid):
    found = read("blocks", area=grid.extent.buffer(100, join_style="mitre"))
    points = shapely.points(np.random.default_rng(1).uniform(-99, 849, (4000, 2)) + CORNER)
    distance_m = shapely.distance(points, shapely.multilinestrings(grid.edges["geometry"].to_numpy()))
    indoors = shapely.intersects(shapely.multipolygons(found.footprints), points)
    assert indoors[distance_m > 15].all() and not indoors[distance_m < 10].any()
    assert len(found.footprints) == 10 and shapely.get_num_coordinates(found.footprints).sum() < 150


def test_buildings_on_the_roads_are_warned_of(read, save, samples, notes):
    text = (samples / "places/buildings.poly.xml").read_text()
    read(save(re.sub(r"(\d+),(\d+)", lambda xy: f"{xy[1]},{int(xy[2]) + 60}", text), "a.xml"))
    assert "of the roads run through its buildings" in notes.warnings[0]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xml", polygons("9000,0 9100,0 9100,100"), "lie off the map.*radio.frame"),
        ("a.xml", polygons("50.94,6.954 50.94,6.955 50.941,6.955", more='geo="1"'), "swapped"),
        ("a.xml", polygons(SQUARE, kind="building.no"), "holds no building"),
        ("a.xml", polygons("50,50 60,nan 70,70"), "line 1: <poly> has a bad value"),
        ("a.osm", '<osm><node id="1" lon="7" lat="51"/></osm>', "holds no building"),
        ("a.geojson", '{"type": "Point", "coordinates": [7, 51]}', "holds no building"),
        ("a.geojson", shapely.to_geojson(TRUE[0]), "Set radio.frame"),
        ("a.csv", "x,y\n1,2\n", "not a file of buildings"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_refused(read, save, name, content, message):
    with pytest.raises(InputError, match=message):
        read(save(content, name))


def test_erlangen_stays_as_veins_has_it(read, shared_data):
    network, path = (
        read_network(shared_data / "erlangen/erlangen.net.xml"),
        shared_data / "erlangen/erlangen.poly.xml",
    )
    found = read(path, network=network, area=network.extent.buffer(500))
    theirs = [
        [list(map(float, point.split(","))) for point in poly.get("shape").split()]
        for poly in ET.parse(path).iterfind("poly[@type='building']")
    ]
    assert len(theirs) == 743
    assert shapely.equals_exact(found.footprints, list(map(shapely.Polygon, theirs))).all()


@pytest.mark.parametrize(
    ("columns", "hints", "height_m", "is_sure"),
    [
        ({"HEIGHTROOF": [59.1, 98.4], "GROUNDELEV": [30, 31]}, {}, [18, 30], False),
        ({"GEB_HOEHE": ["18,0", "30"], "BODEN_HOEHE": [50, 51]}, {}, [18, 30], True),
        ({"HEIGHT": [19.7, 29.5]}, {"in_feet_country": True}, [6, 9], False),
        ({"height": [18, 30], "confidence": [1, 1]}, {"in_feet_country": True}, [18, 30], True),
        ({"BLDG_HGT": [19.7, 29.5], "NUM_STORY": [2, 3]}, {}, [6, 9], True),
        ({"floors": [6, 10], "shops": [np.array(["a", "b"]), np.array([])]}, {}, [18, 30], True),
        ({"hgt_maxcm": [1800, 3000]}, {}, [18, 30], True),
        ({"b3_h_dak_50p": [20, 33], "b3_h_maaiveld": [2, 3]}, {}, [18, 30], True),
        ({"ANZ_GESCHOSSE": [6, 10], "FLOOR_AREA": [9, 9]}, {}, [18, 30], True),
        ({"a": [60, 70], "b": [54, 60]}, {"column": "a - b", "unit": "floors"}, [18, 30], True),
        ({"ELEVATION": [18, 30], "MIN_HEIGHT": [3, 3]}, {}, [np.nan] * 2, True),
    ],
)
def test_heights_under_the_names_and_units_of_cities(columns, hints, height_m, is_sure):
    found, guesses = layer_heights_m(pd.DataFrame(columns), HeightHints(**hints), Path("a"))
    assert found == pytest.approx(height_m, abs=0.05, nan_ok=True)
    assert all(guess.evident for guess in guesses) == is_sure


@pytest.mark.parametrize(
    ("columns", "advice"), [({"height_roof": 79}, 'radio.height_unit = "ft"'), ({"Q7": 12}, "one of Q7")]
)
def test_a_doubt_about_heights_names_the_key_that_settles_it(read, tmp_path, notes, columns, advice):
    gpd.GeoDataFrame(geometry=TRUE, crs=32632).assign(**columns).to_file(tmp_path / "a.gpkg")
    read(tmp_path / "a.gpkg")
    assert advice in notes.warnings[0]


@pytest.mark.parametrize(
    ("kind", "tags", "blocks"),
    [
        ("roof", {}, False),
        ("carport", {}, False),
        ("yes", {"layer": "-1", "building:levels": "0"}, False),
        ("yes", {"min_height": "12", "height": "18"}, False),
        ("yes", {"min_height": "2", "height": "18"}, True),
        ("yes", {"layer": "-1"}, True),
    ],
)
def test_only_walls_at_street_level_block(read, save, kind, tags, blocks):
    params = "".join(f'<param key="{key}" value="{value}"/>' for key, value in tags.items())
    path = save(
        f'<additional><poly id="a" type="building.{kind}" shape="{SQUARE}">{params}</poly></additional>'
    )
    assert len(read(path).footprints) == blocks


def test_a_site_just_inside_a_wall_is_moved_out(notes):
    terrace = Buildings(np.array([shapely.box(0, 0, 20, 40), shapely.box(20, 0, 40, 40)]), np.full(2, 15.0))
    sites = pd.DataFrame({"name": ["pole", "deep", "roof", "line"], "x": [19, 21, 9, np.nan]})
    sites = sites.assign(y=[2, 20, 2, np.nan], height_m=[np.nan, 8, 18, np.nan])
    found = outside_walls(sites, terrace, antenna_m=5, network=None, notes=notes)
    assert found[["x", "y"]].to_numpy()[:3].tolist() == [[19, -0.5], [21, 20], [9, 2]]
    assert "pole." in notes.warnings[0] and "deep." in notes.warnings[1]
