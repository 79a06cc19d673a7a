"""What requirements, stages and days give on real traffic, with HiGHS beside the search.

python scripts/bench_requirements.py [--data DIR] [--keep DIR] [streets] [stages] [zones] [days]

`streets` and `stages` need `hersfeld` in DIR, `zones` needs `bologna`, and `days` needs `austin`.
"""

import argparse
import math
import tempfile
import time
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

import fogplan
from fogplan.deployment.problem import Relaxation
from fogplan.optimize.effort import Effort
from fogplan.optimize.milp.highs import read_result, run_highs
from fogplan.optimize.purchase.annealing import Goal
from fogplan.optimize.purchase.groups import GroupSearch
from fogplan.optimize.purchase.program import build_program
from measure import DEFAULT_DATA, print_table, sampled

TOWN = {"rsus.at": "junctions", "windows.start": "07:00", "windows.end": "09:00"}
MAIN_STREETS = {"name": "main", "roads": ["primary", "secondary"], "each": "street", "on_time": 0.9}


def plain_highs(search: GroupSearch, needs: np.ndarray, seconds: float) -> tuple[float, float]:
    """HiGHS's cost and bound. It gets the merged demands too, and building its model is not timed."""
    coverage = search.coverage
    program = build_program(coverage, np.arange(len(coverage.node_site)), Goal(0.0, math.inf))
    column, first = np.unique(program.arc_offer, return_index=True)
    arcs = program.arcs[first]
    rows = (
        sparse.csr_array((search.share_per_gain[coverage.arc_row[arcs]] * coverage.arc_gain[arcs, None]).T)
        * 1e4
    )
    highs, most = program.highs, np.full(len(needs), np.inf)
    highs.addRows(len(needs), 1e4 * needs, most, rows.nnz, rows.indptr, column[rows.indices], rows.data)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-6)  # its own default
    highs.setOptionValue("time_limit", seconds)
    run_highs(highs)
    values, bound, _ = read_result(highs)
    return math.inf if values is None else highs.getObjectiveValue(), bound


def streets(data: Path, out: Path) -> None:
    scenario, nowhere = data / "hersfeld/scenario.toml", ["rsu"]
    settings = TOWN | {"preset": "v2x", "deploy.on_time": 0.7, "deploy.require": [MAIN_STREETS]}
    settings |= {f"node_types.{name}.hosts": nowhere for name in ("orin-nx", "agx-orin")}
    run = fogplan.deploy(scenario, out, overrides=settings)
    figures, groups = run.deployment, run.table("requirements")
    seconds = pd.read_json(out / "run.json", typ="series")["timings"]["solve_s"]
    other_day = settings | {"traffic.sumocfg": data / "hersfeld/other-day.sumocfg"}
    later = fogplan.evaluate(scenario, run.purchase(), out.with_name("other-day"), overrides=other_day)
    both = groups[groups["met"]].merge(later.table("requirements"), on="group", suffixes=("", "_later"))
    near = (both["on_time_share_later"] >= both["target"] - 0.03).sum()

    with sampled(scenario, out, settings) as (estimates, model):
        offers = estimates.evaluator.offers.by_radio()[0]
        relaxation, targets = (
            Relaxation(model, offers, Effort()),
            estimates.evaluator.groups.table["target"].to_numpy(),
        )
        targets = np.where(relaxation.reachable < targets, targets * relaxation.reachable, targets)
        started = time.perf_counter()
        on_sample = offers.cost_of(relaxation.cheapest(targets)[0])
        search_s = time.perf_counter() - started
        peer = plain_highs(
            relaxation.by_group, targets - estimates.plan.shares_with(np.zeros(1)), max(seconds, search_s)
        )
    rows = [
        ["`deploy`, which holds in the replay", figures["cost"], figures["least_cost"], seconds],
        ["its search on the sample alone, one thread", on_sample, relaxation.least_cost(targets), search_s],
        ["HiGHS on that sample", *peer, max(seconds, search_s)],
    ]
    shown = [
        [name, *(f"{each:,.0f}" if math.isfinite(each) else "none" for each in numbers)]
        for name, *numbers in rows
    ]
    print_table(["70% overall and 90% on each main street", "cost", "bound", "seconds"], shown)
    print(
        f"{groups['met'].sum()} of {len(groups)} streets are met. On the other day, {near} of {len(both)} are"
    )
    print("within 3 points of the target.\n")


def stages(data: Path, out: Path) -> None:
    settings = TOWN | {"preset": "its-g5", "deploy.on_time": 0.8, "deploy.stages": [300_000, 600_000]}
    print(fogplan.deploy(data / "hersfeld/scenario.toml", out, overrides=settings).table("stages"), "\n")


def zones(data: Path, out: Path) -> None:
    """The four quarters of the district, by its traffic."""
    scenario, settings = data / "bologna/scenario.toml", {"preset": "its-g5", "rsus.at": "junctions"}
    nothing = fogplan.evaluate(scenario, pd.DataFrame(), out, overrides=settings)
    x, y = pd.read_parquet(out / "trajectories.parquet", columns=["x", "y"]).median()
    boxes = [shapely.box(x, y, x + east, y + north) for east in (-3000, 3000) for north in (-3000, 3000)]
    names = {"name": ["south-west", "north-west", "south-east", "north-east"]}
    quarters = out.with_name("quarters.parquet")
    geopandas.GeoDataFrame(names, geometry=boxes, crs=nothing.layout().region.crs).to_parquet(quarters)
    require = [{"name": "quarters", "zones": quarters, "each": "zone", "on_time": 0.7}]
    run = fogplan.deploy(scenario, out, overrides=settings | {"deploy.require": require})
    print(run.table("requirements").to_string(), f"\ncost {run.deployment['cost']:,.0f}\n")


def days(data: Path, out: Path) -> None:
    others = ["2017-03-16.csv.gz", "2016-11-26.csv.gz", "2015-03-07.csv.gz"]
    settings = {"deploy.days": others, "deploy.require": [{"each": "day", "on_time": 0.9}]}
    run = fogplan.deploy(data / "austin/scenario.toml", out, overrides=settings)
    print(
        run.table("days"),
        f"\ncost {run.deployment['cost']:,.0f}, bound {run.deployment['least_cost']:,.0f}\n",
    )


def main() -> None:
    parts = {
        "streets": (streets, "town"),
        "stages": (stages, "town"),
        "zones": (zones, "bologna"),
        "days": (days, "austin"),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="by default all")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the runs and their traffic")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        for measure, folder in map(parts.get, given.parts or parts):
            measure(given.data.resolve(), (given.keep or Path(scratch)).resolve() / folder)


if __name__ == "__main__":
    main()
