"""The map that QGIS finds in a GeoPackage."""

import io
import shutil
import sqlite3
import subprocess
import zipfile
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from export.odd_runs import QUOTES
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
    command = [SYSTEM_PYTHON, "-I", ROOT / "scripts/render_qgis.py", package, picture, "--zoom", "0.6"]
    subprocess.run([*command, "--own-styles"], check=True)
    pixels = imread(picture)[:, 260:, :3]  # without the legend
    for colour in (to_rgb(GOOD_TO_BAD[-1]), (1 + np.array(to_rgb(LINES[0]))) / 2):
        assert (np.abs(pixels - colour).max(axis=-1) < 0.08).sum() > 15
