"""Networks as netconvert makes them from OpenStreetMap, and the frames that they give."""

import gzip
import json
import re

import numpy as np
import osmium
import pytest
import shapely
import sumolib

from fogplan.errors import InputError
from fogplan.ingest.frames import WGS84, Frame, Location
from fogplan.ingest.network import read_network
from fogplan.ingest.osm import open_extract
from fogplan.ingest.region import degrees_around, read_region
from fogplan.ingest.rsus import read_rsus
from fogplan.settings.places import RegionSettings, RsuSettings
from fogplan.traffic.installation import run_program
from fogplan.traffic.osm import NETWORK, convert_osm
from make_sample_places import SITES, degrees

MERCATOR = (
    "+proj=merc +a=6378137 +b=6378137 +lat_ts=0 +lon_0=0 +x_0=0 +y_0=0 +k=1 +units=m +nadgrids=@null +no_defs"
)


def default_rsus(network, notes, **settings):
    return read_rsus(
        RsuSettings(**settings), crs=network.crs, network=network, area=network.extent.buffer(1), notes=notes
    )


@pytest.mark.parametrize(
    "options",
    [
        ["--proj.dhdn"],
        ["--proj", MERCATOR],
        ["--proj", "+proj=utm +zone=32 +ellps=intl +units=m"],
        ["--proj", "+proj=tmerc +lon_0=6 +x_0=2500000 +ellps=bessel +towgs84=598.1,73.7,418.2 +units=m"],
    ],
    ids=["potsdam", "mercator", "no datum", "stated shift"],
)
def test_signals_stay_where_the_map_has_them(samples, tmp_path, notes, options):
    arguments = ["--osm-files", samples / "places/town.osm", "-o", "a.net.xml", *options]
    run_program("netconvert", arguments, on="the town", cwd=tmp_path)
    network = read_network(tmp_path / "a.net.xml", notes=notes)
    signals = network.signals[["x", "y"]].to_numpy()
    found = shapely.multipoints(np.column_stack(Frame(network.crs).project(*signals.T, WGS84)))
    assert found.hausdorff_distance(shapely.multipoints([degrees(*place) for place in SITES.values()])) < 2e-5
    assert shapely.multipoints(signals).convex_hull.area == pytest.approx(250**2, rel=0.01)
    assert ("1.59 times" in "".join(notes.warnings)) == (MERCATOR in options)
    theirs = sumolib.net.readNet(str(network.path))
    own = [theirs.getNode(name).getCoord() for name in network.signals["name"]]
    assert np.column_stack(network.location.to_sumo(*signals.T)) == pytest.approx(np.array(own), abs=1e-3)


def test_a_datum_that_netconvert_did_not_apply_is_not_applied(samples, tmp_path, notes):
    gauss_krueger = "+proj=tmerc +lon_0=6 +x_0=2500000 +ellps=bessel +units=m"
    arguments = ["--osm-files", samples / "places/town.osm", "-o", "a.net.xml", "--proj", gauss_krueger]
    run_program("netconvert", arguments, on="the town", cwd=tmp_path)
    path = tmp_path / "a.net.xml"
    path.write_text(text := path.read_text().replace("+units=m", "+datum=potsdam +units=m"))
    network = read_network(path, notes=notes)
    found = Frame(network.crs).project(*network.signals[["x", "y"]].to_numpy().T, WGS84)
    assert found[0].min() == pytest.approx(degrees(250, 500)[0], abs=1e-6)
    assert not notes.warnings
    path.write_text(re.sub('origBoundary=".*?"', 'origBoundary="6,50,8,52"', text))  # as after a cut
    read_network(path, notes=notes)
    assert "datum" in notes.warnings[0]


def test_veins_coordinates_both_ways(grid, save, notes):
    erlangen = Location(Frame("EPSG:32632"), (644465.09, 5491786.25, 647071.55, 5494795.98), "EPSG:32632")
    in_sumo, in_veins = np.array([[646854.991], [5493242.54]]), np.array([[2414.901], [1578.442]])
    assert np.array(erlangen.veins.unproject(*in_sumo, erlangen.crs)) == pytest.approx(in_veins, abs=0.005)
    assert np.array(erlangen.veins.project(*in_veins, erlangen.crs)) == pytest.approx(in_sumo, abs=0.005)
    rsus = default_rsus(grid, notes, file=save("a 275 525\n"), frame="veins")
    assert rsus[["x", "y"]].to_numpy().tolist() == [[356_250, 5_645_250]]


