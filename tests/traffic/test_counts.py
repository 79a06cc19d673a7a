"""Count tables in the layouts that cities publish, their counters' streets, and traffic fitted to them."""

import json

import numpy as np
import pandas as pd
import pytest

from fogplan.commands.instances import write_instances
from fogplan.errors import InputError
from fogplan.ingest.network import read_network
from fogplan.notes import Notes
from fogplan.settings.generate import WEEKDAY, GenerateSettings
from fogplan.traffic.counts.columns import BOTH, clock_span, read_directions
from fogplan.traffic.counts.counters import read_counters
from fogplan.traffic.counts.fitting import Fit
from fogplan.traffic.counts.table import is_count_table
from fogplan.traffic.streets import read_streets
from fogplan.traffic.sumo_config import SumoConfig
from make_sample_places import degrees
from scenarios import ROOT

GRID = ROOT / "traces" / "grid.net.xml.gz"
CONFIG = SumoConfig(GRID, {"net-file": (GRID,)})
LON, LAT = degrees(375, 242)  # 8 m south of the street from B1 to C1, so nearer to its eastbound side
AT = f"{LON},{LAT}"
EAST, WEST, BOTH_WAYS = ("B1C1",), ("C1B1",), ("B1C1", "C1B1")
AT_EIGHT = WEEKDAY[8] / sum(WEEKDAY)


@pytest.fixture(scope="module")
def network():
    return read_network(GRID)


@pytest.fixture
def read(network, tmp_path):
    def read(*texts, notes=None, suffix="csv", **settings):
        paths = [tmp_path / f"counts-{number}.{suffix}" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding="utf-8")
        given = GenerateSettings(counts=paths, **settings)
        return read_counters(given, CONFIG, network, None, notes or Notes())

    return read


def lines(*rows):
    return "\n".join(rows)


