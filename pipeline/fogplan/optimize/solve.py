"""The one way in to every optimiser."""

import functools
import math
import numbers
import time
from collections.abc import Callable
from dataclasses import replace

from fogplan.errors import InputError
from fogplan.execution.workers import usable_cores
from fogplan.optimize.arc_problem import ArcProblem
from fogplan.optimize.effort import Effort
from fogplan.optimize.feasibility import check_feasible
from fogplan.optimize.front import Front
from fogplan.optimize.problem import Problem, as_arcs

ALGORITHMS = ("song", "song-paper", "nsga2", "smpso", "weighted-sum", "exact")


def solve(
    problem: Problem | ArcProblem,
    algorithm: str = "song",
    *,
    seed: int = 1,
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    threads: int | None = None,
    mutation_probability: float = Effort.mutation_probability,
) -> Front:
    """Find the layouts that trade delay against energy, each with its proven gap.

    Parameters
    ----------
    problem : Problem
        What to solve.
    algorithm : str
        `song`, `song-paper`, `nsga2`, `smpso`, `weighted-sum` or `exact`.
    seed : int
        The same seed gives the same front on any number of threads, unless `time_limit` is set.
    time_limit : float, optional
        Seconds to search for, in place of the default effort. Compiling on first use comes on top.
    max_evaluations : int, optional
        The most layouts to evaluate.
    threads : int, optional
        By default, one for each core.
    mutation_probability : float
        Of each gene, in `song-paper` and `nsga2`.

    Returns
    -------
    Front
        The feasible, non-dominated layouts that were found, from the least delay to the least energy.

    Raises
    ------
    InputError
        If an argument is wrong.
    InfeasibleError
        If no layout meets the constraints. The message names the one that binds.
    """
    run = load_algorithm(algorithm)
    _check_whole_number("seed", seed, least=0)
    for name, count in (("max_evaluations", max_evaluations), ("threads", threads)):
        if count is not None:
            _check_whole_number(name, count, least=1)
    if time_limit is not None and not (isinstance(time_limit, numbers.Real) and time_limit > 0):
        raise InputError(f"time_limit is {time_limit!r}: give a number of seconds above 0")
    if not 0 <= mutation_probability <= 1:
        raise InputError(f"mutation_probability is {mutation_probability!r}: give a number from 0 to 1")
    problem = as_arcs(problem)
    check_feasible(problem)
    deadline = None
    if time_limit is not None and math.isfinite(time_limit):
        warm_up(algorithm)
        deadline = time.monotonic() + time_limit
    effort = Effort(seed, deadline, max_evaluations, threads or usable_cores(), mutation_probability)
    return _with_bounds(problem, run(problem, effort), effort)


def load_algorithm(name: str) -> Callable[[ArcProblem, Effort], Front]:
    """Each is slow to import, so only the one that is used is. The cache's keys follow these imports."""
    run: Callable[[ArcProblem, Effort], Front]
    match name:
        case "song":
            from fogplan.optimize.song.search import run
        case "song-paper":
            from fogplan.optimize.paper.song import run
        case "nsga2":
            from fogplan.optimize.paper.nsga2 import run
        case "smpso":
            from fogplan.optimize.paper.smpso import run
        case "weighted-sum":
            from fogplan.optimize.milp.fronts import weighted_sum as run
        case "exact":
            from fogplan.optimize.milp.fronts import exact as run
        case _:
            raise InputError(f"unknown algorithm {name!r}: choose one of {', '.join(ALGORITHMS)}")
    return run


@functools.cache
def warm_up(algorithm: str) -> None:
    """Compile or load the algorithm. On the clock, that would leave a first run no time to search."""
    tiny = Problem.from_matrices(
        delay=[[0, 1, 2], [3, 4, 0], [1, 2, 3], [4, 0, 1]],
        energy=1,
        site_energy=[1, 2, 3],
        load=1,
        capacity=2,
        cloud_delay=[9, 9, 9, math.inf],
        cloud_energy=1,
    )
    load_algorithm(algorithm)(as_arcs(tiny), Effort(max_evaluations=1000))


def _with_bounds(problem: ArcProblem, front: Front, effort: Effort) -> Front:
    if len(front.bounds) > 0 or front.complete:
        return front
    from fogplan.optimize.bound.proof import prove_bounds  # brings numba, which is slow to import

    return replace(front, bounds=prove_bounds(problem, front.objectives, effort))


def _check_whole_number(name: str, value: object, *, least: int) -> None:
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}: give a whole number, {least} or more")
