"""Bounds for a front that came without any."""

import numpy as np

from fogplan.optimize.arcs import lay_out
from fogplan.optimize.bound.relaxation import Bound, Relaxation
from fogplan.optimize.bound.weights import BATCHES, Aim, first_aims, next_aims
from fogplan.optimize.effort import Effort, Meter, in_parallel
from fogplan.optimize.problem import Problem

ROUNDS = 10


def prove_bounds(problem: Problem, points: np.ndarray, effort: Effort) -> np.ndarray:
    """Rows for `Front.bounds`, at weights that suit the points. Once time is up, only the first few."""
    graph = lay_out(problem)

    def bound_at(aim: Aim) -> Bound:
        relaxation = Relaxation(graph, aim.weights, aim.fee, Meter())
        relaxation.tighten(ROUNDS)
        return relaxation.bound()

    bounds = in_parallel(bound_at, first_aims(graph), effort.threads)
    for count in BATCHES:
        if not effort.out_of_time:
            known = [Aim(bound.weights, bound.fee) for bound in bounds]
            bounds += in_parallel(bound_at, next_aims(known, points, count), effort.threads)
    return rows_of(bounds)


def rows_of(bounds: list[Bound]) -> np.ndarray:
    return np.array([[*bound.weights, bound.value] for bound in bounds]).reshape(-1, 3)
