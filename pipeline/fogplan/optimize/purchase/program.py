"""The covering problem as a mixed-integer programme, for HiGHS.

The first columns say which nodes are open. Each of the others is an *offer*: that a row is served at a
certain gain. The arcs of unlimited cells that give a row the same gain share one offer, which need not be
whole. An arc of a crowded cell has its own, which is 0 or 1.
"""

import math
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from fogplan.errors import FogplanError
from fogplan.optimize.milp.highs import EXACT_OPTIONS, OPTIONS, check, read_result, run_highs
from fogplan.optimize.purchase.annealing import Goal
from fogplan.optimize.purchase.bound import typical_cost
from fogplan.optimize.purchase.coverage import Coverage

TOTAL_GAIN = 1e4  # gains are scaled to this sum, as HiGHS's tolerances are absolute
MOST_BRANCHES = 2000


class Program(NamedTuple):
    highs: highspy.Highs
    arcs: np.ndarray  # those of its nodes
    arc_host: np.ndarray  # the column of each one's node
    arc_offer: np.ndarray  # the column of its offer
    arc_crowded: np.ndarray


class Solution(NamedTuple):
    nodes: np.ndarray
    offer: np.ndarray  # by entry: its gain if it is offered, else 0
    is_optimal: bool


def solve_exactly(coverage: Coverage, nodes: np.ndarray, goal: Goal) -> Solution | None:
    """For small problems. Gives the best so far after `MOST_BRANCHES`, and None if it has found nothing."""
    if len(coverage.arc_row) == 0:
        return None
    program = build_program(coverage, nodes, goal)
    for name, value in (EXACT_OPTIONS | {"mip_max_nodes": MOST_BRANCHES}).items():
        check(program.highs.setOptionValue(name, value), f"set {name}")
    try:
        run_highs(program.highs)
        values, bound, _ = read_result(program.highs)
    except FogplanError:  # a limit within its tolerance of a sum of costs can do that; annealing takes over
        return None
    if values is None:
        return None
    is_open = values[: len(nodes)] > 0.5
    if coverage.node_cost[nodes[is_open]].sum() > goal.budget:
        return None
    arcs = program.arcs[
        is_open[program.arc_host] & (~program.arc_crowded | (values[program.arc_offer] > 0.5))
    ]
    offer = np.zeros(len(coverage.arc_row))
    offer[coverage.arc_entry[arcs]] = coverage.arc_gain[arcs]
    return Solution(nodes[is_open], offer, bound >= program.highs.getObjectiveValue() - 1e-6)


def build_program(coverage: Coverage, nodes: np.ndarray, goal: Goal) -> Program:
    """Among these nodes: the least cost that reaches the goal's gain or, if that is inf, the most gain."""
    cell_node = np.repeat(np.arange(len(coverage.node_site)), np.diff(coverage.first_cell))
    cell = np.repeat(np.arange(len(cell_node)), np.diff(coverage.first_arc))
    arcs = np.flatnonzero(np.isin(cell_node[cell], nodes))
    cell, row = cell[arcs], coverage.arc_row[arcs]
    host, crowded = np.searchsorted(nodes, cell_node[cell]), np.isfinite(coverage.capacity[cell])
    keys = np.column_stack([row, coverage.arc_gain[arcs], np.where(crowded, arcs, -1)])
    _, lead, offer = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    opens, offers = np.arange(len(nodes)), len(nodes) + np.arange(len(lead))
    gain = np.append(np.zeros(len(nodes)), coverage.arc_gain[arcs[lead]])
    cost = np.append(coverage.node_cost[nodes], np.zeros(len(lead)))
    counted = np.append(coverage.node_counted[nodes], np.zeros(len(lead)))

    def matrix(rows: np.ndarray, columns: np.ndarray, values: np.ndarray | float = 1.0) -> sparse.csr_array:
        names, rows = np.unique(rows, return_inverse=True)
        return sparse.csr_array(
            (np.broadcast_to(values, rows.shape), (rows, columns)), (len(names), len(gain))
        )

    cells, load = np.unique(cell[crowded]), coverage.arc_load[arcs] / coverage.capacity[cell]
    one_option = matrix(coverage.node_site[nodes], opens)
    one_offer = matrix(row[lead], offers)
    only_open = matrix(offers, offers) - matrix(offer, host)
    capacity = matrix(cell[crowded], offers[offer[crowded]], load[crowded])
    capacity -= matrix(cells, np.searchsorted(nodes, cell_node[cells]))
    scale = TOTAL_GAIN / coverage.row_gain.sum()
    at_least = -goal.gain * scale if math.isfinite(goal.gain) else math.inf
    unit = typical_cost(coverage)
    at_most = [
        (one_option, 1.0),
        (one_offer, 1.0),
        (only_open, 0.0),
        (capacity, 0.0),
        (sparse.csr_array([cost / unit]), goal.budget / unit),
        (sparse.csr_array([counted]), coverage.max_nodes),
        (sparse.csr_array([-gain * scale]), at_least),
    ]
    objective = cost if math.isfinite(goal.gain) else -gain * scale
    whole = np.append(np.ones(len(nodes), bool), crowded[lead])
    return Program(_load(objective, whole, at_most), arcs, host, offers[offer], crowded)


def _load(
    objective: np.ndarray, whole: np.ndarray, at_most: list[tuple[sparse.csr_array, float]]
) -> highspy.Highs:
    matrix = sparse.vstack([rows for rows, _ in at_most], format="csr")
    upper = np.concatenate([np.full(rows.shape[0], limit) for rows, limit in at_most])
    highs, width = highspy.Highs(), len(objective)
    highs.silent()
    check(highs.addVars(width, np.zeros(width), np.ones(width)), "take the columns")
    highs.changeColsCost(width, np.arange(width), objective)
    highs.changeColsIntegrality(width, np.arange(width), whole.astype(np.uint8))
    lower = np.full(len(upper), -np.inf)
    check(
        highs.addRows(len(upper), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data),
        "take the rows",
    )
    for name, value in OPTIONS.items():
        check(highs.setOptionValue(name, value), f"set {name}")
    return highs
