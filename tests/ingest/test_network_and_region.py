import gzip
import re

import geopandas as gpd
import numpy as np
import pytest
import shapely
import sumolib

from fogplan.errors import InputError
from fogplan.ingest.matching import RoadIndex, nearest_edges
from fogplan.ingest.network import read_network
from fogplan.ingest.region import covers, read_region
from fogplan.ingest.safe_xml import Element
from fogplan.ingest.sumo_location import all_shape_points, shape_points
from fogplan.settings.places import RegionSettings

B1 = (6.9538995, 50.9409339)  # the junction at (356250, 5645250)


@pytest.fixture
def grid_with(save, samples):
    def read(projection, **options):
        text = gzip.decompress((samples / "grid.net.xml.gz").read_bytes()).decode()
        return read_network(
            save(re.sub('projParameter=".*?"', f'projParameter="{projection}"', text)), **options
        )

    return read


def region_of(network, **settings):
    return read_region(RegionSettings(**settings), crs=network.crs, network=network)


def test_the_offset_is_undone(grid):
    assert grid.crs == "EPSG:32632"
    assert grid.extent.bounds == (356_000, 5_645_000, 356_750, 5_645_750)
    assert grid.signals.iloc[0].tolist() == ["B1", 356_250, 5_645_250]
    assert len(grid.edges) == 48


@pytest.mark.parametrize("name", ["bologna/joined_buslanes.net.xml", "cologne8/cologne8.net.xml"])
def test_a_real_network_agrees_with_sumolib(shared_data, name):
    ours, theirs = read_network(shared_data / name), sumolib.net.readNet(str(shared_data / name))
    assert set(ours.edges["edge"]) >= {edge.getID() for edge in theirs.getEdges() if edge.allows("bus")}
    for row in ours.edges.itertuples():
        edge = theirs.getEdge(row.edge)
        assert row.length_m == edge.getLength()
        lanes = [
            shapely.LineString(np.subtract(lane.getShape(), theirs.getLocationOffset()))
            for lane in edge.getLanes()
        ]
        assert shapely.hausdorff_distance(row.geometry, lanes).min() < 1e-6
    assert len(ours.signals) == sum(node.getType() == "traffic_light" for node in theirs.getNodes())


def test_a_network_without_projection_stays_in_its_own_metres(grid_with, grid):
    local = grid_with("!")
    assert (local.crs, local.extent.bounds) == (None, (0, 0, 750, 750))
    assert region_of(local, center=(400, 400), size_km=0.2).bounds == (300, 300, 500, 500)
    with pytest.raises(InputError, match=r"traffic\.crs"):
        region_of(local, center=B1, size_km=1)
    assert grid_with("!", crs="EPSG:32632").extent == grid.extent


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<routes/>", "not a SUMO network"),
        ('<net><edge id="a">\n<lane speed="9" length="x" shape="0,0 1,1"/></edge></net>', "line 2: <lane>"),
        (
            '<net><edge id="a"><lane allow="rail" speed="9" length="1" shape="0,0 1,1"/></edge></net>',
            "no road",
        ),
    ],
)
def test_a_bad_network_is_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        read_network(save(content))


def test_a_centre_and_size_is_a_square_in_metres(grid):
    assert region_of(grid) is None
    square = region_of(grid, center=B1, size_km=0.5)
    assert square.bounds == pytest.approx((356_000, 5_645_000, 356_500, 5_645_500), abs=0.02)
    assert region_of(grid, bbox=(0, 0, 500, 500), frame="network").area == pytest.approx(250_000)


