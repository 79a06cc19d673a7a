"""How well generated traffic matches the counts it was fitted to, and counts that it never saw.

python scripts/bench_counts.py NETWORK COUNTS 15:00 16:57

Each figure is SUMO's own count in a simulation of that span. Held out are three fits, each without every
third counter. Beside fogplan stands the usual recipe: randomTrips, routeSampler, then plain sumo.
"""

import argparse
import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fogplan.execution.cache import Cache
from fogplan.notes import Notes
from fogplan.settings.loading import load_scenario
from fogplan.settings.traffic import FluidSettings
from fogplan.traffic.counts.counters import GOOD_GEH, Counters, compare
from fogplan.traffic.installation import run_tool
from fogplan.traffic.simulation import Simulation, simulate
from fogplan.workflow.inputs import Inputs, read_inputs
from fogplan.workflow.simulation import prepare_parts, prepare_simulation
from measure import print_table

Demand = Callable[[Inputs, Simulation, Path], Simulation]


def only(counters: Counters, rows: np.ndarray) -> Counters:
    names, edges = ([each[row] for row in rows] for each in (counters.names, counters.edges))
    return Counters(names, edges, counters.per_hour[rows], counters.is_counted[rows])


def by_fogplan(inputs: Inputs, simulation: Simulation, folder: Path) -> Simulation:
    return prepare_parts(inputs, simulation, Cache(folder), Notes())[0].simulation


def by_route_sampler(inputs: Inputs, simulation: Simulation, folder: Path) -> Simulation:
    config, counters, windows = simulation.config, inputs.counters, list(inputs.windows)
    assert counters is not None
    begin_s, end_s = windows[0].start_s, windows[-1].end_s
    vehicles = counters.flows(begin_s, end_s) * (end_s - begin_s) / 3600
    counts = "".join(
        f'<edge id="{edge}" entered="{round(number / len(edges))}"/>\n'
        for edges, number in dict(zip(counters.edges, vehicles, strict=True)).items()
        for edge in edges
    )
    (folder / "counts.xml").write_text(
        f'<data><interval begin="{begin_s}" end="{end_s}">\n{counts}</interval></data>'
    )
    pool = [
        "-n",
        config.network,
        "-e",
        4000,
        "--fringe-factor",
        7,
        "--min-distance",
        300,
        "--lanes",
        "-L",
        "-l",
    ]
    pool += ["--vehicle-class", "passenger", "--validate", "-r", "pool.rou.xml", "--seed", config.seed]
    run_tool("randomTrips", pool, on=config.source, cwd=folder)
    sample = ["-r", "pool.rou.xml", "-d", "counts.xml", "-o", "sampled.rou.xml", "--seed", config.seed]
    sample += ["--attributes", 'departLane="best" departSpeed="max"']
    run_tool("routeSampler", sample, on=config.source, cwd=folder)
    config = replace(config, files=config.files | {"route-files": (folder / "sampled.rou.xml",)})
    return replace(simulation, config=config, fluid=FluidSettings(enabled=False))


def judged(
    demand: Demand, inputs: Inputs, simulation: Simulation, fitted: np.ndarray, judge: np.ndarray
) -> pd.DataFrame:
    assert inputs.counters is not None
    windows = list(inputs.windows)
    with tempfile.TemporaryDirectory() as name:
        made = demand(replace(inputs, counters=only(inputs.counters, fitted)), simulation, Path(name))
        passed = sum((Counter(each.passed) for each, _ in simulate(made, windows, Path(name))), Counter())
    return compare(only(inputs.counters, judge), windows, passed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("network", "counts", "start", "end"):
        parser.add_argument(name)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--no-peer", action="store_true", help="leave out plain routeSampler")
    given = parser.parse_args()
    settings = {
        "seed": given.seed,
        "traffic": {
            "network": Path(given.network).resolve(),
            "generate": {"counts": Path(given.counts).resolve()},
        },
        "windows": {"start": given.start, "end": given.end},
    }
    demands = {"fogplan": by_fogplan} | ({} if given.no_peer else {"plain routeSampler": by_route_sampler})
    with tempfile.TemporaryDirectory() as name:
        (empty := Path(name, "scenario.toml")).touch()
        cache = Cache(Path(name, "cache"))
        inputs = read_inputs(load_scenario(empty, settings), cache, Notes())
        assert inputs.counters is not None
        simulation, every = prepare_simulation(inputs, cache, Notes()), np.arange(len(inputs.counters.names))
        splits = {
            "fitted": [(every, every)],
            "held out": [(every[every % 3 != k], every[k::3]) for k in range(3)],
        }
        tables = (
            (label, kind, pd.concat(judged(demand, inputs, simulation, *split) for split in splits[kind]))
            for label, demand in demands.items()
            for kind in splits
        )
        print_table(
            ["demand", "counters", f"GEH < {GOOD_GEH:g}", "mean GEH", "total, to the counts"],
            (
                [
                    *(label, kind, f"{(table['geh'] < GOOD_GEH).sum()} of {len(table)}"),
                    *(
                        f"{table['geh'].mean():.1f}",
                        f"{table['simulated'].sum() / table['counted'].sum():.0%}",
                    ),
                ]
                for label, kind, table in tables
            ),
        )


if __name__ == "__main__":
    main()
