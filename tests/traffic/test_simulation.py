import os
import subprocess
import sys
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from fogplan.errors import InputError, SumoError
from fogplan.ingest.network import read_network
from fogplan.notes import Notes
from fogplan.settings.loading import load_scenario
from fogplan.traffic.installation import explain_failure, prefer_own_sumolib, sumo_environment, sumo_program
from fogplan.traffic.sumo_config import read_config
from fogplan.traffic.sumo_log import warn_of_gridlock
from fogplan.window import Window
from scenarios import READY, snapshot, write_town


@pytest.fixture(scope="module")
def cologne8():
    return load_scenario(READY / "cologne8.toml").traffic.sumocfg


def own_fcd(config, start_s, end_s, folder):
    command = [sumo_program("sumo"), "-c", config, "--end", str(end_s), "--precision", "6"]
    subprocess.run([*command, "--fcd-output", folder / "fcd.xml"], env=sumo_environment(), check=True)
    rows = [
        (float(step.get("time")), car.get("id"), *(float(car.get(key)) for key in ("x", "y", "speed")))
        for step in ElementTree.parse(folder / "fcd.xml").getroot()
        for car in step
    ]
    return pd.DataFrame(rows, columns=["time_s", "vehicle", "x", "y", "speed"]).query(f"time_s >= {start_s}")


def assert_same(samples, fcd):
    assert len(fcd) > 1000
    assert samples[["time_s", "vehicle"]].values.tolist() == fcd[["time_s", "vehicle"]].values.tolist()
    np.testing.assert_allclose(samples[["x", "y", "speed"]], fcd[["x", "y", "speed"]], atol=1e-5, rtol=0)


def test_without_the_fluid_model_trajectories_are_sumos_own(run, cologne8, tmp_path):
    assert_same(run(cologne8, 25500, 25800, enabled=False)[0], own_fcd(cologne8, 25500, 25800, tmp_path))


def test_half_second_steps_are_sumos_own_too(run, tmp_path):
    town = write_town(tmp_path, options='<step-length value="0.5"/>')
    assert_same(run(town, 60, 120, enabled=False)[0], own_fcd(tmp_path / "town.sumocfg", 60, 120, tmp_path))


def test_both_back_ends_give_the_same_trajectories(run, cologne8):
    pd.testing.assert_frame_equal(
        run(cologne8, 25300, 25400)[0], run(cologne8, 25300, 25400, backend="traci")[0]
    )


def test_the_socket_stands_in_when_libsumo_cannot_load(run, town, tmp_path, monkeypatch):
    expected, _ = run(town, 30, 60)
    (tmp_path / "libsumo.py").write_text("raise ImportError('libGL.so.1: cannot open shared object file')")
    monkeypatch.syspath_prepend(tmp_path)
    samples, notes = run(town, 30, 60)
    pd.testing.assert_frame_equal(samples, expected)
    assert "socket TraCI" in notes.warnings[0]


def test_in_the_paper_form_speeds_fall_with_density_and_nothing_collides(run, cologne8):
    samples, notes = run(cologne8, 25500, 26400, form="paper")
    edges = read_network(read_config(cologne8).network).edges.set_index("edge")
    samples = samples.join(edges, on="edge", how="inner")
    lane_m = samples["lanes"] * samples["length_m"].clip(lower=100)
    fullness = samples.groupby(["time_s", "edge"])["x"].transform("size") / lane_m * 7.5
    fastest = (
        (samples["speed"] / samples["speed_limit"])
        .groupby(pd.cut(fullness, [0, 0.1, 0.3, 0.5, 0.7]))
        .quantile(0.9)
    )
    assert fastest.is_monotonic_decreasing and (fastest.to_numpy() < [1, 0.9, 0.7, 0.5]).all()
    assert notes.counts["vehicles in collisions"] == 0
    assert set(samples["type"]) == {"pkw"}


def straight_road(*vehicles):
    lines = (f'<trip id="{name}" from="A0B0" to="C0D0" {more}/>' for name, more in vehicles)
    return f'<routes><vType id="keen" sigma="0" speedFactor="1.3"/>{"".join(lines)}</routes>'


@pytest.mark.parametrize("form", ["free-flow", "paper"])
def test_a_lone_car_drives_at_the_cap_and_the_limit_returns_behind_it(run, tmp_path, form):
    town = write_town(
        tmp_path, straight_road(("a", 'depart="0" type="keen"'), ("b", 'depart="99" type="keen"'))
    )
    road = read_network(tmp_path / "town.net.xml").edges.set_index("edge").loc["A0B0"]
    samples, _ = run(town, 0, 200, max_speed_kmh=36, form=form)
    cruising = samples.query("edge == 'A0B0'").groupby("vehicle")["speed"].median()
    assert cruising.tolist() == pytest.approx([10 * (1 - 7.5 / road["length_m"])] * 2, rel=1e-4)


def test_red_lights_still_stop_traffic(run, town):
    junction = ElementTree.parse(town.with_name("town.net.xml")).find("tlLogic[@id='B1']")
    cycle_s = sum(float(phase.get("duration")) for phase in junction)
    samples, _ = run(town, 90, 630)
    entering = samples[samples["edge"].str.startswith(":B1")].drop_duplicates("vehicle")
    first_half = (entering["time_s"] % cycle_s < cycle_s / 2).groupby(entering["vehicle"].str[:4]).mean()
    assert sorted(first_half.round(1)) == [0, 1]


