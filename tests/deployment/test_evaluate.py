"""A given purchase gets the figures that `deploy` would give it."""

import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import fogplan
from buyers_town import CRS, ORIGIN, SITES, ask, counted, on_map, warnings_of, write_buyers_town
from fogplan.export.deployment_summary import describe_deployment
from scenarios import ROOT, snapshot

RICH = {
    "deploy.on_time": 0.75,
    "deploy.stages": [4000],
    "costs": {"years": 3, "interest": 0.05, "site_per_year": 100},
    "fleet.equipped_lines": ["N1"],
}
CHANCE = 0.012  # three standard errors of a share of 17,000 requests


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_buyers_town(tmp_path_factory.mktemp("buyer"))


@pytest.fixture(scope="module")
def deployed(scenario):
    return fogplan.deploy(scenario, scenario.parent / "run", overrides=RICH)


@pytest.fixture
def judged(scenario):
    """One folder for all, so that the trace is read once."""
    return lambda purchase, **settings: ask(scenario, scenario.parent / "judged", purchase, **settings)


def rsus(*rows, **columns):
    return on_map(pd.DataFrame(rows, columns=["name", "x", "y"])).assign(**columns)


@pytest.mark.parametrize("form", ["plan.gpkg", "table"])
def test_a_deployments_own_list_gives_its_figures_again(deployed, judged, form):
    assert set(deployed.purchase()["kind"]) == {"rsu", "bus", "taxi"}
    run = judged(deployed.purchase() if form == "table" else deployed.folder / form, **RICH)
    for figure in ("on_time_share", "cost", "requests", "reached", "yearly_kwh"):
        assert run.deployment[figure] == pytest.approx(deployed.deployment[figure], rel=1e-12)
    own, again = (pd.read_csv(each.folder / "purchase.csv") for each in (deployed, run))
    pd.testing.assert_frame_equal(again, own)
    stages = ["stage", "cost", "on_time_share"]
    pd.testing.assert_frame_equal(run.table("stages")[stages], deployed.table("stages")[stages])
    assert not warnings_of(run)


def test_an_evaluation_is_a_run_that_borrows_the_traffic_of_its_list(scenario, deployed, tmp_path, capfd):
    def everything():
        return {path: path.read_bytes() for path in deployed.folder.rglob("*") if path.is_file()}

    before = everything()
    run = fogplan.evaluate(
        scenario, deployed.folder / "purchase.csv", tmp_path, overrides=RICH, progress=True
    )
    assert "Traffic (reused)" in "".join(capfd.readouterr()) and everything() == before
    assert {"deployment.json", "purchase.csv", "report.html", "plan.gpkg"} <= snapshot(tmp_path).keys()
    assert "meets the target of 75%" in " ".join(describe_deployment(tmp_path).split())
    row = run.replay().iloc[0]
    assert (row.traffic, row.on_time_share) == ("planned", deployed.deployment["on_time_share"])
    (path,) = run.export(tmp_path / "nodes.geojson")["path"]
    assert gpd.read_file(path)["cost"].sum() == pytest.approx(run.deployment["cost"])
    with pytest.raises(fogplan.InputError, match=r"purchase.csv is an input.*change --out"):
        fogplan.evaluate(scenario, tmp_path / "purchase.csv", tmp_path)


def test_points_are_moved_added_and_deleted_in_a_gis(judged):
    first = judged(on_map(SITES).drop(columns="status"))
    layer, before = first.layout().fog_nodes.set_index("name"), first.layout().roads.set_index("edge")
    layer.loc["school", "geometry"] = shapely.Point(np.add(ORIGIN, (600, 1790)))
    added = gpd.GeoDataFrame(
        {"name": ["new"]}, geometry=[shapely.Point(np.add(ORIGIN, (600, 0)))], crs=layer.crs
    )
    edited = pd.concat([layer.drop("bypass east").reset_index(), added]).to_crs(4326)
    run = judged(edited.assign(lon=9.0, lat=51.0))
    assert run.deployment["cost"] == 4 * 1200 + 5000 + 6000 + 8000
    assert run.purchase().set_index("name").loc["school", "streets"] == "Far Lane"
    assert "get the cheapest, box with radio: new" in warnings_of(run)
    change = run.layout().roads.set_index("edge")["on_time_share"] - before["on_time_share"]
    assert min(change["far"], change["high"]) > 0 > max(change["school"], change["bypass"])
    assert run.deployment["on_time_share"] == pytest.approx(counted(run)["on_time"].mean(), abs=CHANCE)


