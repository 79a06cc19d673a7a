"""Bounds along a whole front: at a few weights to begin with, then wherever it is least well enclosed."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fogplan.execution.workers import in_parallel
from fogplan.optimize.arc_problem import ArcProblem
from fogplan.optimize.arcs import Graph, lay_out
from fogplan.optimize.bound.relaxation import Bound, Relaxation
from fogplan.optimize.effort import Effort, Meter

BATCHES = (4, 6, 8, 8)  # how many weights are added at a time, after the first ones
TIE_BREAK = 1e-7  # the weight of the other objective at an end of the front, relative to a balanced one
WORTH_SPLITTING = 2e-4  # the share of the weighted sum that a new weight must be able to gain

ROUNDS = 10


class WeightVector(NamedTuple):
    weights: np.ndarray
    multiplier: np.ndarray | None  # where to start from


def first_weights(graph: Graph) -> list[WeightVector]:
    """The least delay, two trade-offs, and the least energy."""
    delay, energy = graph.mean_saving * len(graph.rank)
    energy += graph.facility_energy.mean() * graph.problem.sites / 2
    balanced = (delay or 1.0) / (energy or 1.0)
    return [
        WeightVector(graph.scaled(np.array([1.0, balanced * tilt])), None)
        for tilt in (TIE_BREAK, 1, 6, 1 / TIE_BREAK)
    ]


def next_weights(
    known: list[WeightVector], points: np.ndarray, count: int, least_gain: float = WORTH_SPLITTING
) -> list[WeightVector]:
    """Between neighbouring weights, those at which their best points tie; the deepest corners first."""
    ranked = []
    for one, other in pairwise(sorted(known, key=lambda vector: vector.weights[1] / vector.weights[0])):
        first, second = (points[(points @ vector.weights).argmin()] for vector in (one, other))
        one_lead, other_lead = one.weights @ (second - first), other.weights @ (first - second)
        if min(one_lead, other_lead) <= 0:
            continue
        share = one_lead / (one_lead + other_lead)
        weights = (1 - share) * one.weights + share * other.weights
        corner_depth = share * other_lead / (abs(weights @ first) or 1.0)
        if corner_depth > least_gain:
            multiplier = (
                None
                if one.multiplier is None or other.multiplier is None
                else (1 - share) * one.multiplier + share * other.multiplier
            )
            ranked.append((corner_depth, WeightVector(weights, multiplier)))
    return [vector for _, vector in sorted(ranked, key=lambda pair: -pair[0])[:count]]


def prove_bounds(problem: ArcProblem, points: np.ndarray, effort: Effort) -> np.ndarray:
    """Rows for `Front.bounds`, at weights that suit the points. Once time is up, only the first few."""
    graph = lay_out(problem)

    def bound_at(vector: WeightVector) -> Bound:
        relaxation = Relaxation(graph, vector.weights, vector.multiplier, Meter())
        relaxation.tighten(ROUNDS)
        return relaxation.bound()

    bounds = in_parallel(bound_at, first_weights(graph), effort.threads)
    for count in BATCHES:
        if not effort.out_of_time:
            known = [WeightVector(bound.weights, bound.multiplier) for bound in bounds]
            bounds += in_parallel(bound_at, next_weights(known, points, count), effort.threads)
    return rows_of(bounds)


def rows_of(bounds: list[Bound]) -> np.ndarray:
    return np.array([[*bound.weights, bound.value] for bound in bounds]).reshape(-1, 3)
