"""Whether generated traffic has the cars that were asked for, on small clips of real maps.

python scripts/bench_generated.py MAP... [--clips 2] [--size-m 500] [--cars 30]

A map is an OpenStreetMap extract or a SUMO network. Clips are cut around random junctions, with no regard
for the one-way roads that this leaves dangling. With --clips 0, each map is taken whole.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from fogplan.commands.instances import write_instances
from fogplan.ingest.network import read_network
from fogplan.results.stored_run import StoredRun
from fogplan.traffic.installation import run_program
from fogplan.traffic.osm import NETWORK, convert_osm, is_osm
from measure import print_table


def clips(path: Path, count: int, size_m: float, rng: np.random.Generator, folder: Path) -> Iterator[Path]:
    if not count:
        yield path
        return
    if is_osm(path):
        convert_osm(path, folder)
        path = folder / NETWORK
    network = read_network(path)
    middles = np.column_stack(network.location.to_sumo(*network.junctions[["x", "y"]].to_numpy().T))
    for middle in rng.choice(middles, count, replace=False):
        box = ",".join(map(str, [*(middle - size_m / 2), *(middle + size_m / 2)]))
        arguments = ["-s", path, f"--keep-edges.in-boundary={box}", "-o", "clip.net.xml"]
        run_program("netconvert", [*arguments, "--xml-validation", "never"], on=path, cwd=folder)
        yield folder / "clip.net.xml"


def row(clip: Path, cars: int, folder: Path) -> list[object]:
    (scenario := folder / "scenario.toml").write_text('[windows]\nstart = "08:00"\nend = "08:05"\n')
    overrides = {"traffic.network": clip, "traffic.generate.cars": cars, "rsus.at": "junctions"}
    write_instances(scenario, folder / "run", overrides=overrides)
    head, samples = StoredRun(folder / "run").head, pd.read_parquet(folder / "run" / "trajectories.parquet")
    roads, own = pd.read_parquet(folder / "run" / "roads.parquet"), samples[samples["vclass"] == "passenger"]
    said = [each for each in head["warnings"] if "traffic.generate.cars" in each]
    lane_km = roads["lanes"] @ roads["length_m"] / 1000
    limit = np.average(roads["speed_limit"], weights=roads["lanes"] * roads["length_m"])
    return [
        f"{lane_km:.1f}",
        cars,
        f"{len(own) / 300:.1f}",
        f"{3.6 * own['speed'].mean():.0f} of {3.6 * limit:.0f}",
        " ".join(said),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("maps", nargs="+", type=Path)
    parser.add_argument("--clips", type=int, default=2, help="of each map")
    parser.add_argument("--size-m", type=float, default=500)
    parser.add_argument("--cars", type=int, nargs="+", default=[30])
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    rng = np.random.default_rng(given.seed)
    with tempfile.TemporaryDirectory() as name:
        rows = (
            [path.name, *row(clip, cars, Path(name))]
            for path in given.maps
            for clip in clips(path.resolve(), given.clips, given.size_m, rng, Path(name))
            for cars in given.cars
        )
        print_table(
            ["map", "lane-km", "cars asked for", "on the road", "km/h, of the limit", "the run says"], rows
        )


if __name__ == "__main__":
    main()
