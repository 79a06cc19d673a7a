"""Benchmarks of `song` on windows of traffic. bench_song_facility.py has those on published problems."""

import argparse
import json
import os
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from bench_deploy_cost import scenario_problem
from fogplan.instance.storage import read_instance
from fogplan.optimize.arc_problem import ArcProblem
from fogplan.optimize.bound.proof import rows_of
from fogplan.optimize.effort import Effort, Meter
from fogplan.optimize.milp.highs import minimise
from fogplan.optimize.milp.program import build_milp
from fogplan.optimize.paper.chromosome import PAPER_EVALUATIONS
from fogplan.optimize.solve import solve, warm_up
from fogplan.optimize.song.search import ALL_PARTS, Search
from fogplan.solution.formulation import formulate
from fogplan.study.paper_suite import INSTANCES_PER_SIZE, TABLE_5
from fogplan.study.trials import Trial, hypervolume_share, measured, run_trial
from measure import DEFAULT_DATA, DISTRICT, FOGPLAN, measure, plain_sumo, print_table
from paper_study import EXACT, EXACT_CLIENTS, FOLDER, SIZES, Study

BEGIN_S, END_S = 7.75 * 3600, 8.25 * 3600
ROUNDS = 3  # times are the medians of so many, with the two programs in turn
DELAY_SHARES = np.linspace(0, 1, 11)
VARIANTS = {
    "neither phase": {"swarm": False, "genetic": False},
    "swarm only": {"genetic": False},
    "genetic only": {"swarm": False},
    "both": {},
}
COPIES = 10
SEEDS = (1, 2, 3)
MARGIN = 0.8  # song notices its time limit a little late, and the 1/100 is for the whole run


def bench_city(arguments: argparse.Namespace) -> None:
    """`fogplan solve` on a city window, against plain SUMO on the half hour that ends with that window."""
    city = arguments.data / "cologne-centre"
    with tempfile.TemporaryDirectory() as scratch:
        instance, out = arguments.instance, Path(scratch)
        if instance is None:
            measure([*FOGPLAN, "instances", city / "scenario.toml", "--out", out / "made"])
            instance = min(out.glob("made/windows/*/instance"))
        empty_cache = {**os.environ, "NUMBA_CACHE_DIR": str(out / "cache")}
        command = [*FOGPLAN, "solve", instance, "--out", out / "solved"]
        cold, warm, sumo_s = measure(command, env=empty_cache), [], []
        for _ in range(ROUNDS):
            warm.append(measure(command, env=empty_cache))
            if not arguments.no_sumo:
                sumo_s.append(plain_sumo(min(city.glob("*.sumocfg")), BEGIN_S, END_S).seconds)
        front = pd.read_csv(out / "solved" / "front.csv")
    seconds = np.median([each.seconds for each in warm])
    took = f"{seconds:.1f} s"
    if sumo_s:
        took += f", {seconds / np.median(sumo_s):.2f} of plain sumo's {np.median(sumo_s):.1f} s"
    points = front[["delay_ms", "energy_j"]].to_numpy()
    steps = np.hypot(*np.diff(points / np.ptp(points, axis=0), axis=0).T)
    rows = [
        ("layouts", len(front)),
        ("gap at the compromise", f"{front.gap[front.compromise.astype(bool)].item():.2%}"),
        ("gap, median and greatest", f"{front.gap.median():.2%}, {front.gap.max():.2%}"),
        ("largest step, with both objectives scaled to their spans", f"{steps.max():.3f}"),
        ("time", took),
        ("compiling, on first use", f"{cold.seconds - seconds:.0f} s more"),
        ("peak memory", f"{max(each.peak_gb for each in warm):.2f} GB"),
    ]
    print_table(("one window", "song"), rows)


def run_highs(problem: ArcProblem, spans: np.ndarray, seconds: float) -> list[dict]:
    milp, runs = build_milp(problem), []
    for share in DELAY_SHARES:
        weights, started = np.array([share, 1 - share]) / spans, time.process_time()
        result = minimise(milp, weights, seconds=seconds)
        value = float(result.point @ weights) if result.layout else None
        took = time.process_time() - started  # so that a busy machine shows, and does not flatter song
        runs.append({"weights": weights.tolist(), "value": value, "solved": result.finished, "seconds": took})
    return runs


