"""Simulated annealing on gain − price × cost, with a price that steers the purchase towards a goal.

The price rises while the purchase reaches the target or passes the budget, and falls otherwise. So the search
keeps crossing the goal's edge, where the best purchases lie.
"""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import inner_kernel, kernel
from fogplan.optimize.purchase.assignment import (
    COST,
    COUNTED,
    GAIN,
    NONE,
    WORK,
    Assignment,
    close_node,
    open_node,
    pack,
)
from fogplan.optimize.purchase.coverage import Coverage

TINY = 1e-13  # a gain below this is rounding
RISE, FALL = 0.04, 0.02  # of the price, in one sweep over the candidates
PRICE_RANGE = 100.0  # the price stays within this factor of where it began
STEP_WORK = 40  # what a step costs beside its arcs


class Goal(NamedTuple):
    """Within the budget: the most gain up to the target, then the least cost, then the most gain."""

    gain: float
    budget: float


class Schedule(NamedTuple):
    price: float  # gain for a unit of cost
    hottest: float
    coldest: float
    work: float  # arcs to visit
    seed: int


@kernel
def merit(goal: Goal, gain: float, cost: float) -> tuple[float, float, float]:
    """Greater is better. Running sums are rounded, so that equal ones compare equal."""
    reached = np.rint(gain * 1e11) if gain < goal.gain else np.inf
    return reached if cost <= goal.budget else -cost, -np.rint(cost * 1e4), gain


@kernel
def anneal(
    coverage: Coverage, state: Assignment, candidates: np.ndarray, goal: Goal, schedule: Schedule
) -> tuple[np.ndarray, float]:
    """Open, close and swap the candidates. Returns the best `site_node` that it met, and its gain."""
    np.random.seed(schedule.seed)  # noqa: NPY002 (numba's own generator, one for each thread)
    total, price = state.total, schedule.price
    record, record_merit = state.site_node.copy(), merit(goal, total[GAIN], total[COST])
    regained, rivals = np.zeros(len(coverage.node_site)), np.empty(coverage.sites + 1, np.int64)
    total[WORK] = 0.0
    while total[WORK] < schedule.work:
        temperature = schedule.hottest * (schedule.coldest / schedule.hottest) ** (
            total[WORK] / schedule.work
        )
        for _ in range(len(candidates)):
            node = candidates[int(np.random.random() * len(candidates))]  # noqa: NPY002
            least = temperature * np.log(1 - np.random.random())  # noqa: NPY002
            beyond = total[GAIN] >= goal.gain or total[COST] > goal.budget
            price *= 1 + (RISE if beyond else -FALL) / len(candidates)
            total[WORK] += STEP_WORK
            if state.site_node[coverage.node_site[node]] == node:
                opening, closing, gained, spent = NONE, node, -state.loss[node], -coverage.node_cost[node]
            else:
                gained, closing = _best_swap(coverage, state, node, price, regained, rivals)
                opening, spent = (
                    node,
                    coverage.node_cost[node] - (closing != NONE) * coverage.node_cost[closing],
                )
            crowded = coverage.first_cell[node + 1] > coverage.first_cell[node] + 1
            if crowded and opening != NONE and gained - price * spent >= least:
                gained = (
                    pack(coverage, state, node, closing, np.bool_(False))
                    - (closing != NONE) * state.loss[closing]
                )
            if gained - price * spent < least and (
                crowded or merit(goal, total[GAIN] + gained, total[COST] + spent) <= record_merit
            ):
                if opening != NONE or not crowded:
                    continue
                opening = node  # it stays, but packs its crowded cells anew
            if closing != NONE:
                close_node(coverage, state, closing)
            if opening != NONE:
                open_node(coverage, state, opening)
            if merit(goal, total[GAIN], total[COST]) > record_merit:
                record, record_merit = state.site_node.copy(), merit(goal, total[GAIN], total[COST])
        price = min(max(price, schedule.price / PRICE_RANGE), schedule.price * PRICE_RANGE)
    return record, record_merit[2]


@inner_kernel
def _best_swap(
    coverage: Coverage, state: Assignment, node: int, price: float, regained: np.ndarray, rivals: np.ndarray
) -> tuple[float, int]:
    """The gain from opening a node, were it never crowded, and the node, if any, that had best close for it.

    One pass over its arcs weighs every rival, as in Whitaker's fast interchange.
    """
    first, end = (
        coverage.first_arc[coverage.first_cell[node]],
        coverage.first_arc[coverage.first_cell[node + 1]],
    )
    added, count = 0.0, 0
    for arc in range(first, end):
        row, gain = coverage.arc_row[arc], coverage.arc_gain[arc]
        added += max(gain - state.best[row], 0.0)
        kept = min(gain, state.best[row]) - state.second[row]
        if kept > 0:
            if regained[state.owner[row]] == 0:
                rivals[count], count = state.owner[row], count + 1
            regained[state.owner[row]] += kept
    state.total[WORK] += end - first

    # A site holds one node. At max_nodes some counted node must go, which may be anywhere.
    present = state.site_node[coverage.node_site[node]]
    full = coverage.node_counted[node] and state.total[COUNTED] >= coverage.max_nodes
    anywhere = state.site_node[int(np.random.random() * coverage.sites)]  # noqa: NPY002
    rivals[count] = present if present != NONE else anywhere
    closing, gained, saved = NONE, added, 0.0
    if full or present != NONE or added <= TINY:
        gained = saved = -np.inf
    for place in range(count + 1):
        rival = rivals[place]
        if rival != NONE and (rival == present or (present == NONE and coverage.node_counted[rival] >= full)):
            lost = state.loss[rival] - regained[rival]
            if price * coverage.node_cost[rival] - lost > saved:
                closing, gained, saved = rival, added - lost, price * coverage.node_cost[rival] - lost
    for place in range(count):
        regained[rivals[place]] = 0.0
    return gained, closing