def test_teleports_and_vehicles_that_never_enter_are_counted(run, tmp_path):
    routes = """<routes><trip id="wreck" depart="0" from="A0B0" to="C0D0">
    <stop lane="A0B0_0" endPos="20" duration="999"/></trip>
    <flow id="f" begin="1" end="300" period="1" from="A0B0" to="C0D0"/></routes>"""
    town = write_town(tmp_path, routes, options='<time-to-teleport value="5"/>')
    samples, notes = run(town, 0, 120, backend="traci")
    assert samples["x"].min() > -10
    assert notes.counts["teleports"] > 0 and notes.counts["vehicles never inserted"] > 50
    assert any("gridlock" in warning for warning in notes.warnings)


def test_gridlock_is_judged_by_the_windows_own_departures(run, tmp_path):
    routes = """<routes><flow id="calm" begin="0" end="3000" period="4" from="A3B3" to="A3B3"/>
    <flow id="rush" begin="3000" end="3010" number="40" from="A0B0" to="C0D0"/></routes>"""
    _, notes = run(write_town(tmp_path, routes), 3000, 3030, enabled=False)
    [warning] = notes.warnings
    assert "gridlock" in warning and "fluid" not in warning


def test_a_flow_without_an_end_takes_the_configurations(run, tmp_path):
    routes = '<routes><flow id="f" begin="0" number="100" from="A0B0" to="C0D0"/></routes>'
    town = write_town(tmp_path, routes, options='<end value="400"/>')
    assert_same(
        run(town, 0, 200, enabled=False)[0],
        own_fcd(tmp_path / "town.sumocfg", 0, 400, tmp_path).query("time_s < 200"),
    )


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_mesoscopic_vehicles_move_on_steadily_and_park(run, tmp_path, backend):
    routes = """<routes><trip id="p" depart="0" from="A3B3" to="B3C3">
    <stop edge="A3B3" duration="999" parking="1"/>
    </trip><flow id="f" begin="0" end="100" period="6" from="A0B0" to="C0D0"/></routes>"""
    samples, _ = run(write_town(tmp_path, routes, options='<mesosim value="on"/>'), 40, 120, backend=backend)
    assert samples["parked"].equals(samples["vehicle"] == "p")
    steps_m = samples[~samples["parked"]].groupby("vehicle")["x"].diff().dropna()
    assert steps_m.between(0, 50).all() and (steps_m > 0).mean() > 0.8


def test_another_sumolib_on_the_path_is_searched_last(tmp_path, monkeypatch):
    (tmp_path / "sumolib").mkdir()
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    prefer_own_sumolib()
    assert sys.path[-1] == str(tmp_path)


def test_unsorted_departures_are_surfaced_and_counted(run, tmp_path):
    town = write_town(tmp_path, straight_road(("a", 'depart="9"'), ("b", 'depart="1"'), ("c", 'depart="2"')))
    samples, notes = run(town, 0, 30)
    assert set(samples["vehicle"]) == {"a"}
    assert [warning for warning in notes.warnings if "sorted" in warning] == notes.warnings[:1]
    assert [number for phrase, number in notes.counts.items() if "sorted" in phrase] == [2]


@pytest.mark.parametrize("name", ["plain", "50%20 more, Köln; ${HOME}"])
def test_nothing_is_written_beside_the_inputs(run, tmp_path, name):
    folder = tmp_path / name
    outputs = '<additional-files value="a.xml"/><log value="log.txt"/><tripinfo-output value="t.xml"/>'
    town = write_town(folder, options=outputs)
    (folder / "a.xml").write_text('<additional><include href="b%20,.xml"/></additional>')
    (folder / "b%20,.xml").write_text(f"""<additional>
        <inductionLoop id="l" lane="A1B1_0" pos="9" period="10" file="loops.xml"/>
        <edgeData id="e" file="{tmp_path}/edges.xml"/><calibrator id="c" edge="A0B0" pos="9" output="c.xml"/>
        <timedEvent type="SaveTLSStates" source="B1" dest="../states.xml"/>
        <trip id="included" depart="0" from="A0B0" to="B0C0"/></additional>""")
    before = snapshot(tmp_path)
    assert "included" in set(run(town, 0, 30)[0]["vehicle"])
    assert snapshot(tmp_path) == before


def test_the_users_sumo_home_is_neither_used_nor_changed(run, town, monkeypatch):
    monkeypatch.setenv("SUMO_HOME", "/opt/another-sumo")
    before = dict(os.environ)
    assert run(town, 0, 30)[1].warnings == []
    assert os.environ == before


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_sumos_own_error_is_passed_on(run, tmp_path, backend):
    town = write_town(tmp_path, '<routes><trip id="a" depart="0" from="nowhere" to="A0B0"/></routes>')
    with pytest.raises(SumoError, match=r"town.sumocfg: .*nowhere"):
        run(town, 0, 30, backend=backend)


def test_a_misspelt_option_is_caught_before_sumo_runs(tmp_path):
    write_town(tmp_path, options='<step-lenght value="1"/>')
    with pytest.raises(InputError, match=r"line 2: .* did you mean step-length"):
        read_config(tmp_path / "town.sumocfg")


def test_a_missing_system_library_names_its_package():
    said = "sumo: error while loading shared libraries: libGL.so.1: cannot open shared object file"
    assert "apt install libgl1" in explain_failure(said)


@pytest.mark.parametrize(
    ("before", "waiting", "said"),
    [(0, 40, ""), (60, 80, "traffic flows"), (0, 80, "gridlock"), (110, 110, "gridlock")],
)
def test_a_steady_queue_at_the_entrances_is_no_gridlock_unless_it_is_long(before, waiting, said):
    notes, counts = Notes(), Counter(window_departures=1000, waiting_before=before, waiting=waiting)
    warn_of_gridlock(counts, Window(0, 900), "lower traffic.scale", notes)
    assert [warning.startswith(said) for warning in notes.warnings] == [True] * bool(said)
