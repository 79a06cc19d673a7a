"""Simulated annealing on gain − price × cost, with a price that steers the purchase towards a goal.

The price rises while the purchase reaches the target or passes the budget, and falls otherwise. So the search
keeps crossing the goal's edge, where the best purchases lie.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fogplan.compiled import inner_kernel, kernel
from fogplan.optimize.purchase.assignment import (
    COST,
    COUNTED,
    GAIN,
    NONE,
    WORK,
    Assignment,
    assign_rows,
    close_node,
    open_node,
    pack,
)
from fogplan.optimize.purchase.bound import Dual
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


HOT, WARM, COLD = 0.07, 0.025, 0.005  # temperatures, as shares of a node's worth
CANDIDATE_MARGIN = 0.15  # likewise: how near a node must come to being chosen by the relaxation
FEW_NODES = 10  # a purchase this small is decided by rounding, so every node is a candidate
FILLING_SWEEPS = 12


def with_free_nodes(coverage: Coverage, nodes: np.ndarray) -> np.ndarray:
    """Also equip the empty sites that cost nothing and count against nothing, such as installed RSUs."""
    return _first_of_each_site(coverage, np.append(nodes, np.flatnonzero(_is_free(coverage))))


def rounded(coverage: Coverage, dual: Dual, rng: np.random.Generator) -> np.ndarray:
    """Draw sites, and a node for each, by their shares in the relaxation. Clear cases stay as they are."""
    site_share = np.bincount(coverage.node_site, dual.share, coverage.sites)
    nodes = np.flatnonzero((site_share > rng.uniform(0.2, 0.8, coverage.sites))[coverage.node_site])
    order = np.argsort(-dual.share[nodes] * rng.uniform(0.5, 1, len(nodes)), kind="stable")
    nodes = _first_of_each_site(coverage, nodes[order])
    counted = coverage.node_counted[nodes]
    return with_free_nodes(coverage, nodes[~counted | (np.cumsum(counted) <= coverage.max_nodes)])


def candidates_of(coverage: Coverage, dual: Dual) -> np.ndarray:
    paid = dual.share @ (coverage.node_cost > 0)
    if paid <= FEW_NODES:
        return np.arange(len(dual.share))
    margin = max(CANDIDATE_MARGIN, (FEW_NODES / paid) ** 2)
    return np.flatnonzero((dual.shortfall <= margin * dual.node_worth) | (dual.share > 0.01))


def sweep_work(coverage: Coverage, nodes: np.ndarray) -> float:
    """The work of one look at each of the nodes."""
    return float(np.diff(coverage.first_arc[coverage.first_cell])[nodes].sum() + STEP_WORK * len(nodes))


def annealed(
    coverage: Coverage, dual: Dual, start: np.ndarray, goal: Goal, work: float, hottest: float, seed: int
) -> np.ndarray:
    candidates = np.union1d(candidates_of(coverage, dual), start)
    if len(candidates) == 0:
        return start
    schedule = Schedule(dual.price, hottest * dual.node_worth, COLD * dual.node_worth, work, seed)
    start = within(coverage, start, goal.budget)
    for attempt in range(1, 4):
        site_node, claimed = anneal(coverage, assign_rows(coverage, start), candidates, goal, schedule)
        start, gain = _without_idle_nodes(coverage, site_node[site_node != NONE])
        if not gain < goal.gain <= claimed:
            break
        # Crowded cells happened to be packed better than they are afresh, so aim a little higher.
        goal = goal._replace(gain=claimed + attempt * (claimed - gain))
        schedule = schedule._replace(hottest=schedule.coldest, work=work / 4)
    return start


def filled(coverage: Coverage, start: np.ndarray) -> np.ndarray:
    """Open and swap nodes for as long as that gains anything, whatever it costs."""
    nodes = np.arange(len(coverage.node_site))
    schedule = Schedule(0.0, TINY, TINY, FILLING_SWEEPS * sweep_work(coverage, nodes), 0)
    site_node, _ = anneal(coverage, assign_rows(coverage, start), nodes, Goal(np.inf, np.inf), schedule)
    return _without_idle_nodes(coverage, site_node[site_node != NONE])[0]


def within(coverage: Coverage, nodes: np.ndarray, budget: float) -> np.ndarray:
    """Close the nodes that add least for their cost, so that even a short run has a purchase to show."""
    if coverage.node_cost[nodes].sum() <= budget:
        return nodes
    state = assign_rows(coverage, nodes)
    while coverage.node_cost[nodes].sum() > budget:
        paid = nodes[coverage.node_cost[nodes] > 0]
        close_node(coverage, state, least := paid[(state.loss[paid] / coverage.node_cost[paid]).argmin()])
        nodes = nodes[nodes != least]
    return nodes


def _without_idle_nodes(coverage: Coverage, nodes: np.ndarray) -> tuple[np.ndarray, float]:
    """Close the nodes that add nothing, the dearest first. Returns the rest and their gain."""
    state, is_free = assign_rows(coverage, nodes), _is_free(coverage)
    for node in nodes[np.argsort(-coverage.node_cost[nodes], kind="stable")]:
        if state.loss[node] <= TINY and not is_free[node]:
            close_node(coverage, state, node)
    return with_free_nodes(coverage, state.site_node[state.site_node != NONE]), float(state.best.sum())


def _is_free(coverage: Coverage) -> np.ndarray:
    return (coverage.node_cost == 0) & ~coverage.node_counted


def _first_of_each_site(coverage: Coverage, nodes: np.ndarray) -> np.ndarray:
    return nodes[np.sort(np.unique(coverage.node_site[nodes], return_index=True)[1])]


def crossed(coverage: Coverage, one: np.ndarray, other: np.ndarray, price: float) -> np.ndarray:
    """Nodes whose gain − price × cost is, unless a cell is crowded, at least that of either parent.

    Of the nodes that only one parent has, two are in the same part if they share a site, or a row that both
    serve better than the common nodes do.
    """
    common, differing = np.intersect1d(one, other), np.setxor1d(one, other)
    held = assign_rows(coverage, common).best
    arc_node = np.repeat(np.arange(len(coverage.node_site)), np.diff(coverage.first_arc[coverage.first_cell]))
    arcs = np.flatnonzero(np.isin(arc_node, differing) & (coverage.arc_gain > held[coverage.arc_row]))

    # The vertices are the rows and then the sites.
    rows, size = len(held), len(held) + coverage.sites
    edges = coverage.arc_row[arcs], rows + coverage.node_site[arc_node[arcs]]
    parts, part = connected_components(
        sparse.coo_array((np.ones(len(arcs)), edges), (size, size)), directed=False
    )
    node_part, in_other = part[rows + coverage.node_site[differing]], np.isin(differing, other)
    gained = np.bincount(
        part[:rows], assign_rows(coverage, other).best - assign_rows(coverage, one).best, parts
    )
    spent = np.bincount(node_part, np.where(in_other, 1, -1) * coverage.node_cost[differing], parts)
    child = np.union1d(common, differing[in_other == (gained > price * spent)[node_part]])
    return child if coverage.node_counted[child].sum() <= coverage.max_nodes else one