LAYOUTS = {
    "bearing": (lines("counter,lon,lat,bearing,begin,end,count", f"A,{AT},268,07:00,09:00,600"), {WEST: 300}),
    "hours and classes": (
        lines(
            "count_point_id,direction_of_travel,year,count_date,hour,longitude,latitude,pedal_cycles,"
            "cars_and_taxis,all_motor_vehicles",
            f"7,W,2009,2009-05-05,8,{AT},9,900,999",
            f"7,W,2019,2019-05-07,8,{AT},9,180,200",
            f"7,W,2019,2019-05-07,9,{AT},9,80,100",
            f"7,E,2019,2019-05-07,8,{AT},9,100,120",
        ),
        {WEST: 200, EAST: 120},
    ),
    "quarters of an hour": (
        lines(
            "RequestID,HH,MM,Vol,SegmentID,WktGeom,Direction",
            *(f"1,8,{minute},{20 + minute},55,POINT ({LON} {LAT}),WB" for minute in (0, 15, 30, 45)),
        ),
        {WEST: 170},
    ),
    "a column for each hour": (
        lines(
            "ID,lon,lat,Direction,Date,7:00-8:00AM,8:00-9:00AM,11:00-12:00PM",
            f"1,{AT},EB,05/14/2024,1,100,3",
            f"2,{AT},EB,05/15/2024,1,140,3",
            f"3,{AT},EB,05/18/2024,1,10,3",  # a Saturday
        ),
        {EAST: 120},
    ),
    "hours named after their ends": (
        lines(
            "lon,lat," + ",".join(f"h{hour}" for hour in range(1, 25)),
            AT + "".join(f",{n}0" for n in range(1, 25)),
        ),
        {BOTH_WAYS: 90},
    ),
    "a German day": (
        lines(
            "Verkehrszählung 2023",
            "Zählstelle;Breitengrad;Längengrad;DTV SV;DTV",
            f"K 7;{LAT};{LON};90;4.500",
        ).replace(f"{LAT};{LON}", f"{LAT};{LON}".replace(".", ",")),
        {BOTH_WAYS: 4500 * AT_EIGHT},
    ),
    "a column for each direction": (
        lines("site,location,time,NB,SB,EB,WB", f'A,"({LAT}, {LON})",8 am,,,70,50'),
        {EAST: 70, WEST: 50},
    ),
    "directions that tell no way": (
        lines(
            "site,lon,lat,direction,period,vehicles",
            f"A,{AT},in,08:00-09:00,70",
            f"A,{AT},out,08:00-09:00,50",
        ),
        {BOTH_WAYS: 120},
    ),
    "lanes and classes in rows": (
        lines(
            "station,x,y,dir,lane,class,timestamp,minutes,volume",
            *(
                f"A,356375,5645245,E,{lane},{kind},2024-05-14T08:00:00+02:00,60,{vehicles}"
                for lane in (1, 2)
                for kind, vehicles in (("car", 50), ("truck", 5), ("bicycle", 30))
            ),
        ),
        {EAST: 110},
    ),
    "a rate": (
        lines("lon,lat,direction,from,to,flow (veh/h)", f"{AT},both,07:30,09:30,240"),
        {BOTH_WAYS: 240},
    ),
    "edges and seconds": (lines("edge,begin,end,count", "C1B1,28800,30600,45"), {WEST: 90}),
    "edgeData": (
        '<data><interval begin="8:00:00" end="32400"><edge id="C1B1" entered="40" departed="2"/>'
        "</interval></data>",
        {WEST: 42},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_flows_from_eight_to_nine(read, tmp_path, layout):
    text, expected = LAYOUTS[layout]
    counters = read(text)
    assert dict(zip(counters.edges, counters.flows(28_800, 32_400), strict=True)) == pytest.approx(expected)
    assert is_count_table(tmp_path / "counts-0.csv")


def test_a_counted_stretch_of_road_and_a_list_of_places(read):
    line = {"type": "LineString", "coordinates": [degrees(250, 250), degrees(500, 250)]}
    layer = {
        "type": "FeatureCollection",
        "features": [{"type": "Feature", "geometry": line, "properties": {"AADT": 2400}}],
    }
    assert read(json.dumps(layer), suffix="geojson").flows(0, 86_400) == pytest.approx([100])
    counters = read(
        lines("detector,hour,count", "d1,8,33"), lines("detector,lon,lat,direction", f"d1,{AT},West")
    )
    assert (counters.edges, counters.flows(28_800, 32_400).tolist()) == ([WEST], [33])


def test_other_files_are_no_count_tables():
    files = [path for path in (ROOT / "traces").rglob("*") if path.is_file()]
    assert [path.name for path in files if is_count_table(path)] == ["counts.csv"]


def test_directions_and_times_as_people_write_them():
    assert read_directions(["Nord > Süd", "O", "W", "N/S", "2"], "Richtung") == {
        "Nord > Süd": 180,
        "O": 90,
        "W": 270,
        "N/S": BOTH,
        "2": "2",
    }
    assert read_directions(["O", "E"], "sens") == {"O": 270, "E": 90}
    spans = {"12:00-1:00 AM": (0, 1), "11:00-12:00AM": (23, 24), "7-8": (7, 8), "07:00 - 07:59": (7, 8)}
    assert {text: tuple(np.divide(clock_span(text), 3600)) for text in spans} == spans


def test_counters_that_cannot_be_used_are_named(read):
    in_a_block, far = "{},{}".format(*degrees(375, 375)), "7.5,51.5"
    rows = [
        f"good,{AT},E,100",
        f"yard,{in_a_block},E,100",
        f"far,{far},E,100",
        f"across,{AT},N,9",
        f"huge,{AT},W,1e9",
    ]
    counters = read(lines("counter,lon,lat,direction,aadt", *rows), notes=(notes := Notes()))
    assert counters.names == ["good"]
    assert [warning.rpartition(": ")[2] for warning in notes.warnings] == ["far", "yard and across", "huge"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (lines("site,lon,lat,speed", f"A,{AT},50"), "which column holds the vehicles"),
        (lines("site,hour,count", "A,8,50"), "where the counters are"),
        (lines("lon,lat,hour,count", f"{AT},morning,50"), "line 2: 'morning' is no time"),
        (lines("lon,lat,hour,count", f"{AT},8,5", f"{AT},9,many"), "line 3: 'many' is not a number"),
        (lines("x,y,aadt", "2567000.5,5645000.5,50"), "counts_frame"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(read, text, said):
    with pytest.raises(InputError, match=said):
        read(text)


def test_uncounted_streets_carry_as_much_as_their_like(read):
    counted = ["B1C1", "C2B2", "B1B2", "C2C1"]
    counters, streets = (
        read(lines("edge,hour,count", *(f"{edge},8,200" for edge in counted))),
        read_streets(CONFIG),
    )
    fit = Fit(streets, counters, np.random.default_rng(1))
    flows = pd.Series(fit.routes.on_edge @ fit.weights(28_800, 32_400), streets.edge)
    assert flows[counted].tolist() == pytest.approx([200] * 4, rel=0.01)
    assert flows[["C1B1", "B2C2", "B2B1", "C1C2"]].between(160, 240).all()
    assert 100 < flows.mean() < 240


def test_the_simulation_passes_the_counters_as_often_as_was_counted(tmp_path):
    rows = [f"east,{AT},E,16:00,17:00,360", f"west,{AT},W,16:00,17:00,120"]
    (tmp_path / "city.csv").write_text(lines("counter,lon,lat,direction,begin,end,count", *rows))
    scenario = f"[traffic]\nnetwork = '{GRID}'\nwarmup_minutes = 4\ngenerate.counts = 'city.csv'\n"
    (tmp_path / "scenario.toml").write_text(scenario + "[windows]\nminutes = 10\n")
    write_instances(tmp_path / "scenario.toml", tmp_path / "run")
    head, table = (
        json.loads((tmp_path / "run/run.json").read_text()),
        pd.read_csv(tmp_path / "run/counts.csv"),
    )
    assert head["traffic"] == {
        "generated": True,
        "fitted_to_counts": True,
        "mesoscopic": False,
        "gridlock": None,
    }
    assert [window["name"] for window in head["windows"]] == ["1600-1610"] and "city.csv" in head["inputs"]
    assert table[["counter", "edge", "counted"]].to_numpy().tolist() == [
        ["east", "B1C1", 60],
        ["west", "C1B1", 20],
    ]
    samples = pd.read_parquet(tmp_path / "run/trajectories.parquet")
    before = samples.groupby("vehicle", observed=True)["edge"].shift()
    entering = samples["edge"][(samples["edge"] != before) & (samples["time_s"] > 57_600)].value_counts()
    assert table["simulated"].tolist() == pytest.approx(entering[table["edge"]].tolist(), abs=1)
    hourly = 6 * table[["counted", "simulated"]].to_numpy()
    assert table["geh"].tolist() == pytest.approx(
        np.abs(np.diff(hourly))[:, 0] / np.sqrt(hourly.mean(axis=1)), abs=0.01
    )
    assert (table["geh"] < 5).all()
