"""Good sets of nodes for a goal: round the relaxation, then anneal."""

import numpy as np

from fogplan.optimize.purchase.annealing import STEP_WORK, TINY, Goal, Schedule, anneal
from fogplan.optimize.purchase.assignment import NONE, assign_rows, close_node
from fogplan.optimize.purchase.coverage import Coverage
from fogplan.optimize.purchase.relaxation import Dual

HOT, WARM, COLD = 0.07, 0.025, 0.005  # temperatures, as shares of a node's worth
CANDIDATE_MARGIN = 0.15  # likewise: how near a node must come to being chosen by the relaxation
FEW_NODES = 10  # a purchase this small is decided by rounding, so the margin widens to a whole node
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


def candidates_of(dual: Dual) -> np.ndarray:
    margin = max(CANDIDATE_MARGIN, min(FEW_NODES / max(dual.share.sum(), 1.0), 1.0) ** 2)
    return np.flatnonzero((dual.shortfall <= margin * dual.node_worth) | (dual.share > 0.01))


def sweep_work(coverage: Coverage, nodes: np.ndarray) -> float:
    """The work of one look at each of the nodes."""
    return float(np.diff(coverage.first_arc[coverage.first_cell])[nodes].sum() + STEP_WORK * len(nodes))


def annealed(
    coverage: Coverage, dual: Dual, start: np.ndarray, goal: Goal, work: float, hottest: float, seed: int
) -> np.ndarray:
    candidates = np.union1d(candidates_of(dual), start)
    if len(candidates) == 0:
        return start
    schedule = Schedule(dual.price, hottest * dual.node_worth, COLD * dual.node_worth, work, seed)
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
