"""Files in the shapes that portals, loggers and other simulators give them, from `init` to the inputs."""

import gzip
import json
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely

from fogplan.commands.init import write_scenario
from fogplan.execution.cache import Cache
from fogplan.fleet.roles import list_vehicles, vehicle_roles
from fogplan.notes import Notes
from fogplan.settings.loading import load_scenario
from fogplan.traffic.counts.table import is_count_table
from fogplan.workflow.inputs import read_inputs

SAMPLES = Path(__file__).resolve().parents[2] / "traces"
EAST, NORTH = 356_000, 5_645_000
HOUSES = gpd.GeoSeries(
    [shapely.box(x, y, x + 20, y + 20) for x in EAST + np.arange(4) * 50 for y in NORTH + np.array([20, 70])],
    crs=32632,
).to_crs(4326)


def placed(table, x, y):
    points = gpd.GeoSeries.from_xy(EAST + np.asarray(x), NORTH + np.asarray(y), crs=32632).to_crs(4326)
    return pd.DataFrame(table).assign(lon=points.x.round(7), lat=points.y.round(7))


def two_cars(y=0):
    """Along one straight street, at 10 m/s for 40 s."""
    car, second = np.divmod(np.arange(80), 40)
    times = pd.Timestamp("2024-05-14 08:00") + pd.to_timedelta(second, "s")
    return placed({"vehicle_id": car, "timestamp": times}, 10 * second + 300 * car, np.full(80, y))


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "town").mkdir()
    two_cars().to_csv(folder / "trace.csv", index=False)
    return folder


def start(folder, notes=None, **overrides):
    """The inputs of the scenario that `init` writes for the folder, and what it says."""
    lines, problem = write_scenario([folder], target := folder.with_name("new.toml"))
    assert problem is None
    scenario = load_scenario(target, {key.replace("__", "."): value for key, value in overrides.items()})
    return read_inputs(scenario, Cache(folder.with_name("cache")), notes or Notes()), "\n".join(lines)


def samples(inputs):
    return pd.concat(each.samples for each, _ in inputs.trace.windows(list(inputs.windows), region=None))


@pytest.mark.parametrize("form", ["zipped shapefile", "wkt", "wkb", "geojson cells", "geojson lines"])
def test_footprints_are_told_by_their_content(folder, form):
    layer = gpd.GeoDataFrame({"height": 24.0, "lat": HOUSES.bounds["miny"]}, geometry=HOUSES)
    if form == "zipped shapefile":
        layer.to_file(folder / "a.shp.zip")
    elif form == "geojson lines":
        lines = "\n".join(map(json.dumps, json.loads(layer.to_json())["features"]))
        (folder / "a.csv.gz").write_bytes(gzip.compress(lines.encode()))
    else:
        cells = {"wkt": HOUSES.to_wkt(), "wkb": HOUSES.to_wkb(hex=True)}.get(form, shapely.to_geojson(HOUSES))
        pd.DataFrame(layer.drop(columns="geometry")).assign(shape=cells).to_csv(folder / "a.csv", index=False)
    inputs, _ = start(folder)
    buildings = inputs.obstacles.buildings
    assert shapely.area(buildings.footprints) == pytest.approx([400] * 8, rel=0.01)
    assert set(buildings.height_m) == {24} and inputs.rsus.empty


def test_a_mixed_folder_gives_each_file_its_key(folder):
    (folder / "taxis").mkdir()
    (folder / "trace.csv").unlink()
    for car, own in two_cars().groupby("vehicle_id"):
        own.head(1 if car else 40).to_csv(folder / "taxis" / f"{car}.csv", index=False)
    edited = pd.Timestamp("2016-06-21 13:00") + pd.to_timedelta(np.arange(30) * 14, "s")
    lamps = {"OBJECTID": range(30), "last_edited_user": "A", "last_edited_date": edited}
    placed(lamps, np.arange(30) * 12, np.full(30, 5)).to_csv(folder / "lights.csv", index=False)
    HOUSES.to_file(folder / "houses.shp")
    (folder / "prices.csv").write_text("item,net,gross\nmast,100,119\ncable,10,12\n")
    inputs, said = start(folder)
    assert [path.name for path in inputs.scenario.traffic.trace] == ["taxis"]
    assert (len(inputs.rsus), len(inputs.obstacles.buildings.footprints)) == (30, 8)
    assert "no use was found for prices.csv" in said


