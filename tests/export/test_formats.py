import gzip
import json
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import sumolib
from geopandas.testing import assert_geodataframe_equal

import fogplan
from export.odd_runs import FORMULA, QUOTES, SCRIPT
from fogplan.commands.export import export
from fogplan.results.layers import layers_of
from fogplan.results.stored_run import StoredRun
from fogplan.settings.loading import load_scenario
from fogplan.solution.picks import SelectionCriteria
from fogplan.traffic.installation import sumo_environment, sumo_program
from scenarios import DEMO, READY, cli, snapshot
from small_traces import parked, plan_trace

SUFFIXES = ["gpkg", "geojson", "parquet", "shp", "kml", "csv"]
QUICKEST = SelectionCriteria("min-delay")


def read_nodes(path):
    if path.suffix == ".parquet":
        return gpd.read_parquet(path)
    nodes = gpd.read_file(path, layer="fog_nodes" if path.suffix in (".gpkg", ".kml") else None)
    return nodes.rename(columns={"Name": "name"})


def ogrinfo(*arguments):
    if not shutil.which("ogrinfo"):
        pytest.skip("needs ogrinfo (Debian: gdal-bin)")
    done = subprocess.run(["ogrinfo", *arguments], capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return done.stdout


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_ogrinfo_reads_every_layer(demo_run, tmp_path, suffix):
    if suffix == "parquet" and "Parquet" not in ogrinfo("--formats"):
        pytest.skip("this GDAL was built without Parquet")
    layout = fogplan.open_run(demo_run).layout(pick="min-delay")
    done = export(demo_run, tmp_path / f"a.{suffix}", window=layout.window, criteria=QUICKEST, layers=["all"])
    said = "".join(ogrinfo("-ro", "-so", "-al", path) for path in done.files)
    counts = [int(count) for count in re.findall(r"Feature Count: (\d+)", said)]
    layers = layers_of(StoredRun(demo_run))
    assert counts[: len(layers)] == [len(getattr(layout, name)) for name in layers]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_nodes_come_back_where_they_were_in_the_crs_asked_for(demo_run, tmp_path, suffix):
    run, crs = fogplan.open_run(demo_run), "EPSG:4326" if suffix in ("geojson", "kml") else "EPSG:3035"
    expected = pd.concat([run.layout(window).fog_nodes for window in run.windows]).to_crs(crs)
    export(demo_run, tmp_path / f"a.{suffix}", crs=crs)
    nodes = read_nodes(tmp_path / f"a.{suffix}")
    assert nodes["name"].tolist() == expected["name"].tolist()
    assert suffix == "csv" or nodes.crs.equals(crs, ignore_axis_order=True)
    tolerance = 1e-7 if crs == "EPSG:4326" else 0.01
    assert (
        np.abs(nodes.get_coordinates().to_numpy() - expected.get_coordinates().to_numpy()).max() < tolerance
    )


def test_geojson_is_in_degrees_by_rfc_7946(demo_run, tmp_path):
    export(demo_run, tmp_path / "a.geojson", criteria=QUICKEST, layers=["coverage"])
    assert "crs" not in json.loads((tmp_path / "a.geojson").read_text())
    areas = gpd.read_file(tmp_path / "a.geojson").explode()
    assert areas.exterior.is_ccw.all() and areas.total_bounds == pytest.approx([13.53, 52.43] * 2, abs=0.05)
    with pytest.raises(fogplan.InputError, match="always in EPSG:4326"):
        export(demo_run, tmp_path / "a.geojson", crs="EPSG:25833")


@pytest.mark.filterwarnings("error")
def test_a_shapefile_has_chosen_short_names(demo_run, tmp_path):
    export(demo_run, tmp_path / "a.shp", layers=["all"])
    assert {"edge_pos_m", "peak_util", "util"} < set(pyogrio.read_info(tmp_path / "a.shp")["fields"])
    assert {"dem_mips", "speed_lim"} < set(pyogrio.read_info(tmp_path / "a_roads.shp")["fields"])


def test_the_plans_geopackage_has_each_windows_compromise_and_a_style_for_each_layer(demo_run):
    run, nodes = fogplan.open_run(demo_run), read_nodes(demo_run / "plan.gpkg")
    for window in run.windows:
        (best,) = run.front(window).query("compromise").itertuples()
        assert nodes.query("window == @window")["layout"].tolist() == [best.layout] * best.nodes
    with closing(sqlite3.connect(demo_run / "plan.gpkg")) as package:
        styles = dict(package.execute("SELECT f_table_name, styleQML FROM layer_styles WHERE useAsDefault"))
    assert list(styles) == layers_of(StoredRun(demo_run))
    for layer, style in styles.items():
        named = {
            name
            for rule in ElementTree.fromstring(style).iter("rule")
            for name in re.findall('"(.*?)"', rule.get("filter"))
        }
        assert named <= set(pyogrio.read_info(demo_run / "plan.gpkg", layer=layer)["fields"])


def test_writing_again_keeps_nothing_old(demo_run, odd_run, tmp_path):
    export(demo_run, tmp_path / "a.gpkg")
    export(demo_run, tmp_path / "a.gpkg", layers=["region"])
    assert set(pyogrio.list_layers(tmp_path / "a.gpkg")[:, 0]) == {"region", "layer_styles"}
    export(demo_run, tmp_path / "a.shp")
    export(odd_run.folder, tmp_path / "a.shp")
    assert gpd.read_file(tmp_path / "a.shp").crs is None


@pytest.mark.parametrize("suffix", ["shp", "csv"])
def test_layers_left_from_an_earlier_export_are_named(odd_run, tmp_path, caplog, suffix):
    export(odd_run.folder, tmp_path / f"a.{suffix}", layers=["fog_nodes", "coverage", "region"])
    assert not caplog.text
    export(odd_run.folder, tmp_path / f"a.{suffix}", layers=["fog_nodes", "region"], criteria=QUICKEST)
    assert f"of another layout: a_coverage.{suffix}. " in caplog.text


def test_sumo_loads_the_additional_file_and_rsus_are_at_their_junctions(demo_run, tmp_path):
    network, shapes = load_scenario(DEMO).traffic.network, tmp_path / "fog.add.xml"
    export(demo_run, shapes, criteria=QUICKEST)
    command = [sumo_program("sumo"), "-n", network, "-a", shapes, "--end", "1", "--no-warnings"]
    done = subprocess.run(command, env=sumo_environment(), capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    junctions = {
        each.id: (float(each.x), float(each.y))
        for each in sumolib.xml.parse_fast(str(network), "junction", ["id", "x", "y"])
    }
    rsus = ElementTree.parse(shapes).findall("poi[@type='fog.rsu']")
    assert 0 < len(rsus) == len(ElementTree.parse(shapes).findall("poly[@type='fog.coverage.rsu']"))
    for poi in rsus:
        name = poi.find("param[@key='name']").get("value")
        assert (float(poi.get("x")), float(poi.get("y"))) == pytest.approx(junctions[name], abs=0.02)


@pytest.mark.parametrize("suffix", [*SUFFIXES, "xml"])
def test_names_stay_text(odd_run, tmp_path, suffix):
    path, crs = tmp_path / f"a.{suffix}", None if suffix == "xml" else "EPSG:32632"
    export(odd_run.folder, path, criteria=QUICKEST, crs=crs)
    if suffix == "xml":
        names = {each.get("value") for each in ElementTree.parse(path).findall("poi/param[@key='name']")}
    else:
        names = set(read_nodes(path)["name"])
    assert names == {SCRIPT, QUOTES, "old", "'=1+1" if suffix == "csv" else FORMULA}


def test_csv_keeps_the_ids_of_reverse_edges(demo_run, tmp_path):
    export(demo_run, tmp_path / "a.csv", layers=["roads"])
    edges = pd.read_csv(tmp_path / "a.csv", dtype=str)["edge"]
    assert set(edges) == set(StoredRun(demo_run).roads["edge"]) and edges.str.startswith("-").any()


def test_local_metres_become_degrees_only_once_their_crs_is_named(odd_run, tmp_path):
    for crs, message in [
        (None, "--crs"),
        ("EPSG:4326", "not a metre"),
        ("EPSG:2056", "far outside|not a metre"),
        ("x", "no known"),
    ]:
        with pytest.raises(fogplan.InputError, match=message):
            export(odd_run.folder, tmp_path / "a.geojson", crs=crs)
    assert list(tmp_path.iterdir()) == []
    export(odd_run.folder, tmp_path / "a.geojson", crs="EPSG:32632")
    assert read_nodes(tmp_path / "a.geojson").total_bounds == pytest.approx([6.98, 50.94] * 2, abs=0.05)


def test_a_network_without_a_projection_is_shifted_back_by_its_offset(tmp_path):
    grid = gzip.decompress((READY / "manhattan.net.xml.gz").read_bytes()).decode()
    (tmp_path / "grid.net.xml").write_text(
        grid.replace('netOffset="0.00,0.00"', 'netOffset="-356000,-5645000"')
    )
    cars = [parked("a", 300, 250), parked("b", 400, 250)]
    run = plan_trace(tmp_path, cars, [("mast", 250, 260, "")], traffic__network="grid.net.xml")
    export(run.folder, tmp_path / "a.gpkg", criteria=QUICKEST, crs="EPSG:32632")
    assert read_nodes(tmp_path / "a.gpkg").get_coordinates().values.tolist() == [[356_250, 5_645_260]]


def test_an_empty_layout_exports_in_every_format(tmp_path):
    cars = [parked("a", 356_000, 5_645_000), parked("b", 356_100, 5_645_100)]
    run = plan_trace(
        tmp_path, cars, [("mast", 356_050, 5_645_050, "")], frame="EPSG:32632", optimizer__budget=0
    )
    for suffix in SUFFIXES:
        export(run.folder, tmp_path / f"a.{suffix}", layers=["all"])
        assert suffix == "kml" or read_nodes(tmp_path / f"a.{suffix}").empty
    export(run.folder, tmp_path / "a.xml")
    assert ElementTree.parse(tmp_path / "a.xml").findall("poi") == []
    assert len(ElementTree.parse(tmp_path / "a.kml").findall(".//{*}Placemark")) == 2  # candidate and region


def test_no_input_and_no_file_of_the_run_is_overwritten(odd_run, tmp_path):
    folder, before = odd_run.folder, snapshot(odd_run.folder.parent)
    (tmp_path / "link.csv").symlink_to(folder.parent / "rsus.csv")
    front = f"windows/{odd_run.windows[0]}/solution/front.csv"
    for name in [
        "plan.gpkg",
        "report.html/a.csv",
        "run.json",
        "replay.csv",
        front,
        "../trace.csv",
        ".fogplan/a.csv",
        tmp_path / "link.csv",
    ]:
        with pytest.raises(fogplan.InputError, match="choose another --to"):
            export(folder, folder / name, crs="EPSG:32632")
    assert snapshot(folder.parent) == before


@pytest.mark.parametrize("stem", ["a!b", "x;y", "50%25?#", "s3:$HOME"])
def test_no_character_in_a_path_changes_which_file_is_written(odd_run, tmp_path, monkeypatch, stem):
    monkeypatch.chdir(tmp_path)
    for suffix in SUFFIXES:
        export(odd_run.folder, Path(stem, f"{stem}.{suffix}"), crs="EPSG:32632", criteria=QUICKEST)
        assert {(path.parent.name, path.stem) for path in tmp_path.rglob("*.*")} == {(stem, stem)}
    assert len(read_nodes(Path(shutil.copy(Path(stem, f"{stem}.gpkg"), "plain.gpkg")))) == 8


def test_a_geopackage_that_is_open_elsewhere_is_left_alone(odd_run, tmp_path):
    export(odd_run.folder, tmp_path / "a.gpkg")
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as gis:
        gis.executescript("PRAGMA journal_mode = WAL; DELETE FROM fog_nodes;")
        with pytest.raises(fogplan.InputError, match=r"a\.gpkg is open in another program"):
            export(odd_run.folder, tmp_path / "a.gpkg")
        for name in ("gpkg", "gpkg-wal"):  # as a crash would leave them
            shutil.copy(tmp_path / f"a.{name}", tmp_path / f"crashed.{name}")
    for name in ("a.gpkg", "crashed.gpkg"):
        export(odd_run.folder, tmp_path / name)
        assert len(read_nodes(tmp_path / name)) > 0


def test_roads_of_several_windows_read_as_one_layer_though_each_line_is_stored_once(demo_run):
    run, path = fogplan.open_run(demo_run), demo_run / "plan.gpkg"
    expected = pd.concat([run.layout(window).roads for window in run.windows], ignore_index=True)
    assert_geodataframe_equal(gpd.read_file(path, layer="roads"), expected, check_dtype=False)
    chosen = gpd.read_file(
        path, layer="roads", where=f"\"window\" = '{run.windows[1]}'", bbox=(0, 0, 1e7, 1e7)
    )
    assert 2 * len(chosen) == len(expected) and "FID Column = fid" in ogrinfo("-ro", "-so", path, "roads")
    with closing(sqlite3.connect(path)) as package:
        assert package.execute("SELECT count(*) FROM road_lines").fetchone() == (len(chosen),)


def test_the_command_picks_by_need_and_says_when_it_cannot(demo_run, tmp_path):
    run = fogplan.open_run(demo_run)
    front = run.front(run.windows[1])
    limit = front["delay_ms"].quantile(0.3)
    best = front.loc[front.query("delay_ms <= @limit")["energy_j"].idxmin(), "layout"]
    command = ["export", demo_run, "--to", tmp_path / "a.csv", "--window", run.windows[1], "--max-delay-ms"]
    assert "a.csv: fog_nodes" in cli(*command, limit).stdout
    assert "raise the limit" in cli(*command, 1, status=2).stderr
    assert set(pd.read_csv(tmp_path / "a.csv")["layout"]) == {best}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.docx", {}, "names no format"),
        ("a.csv", {"layers": ["rods"]}, "no layer 'rods'"),
        ("a.gpkg", {"crs": "EPSG:2263"}, "far outside"),
        ("a.xml", {"crs": "EPSG:4326"}, "network's own frame"),
    ],
)
def test_bad_requests_are_refused(demo_run, tmp_path, name, options, message):
    with pytest.raises(fogplan.InputError, match=message):
        export(demo_run, tmp_path / name, **options)
