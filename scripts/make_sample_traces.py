"""Simulate a made-up grid of streets, and save that one simulation in every trace format.

python scripts/make_sample_traces.py traces
"""

import gzip
import itertools
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pyproj

from fogplan.traffic.installation import run_program

CORNER = 356_000, 5_645_000  # in EPSG:32632: central Cologne, where the koln-trace frame applies
KOLN_ORIGIN = 342_499, 5_630_725
BLOCK_M = 250
START_S, END_S = 8 * 3600, 8 * 3600 + 180
TO_DEGREES = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform

FLOWS = [  # id, type, seconds between departures, first edge, last edge
    ("east", "car", 12, "A1B1", "C1D1"),
    ("north", "car", 15, "B0B1", "B2B3"),
    ("across", "car", 20, "D3C3", "B0A0"),
    ("taxi", "taxi", 45, "D2C2", "B2A2"),
    ("bus", "bus", 90, "C0C1", "C2C3"),
]


def junctions() -> pd.DataFrame:
    places = [(f"{'ABCD'[i]}{j}", i, j) for i, j in itertools.product(range(4), repeat=2)]
    grid = pd.DataFrame(places, columns=["name", "i", "j"])
    grid["lon"], grid["lat"] = TO_DEGREES(CORNER[0] + BLOCK_M * grid["i"], CORNER[1] + BLOCK_M * grid["j"])
    return grid.assign(signal=grid["i"].isin([1, 2]) & grid["j"].isin([1, 2]))


def simulate(work: Path) -> None:
    rows = list(junctions().itertuples())
    kinds = {True: "traffic_light", False: "priority"}
    nodes = [f'<node id="{n.name}" x="{n.lon}" y="{n.lat}" type="{kinds[n.signal]}"/>' for n in rows]
    pairs = [(a.name, b.name) for a in rows for b in rows if abs(a.i - b.i) + abs(a.j - b.j) == 1]
    edges = [f'<edge id="{a}{b}" from="{a}" to="{b}"/>' for a, b in pairs]
    routes = ['<vType id="car"/><vType id="taxi" vClass="taxi"/><vType id="bus" vClass="bus"/>']
    for name, kind, period_s, first, last in FLOWS:
        span = f'begin="{START_S}" end="{END_S}" period="{period_s}"'
        routes.append(f'<flow id="{name}" type="{kind}" {span} from="{first}" to="{last}"/>')
    for root, lines in {"nodes": nodes, "edges": edges, "routes": routes}.items():
        (work / f"{root}.xml").write_text(f"<{root}>{''.join(lines)}</{root}>")
    plain = ["-n", "nodes.xml", "-e", "edges.xml", "--proj.utm", "--no-turnarounds"]
    run_program("netconvert", [*plain, "-o", "grid.net.xml"], on="the grid", cwd=work)
    run = ["-n", "grid.net.xml", "-r", "routes.xml", "--begin", START_S - 2, "--end", END_S]
    for suffix in ("xml", "csv", "parquet"):
        run_program("sumo", [*run, "--fcd-output", f"grid.fcd.{suffix}"], on="the grid", cwd=work)


def write_samples(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        simulate(work := Path(name))
        for packed in ("grid.net.xml", "grid.fcd.xml", "grid.fcd.csv"):
            (folder / f"{packed}.gz").write_bytes(gzip.compress((work / packed).read_bytes(), mtime=0))
        (folder / "grid.fcd.parquet").write_bytes((work / "grid.fcd.parquet").read_bytes())
    fcd = pd.read_parquet(folder / "grid.fcd.parquet").dropna(subset="vehicle_id")
    time_s, vehicle = fcd["timestep_time"].astype(int), fcd["vehicle_id"]
    east, north = fcd["vehicle_x"] + CORNER[0], fcd["vehicle_y"] + CORNER[1]

    koln = pd.concat(
        [time_s, vehicle, east - KOLN_ORIGIN[0], north - KOLN_ORIGIN[1], fcd["vehicle_speed"]], axis=1
    )
    koln.to_csv(folder / "grid.tr", sep=" ", header=False, index=False, float_format="%.2f")

    lon, lat = TO_DEGREES(east, north)
    moment = pd.Timestamp("2024-05-14", tz="Europe/Berlin") + pd.to_timedelta(time_s, unit="s")
    gps = pd.DataFrame({"vehicle_id": vehicle, "timestamp": moment, "lon": lon, "lat": lat})
    gps.sort_values(["vehicle_id", "timestamp"]).to_csv(
        folder / "grid_gps.csv", index=False, float_format="%.7f"
    )

    masts = junctions().query("signal").assign(status=["installed", "candidate", "candidate", "barred"])
    masts[["name", "lon", "lat", "status"]].to_csv(folder / "grid_rsus.csv", index=False, float_format="%.7f")


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))