@pytest.mark.parametrize("power", [6, 7])
def test_degrees_as_whole_numbers(folder, power):
    def whole(table):
        return table.assign(**(table[["lat", "lon"]] * 10**power).round().astype(int))

    whole(two_cars()).rename(columns={"vehicle_id": "OBUID"}).to_csv(folder / "trace.csv", index=False)
    whole(placed({"name": ["a", "b"]}, [100, 200], [9, 9])).to_csv(folder / "sites.csv", index=False)
    inputs, said = start(folder)
    assert f'traffic.frame = "degrees-e{power}"' in said
    assert samples(inputs)["speed"].median() == pytest.approx(10, abs=0.1)
    assert inputs.rsus["x"].tolist() == pytest.approx([EAST + 100, EAST + 200], abs=0.1)


def test_matsim_events_are_read_with_their_network(folder):
    (folder / "trace.csv").unlink()
    nodes = "".join(f'<node id="{n}" x="{EAST + 1000 * n}" y="{NORTH}"/>' for n in range(3))
    links = "".join(f'<link id="{n}" from="{n}" to="{n + 1}" modes="car"/>' for n in range(2))
    crs = '<attribute name="coordinateReferenceSystem" class="java.lang.String">EPSG:32632</attribute>'
    (folder / "output_network.xml").write_text(
        f'<!DOCTYPE network SYSTEM "network_v2.dtd"><network>{crs}{nodes}{links}</network>'
    )
    trip = [(0, "vehicle enters traffic", 0), (0, "left link", 0), (0, "entered link", 1)]
    trip += [(200, "vehicle leaves traffic", 1)]
    events = "".join(
        f'<event time="{start_s + after_s}" type="{kind}" link="{link}" vehicle="v"/>'
        for start_s in (0, 500)
        for after_s, kind, link in trip
    )
    packed = pa.compress(f"<events>{events}</events>".encode(), "zstd", asbytes=True)
    (folder / "output_events.xml.zst").write_bytes(packed)
    (folder / "output_persons.csv").write_text(f"person;x;y\na;{EAST};{NORTH}\n")
    inputs, _ = start(folder)
    found = samples(inputs)
    assert found["time_s"].tolist() == [*range(201), *range(500, 701)]
    assert found["x"].to_numpy() == pytest.approx(EAST + 1000 + 5 * (found["time_s"].to_numpy() % 500))
    assert inputs.crs == "EPSG:32632" and inputs.scenario.rsus.file is None


@pytest.mark.parametrize("column", ["trip_id", "route_id"])
def test_a_log_of_the_feeds_buses_takes_the_place_of_its_timetable(folder, column):
    shutil.copytree(SAMPLES / "grid_gtfs", folder / "feed")
    trips, routes = (pd.read_csv(folder / "feed" / name, dtype=str) for name in ("trips.txt", "routes.txt"))
    own = trips.merge(routes).drop_duplicates("route_id").head(2)
    log = two_cars()
    log.assign(**{column: own[column].to_numpy()[log["vehicle_id"]]}).to_csv(
        folder / "trace.csv", index=False
    )
    inputs, said = start(folder)
    roles = vehicle_roles(list_vehicles(samples(inputs))[0], inputs.scenario.fleet, 1, Notes())
    assert roles["line"].tolist() == own["route_short_name"].fillna(own["route_long_name"]).tolist()
    assert roles["is_client"].all() and inputs.timetable is None and "the same buses" in said


def test_a_bus_beside_a_straight_trace_is_kept(folder):
    two_cars(y=2).to_csv(buses := folder.with_name("buses.csv"), index=False)
    inputs, _ = start(folder, fleet__trace=buses)
    ((found, _),) = inputs.fleet_trace.windows(list(inputs.windows), region=inputs.fleet_area)
    assert len(found.samples) == 80


def test_counts_shape_generated_traffic_and_may_have_their_places_apart(folder):
    shutil.copy(SAMPLES / "grid.net.xml.gz", folder)
    counts = pd.read_csv(shutil.copy(SAMPLES / "places/counts.csv", folder))
    assert "counts.csv is left out" in start(folder)[1]
    for path in (folder / "trace.csv", folder.with_name("new.toml")):
        path.unlink()
    counts.drop(columns=["lon", "lat"]).to_csv(folder / "counts.csv", index=False)
    counts[["counter", "lon", "lat"]].drop_duplicates().to_csv(folder / "where.csv", index=False)
    inputs, _ = start(folder)
    assert [path.name for path in inputs.scenario.traffic.generate.counts] == ["counts.csv", "where.csv"]
    assert inputs.counters is not None and inputs.scenario.rsus.file is None


def test_a_row_of_an_inventory_is_no_header_of_counts(tmp_path):
    row = "7,ROAD,8,9,10,POINT (6.95 50.94)\n"
    (tmp_path / "signals.csv").write_text("CNN,STREET1,A,B,C,shape\n" + 3 * row)
    assert not is_count_table(tmp_path / "signals.csv")
