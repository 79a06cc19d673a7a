"""Scenarios with a fleet, taken as far as their instances."""

import shutil
from collections import Counter

import pandas as pd
import pytest

from fogplan.errors import InputError
from fogplan.execution.cache import Cache
from fogplan.ingest.safe_xml import elements
from fogplan.instance.storage import read_instance
from fogplan.notes import Notes
from fogplan.settings.generate import GenerateSettings
from fogplan.settings.loading import load_scenario
from fogplan.traffic.generated import Request, generate_demand, with_generated
from fogplan.traffic.installation import run_program
from fogplan.traffic.sumo_config import SumoConfig
from fogplan.window import Window
from fogplan.workflow.fleet import review_roles
from fogplan.workflow.inputs import read_inputs
from fogplan.workflow.run_folder import open_run_folder
from scenarios import ROOT

GRID = ROOT / "traces" / "grid.net.xml.gz"
ON_GRID = f"[traffic]\nnetwork = '{GRID}'\nwarmup_minutes = 2\n"
ONE_MINUTE = '[windows]\nstart = "08:00"\nend = "08:01"\n'
TRACED = '[traffic]\ntrace = "trace.csv"\n'


def scenario(folder, text):
    (folder / "scenario.toml").write_text(text)
    return load_scenario(folder / "scenario.toml")


def build(folder, text):
    """The first window's instance, and the warnings."""
    with open_run_folder(scenario(folder, text), {}, folder / "run", shown=False) as run:
        states = list(run.build_windows())
        run.require_a_result()
        return read_instance(states[0].instance), " ".join(run.notes.warnings)


def hosts(instance):
    return instance.sites.query("kind != 'rsu'")


def write_trace(folder, vehicles, kind="", days=(17,), hour=8):
    fixes = [
        f"d{day}v{number},2021-03-{day} {hour:02d}:0{step // 4}:{step % 4 * 15:02d},"
        f"{6.952 + 3e-4 * step},{50.9409 + 1e-5 * number},{kind}"
        for day in days
        for number in range(vehicles)
        for step in range(9)
    ]
    (folder / "trace.csv").write_text("\n".join(["vehicle_id,timestamp,lon,lat,vehicle_type", *fixes]))


def test_a_trace_of_buses_names_both_ways_to_clients(tmp_path):
    write_trace(tmp_path, 4, "bus")
    with pytest.raises(InputError, match=r"fleet.are_clients.*fleet.trace") as refusal:
        build(tmp_path, TRACED)
    assert "[windows]" not in str(refusal.value)
    plain, warnings = build(tmp_path, TRACED + "[fleet]\nare_clients = true")
    assert set(plain.demands["vehicle"]) == set(hosts(plain)["name"]) and len(hosts(plain)) == 4
    assert "at most 4 clients" in warnings and "fleet.client_weight" in warnings
    weighted, warnings = build(tmp_path, TRACED + "[fleet]\nare_clients = true\nclient_weight = 5")
    assert "fleet.client_weight" not in warnings
    assert weighted.demands["clients"].tolist() == [5] * len(plain.demands)


def test_stand_ins_in_a_trace_are_warned_of(tmp_path):
    write_trace(tmp_path, 40)
    assert 'fleet.taxi_ids = "*"' in build(tmp_path, TRACED)[1]
    assert "stand in" not in build(tmp_path, TRACED + "[fleet]\ntaxis = 3")[1]


def test_check_sees_that_no_stand_in_is_left_after_rounding(tmp_path):
    write_trace(tmp_path, 8)
    inputs = read_inputs(scenario(tmp_path, TRACED), Cache(tmp_path / "cache"), notes := Notes())
    assert review_roles(inputs.trace.survey().vehicles, inputs, notes) == "8 clients, 0 taxis, 0 buses"
    assert any("no site" in each and "fleet.taxis" in each for each in notes.warnings)