def test_a_bid_needs_no_candidates_and_a_far_site_is_named(scenario, judged, tmp_path):
    bid = gpd.GeoSeries.from_xy(*np.add(ORIGIN, [(600, 0), (600, 5000)]).T, crs=CRS).to_crs(4326)
    sites = pd.DataFrame({"Site": ["-1", "moor"], "Latitude": bid.y, "Longitude": bid.x})
    pd.concat([sites, pd.DataFrame({"Site": ["7"], "kind": "bus"})]).to_csv(tmp_path / "bid.csv", index=False)
    run = judged(tmp_path / "bid.csv", rsus={"site_cost": 50})
    assert run.deployment["cost"] == 2 * 1250 + 2 * 1200  # the line has two buses
    assert run.deployment["on_time_share"] == pytest.approx(counted(run)["on_time"].mean(), abs=CHANCE)
    assert "serve nobody: moor (bid.csv, line 3)" in warnings_of(run)
    assert set(run.purchase()["name"]) == {"-1", "moor", "7"}


def test_a_list_of_nothing_leaves_the_cloud(scenario, tmp_path):
    (tmp_path / "none.csv").write_text("name,kind,count,lon,lat\n")
    run = fogplan.evaluate(scenario, tmp_path / "none.csv", tmp_path, overrides={"rsus": {}})
    assert describe_deployment(tmp_path).startswith("With the cloud alone, 0.0%")
    assert run.purchase().empty and run.layout().fog_nodes.empty


@pytest.mark.parametrize(
    ("bid", "cost", "nodes"),
    [
        (rsus(("mast", 300, 10), node_type="rack"), 3200, ["rack"]),  # it replaces the installed one
        (rsus(("mast", 300, 10), ("twin", 300, 10)), 1200, ["box", "box"]),  # the first is that one
        (rsus(("high west", 600, 600)), 1200, ["box", "box"]),  # it only has that one's name
        (rsus(("high west", 300, 10), count=0), 0, []),
    ],
)
def test_only_the_installed_node_itself_is_free(judged, bid, cost, nodes):
    run = judged(bid)
    assert (run.deployment["cost"], run.purchase()["node_type"].tolist()) == (cost, nodes)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("N2,bus,,,,,", r"no bus runs on a line 'N2'; the lines are 'N1', '7'"),
        ("7,bus,,,,,", "7 is already in bid.csv, line 2"),
        ("N1,bus,,rack,,,", "no node_type 'rack' for buses; use one of box"),
        ("a,rsu,,box,wifi,9.005,51.002", "no link_type 'wifi' for RSUs; use one of radio"),
        ("a,rsu,2,,,9.005,51.002", "an RSU is one node"),
    ],
)
def test_a_wrong_row_is_named(judged, tmp_path, row, message):
    (tmp_path / "bid.csv").write_text(f"name,kind,count,node_type,link_type,lon,lat\n7,bus,,,,,\n{row}\n")
    with pytest.raises(fogplan.InputError, match=f"bid.csv, line 3: .*{message}"):
        judged(tmp_path / "bid.csv")


def test_the_list_of_format_2_is_judged_on_its_scenario(tmp_path):
    stored = ROOT / "tests/stored/v2"
    old = fogplan.open_run(shutil.copytree(stored / "deployment", tmp_path / "old"))
    run = ask(stored / "scenario.toml", tmp_path / "run", old.folder / "purchase.csv")
    columns = ["name", "kind", "count", "node_type", "link_type", "cost"]
    pd.testing.assert_frame_equal(run.purchase()[columns], old.purchase()[columns])
    assert run.deployment["on_time_share"] > run.deployment["cloud_only"]["on_time_share"] + 0.2
    assert describe_deployment(old.folder).startswith("70% on time cannot be reached: the most is 65.4%")
    assert len(gpd.read_file(old.export(tmp_path / "old.geojson")["path"][0])) == len(old.purchase())
