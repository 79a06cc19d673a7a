import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import shapely

import fogplan
from fogplan.results.layers import GEOMETRY_TYPES
from small_traces import driving, parked, plan_trace


@pytest.fixture(scope="module")
def layout(demo_run):
    """The demo's layout with the most taxis and buses among those that have an RSU."""
    run = fogplan.open_run(demo_run)
    nodes = table(demo_run, run.windows[1], "solution/nodes")
    is_rsu = table(demo_run, run.windows[1], "instance/sites")["kind"].eq("rsu")[nodes["site"]].to_numpy()
    with_rsu = nodes["layout"].isin(nodes["layout"][is_rsu])
    return run.layout(run.windows[1], nodes["layout"][with_rsu & ~is_rsu].mode()[0])


def table(folder, window, name):
    return pd.read_parquet(folder / "windows" / window / f"{name}.parquet")


def samples_of(folder, layout):
    window = fogplan.open_run(folder).windows.index(layout.window)
    start_s = 8 * 3600 + 120 * window
    samples = pd.read_parquet(folder / "trajectories.parquet").query("@start_s <= time_s < @start_s + 120")
    return samples.assign(slot=(samples["time_s"] - start_s) // 30, vehicle=samples["vehicle"].astype(str))


@pytest.mark.parametrize(
    "name", [name for name in GEOMETRY_TYPES if name not in ("buildings", "requirements")]
)
def test_every_layer_is_valid_and_in_berlin(layout, name):
    layer = getattr(layout, name)
    assert set(layer.geom_type) == {GEOMETRY_TYPES[name]}
    assert layer.is_valid.all()
    assert layer.to_crs(4326).total_bounds == pytest.approx([13.53, 52.43] * 2, abs=0.05)


def test_nodes_are_the_solutions_and_add_up_to_its_cost(demo_run, layout):
    stored = table(demo_run, layout.window, "solution/nodes").query("layout == @layout.number")
    columns = ["site", "node_type", "link_type"]
    assert layout.fog_nodes[columns].values.tolist() == stored[columns].values.tolist()
    assert layout.fog_nodes["cost"].sum() == layout.figures["cost"]
    assert layout.candidates.query("equipped")["site"].tolist() == stored["site"].tolist()


def test_an_rsu_keeps_its_position_and_is_tied_to_the_nearest_edge(demo_run, layout):
    sites, roads = table(demo_run, layout.window, "instance/sites"), layout.roads.set_index("edge")
    for rsu in layout.candidates.query("kind == 'rsu'").itertuples():
        assert (rsu.geometry.x, rsu.geometry.y) == tuple(sites.loc[rsu.site, ["x", "y"]])
        assert rsu.edge_distance_m == pytest.approx(roads.distance(rsu.geometry).min())
        road = roads.loc[rsu.edge]
        foot = road.geometry.interpolate(rsu.edge_position_m / road.length_m, normalized=True)
        assert foot.distance(rsu.geometry) == pytest.approx(rsu.edge_distance_m, abs=1e-6)


def test_loads_equal_a_plain_sum_over_the_contacts(demo_run, layout):
    served = table(demo_run, layout.window, "solution/assignments").query("layout == @layout.number")
    served = served.merge(table(demo_run, layout.window, "instance/demands"))
    contacts = table(demo_run, layout.window, "instance/contacts")
    for node in layout.fog_nodes.itertuples():
        own = served.merge(contacts.query("site == @node.site and link_type == @node.link_type"))
        assert node.demands == len(own)
        assert node.load_mips == pytest.approx(0.9 * (own.load_mips * own.contact_s).sum() / node.present_s)
        assert node.utilisation == pytest.approx(node.load_mips / node.mips)
        assert node.peak_utilisation == pytest.approx(
            0.9 * own.groupby("slot").load_mips.sum().max() / node.mips
        )
    assert len(layout.assignments) == len(served)


def test_roads_add_up_to_the_windows_requests_delay_and_load(demo_run, layout):
    demands, roads = table(demo_run, layout.window, "instance/demands"), layout.roads.query("requests > 0")
    assert roads["requests"].sum() == pytest.approx((demands.load_mips * demands.present_s).sum())
    assert np.average(roads["delay_ms"], weights=roads["requests"]) == pytest.approx(
        layout.figures["delay_ms"]
    )
    fog_mi = (layout.fog_nodes["load_mips"] * layout.fog_nodes["present_s"]).sum()
    assert (roads["demand_mips"] * roads["fog_share"]).sum() * 120 == pytest.approx(fog_mi)
    assert layout.roads.query("requests == 0")["delay_ms"].isna().all()


def test_a_road_has_the_requests_made_on_it_and_no_others_but_those_of_junctions(demo_run, layout):
    made, roads = Counter(), layout.roads.set_index("edge")["requests"]
    demands = table(demo_run, layout.window, "instance/demands")[["vehicle", "slot", "load_mips"]]
    for sample in samples_of(demo_run, layout).merge(demands).itertuples():
        made[sample.edge if sample.edge in roads else "junction"] += sample.load_mips
    surplus = roads - [made[edge] for edge in roads.index]
    assert surplus.min() > -1e-6
    assert surplus.sum() == pytest.approx(made["junction"])


def test_a_vfn_and_its_samples_lie_on_its_track_and_within_its_coverage(demo_run, layout):
    samples, nodes = samples_of(demo_run, layout), layout.fog_nodes.set_index("site")
    assert len(layout.vfn_tracks) == (nodes["kind"] != "rsu").sum() > 0
    for track in layout.vfn_tracks.itertuples():
        points = shapely.points(samples.query("vehicle == @track.name")[["x", "y"]])
        assert shapely.distance([*points, nodes.geometry[track.site]], track.geometry).max() < 1.1
        area = layout.coverage.set_index("site").geometry[track.site]
        assert shapely.contains(area, shapely.buffer(points, 0.95 * nodes["range_m"][track.site])).all()
    circles = layout.coverage.query("kind == 'rsu'")
    assert circles.area.tolist() == pytest.approx(np.pi * circles["range_m"] ** 2, rel=0.01)


def test_a_track_breaks_where_its_vehicle_was_away_and_a_parked_one_is_valid(tmp_path):
    away = driving("away", 0, speed=5, kind="bus", seconds=[*range(20), *range(40, 60)])
    vehicles = [away, parked("stands", 3000, kind="bus"), parked("a", 100, 50), parked("b", 3000, 50)]
    layout = plan_trace(tmp_path, vehicles, traffic__max_gap_s=2).layout(pick="min-delay")
    tracks = layout.vfn_tracks.set_index("name")
    assert [part.length for part in tracks.geometry["away"].geoms] == pytest.approx([95, 95], abs=0.1)
    assert tracks.is_valid.all() and len(tracks) == 2
    assert layout.roads.empty and layout.fog_nodes["edge"].isna().all() and layout.fog_nodes.crs is None


def test_a_run_is_read_lazily_and_a_damaged_file_is_named(demo_run, tmp_path):
    folder = shutil.copytree(demo_run, tmp_path / "run", ignore=shutil.ignore_patterns(".fogplan"))
    (folder / "trajectories.parquet").write_bytes(b"cut")
    run = fogplan.open_run(folder)
    (folder / "windows" / run.windows[1] / "solution" / "front.csv").write_text("layout;delay_ms\n0;1,5\n")
    assert run.front()["compromise"].sum() == 1
    with pytest.raises(fogplan.InputError, match=r"trajectories\.parquet"):
        _ = run.layout().fog_nodes
    with pytest.raises(fogplan.InputError, match=r"front\.csv"):
        run.front(run.windows[1])
    with pytest.raises(fogplan.InputError, match=f"no window noon; choose from {run.windows[0]}"):
        run.layout("noon")
