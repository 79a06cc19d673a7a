"""A town with named streets, cars, buses and taxis, and a radio so plain that shares can be counted.

A request is on time exactly if a node is within `RANGE_M`. Positions are given in metres from `ORIGIN`.
"""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import fogplan
from fogplan.settings.loading import load_scenario
from fogplan.traffic.installation import run_program
from fogplan.workflow.deploying import Deployer
from fogplan.workflow.run_folder import open_run_folder

CRS, ORIGIN, RANGE_M = "EPSG:32632", np.array([500_000.0, 5_650_000.0]), 250
# Each runs east for 1,200 m: its y, class, name, number and cars.
STREETS = {
    "high": (0, "primary", "High Street", "", 8),
    "bypass": (600, "primary", "", "B 27", 3),
    "school": (1200, "residential", "School Lane", "", 2),
    "far": (1800, "residential", "Far Lane", "", 1),  # no site is near
}
SITES = pd.DataFrame(
    [
        ("high west", 300, 10, "installed", 0, None),
        ("high east", 900, 10, "", 5000, None),
        ("bypass west", 300, 610, "", 6000, 900),
        ("bypass east", 900, 610, "", 7000, None),
        ("school", 600, 1210, "", 8000, None),
    ],
    columns=["name", "x", "y", "status", "site_cost", "site_per_year"],
)
HARDWARE = """
[workload]
local_share = 0
queues = false
[[services]]
name = "alert"
per_s = 10
task_bytes = 100
task_mi = 1
deadline_ms = 20
[[node_types]]
name = "box"
hosts = ["rsu", "bus", "taxi"]
mips = 5000
idle_w = 50
j_per_mi = 0.01
cost = 1000
[[node_types]]
name = "rack"
hosts = ["rsu"]
mips = 9000
idle_w = 90
j_per_mi = 0.01
cost = 3000
[[link_types]]
name = "radio"
mbps = 27
range_m = 250
idle_w = 10
cost = 200
"""
SCENARIO = f"""seed = 4
[traffic]
trace = "monday.csv"
network = "town.net.xml"
frame = "{CRS}"
[windows]
start = "07:59"
end = "08:01"
[rsus]
file = "sites.csv"
frame = "{CRS}"
[fleet]
client_weight = 1
{HARDWARE}"""


def write_trace(path, cars=None, *, fleet=True, start="2024-05-06 07:59", seed=0):
    """Two minutes in which each vehicle shuttles along its street. `cars` changes their numbers."""
    numbers = {street: each[-1] for street, each in STREETS.items()} | (cars or {})
    vehicles = [("passenger", "", street) for street, number in numbers.items() for _ in range(number)]
    if fleet:
        vehicles += [("bus", "7", "high")] * 2 + [("bus", "N1", "bypass")] + [("taxi", "", "school")] * 4
    rng, time_s, parts = np.random.default_rng(seed), np.arange(120), []
    for number, (kind, line, street) in enumerate(vehicles):
        x = abs((rng.uniform(0, 2400) + rng.uniform(12, 20) * time_s) % 2400 - 1200)
        place = {"x": (ORIGIN[0] + x).round(1), "y": ORIGIN[1] + STREETS[street][0]}
        time = pd.Timestamp(start) + pd.to_timedelta(time_s, "s")
        parts.append(pd.DataFrame({"time": time, "id": f"v{number}", **place, "type": kind, "line": line}))
    pd.concat(parts).sort_values("time", kind="stable").to_csv(path, index=False)
    return path


def write_buyers_town(folder):
    folder.mkdir(parents=True, exist_ok=True)
    nodes = edges = ""
    for street, (y, kind, name, number, _) in STREETS.items():
        for end, x in (("w", 0), ("e", 1200)):
            nodes += f'<node id="{street}-{end}" x="{ORIGIN[0] + x}" y="{ORIGIN[1] + y}"/>'
        ends = f'from="{street}-w" to="{street}-e"'
        edges += f'<edge id="{street}" {ends} type="highway.{kind}"' + (f' name="{name}">' if name else ">")
        edges += f'<param key="ref" value="{number}"/></edge>' if number else "</edge>"
    types = '<type id="highway.primary"/><type id="highway.residential"/>'
    for suffix, tag, content in (("nod", "nodes", nodes), ("edg", "edges", edges), ("typ", "types", types)):
        (folder / f"town.{suffix}.xml").write_text(f"<{tag}>{content}</{tag}>")
    files = ["-n", "town.nod.xml", "-e", "town.edg.xml", "-t", "town.typ.xml", "-o", "town.net.xml"]
    run_program("netconvert", files, on="the town", cwd=folder)
    network = (folder / "town.net.xml").read_text()
    projection = 'projParameter="+proj=utm +zone=32 +ellps=WGS84 +datum=WGS84 +units=m +no_defs"'
    (folder / "town.net.xml").write_text(network.replace('projParameter="!"', projection))
    write_trace(folder / "monday.csv")
    on_map(SITES).to_csv(folder / "sites.csv", index=False)
    (folder / "town.toml").write_text(SCENARIO)
    return folder / "town.toml"


def on_map(table):
    return table.assign(x=table["x"] + ORIGIN[0], y=table["y"] + ORIGIN[1])


def write_shapes(path, shapes, **columns):
    """`shapes` maps names to geometries."""
    moved = shapely.transform(list(shapes.values()), lambda xy: xy + ORIGIN)
    gpd.GeoDataFrame({"name": list(shapes), **columns}, geometry=moved, crs=CRS).to_crs(4326).to_file(path)
    return path


def ask(scenario, out, purchase=None, **settings):
    """`deploy`, or `evaluate` of a purchase, without the pictures. `a__b` stands for `a.b`."""
    overrides = {key.replace("__", "."): value for key, value in settings.items()}
    with open_run_folder(load_scenario(scenario, overrides), overrides, out, shown=False) as run:
        deployer = Deployer(run, overrides, None)
        deployer.choose() if purchase is None else deployer.evaluate(purchase)
        run.publish()
    return fogplan.open_run(out)


def warnings_of(run):
    return "\n".join(json.loads((run.folder / "run.json").read_text(encoding="utf-8"))["warnings"])


def cars_in_reach(samples, purchase):
    """The cars' positions from `ORIGIN`, each `on_time` if an RSU or a bus of `purchase` is in range."""
    cars = samples[samples["type"] == "passenger"].reset_index(drop=True)
    rsus = purchase.loc[purchase["kind"] == "rsu", ["x", "y"]].merge(
        cars["time_s"].drop_duplicates(), "cross"
    )
    buses = samples.loc[samples["line"].isin(purchase["name"]), ["x", "y", "time_s"]]
    pairs = cars.reset_index().merge(pd.concat([rsus, buses]), on="time_s")
    near = np.hypot(pairs["x_x"] - pairs["x_y"], pairs["y_x"] - pairs["y_y"]) <= RANGE_M
    return cars.assign(
        on_time=cars.index.isin(pairs["index"][near]), x=cars["x"] - ORIGIN[0], y=cars["y"] - ORIGIN[1]
    )


def counted(run):
    return cars_in_reach(pd.read_parquet(run.folder / "trajectories.parquet"), run.purchase())
