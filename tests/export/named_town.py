"""A deployment with requirements, stages and days, on four named streets whose traffic goes one way."""

from xml.sax.saxutils import quoteattr

import geopandas as gpd
import pandas as pd

import fogplan
from export.odd_runs import COLOGNE, QUOTES, SCRIPT
from small_traces import driving

# Each is 200 m long: its y, and its cars. Only the first two have a mast, and a bus drives on the third.
STREETS = {"High Street": (0, 6), SCRIPT: (1000, 3), "Bus Lane": (2000, 4), "Hill Road": (3000, 2)}
SCENARIO = """preset = "its-g5"
traffic = { trace = "trace.csv", frame = "EPSG:32632", network = "town.net.xml" }
rsus = { file = "rsus.csv", frame = "EPSG:32632" }
windows = { minutes = 0.5 }
radio = { buildings = "none" }
fleet = { client_weight = 1 }
costs = { years = 5, interest = 0.04, upkeep = 0.1, site_per_year = 600 }
[deploy]
on_time = 0.8
instants = 10
stages = [25000]
days = ["sunday.csv"]
require = [{ name = "=main roads", roads = "primary", each = "street", on_time = 0.9 }]
"""


def _network():
    parts = [
        f'<net version="1.20"><location netOffset="{-COLOGNE[0]},{-COLOGNE[1]}" convBoundary="0,0,200,3000" '
        'origBoundary="0,0,200,3000" projParameter="+proj=utm +zone=32 +ellps=WGS84 +datum=WGS84 +units=m"/>'
    ]
    for row, (name, (y, _)) in enumerate(STREETS.items()):
        for start, end, side in ((0, 200, -1.6), (200, 0, 1.6)):
            edge, shape = f"{'-' * bool(start)}{row}", f"{start},{y + side} {end},{y + side}"
            parts.append(
                f'<edge id="{edge}" from="j{start}.{y}" to="j{end}.{y}" type="highway.primary" '
                f'name={quoteattr(name)}><lane id="{edge}_0" index="0" speed="14" length="200" '
                f'shape="{shape}"/></edge><junction id="j{start}.{y}" type="priority" x="{start}" y="{y}"/>'
            )
    return "\n".join([*parts, "</net>"])


def deploy_named_town(folder):
    (folder / "town.net.xml").write_text(_network())
    moving = {"speed": 3, "origin": COLOGNE}
    cars = [
        driving(f"car{y}.{n}", n, y - 1.6, **moving) for y, count in STREETS.values() for n in range(count)
    ]
    rows = sorted(row for each in [*cars, driving("bus", 9, 1998.4, kind="bus", **moving)] for row in each)
    samples = pd.DataFrame(rows, columns=["time", "id", "x", "y", "type"])
    samples["line"] = samples["id"].map({"bus": QUOTES})
    samples.to_csv(folder / "trace.csv", index=False)
    samples[samples["id"] != "car0.0"].to_csv(folder / "sunday.csv", index=False)
    masts = {"id": ["south", "north"], "x": COLOGNE[0] + 20, "y": [COLOGNE[1] + 9, COLOGNE[1] + 1009]}
    pd.DataFrame(masts).to_csv(folder / "rsus.csv", index=False)
    (folder / "scenario.toml").write_text(SCENARIO)
    return fogplan.deploy(folder / "scenario.toml", folder / "run")


def evaluate_moved_unit(run, folder):
    """As in a GIS, only the geometry changes: High Street's unit goes to Hill Road."""
    nodes = gpd.read_file(run.folder / "plan.gpkg", layer="fog_nodes")
    is_moved = nodes["name"] == "south"
    nodes.loc[is_moved, "geometry"] = nodes[is_moved].translate(0, 3000)
    nodes.to_file(folder / "mine.gpkg", layer="fog_nodes")
    return fogplan.evaluate(run.folder.parent / "scenario.toml", folder / "mine.gpkg", folder / "run")