def test_a_dated_trace_serves_generated_clients_on_the_chosen_day(tmp_path):
    write_trace(tmp_path, 2, days=(17, 18), hour=13)
    fleet = ON_GRID + '[fleet]\ntrace = "trace.csv"\n'
    dated = '[windows]\nstart = "2021-03-18 13:00"\nend = "2021-03-18 13:01"'
    for text, day in [("[windows]\nminutes = 1", 17), (dated, 18)]:
        instance, _ = build(tmp_path, fleet + text)
        assert instance.window.start_s == 13 * 3600 and len(instance.demands)
        assert hosts(instance)["name"].tolist() == [f"fleet:d{day}v0", f"fleet:d{day}v1"]
    with pytest.raises(InputError, match="runs from 2021-03-17 13:00 to 2021-03-18 13:02"):
        build(tmp_path, fleet + "date = 2021-04-01")


def test_changing_the_feed_keeps_the_simulation(tmp_path):
    feed = shutil.copytree(ROOT / "traces" / "grid_gtfs", tmp_path / "feed")
    text = ON_GRID + ONE_MINUTE + '[fleet]\ngtfs = "feed"'
    before, warnings = build(tmp_path, text)
    assert hosts(before)["name"].tolist() == ["gtfs:1:1", "gtfs:1:2", "gtfs:Südring:1", "gtfs:T:1"]
    assert hosts(before)["present_s"].tolist() == pytest.approx([60] * 4, abs=1) and "typical day" in warnings
    (feed / "routes.txt").write_bytes((feed / "routes.txt").read_bytes().replace(b",T,", b",9,"))
    assert "gtfs:9:1" in set(hosts(build(tmp_path, text)[0])["name"])
    assert len(list((tmp_path / "run/.fogplan/cache/traffic").iterdir())) == 1


def test_generated_traffic_is_planned_when_the_feed_has_service(tmp_path):
    feed = shutil.copytree(ROOT / "traces" / "grid_gtfs", tmp_path / "feed")
    for table in (feed / "stop_times.txt", feed / "frequencies.txt"):
        table.write_bytes(table.read_bytes().replace(b",0", b",1"))  # ten hours later
    text, cache = ON_GRID + '[fleet]\ngtfs = "feed"\n', Cache(tmp_path / "cache")
    [window] = read_inputs(scenario(tmp_path, text), cache, Notes()).windows
    assert window.name == "1600-1615"
    read_inputs(scenario(tmp_path, text + ONE_MINUTE), cache, notes := Notes())
    assert any("no trip of fleet.gtfs falls into [windows]" in each for each in notes.warnings)


def test_taxis_join_a_users_demand_whatever_its_scale(tmp_path):
    flow = '<routes><flow id="car" begin="28000" end="29000" period="9" from="A1B1" to="C1D1"/></routes>'
    (tmp_path / "own.rou.xml").write_text(flow)
    own = 'routes = "own.rou.xml"\nscale = 3\ngenerate.taxis = 5\n'
    instance, _ = build(tmp_path, ON_GRID + own + ONE_MINUTE)
    assert (
        hosts(instance)[["kind", "present_s", "designated"]].to_numpy().tolist() == [["taxi", 60, False]] * 5
    )
    assert instance.demands["vehicle"].str.startswith("car").all()


def test_taxis_and_buses_last_through_a_long_span(tmp_path):
    config = SumoConfig(GRID, {"net-file": (GRID,)}).with_options(begin=0, seed=1)
    request = Request(GenerateSettings(cars=1, taxis=1, buses=5), [Window(900, 8 * 3600)], seed=1)
    generate_demand(config, request, tmp_path, Notes())
    [fleet] = with_generated(config, tmp_path).files["route-files"]
    lines = {each.attributes["id"]: each.attributes.get("line") for each in elements(fleet, {"vehicle"})}
    assert Counter(lines.values()) == {"1": 4, "2": 1, None: 1}
    output = ["--tripinfo-output", "trips.csv", "--tripinfo-output.write-unfinished"]
    run_program("sumo", ["-n", GRID, "-r", fleet, "--end", 8 * 3600, *output], on="the grid", cwd=tmp_path)
    assert pd.read_csv(tmp_path / "trips.csv", sep=";")["tripinfo_arrival"].tolist() == [-1] * 6
