"""`song` on single-source facility location problems with published optima.

python scripts/bench_song_facility.py [FOLDER]   # FOLDER holds holmberg/ and orlib_cap/

The objectives are the assignment cost and the fixed cost, so the least sum on the true front is the optimum.
"""

import argparse
import csv
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fogplan.errors import InfeasibleError
from fogplan.optimize.problem import Problem
from fogplan.optimize.solve import solve
from measure import DEFAULT_DATA, print_table


def read_problem(path: Path, *, by_site: bool) -> Problem:
    """Holmberg lists the loads and then a row of costs for each site; OR-Library a row for each customer."""
    words = path.read_bytes().split()
    sites, demands = int(words[0]), int(words[1])
    count = 2 * sites + demands * (sites + 1)  # some files end in junk
    numbers = np.array(words[2 : 2 + count], dtype=float)
    capacity, fixed_cost = numbers[: 2 * sites].reshape(sites, 2).T
    rest = numbers[2 * sites :]
    table = rest.reshape(sites + 1, demands).T if by_site else rest.reshape(demands, sites + 1)
    return Problem.from_matrices(
        delay=table[:, 1:], energy=0, site_energy=fixed_cost, load=table[:, 0], capacity=capacity
    )


def published(folder: Path) -> Iterator[tuple[str, Problem, float | None]]:
    """Each problem's name, and its optimum or None where it is infeasible."""
    holmberg = folder.name == "holmberg"
    for row in csv.DictReader((folder / "optima.csv").read_text().splitlines()):
        name, optimum = row["instance"], row["value" if holmberg else "single_source_optimum"]
        problem = read_problem(folder / (name if holmberg else f"{name}.txt"), by_site=holmberg)
        yield name, problem, float(optimum) if optimum else None


def summary(folder: Path, seconds: float, seed: int) -> list[object]:
    above, took, infeasible, reported = {}, [], 0, 0
    for name, problem, optimum in published(folder):
        infeasible += optimum is None
        started = time.perf_counter()
        try:
            least = solve(problem, seed=seed, time_limit=seconds).objectives.sum(axis=1).min()
        except InfeasibleError:
            least = np.inf
            reported += optimum is None
        if optimum is not None:
            above[name] = max(least / optimum - 1, 0.0)  # the optima are rounded
            took.append(time.perf_counter() - started)
    shares, worst = np.array(list(above.values())), max(above, key=above.__getitem__)
    quality = [(shares < 1e-7).sum(), f"{shares.mean():.3%}", f"{above[worst]:.3%} ({worst})"]
    return [folder.name, len(shares), *quality, f"{max(took):.2f} s", f"{reported} of {infeasible}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=DEFAULT_DATA / "facility-benchmarks")
    parser.add_argument("--seconds", type=float, default=2)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    solve(next(published(arguments.folder / "holmberg"))[1], max_evaluations=1000)  # compiles
    header = ("set", "feasible", "optimal", "mean above", "worst", "longest run", "infeasible ones reported")
    sets = (arguments.folder / name for name in ("holmberg", "orlib_cap"))
    print_table(header, (summary(folder, arguments.seconds, arguments.seed) for folder in sets))


if __name__ == "__main__":
    main()