def test_pbf_and_xml_give_one_network_with_its_street_names(samples, tmp_path, notes):
    networks = []
    for name in ("town.osm", "town.osm.pbf"):
        convert_osm(samples / "places" / name, tmp_path)
        networks.append(read_network(tmp_path / NETWORK))
    assert networks[0].edges.equals(networks[1].edges)
    assert set(default_rsus(networks[1], notes)["streets"]) == {
        f"{one} / {other}" for one in ("Birkenweg", "Cedernweg") for other in ("Domstraße", "Hochstraße")
    }


def test_a_pbf_file_is_cut_to_the_region(samples, tmp_path):
    town = samples / "places/town.osm.pbf"
    convert_osm(town, tmp_path, (*degrees(-50, -50), *degrees(300, 100)))
    assert set(read_network(tmp_path / NETWORK).edges["street"]) <= {"Ahornweg", "Birkenweg", "Uferstraße"}
    near, far = (degrees_around(RegionSettings(center=degrees(x, 0), size_km=1)) for x in (-1000, -9000))
    assert shapely.box(*near).contains(shapely.Point(degrees(750, 750)))
    with pytest.raises(InputError, match="no street in the region"):
        convert_osm(town, tmp_path, far)
    with pytest.raises(InputError, match="holds no street"):
        convert_osm(samples / "places/masts.json", tmp_path)


def test_a_network_without_signals_says_how_to_get_rsus(samples, save, notes):
    text = gzip.decompress((samples / "grid.net.xml.gz").read_bytes()).decode()
    network = read_network(save(re.sub('type="traffic_light"', 'type="priority"', text)))
    assert len(default_rsus(network, notes, at="junctions")) == 12  # all but the corners
    assert not notes.warnings
    assert default_rsus(network, notes).empty
    assert 'rsus.at = "junctions"' in notes.warnings[0]


def _squares(side_m, step_m, count):
    return [
        shapely.box(x, y, x + side_m, y + side_m)
        for x in range(0, count * step_m, step_m)
        for y in (0, step_m)
    ]


@pytest.mark.parametrize(
    ("shapes", "refusal"),
    [
        ([shapely.box(0, 0, 20, 20), shapely.Point(300, 300), shapely.Point(90, 5)], r"rsus\.file"),
        (_squares(15, 40, 10), r"radio\.buildings"),
        (_squares(15, 15, 40), None),
        ([shapely.box(0, 0, 500, 500), shapely.Point(9, 9), shapely.Point(5, 5)], None),
        ([shapely.box(0, 0, 500, 500), *_squares(5, 600, 2)], None),
        ([shapely.box(0, 0, 500, 500).exterior], None),
    ],
    ids=["sites", "buildings", "grid cells", "labelled outline", "exclaves", "closed line"],
)
def test_only_an_outline_is_a_region(grid, save, shapes, refusal):
    geometries = map(shapely.to_geojson, Frame(grid.crs, grid.offset).project_shape(shapes, WGS84))
    features = [{"type": "Feature", "geometry": json.loads(each)} for each in geometries]
    settings = RegionSettings(
        file=save(json.dumps({"type": "FeatureCollection", "features": features}), "a.geojson")
    )
    if refusal:
        with pytest.raises(InputError, match=refusal):
            read_region(settings, crs=grid.crs, network=grid)
    else:
        assert read_region(settings, crs=grid.crs, network=grid).area >= 17_999


def test_the_cut_keeps_a_road_whose_two_ends_lie_outside(tmp_path):
    with osmium.SimpleWriter(tmp_path / "a.pbf") as file:
        for node, place in enumerate([(7.0, 51.1), (7.0, 51.0), (7.01, 51.1)], 1):
            file.add_node(osmium.osm.mutable.Node(id=node, location=place))
        for way, nodes in enumerate([[1, 2, 3], [1, 3]], 1):
            file.add_way(osmium.osm.mutable.Way(id=way, nodes=nodes, tags={"highway": "primary"}))
    ways = open_extract(tmp_path / "a.pbf").ways_within(["highway"], (6.99, 50.99, 7.01, 51.01))
    assert [way.id for way in ways] == [1]
