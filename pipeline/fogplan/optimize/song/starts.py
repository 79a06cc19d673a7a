"""Where the search begins: a bound at each of up to 30 weights, and a layout rounded from each.

The bounds are tightened later, where the front is furthest from them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from fogplan.optimize.arc_problem import EMPTY
from fogplan.optimize.arcs import Graph
from fogplan.optimize.bound.proof import (
    BATCHES,
    WORTH_SPLITTING,
    WeightVector,
    first_weights,
    next_weights,
    rows_of,
)
from fogplan.optimize.bound.relaxation import Bound, Relaxation
from fogplan.optimize.effort import Meter
from fogplan.optimize.front import proven_gaps
from fogplan.optimize.song.decoder import Individual, cloud_only
from fogplan.optimize.song.local_search import settle
from fogplan.optimize.song.moves import facility_gains
from fogplan.optimize.song.state import Parts, State
from fogplan.optimize.song.swarm import Particle
from fogplan.optimize.song.task import Task

WORTH_MUCH_WORK = 1e-3  # the share of the weighted sum that costly work must be able to gain

RELAXATION_SHARE = 0.85  # of a task's meter; the rest is for the layout
BOUND_SHARE = 0.6  # of that; the rest is for rounding
COLD_ROUNDS, WARM_ROUNDS = 10, 7

DECIDED_AT_ONCE, STEPS_BETWEEN = 0.2, 8  # the share of the open decisions, and the steps that follow
UNPACKABLE = 0.05  # the capacity that packing leaves unused at each facility, in mean loads
CLEAR = 0.02  # a share this near to 0 or 1 is decided at once

WORTH_TIGHTENING = 1e-3  # a smaller gap is left as it is
TIGHTENED, TIGHTENING_ROUNDS = 4, 4
ADDED = 4


class Start(NamedTuple):
    weights: np.ndarray
    share: np.ndarray  # by facility, before rounding
    layout: Individual
    bound: Bound | None = None


def make_starts(state: State, meter: Meter, costly_from: float) -> None:
    """Give the swarm a particle at each weight. After `costly_from` work, a weight must promise more."""
    vectors = first_weights(state.graph)
    for count in (*BATCHES, 0):
        jobs = [(vector.weights, vector) for vector in vectors]
        for start in state.run(partial(_start_at, parts=state.parts), jobs, meter):
            state.bounds += [start.bound] if start.bound else []
            state.particles.append(Particle.at_rest(start.weights, start.share, start.layout))
        if not state.archive.layouts or not state.particles:
            break
        # A start that is cut short is worth little, so begin no more than can be finished.
        count = min(count, round(len(state.particles) * (1 / max(meter.progress, 1e-9) - 1)))
        known = [WeightVector(bound.weights, bound.multiplier) for bound in state.bounds]
        known = known or [WeightVector(each.weights, None) for each in state.particles]
        least_gain = WORTH_MUCH_WORK if meter.work > costly_from else WORTH_SPLITTING
        vectors = next_weights(known, state.archive.points, count, least_gain)


def _start_at(task: Task, vector: WeightVector, parts: Parts) -> Start:
    start = lagrangian_start(task, vector.multiplier) if parts.lagrangian_starts else random_start(task)
    return start._replace(layout=settle(task, start.layout, 1)) if parts.local_search else start


def lagrangian_start(task: Task, multiplier: np.ndarray | None) -> Start:
    """Bound the task's weights, and round the relaxation to a layout."""
    meter = task.meter.part(RELAXATION_SHARE)
    meter.max_evaluations -= 1  # the layout needs one
    bounding = meter.part(BOUND_SHARE)
    relaxation = Relaxation(task.graph, task.weights, multiplier, bounding)
    relaxation.tighten(COLD_ROUNDS if multiplier is None else WARM_ROUNDS)
    bound, share = relaxation.bound(), relaxation.dual.share.copy()
    meter.add(bounding)
    relaxation.meter = meter
    genes = dive(relaxation)
    task.meter.add(meter)
    return Start(task.weights, share, task.evaluate(genes, cloud_only(task.graph)), bound)


def random_start(task: Task) -> Start:
    graph, rng = task.graph, task.rng
    draws = rng.random(graph.facility_at.shape) * (graph.facility_at != EMPTY)
    genes = graph.facility_at[np.arange(len(draws)), draws.argmax(axis=1)]
    genes[rng.random(len(genes)) < rng.random()] = EMPTY
    layout = task.evaluate(task.trimmed(genes, rng.random(len(genes))), cloud_only(graph))
    return Start(task.weights, rng.random(graph.facilities), layout)


