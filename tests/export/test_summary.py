import json

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.image import imread

import fogplan
from export.odd_runs import plan_odd_run
from fogplan import wording
from fogplan.export.caveats import caveats_of
from fogplan.export.maps.charts import bound_line
from fogplan.export.maps.streets import credit_for, streets_of_roads
from fogplan.export.plan_text import describe_run, describe_solution
from fogplan.instance.storage import read_instance
from fogplan.results.stored_front import StoredFront
from fogplan.results.stored_run import StoredRun
from fogplan.settings.scenario import OptimizerSettings
from fogplan.solution.solving import Solver, solve_window
from small_traces import parked, plan_trace


def in_one_line(text):
    return " ".join(text.split())


def test_the_summary_says_what_to_install_and_what_it_gains(demo_run):
    run = fogplan.open_run(demo_run)
    said, layout = in_one_line(describe_run(run.folder)), run.layout()
    cloud = json.loads((demo_run / "windows" / layout.window / "solution/solution.json").read_text())[
        "baselines"
    ][0]
    assert f"at a cost of {layout.figures.cost:,.0f}." in said
    assert (
        f"takes {layout.figures.delay_ms:.1f} ms, against {cloud['delay_ms']:.0f} ms with the cloud only"
        in said
    )
    assert f"({1 - layout.figures.delay_ms / cloud['delay_ms']:.0%} less)" in said
    assert "proven gap" in said and "designated" not in said


def test_designated_vehicles_are_called_so_also_for_one_instance(tmp_path):
    run = plan_trace(tmp_path, [parked(f"car{n}", n, n) for n in range(20)], fleet__buses=2)
    instance = read_instance(run.folder / "windows" / run.windows[0])
    solution = solve_window(instance, Solver(OptimizerSettings(), seed=1))
    for said in (describe_run(run.folder), describe_solution(instance, solution)):
        assert "1 designated bus" in said and "The buses are designated" in said


def test_empty_windows_and_installed_rsus_are_reported(odd_run):
    said = in_one_line(describe_run(odd_run.folder))
    assert "1 empty window: 0001-0002" in said and "the 1 RSU already installed" in said


def test_a_failed_window_is_reported_beside_the_others(tmp_path):
    """The first client must have a node, which the budget forbids. The second can reach none anyway."""
    cars = [parked("near", 10, 10), parked("far", 2000, seconds=range(60, 120))]
    hard = {"workload__deadlines": "hard", "workload__deadline_ms": 80, "optimizer__budget": 0}
    with pytest.raises(fogplan.InfeasibleError):
        plan_trace(tmp_path, cars, [("mast", 20, 5, "")], **hard)
    assert "1 failed window: 0000-0001" in describe_run(tmp_path / "run")
    assert "00:00–00:01 (failed)" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


def test_a_joint_run_is_picked_on_the_joint_front_and_pays_for_an_rsu_once(tmp_path):
    run = plan_odd_run(tmp_path, windows__joint=True)
    joint = pd.read_csv(run.folder / "joint" / "front.csv")
    assert run.front()["cost"].tolist() == joint["cost"].tolist()
    assert f"at a cost of {joint.query('compromise')['cost'].item():,.0f}." in in_one_line(
        describe_run(run.folder)
    )
    limit = joint["cost"].max() - 1
    layouts = [run.layout(window, max_cost=limit) for window in run.windows]
    assert {layout.number for layout in layouts} == {joint.query("cost <= @limit")["layout"].iloc[0]}


def test_many_windows_take_few_lines(tmp_path):
    vehicles = [parked("car", 0, seconds=range(100)), parked("bus", 50, 50, kind="bus", seconds=range(100))]
    run = plan_trace(
        tmp_path, vehicles, windows__minutes=1 / 6, windows__slot_seconds=10, optimizer__budget=0
    )
    said = describe_run(run.folder)
    assert "8 of 10 windows" in said and "Install nothing" in said and len(said.splitlines()) < 30


@pytest.mark.parametrize("name", ["front.png", "map.png"])
def test_each_window_has_pictures_with_something_on_them(demo_run, odd_run, name):
    for run in (fogplan.open_run(demo_run), odd_run):
        for window in run.windows:
            colours = imread(run.folder / "windows" / window / name)[..., :3]
            assert (np.ptp(colours, axis=-1) > 0.3).sum() > 300


def test_a_gap_is_never_rounded_down():
    assert [wording.gap_percent(gap) for gap in (0.0, 1e-9, 0.0123, 0.01231)] == [
        "0.00%",
        "0.01%",
        "1.23%",
        "1.24%",
    ]


def test_the_bound_is_drawn_along_its_tightest_lines():
    table = pd.DataFrame({"delay_ms": [10.0, 110.0], "energy_j": [1.2, 0.2]})
    bounds = [[1, 0, 10], [0, 1, 0.2], [1, 100, 80], [1, 100, 50]]
    line = bound_line(StoredFront(table, {"bounds": bounds}))
    assert line == pytest.approx(np.array([(10, 1.23), (10, 0.7), (60, 0.2), (113, 0.2)]))
    assert len(bound_line(StoredFront(table, {"bounds": []}))) == 0


def test_warnings_are_reworded_or_counted_but_never_shown(street_run):
    run = StoredRun(street_run.folder)
    run.head["warnings"] = [
        "SUMO: busStop 'x' is too short",
        "gridlock by the end of window 0800-0815: 9 teleports; lower traffic.scale",
        "gridlock by the end of window 0815-0830: 90 teleports; lower traffic.scale",
        "a.gpkg: its buildings cover only a part. Nothing blocks the radio on the 40% of the roads",
        "a.csv: column status is ignored",
    ]
    run.head["traffic"] = {"mesoscopic": True}
    said = {caveat.topic: caveat.text for caveat in caveats_of(run)}
    assert set(said) == {"Deadline", "Traffic", "Buildings", "Inputs"}
    assert said["Traffic"].count("jam") == 1 and "mesoscopic" in said["Traffic"]
    assert "40% of the roads" in said["Buildings"] and "1 further warning," in said["Inputs"]


def test_streets_go_by_name_number_neighbour_or_id_and_rank_by_late_requests():
    roads = pd.DataFrame(
        {
            "edge": ["1#0", "-1#0", "2", "3", "-44#1"],
            "street": ["High Street", "High Street", "", "", ""],
            "ref": ["A 1", "", "B 27", "", ""],
            "geometry": [shapely.LineString([(0, y), (99, y)]) for y in (0, 3, 900, 50, 5000)],
        }
    )
    streets = streets_of_roads(roads)
    assert streets.names == ["High Street", "B 27", "Unnamed roads near High Street", "Unnamed road 44"]
    worst = streets.worst(np.array([100, 100, 50, 1, 0]), np.array([1, 0.91, 1, 0, np.nan]))
    assert worst == [(0, 0.955, 0.9), (2, 0, 0.1)]
    assert credit_for(roads, ["cosmos.net.xml"]) == "" != credit_for(None, ["town.osm.pbf"])
