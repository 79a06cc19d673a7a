import json
import re
import shutil
import tomllib
from pathlib import Path

import pytest
import shapely

from fogplan.commands.check import check_scenario
from fogplan.commands.init import write_scenario
from fogplan.commands.instances import write_instances
from fogplan.errors import InputError, SumoError
from fogplan.settings.loading import load_scenario
from public_layouts import ROME, drive, rows, write_layout
from scenarios import cli

SAMPLES = Path(__file__).resolve().parents[2] / "traces"
GPS = rows(lambda f: f"{f.car},{f.t},{f.lon},{f.lat}", drive(*ROME), "id,time,lon,lat")


def init(folder, *inputs):
    """The settings that were written, and the error that they still give."""
    problem = write_scenario([folder / name for name in inputs], folder / "new.toml").problem
    return tomllib.loads((folder / "new.toml").read_text()), problem


def check(folder, **overrides):
    settings = {key.replace("__", "."): value for key, value in overrides.items()}
    return check_scenario(load_scenario(folder / "new.toml", settings), folder / "map.png")


def geojson(shapes):
    features = [{"type": "Feature", "properties": {}, "geometry": each.__geo_interface__} for each in shapes]
    return json.dumps({"type": "FeatureCollection", "features": features})


def test_init_then_check_as_a_newcomer(town):
    folder = town.parent
    (folder / 'masts "new".csv').write_text("name,x,y\na,100,100\nb,9000,9000\n")
    cli("init", 'masts "new".csv', "town.rou.xml", "town.net.xml", cwd=folder)
    said = cli("check", "scenario.toml", "--set", "rsus.frame=network", cwd=folder).stdout
    facts = "48 edges", "00:00 to 00:15", "1 taxi, 0 buses", "1 in the region", "dropped: 1", "blocks"
    for fact in facts:
        assert fact in said
    assert (folder / "inputs.png").read_bytes().startswith(b"\x89PNG")


def test_the_defaults_that_the_template_shows_are_the_real_ones(town):
    target = town.with_name("new.toml")
    write_scenario([town.with_name("town.sumocfg")], target)
    plain, text = load_scenario(target), target.read_text()
    target.write_text(re.sub(r"^# (\w+ = (?!.*for example).*)", r"\1", text, flags=re.MULTILINE))
    assert tomllib.loads(target.read_text())["windows"]["minutes"] == 15
    assert load_scenario(target).model_dump() == plain.model_dump() and plain.preset == "its-g5"


def test_init_replaces_nothing(town):
    with pytest.raises(InputError, match="exists"):
        write_scenario([], town)


def test_a_sumo_folder_stands_for_its_inputs(town):
    (town.parent / "tripinfo.xml").write_text("<tripinfos/>")
    assert init(town.parent, ".")[0]["traffic"]["sumocfg"] == "town.sumocfg"
    for name in ("town.sumocfg", "new.toml"):
        town.with_name(name).unlink()
    written, problem = init(town.parent, ".")
    assert written["traffic"] == {
        "network": "town.net.xml",
        "routes": "town.rou.xml",
        "generate": {},
        "fluid": {},
    }
    assert problem is None