@pytest.mark.parametrize(
    ("name", "crs"), [("a.geojson", 4326), ("a.gpkg", 3857), ("a.shp", 31467), ("a.kml", 4326)]
)
def test_a_polygon_comes_from_any_crs(grid, tmp_path, name, crs):
    triangle = shapely.Polygon([(356_000, 5_645_000), (356_600, 5_645_000), (356_000, 5_645_600)])
    gpd.GeoSeries([triangle], crs=32632).to_crs(crs).to_file(
        tmp_path / name, driver="KML" if "kml" in name else None
    )
    region = region_of(grid, file=tmp_path / name)
    assert region.hausdorff_distance(triangle) < 0.1
    assert covers(region, np.array([356_100, 356_500]), np.array([5_645_100, 5_645_500])).tolist() == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"center": (13.4, 52.5), "size_km": 8}, "off the map, which covers longitude 6.95"),
        ({"center": B1[::-1], "size_km": 8}, "swapped"),
        ({"bbox": (356_000, 5_645_000, 356_500, 5_645_500)}, "region.frame"),
        ({"center": B1, "size_km": 8, "frame": "EPSG:0"}, "no known frame"),
    ],
)
def test_a_misplaced_region_is_refused(grid, settings, message):
    with pytest.raises(InputError, match=message):
        region_of(grid, **settings)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.geojson", '{"type": "Point", "coordinates": [7, 51]}', "no polygon"),
        ("a.geojson", '{"type":\n"Polygon",}', "line 2: broken JSON"),
        ("a.geojson", "[" * 100_000, "not GeoJSON"),
        (
            "a.geojson",
            '{"type": "Polygon", "coordinates": [[[7,51],[8,51],[NaN,52],[7,51]]]}',
            "not a number",
        ),
        ("a.geojson", '{"type": "FeatureCollection", "features": [{"type": "feature"}]}', "feature 1"),
        ("a.shp", "<OGRVRTDataSource/>", "not a GeoJSON, GeoPackage"),
    ],
    ids=range(6),
)
def test_a_bad_region_file_is_refused(grid, save, name, content, message):
    with pytest.raises(InputError, match=message):
        region_of(grid, file=save(content, name))


def test_matching_agrees_with_trying_every_edge(grid, notes):
    x, y = (np.random.default_rng(1).uniform(-50, 800, (500, 2)) + grid.offset).T
    distances = shapely.distance(shapely.points(x, y)[:, None], grid.edges["geometry"].to_numpy())
    least = distances.min(axis=1)
    row, distance_m, position_m = nearest_edges(grid.edges, x, y)
    feet = shapely.line_interpolate_point(grid.edges["geometry"].to_numpy()[row], position_m)
    assert distance_m == pytest.approx(least)
    assert shapely.distance(feet, shapely.points(x, y)) == pytest.approx(least)

    row = RoadIndex(grid.edges, None).match(x, y, notes)
    assert (row[least > 50] == -1).all() and (row[least < 49] >= 0).all()
    assert (distances[np.arange(500), row] - least)[row >= 0].max() < 2
    assert "over 15 m" in notes.warnings[0]


def test_an_edge_has_its_class_and_number(save):
    lane = '<lane id="{0}_0" speed="9" length="90" shape="0,0 90,0"/>'
    edge = '<edge id="{0}" type="{1}">' + lane + "{2}</edge>"
    edges = [("a", "cycleway.lane|highway.primary_link", '<param key="ref" value="B 27"/>'), ("b", "7", "")]
    place = '<location netOffset="0,0" convBoundary="0,0,90,0"/>'
    network = read_network(save(f"<net>{place}{''.join(edge.format(*each) for each in edges)}</net>"))
    assert network.edges[["road_class", "ref"]].to_numpy().tolist() == [["primary", "B 27"], ["", ""]]


@pytest.mark.parametrize("odd", ["1,2 3,4", "1,2,9 3,4,9", " 1,2\t 3,4 ", "+1,2e0 3.,4", ""])
def test_shapes_read_together_are_those_read_one_by_one(odd):
    texts = ["0.1,-7.25 5,6 7,8", odd, "9,9"]
    points, count = all_shape_points("f", [Element("lane", {"shape": text}, 1, 1) for text in texts])
    assert count.tolist() == [len(shape_points(text)) for text in texts]
    assert list(map(tuple, points)) == [point for text in texts for point in shape_points(text)]


@pytest.mark.parametrize(
    "bad", [{"shape": "1,2 3"}, {"shape": "1,nan"}, {"shape": "1,1e99"}, {"shape": "a,b"}, {}]
)
def test_a_bad_shape_among_many_is_named_by_its_line(bad):
    with pytest.raises(InputError, match="f, line 8: <lane>"):
        all_shape_points("f", [Element("lane", {"shape": "1,2 3,4"}, 7, 1), Element("lane", bad, 8, 1)])
