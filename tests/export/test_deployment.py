"""The layers, exports and sentences of a deployment. Its report is in test_report.py."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import fogplan
from export.odd_runs import COLOGNE, QUOTES, SCRIPT
from fogplan.commands.export import export
from fogplan.export.deployment_text import DeploymentAdvice
from fogplan.export.finished_run import describe_export
from fogplan.results.fleet_tracks import fleet_tracks
from fogplan.results.stored_deployment import StoredDeployment
from fogplan.results.stored_run import StoredRun
from fogplan.solution.picks import SelectionCriteria


def advice_with(run, **changes):
    deployment = StoredDeployment(StoredRun(run.folder))
    deployment.head |= changes
    return DeploymentAdvice(deployment)


def test_the_geopackage_has_the_shopping_list_with_each_line_on_its_track(deployed_run):
    nodes, tracks = (
        gpd.read_file(deployed_run.folder / "plan.gpkg", layer=name) for name in ("fog_nodes", "vfn_tracks")
    )
    assert sorted(nodes["name"]) == sorted([SCRIPT, QUOTES, "taxis"])
    assert nodes["cost"].sum() == deployed_run.deployment["cost"]
    assert nodes["airtime"].between(0, 1, inclusive="neither").all()
    bus, track = (layer.set_index("name").geometry[QUOTES] for layer in (nodes, tracks))
    assert (
        track.length == pytest.approx(4 * 59, abs=4.1)
        and bus.distance(track) < 0.01
        and bus.y == COLOGNE[1] + 3000
    )


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "parquet", "shp", "kml", "csv", "add.xml"])
@pytest.mark.filterwarnings("error")
def test_any_layout_exports_in_every_format(deployed_run, tmp_path, suffix):
    layers = [] if suffix == "add.xml" else ["all"]
    for pick, cost in (("min-cost", 0), (None, deployed_run.deployment["cost"])):
        done = export(
            deployed_run.folder, tmp_path / f"a.{suffix}", criteria=SelectionCriteria(pick), layers=layers
        )
        assert f"cost {cost:,.0f} USD," in describe_export(deployed_run.folder, done.picked, done.files)
        assert all(path.stat().st_size for path in done.files)


def test_limits_pick_along_the_curve(deployed_run):
    curve = deployed_run.front()
    assert deployed_run.layout(max_cost=5000).number == curve.query("cost <= 5000")["layout"].max()
    cheapest = curve.query("planned_on_time_share >= 0.5")["layout"].min()
    assert deployed_run.layout(max_deadline_miss_share=0.5).number == cheapest
    with pytest.raises(fogplan.InputError, match="is a deployment"):
        deployed_run.layout(pick="min-energy")


def test_the_sentences_follow_the_figures(deployed_run):
    cost = deployed_run.deployment["cost"]
    assert advice_with(deployed_run).answer.startswith(
        f"Equip 1 RSU, 1 bus line (1 bus) and 1 taxi for {cost:,.0f}"
    )
    assert "RSUs alone cannot give this service" in advice_with(deployed_run).savings
    dearer = advice_with(deployed_run, rsus_only={"cost": 4 * cost, "rsus": 9, "reached": True})
    assert f"the buses and taxis save {3 * cost:,.0f} USD, or 75%" in dearer.savings
    too_high = {"reached": False, "target": {"on_time": 0.99, "budget": None}}
    most = pd.read_csv(deployed_run.folder / "curve.csv")["planned_on_time_share"].max()
    missed = advice_with(deployed_run, **too_high, planned_on_time_share=most)
    assert missed.answer.startswith("99% on time cannot be reached: the most is")
    assert "because no candidate could serve them" in missed.cautions[0]
    assert f"the most found on the sample is {most:.1%}" in advice_with(deployed_run, **too_high).answer


def test_a_line_is_drawn_once_however_many_trips_it_makes(tmp_path):
    def trip(number, y):
        return pd.DataFrame(
            {
                "time_s": 100.0 * number + np.arange(100),
                "vehicle": f"t{number}",
                "x": 10.0 * np.arange(100),
                "y": y,
            }
        )

    samples = pd.concat([trip(0, 0), trip(1, 1), trip(2, 500), trip(3, 2), trip(4, 900)])
    samples.to_parquet(tmp_path / "day.parquet", row_group_size=200)
    vehicles = pd.DataFrame({"vehicle": ["t0", "t1", "t2", "t3"], "site": 7})
    expected = shapely.MultiLineString([[(0, 0), (990, 0)], [(0, 500), (990, 500)]])
    assert fleet_tracks(tmp_path / "day.parquet", vehicles, 1.0)[7].equals(expected)
