"""A deployment on four named two-way streets, whose traffic keeps to one direction."""

from xml.sax.saxutils import quoteattr

import pandas as pd

import fogplan
from export.odd_runs import COLOGNE, QUOTES, SCRIPT
from small_traces import driving

# Each is 200 m long: its y, and its cars. Only the first two have a mast, and a bus drives on the third.
STREETS = {"High Street": (0, 6), SCRIPT: (1000, 3), "Bus Lane": (2000, 4), "Hill Road": (3000, 2)}
SCENARIO = """preset = "v2x"
traffic = { trace = "trace.csv", frame = "EPSG:32632", network = "town.net.xml" }
rsus = { file = "rsus.csv", frame = "EPSG:32632" }
windows = { minutes = 0.5 }
radio = { buildings = "none" }
fleet = { client_weight = 1 }
[deploy]
on_time = 0.8
instants = 10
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
    samples.assign(line=samples["id"].map({"bus": QUOTES})).to_csv(folder / "trace.csv", index=False)
    masts = {"id": ["south", "north"], "x": COLOGNE[0] + 20, "y": [COLOGNE[1] + 9, COLOGNE[1] + 1009]}
    pd.DataFrame(masts).to_csv(folder / "rsus.csv", index=False)
    (folder / "scenario.toml").write_text(SCENARIO)
    return fogplan.deploy(folder / "scenario.toml", folder / "run")
