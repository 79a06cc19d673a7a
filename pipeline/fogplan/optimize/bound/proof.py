"""Bounds for a front that came without any."""

import numpy as np

from fogplan.optimize.arcs import lay_out
from fogplan.optimize.bound.relaxation import Bound, Relaxation
from fogplan.optimize.bound.weights import BATCHES, Aim, first_aims, next_aims
from fogplan.optimize.effort import Meter, in_parallel
from fogplan.optimize.problem import Problem

ROUNDS = 10


def prove_bounds(problem: Problem, points: np.ndarray, meter: Meter, threads: int = 1) -> np.ndarray:
    """Rows for `Front.bounds`, at weights that suit the points. Past the meter's deadline they are only looser."""
    graph = lay_out(problem)

    def bound_at(aim: Aim) -> Bound:
        relaxation = Relaxation(graph, aim.weights, aim.fee, Meter(deadline=meter.deadline))
        relaxation.tighten(ROUNDS)
        return relaxation.bound()

    bounds = in_parallel(bound_at, first_aims(graph), threads)
    for count in BATCHES:
        if meter.running:
            bounds += in_parallel(bound_at, next_aims(bounds, points, count), threads)
    return rows_of(bounds)


def rows_of(bounds: list[Bound]) -> np.ndarray:
    return np.array([[*bound.weights, bound.value] for bound in bounds]).reshape(-1, 3)