def test_each_file_gets_its_key_whatever_its_name(tmp_path):
    west, south, block = 6.951, 50.9395, 0.0035
    houses = [
        shapely.Point(west + block * (i % 3 + 0.5), south + 0.0022 * (i // 3)).buffer(1e-4) for i in range(9)
    ]
    (tmp_path / "a.geojson").write_text(geojson(houses))
    (tmp_path / "b.geojson").write_text(geojson([shapely.box(6.949, 50.937, 6.964, 50.947)]))
    for name, sample in {"c": "grid_rsus.csv", "d": "grid_realtime.csv", "e": "grid.net.xml.gz"}.items():
        shutil.copy(SAMPLES / sample, tmp_path / name)
    shutil.copytree(SAMPLES / "grid_gtfs", tmp_path / "f")
    written, problem = init(tmp_path, "a.geojson", "b.geojson", *"cdef")
    assert problem is None
    keys = "radio.buildings region.file rsus.file traffic.trace traffic.network fleet.gtfs"
    found = [written[section][key] for section, key in (each.split(".") for each in keys.split())]
    assert [name[0] for name in found] == list("abcdef")
    said = check(tmp_path)
    assert "9 from a.geojson" in said and "veins" in said and str(written["fleet"]["date"]) in said


def test_generated_traffic_is_planned_while_the_feed_has_service(tmp_path, caplog):
    written, problem = init(tmp_path, SAMPLES / "grid.net.xml.gz", SAMPLES / "grid_gtfs")
    assert problem is None and written["rsus"] == {"at": "junctions"}
    first, last = re.search(r"near the region from (\S+) to (\S+),", check(tmp_path)).groups()
    assert first <= written["windows"]["start"] < last and "no trip" not in caplog.text


@pytest.mark.parametrize(
    ("layout", "settings"),
    [
        ("rome", {"swap_xy": True}),
        ("rio", {"date_order": "day-first"}),
        ("new york", {"max_gap_s": 900, "skip_ragged_rows": True}),
        ("ngsim", {"frame": "local"}),
        ("porto", {"polyline_step_s": 15, "timezone": "Europe/Lisbon"}),
    ],
)
def test_what_init_writes_can_be_planned(tmp_path, layout, settings):
    written, problem = init(tmp_path, write_layout(layout, tmp_path).rename(tmp_path / "taxis.txt"))
    assert problem is None and settings.items() <= written["traffic"].items()
    assert written["fleet"] == {"taxi_ids": "*", "are_clients": True}
    write_instances(tmp_path / "new.toml", tmp_path / "run")
    assert {each["status"] for each in json.loads((tmp_path / "run/run.json").read_text())["windows"]} == {
        "built"
    }


def test_files_given_one_by_one_are_read_like_their_folder(tmp_path):
    written, problem = init(tmp_path, *sorted(write_layout("cabspotting", tmp_path).glob("new_*")))
    assert problem is None and len(written["traffic"]["trace"]) == 6
    assert "6 vehicles" in check(tmp_path)


def test_a_long_trace_starts_with_its_busiest_hour_in_local_time(tmp_path):
    fixes = rows(lambda f: f"{f.car},{f.epoch - 86_400 * 200 * (f.car == 0)},{f.lon},{f.lat}", drive(*ROME))
    (tmp_path / "gps.csv").write_text(fixes)
    assert init(tmp_path, "gps.csv")[0]["windows"] == {"start": "2021-03-17 09:00", "end": "2021-03-17 10:00"}
    said = check(tmp_path, fleet__taxi_ids="1")
    for fact in ("in Rome (Italy)", "2020-08-29 10:00 to 2021-03-17 09:05", "4 clients, 1 taxi,", "swap_xy"):
        assert fact in said


@pytest.mark.parametrize(
    ("files", "key", "message"),
    [
        ({"t": GPS, "s": "name,lat,lon\na,41.9,12.5\nb,41.9-12.5\n"}, "rsus.file", "line 3: 2 values"),
        (
            {"t": GPS.replace("2021-03-17 ", "day 17 at ")},
            "traffic.trace",
            "line 2: 'day 17 at .* not a time",
        ),
        ({"t": "who,when\na,08:00:00\n"}, "traffic.trace", "no row with coordinates"),
        (
            {"s": "stop_name,stop_lat,stop_lon\na,41.9,12.5\n"},
            "rsus.file",
            "none of these files holds traffic",
        ),
        ({"m.osm.pbf": "\0\0\0\r\n\tOSMHeader"}, "traffic.network", "damaged"),
    ],
)
def test_init_leaves_a_scenario_and_shows_the_real_error(tmp_path, files, key, message):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    written, problem = init(tmp_path, *files)
    section, key = key.split(".")
    assert written[section][key] == name and re.search(message, str(problem))
    assert (tmp_path / "new.toml").read_text().startswith("# To be mended")


def test_check_refuses_windows_that_plan_would_find_empty(tmp_path):
    (tmp_path / "gps.csv").write_text(GPS)
    init(tmp_path, "gps.csv")
    with pytest.raises(InputError, match=r"no vehicle is in the region.*08:00 to 08:05:05 on 2021-03-17"):
        check(tmp_path, windows__start="09:00", windows__end="09:15")


def test_check_refuses_a_route_that_sumo_would_stop_on(town):
    routes = town.with_name("town.rou.xml")
    late = '<trip id="x" depart="800" from="nowhere" to="A0B0"/></routes>'
    routes.write_text(routes.read_text().replace("</routes>", late))
    init(town.parent, "town.sumocfg")
    with pytest.raises(SumoError, match="nowhere"):
        check(town.parent)