def bench_highs(arguments: argparse.Namespace) -> None:
    """One whole front, against HiGHS at each of 11 weights. It takes about 12 minutes."""
    problem = formulate(read_instance(arguments.instance))
    spans = np.ptp(solve(problem).objectives, axis=0)  # this run also compiles
    if arguments.highs and arguments.highs.exists():
        runs = json.loads(arguments.highs.read_text())
    else:
        runs = run_highs(problem, spans, arguments.seconds)
        if arguments.highs:
            arguments.highs.write_text(json.dumps(runs))

    started = time.perf_counter()
    fronts = [solve(problem, seed=seed) for seed in range(1, arguments.seeds + 1)]
    song_s, highs_s = (time.perf_counter() - started) / len(fronts), sum(run["seconds"] for run in runs)
    rows = []
    for share, run in zip(DELAY_SHARES, runs, strict=True):
        worst = max((front.objectives @ run["weights"]).min() for front in fronts)
        above = "no layout from HiGHS" if run["value"] is None else f"{worst / run['value'] - 1:+.3%}"
        rows.append((f"{share:.1f}", f"{run['seconds']:.0f} s", "yes" if run["solved"] else "no", above))
    print_table(
        ("weight of delay", "HiGHS, processor time", "HiGHS solved it", "song above HiGHS, worst seed"), rows
    )
    print(f"\nsong {song_s:.2f} s for its whole front, HiGHS {highs_s:.0f} s: 1/{highs_s / song_s:.0f}")


def mean_gap(search: Search, bounds: np.ndarray) -> str:
    """How far the best layout at each weight lies above its bound."""
    least = (search.state.archive.points @ bounds[:, :2].T).min(axis=0)
    return f"{(1 - bounds[:, 2] / least).mean():.3%}"


def continued(opened: Search, left_out: dict[str, bool], work: float) -> Search:
    search = deepcopy(opened, {id(opened.graph): opened.graph})
    search.parts = search.state.parts = replace(opened.parts, **left_out)
    search.meter, search.is_default = Meter(max_work=work), False
    search.improve()
    return search


def compare_phases(problem: ArcProblem, work: float, seed: int) -> None:
    openings = {
        name: Search(problem, Effort(seed), replace(ALL_PARTS, lagrangian_starts=name == "Lagrangian"))
        for name in ("Lagrangian", "random")
    }
    for search in openings.values():
        search.start()
    bounds = rows_of(openings["Lagrangian"].state.bounds)
    rows = [
        [
            name,
            *(
                mean_gap(each, bounds)
                for each in [opened, *(continued(opened, v, work) for v in VARIANTS.values())]
            ),
        ]
        for name, opened in openings.items()
    ]
    print_table(["starts", "after the opening", *VARIANTS], rows)


def bench_phases(arguments: argparse.Namespace) -> None:
    """What the swarm and genetic phases add, from the same opening and for the same counted work."""
    if arguments.source.is_dir():
        problem = formulate(read_instance(arguments.source))
    else:
        problem = scenario_problem(arguments.source, arguments.out, arguments.set, with_fleet=True)
    print(f"{problem.sites:,} sites, {problem.demands:,} demands")
    compare_phases(problem, arguments.work, arguments.seed)


def side_by_side(problem: ArcProblem, copies: int) -> ArcProblem:
    once = ("option_node", "option_link", "budget", "max_nodes")
    arrays = {
        field.name: np.concatenate([getattr(problem, field.name)] * copies)
        for field in fields(problem)
        if field.name not in once
    }
    copy = np.arange(copies, dtype=np.int32)
    arrays["server_site"] += np.repeat(copy, problem.servers) * problem.sites
    arrays["arc_demand"] += np.repeat(copy, len(problem.arc_demand)) * problem.demands
    arrays["arc_server"] += np.repeat(copy, len(problem.arc_demand)) * problem.servers
    return replace(problem, **arrays)


def usage(instance: Path, copies: int) -> tuple[int, float, float, float]:
    """Demands, seconds, the bytes that the problem and its solving add to the process, and the median gap."""
    problem = formulate(read_instance(instance))
    warm_up("song")
    idle = psutil.Process().memory_info().rss
    problem, started = side_by_side(problem, copies), time.perf_counter()
    front = solve(problem)
    seconds, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return problem.demands, seconds, peak - idle, float(np.median(front.gap))


def scaling_row(instance: Path) -> list[str]:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:  # a fresh process for each peak
        rounds = list(pool.map(usage, [instance] * 2 * ROUNDS, (1, COPIES) * ROUNDS))
    one, many = np.median(rounds[0::2], axis=0), np.median(rounds[1::2], axis=0)
    return [
        f"{one[0]:,.0f} → {many[0]:,.0f}",
        f"{one[1]:.1f} → {many[1]:.1f} s ({many[1] / one[1]:.1f} ×)",
        f"{one[2] / 1e6:.0f} → {many[2] / 1e6:.0f} MB ({many[2] / one[2]:.1f} ×)",
        f"{one[3]:.2%} → {many[3]:.2%}",
    ]


def bench_scaling(arguments: argparse.Namespace) -> None:
    """Ten times the demands at the same density: ten copies of a window, side by side."""
    warm_up("song")  # compiling must not count in a child's peak
    print_table(("demands", "time", "added memory", "median gap"), map(scaling_row, arguments.instances))