def every_site(task: Task) -> Individual:
    """Each site with the facility that could save most on its own, as far as the limits allow."""
    graph, nothing = task.graph, cloud_only(task.graph)
    merit = np.append(_lone_gains(task), -np.inf)[graph.facility_at]
    genes = graph.facility_at[np.arange(len(merit)), merit.argmax(axis=1)]
    return task.evaluate(task.trimmed(genes, merit.max(axis=1)), nothing)


def _lone_gains(task: Task) -> np.ndarray:
    arcs = task.graph.arcs
    knapsacks = task.knapsacks
    multiplier = (-task.decoder.objective.penalty * arcs.barred / knapsacks.load).astype(np.float32)
    return facility_gains(arcs, knapsacks, multiplier, np.arange(task.graph.facilities))


def dive(relaxation: Relaxation) -> np.ndarray:
    """Round to site genes: decide the facilities with the clearest shares, let the others adapt, and repeat.

    A facility stays open, whatever its share, if the load would not fit without it.
    """
    graph, dual = relaxation.graph, relaxation.dual
    site, genes = graph.arcs.facility_site, np.full(graph.problem.sites, EMPTY, np.int32)
    undecided, use = relaxation.shortlist(0.05), np.zeros(graph.facility_use.shape[1])
    while len(undecided):
        doubt = 0.5 - np.abs(dual.share[undecided] - 0.5)
        count = (doubt < CLEAR).sum() + int(np.ceil(DECIDED_AT_ONCE * (doubt >= CLEAR).sum()))
        order = undecided[np.argsort(doubt, kind="stable")]
        count = count if relaxation.meter.running else len(order)
        for place, facility in enumerate(order[:count].tolist()):
            if genes[site[facility]] != EMPTY or not graph.within_limits(use + graph.facility_use[facility]):
                continue
            if dual.share[facility] > 0.5 or _is_needed(graph, genes, order[place + 1 :]):
                genes[site[facility]], dual.forced[facility] = facility, True
                use = use + graph.facility_use[facility]
        undecided = order[count:][genes[site[order[count:]]] == EMPTY]
        undecided = undecided[graph.within_limits(use + graph.facility_use[undecided])]
        if len(undecided):
            relaxation.step(np.union1d(undecided, genes[genes != EMPTY]), STEPS_BETWEEN)
    return genes


def _is_needed(graph: Graph, genes: np.ndarray, others: np.ndarray) -> bool:
    """Whether these genes and the other undecided facilities together have too little capacity."""
    if not graph.needed_capacity:
        return False
    unpackable = UNPACKABLE * graph.arcs.demand_load.mean() * np.count_nonzero(genes != EMPTY)
    return bool(graph.spare_capacity(genes) + graph.slot_capacity[others].sum() < unpackable)


def tighten_bounds(state: State, meter: Meter) -> None:
    """Go on with the bounds that are furthest from the front."""
    if not state.archive.layouts:
        return
    points, bounds = state.archive.points, state.bounds
    gaps = np.array([proven_gaps(points, rows_of([bound])).min() for bound in bounds])
    rows = np.argsort(-gaps, kind="stable")[: min((gaps > WORTH_TIGHTENING).sum(), TIGHTENED)].tolist()

    def tighten(task: Task, row: int) -> tuple[int, Bound]:
        relaxation = Relaxation(state.graph, task.weights, bounds[row].multiplier, task.meter)
        relaxation.tighten(TIGHTENING_ROUNDS, rounds_before=WARM_ROUNDS - 2)
        return row, relaxation.bound()

    for row, bound in state.run(tighten, [(bounds[row].weights, row) for row in rows], meter):
        bounds[row] = max(bounds[row], bound, key=lambda each: each.value)


def add_bounds(state: State, meter: Meter) -> None:
    """For each of the layouts of greatest gap, bound halfway between the two weights that prove it best."""
    if not state.archive.layouts or len(state.bounds) < 2:
        return
    points, bounds = state.archive.points, state.bounds
    gaps = np.column_stack([proven_gaps(points, rows_of([bound])) for bound in bounds])
    least = gaps.min(axis=1)
    worst = np.argsort(-least, kind="stable")[: (least > WORTH_TIGHTENING).sum()]
    pairs = np.sort(np.argsort(gaps[worst], axis=1, kind="stable")[:, :2])
    distinct = list(dict.fromkeys(map(tuple, pairs.tolist())))
    vectors = [_halfway(bounds[one], bounds[other]) for one, other in distinct[:ADDED]]
    bounds += state.run(_bound_from, [(vector.weights, vector.multiplier) for vector in vectors], meter)


def _halfway(one: Bound, other: Bound) -> WeightVector:
    return WeightVector((one.weights + other.weights) / 2, (one.multiplier + other.multiplier) / 2)


def _bound_from(task: Task, multiplier: np.ndarray | None) -> Bound:
    relaxation = Relaxation(task.graph, task.weights, multiplier, task.meter)
    relaxation.tighten(WARM_ROUNDS)
    return relaxation.bound()
