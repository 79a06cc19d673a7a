"""The map that QGIS finds in a GeoPackage."""

import io
import shutil
import sqlite3
import subprocess
import zipfile
from contextlib import closing
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from export.odd_runs import COLOGNE, QUOTES
from fogplan.commands.export import export
from fogplan.export.palette import GOOD_TO_BAD, LINES
from scenarios import ROOT

SYSTEM_PYTHON = "/usr/bin/python3"  # the one that QGIS is built for


def project_in(path):
    with closing(sqlite3.connect(path)) as package:
        ((content,),) = package.execute("SELECT content FROM qgis_projects WHERE name = 'map'")
    return ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(bytes.fromhex(content))).read("map.qgs"))


def drawn(project, name, option):
    """By the label of each of a layer's rules: its symbol's level, and one of its options."""
    (layer,) = (each for each in project.iter("maplayer") if each.findtext("layername") == name)
    strokes = {symbol.get("name"): symbol.find("layer") for symbol in layer.iter("symbol")}
    return {
        rule.get("label"): (int(stroke.get("pass")), stroke.find(f".//*[@name='{option}']").get("value"))
        for rule in layer.iter("rule")
        for stroke in [strokes[rule.get("symbol")]]
    }


def test_late_roads_lie_on_top_and_a_route_is_wider_than_its_road(town_run):
    project = project_in(town_run.folder / "plan.gpkg")
    roads, tracks = (drawn(project, name, "line_width") for name in ("roads", "vfn_tracks"))
    lowest, *_, highest = sorted(roads, key=roads.get)
    assert (lowest, highest) == ("no requests", "up to 25%")
    assert float(tracks[f"line {QUOTES}"][1]) > 3 * float(roads[highest][1])
    order = [each.get("name") for each in project.iter("layer-tree-layer")]
    assert (
        order.index("fog_nodes") < order.index("roads") < order.index("vfn_tracks") < order.index("coverage")
    )
    assert project.findtext("properties/CopyrightLabel/Label") == "© OpenStreetMap contributors"


def test_the_project_of_an_export_names_its_own_file_and_shows_one_window(odd_run, tmp_path):
    export(odd_run.folder, tmp_path / "a!b.gpkg", layers=["fog_nodes", "region"])
    assert [each.text for each in project_in(tmp_path / "a!b.gpkg").iter("datasource")] == [
        f"./a!b.gpkg|layername=fog_nodes|subset=\"window\" = '{odd_run.windows[0]}'",
        "./a!b.gpkg|layername=region",
    ]


def test_qgis_draws_the_late_road_and_the_route(town_run, tmp_path):
    finds = "import importlib.util, sys; sys.exit(not importlib.util.find_spec('qgis'))"
    if not shutil.which(SYSTEM_PYTHON) or subprocess.run([SYSTEM_PYTHON, "-I", "-c", finds]).returncode:
        pytest.skip("needs QGIS (Debian: python3-qgis)")
    package, picture = shutil.copy(town_run.folder / "plan.gpkg", tmp_path), tmp_path / "map.png"
    command = [SYSTEM_PYTHON, "-I", ROOT / "scripts/render_qgis.py", package, picture]
    subprocess.run([*command, "--own-styles"], check=True)
    pixels = imread(picture)[:, 260:, :3]  # without the legend
    for colour in (to_rgb(GOOD_TO_BAD[-1]), (1 + np.array(to_rgb(LINES[0]))) / 2):
        assert (np.abs(pixels - colour).max(axis=-1) < 0.08).sum() > 15


def test_the_layers_have_the_list_its_stages_and_the_unmet_streets(town_run):
    package, purchase = town_run.folder / "plan.gpkg", pd.read_csv(town_run.folder / "purchase.csv")
    nodes, streets = (gpd.read_file(package, layer=name) for name in ("fog_nodes", "requirements"))
    shared = [name for name in purchase if name not in ("lon", "lat", "x", "y", "streets")]
    pd.testing.assert_frame_equal(pd.DataFrame(nodes[shared]), purchase[shared], check_dtype=False)
    assert nodes["item"].tolist() == [1, 2, 3]
    (unmet,) = streets.query("not met").itertuples()
    assert unmet.group == "Hill Road" and unmet.geometry.contains(
        shapely.Point(COLOGNE[0] + 99, COLOGNE[1] + 3000)
    )
    assert {"RSUs, stage 1", "RSUs, stage 2"} < set(drawn(project_in(package), "fog_nodes", "color"))


def test_a_unit_that_is_moved_in_the_layer_serves_its_new_street_at_the_same_cost(town_run, moved_run):
    before, after = (run.layout().roads.set_index("edge")["on_time_share"] for run in (town_run, moved_run))
    assert min(before["0"], after["3"]) > 0.9 and max(before["3"], after["0"]) < 0.1
    assert moved_run.deployment["cost"] == pytest.approx(town_run.deployment["cost"])