def beside_exact(study: Study, instances: list[Path]) -> None:
    """The share of the exact hypervolume that `song` has at its default effort."""
    rows = []
    for instance in instances:
        if (exact := study.result(instance, EXACT)).complete:
            song = run_trial(formulate(read_instance(instance)), Trial("song", 1))
            share = hypervolume_share(song.points, exact.points)
            rows.append((share, instance.name, song.cpu_seconds, exact.cpu_seconds))
    shares, _, song_s, exact_s = zip(*rows, strict=True)
    cells = [len(rows), sum(share >= 0.999 for share in shares), f"{np.mean(shares):.4%}"]
    cells += ["{:.4%} ({})".format(*min(rows)), f"{np.mean(song_s):.2f}", f"{np.mean(exact_s):.1f}"]
    header = ["`exact` finishes", "`song` has 99.9%", "mean", "worst", "`song` CPU s", "`exact` CPU s"]
    print_table(header, [cells])


def beside_nsga2(study: Study, instances: list[Path]) -> None:
    """`song` gets 1/100 of NSGA-II's time. The worst of three seeds counts."""
    rows = []
    for instance in instances:
        problem = formulate(read_instance(instance))
        peer = study.result(instance, Trial("nsga2", 1, PAPER_EVALUATIONS))
        limit_s = MARGIN * peer.cpu_seconds / 100
        songs = [run_trial(problem, Trial("song", seed, time_limit=limit_s)) for seed in SEEDS]
        theirs, *ours = measured([peer, *songs])["hypervolume"]
        song_s = max(song.cpu_seconds for song in songs)
        times = [f"{peer.cpu_seconds:.1f}", f"{song_s:.2f}", f"1/{peer.cpu_seconds / song_s:.0f}"]
        rows.append([instance.name, *times, f"{min(ours) / theirs:.3f}"])
    print_table(["instance", "NSGA-II CPU s", "`song` CPU s", "time", "hypervolume, `song` / NSGA-II"], rows)


def bench_sizes(arguments: argparse.Namespace) -> None:
    """The paper's Table 5, beside `exact` and pymoo's NSGA-II. It shares their runs with paper_study.py."""
    study = Study.open(arguments.out, arguments.scenario)

    def instances(sizes: list[int], copies: int) -> list[Path]:
        return [study.instance(size, copy) for size in sizes for copy in range(1, copies + 1)]

    if small := [size for size in arguments.sizes if TABLE_5[size - 1].clients <= EXACT_CLIENTS]:
        beside_exact(study, instances(small, INSTANCES_PER_SIZE))
    if large := [size for size in arguments.sizes if size in SIZES[-5:]]:
        beside_nsga2(study, instances(large, arguments.copies))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    benchmarks = parser.add_subparsers(required=True, metavar="BENCHMARK")

    def options_of(bench: Callable[[argparse.Namespace], None]) -> Callable[..., object]:
        own = benchmarks.add_parser(bench.__name__.removeprefix("bench_"), help=bench.__doc__)
        own.set_defaults(bench=bench)
        return own.add_argument

    add = options_of(bench_city)
    add("--data", type=Path, default=DEFAULT_DATA, help="holds cologne-centre, which fogplan does not bring")
    add("--instance", type=Path, help="any window; by default the city's is made first")
    add("--no-sumo", action="store_true", help="do not time plain SUMO on the city")
    add = options_of(bench_highs)
    add("instance", type=Path)
    add("--seconds", type=float, default=60, help="for HiGHS, at each weight")
    add("--highs", type=Path, help="keep HiGHS's results here, and reuse them if they exist")
    add("--seeds", type=int, default=5)
    add = options_of(bench_phases)
    add("source", type=Path, help="an instance's folder, or a scenario to make a deployment's problem of")
    add("--out", type=Path, default=Path("runs/bench-song-phases"), help="for its traffic")
    add("--set", action="append", default=[], metavar="KEY=VALUE")
    add("--work", type=float, default=1e9, help="arcs visited after the opening")
    add("--seed", type=int, default=1)
    options_of(bench_scaling)("instances", type=Path, nargs="+")
    add = options_of(bench_sizes)
    add("--out", type=Path, default=FOLDER, help="holds the instances and the peers' runs")
    add("--scenario", type=Path, default=DISTRICT, help="the traffic to cut instances from")
    add("--copies", type=int, default=1, choices=range(1, 5), help="of each of the five largest sizes")
    add("--sizes", type=int, nargs="+", choices=SIZES, default=SIZES, metavar="N", help="of Table 5")
    arguments = parser.parse_args()
    arguments.bench(arguments)


if __name__ == "__main__":
    main()
