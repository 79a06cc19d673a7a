"""A deployment problem, reduced to weighted partial covering.

A *node* is a site with one of its options. A *row* stands for all demands that have the same nodes in reach.
An *arc* joins a node to a row, and its *gain* is the late share that it saves. A *cell* is a group of one
node's arcs with a capacity. A server's slot is *crowded* if the load in its reach exceeds its capacity. Each
crowded slot is a cell, whose demands are never merged. A node's other arcs make up one unlimited cell.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fogplan.optimize.arc_problem import ArcProblem
from fogplan.optimize.purchase.pruning import UNLIMITED, useful_arcs

GAIN_DIGITS = 12  # rows merge if the ratios of their gains agree to this many digits


class Coverage(NamedTuple):
    sites: int
    max_nodes: float
    node_site: np.ndarray  # [N], rising
    node_option: np.ndarray  # [N]
    node_cost: np.ndarray  # [N]
    node_counted: np.ndarray  # [N]

    first_cell: np.ndarray  # [N + 1]: a node's first cell is the unlimited one
    first_arc: np.ndarray  # [cells + 1]
    capacity: np.ndarray  # [cells]
    arc_row: np.ndarray  # [A]
    arc_gain: np.ndarray  # [A]
    arc_load: np.ndarray  # [A]
    arc_entry: np.ndarray  # [A]: the entries are the same arcs, sorted by row

    first_entry: np.ndarray  # [R + 1]
    entry_node: np.ndarray  # [A]
    row_gain: np.ndarray  # [R]: of its best arc


class Origin(NamedTuple):
    """The way back to the problem. A demand's arcs are in the order of its row's entries."""

    demand: np.ndarray  # those that have an arc
    row: np.ndarray  # of each of them
    first_arc: np.ndarray  # of each of them, into `arc`
    arc: np.ndarray  # the problem's numbers


def reduce_to_coverage(problem: ArcProblem) -> tuple[Coverage, Origin]:
    offered, arc, node, crowded_slot, capacity = useful_arcs(problem)
    site, option = np.nonzero(offered)
    gain = -problem.arc_change[arc, 0]
    demand, first, count = np.unique(problem.arc_demand[arc], return_index=True, return_counts=True)
    best_gain = np.maximum.reduceat(gain, first)
    ratio = gain / np.repeat(best_gain, count)
    row = _merge(np.append(first, len(arc)), node, crowded_slot, ratio)

    # The first demand of each row lends it its arcs.
    leads = np.diff(np.maximum.accumulate(row), prepend=-1) > 0
    entries = np.flatnonzero(np.repeat(leads, count))
    entry_row = np.repeat(row[leads], count[leads])
    row_gain = np.bincount(row, best_gain).astype(np.float64)

    # Every node gets an unlimited cell, even an empty one.
    width = len(capacity) + 1
    entry_cell = node[entries].astype(np.int64) * width + crowded_slot[entries] + 1
    cells = np.union1d(entry_cell[crowded_slot[entries] != UNLIMITED], np.arange(len(site)) * width)
    order = np.argsort(entry_cell, kind="stable")
    coverage = Coverage(
        sites=problem.sites,
        max_nodes=float(np.floor(problem.max_nodes)),
        node_site=site.astype(np.int32),
        node_option=option.astype(np.int32),
        node_cost=problem.site_cost[site, option],
        node_counted=problem.site_counted[site],
        first_cell=np.searchsorted(cells, np.arange(len(site) + 1) * width),
        first_arc=np.append(np.searchsorted(entry_cell[order], cells), len(order)),
        capacity=np.append(np.inf, capacity)[cells % width],
        arc_row=entry_row[order].astype(np.int32),
        arc_gain=(ratio[entries] * row_gain[entry_row])[order],
        arc_load=problem.arc_load[arc[entries[order]]],
        arc_entry=order.astype(np.int32),
        first_entry=np.append(0, np.cumsum(count[leads])),
        entry_node=node[entries],
        row_gain=row_gain,
    )
    return coverage, Origin(demand, row, first, arc.astype(np.int32))


def _merge(first: np.ndarray, node: np.ndarray, crowded_slot: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """The row of each demand, numbered in order of appearance."""
    pattern = np.column_stack([node, ratio.round(GAIN_DIGITS)])
    alone = np.maximum.reduceat(crowded_slot, first[:-1]) != UNLIMITED
    rows: dict[bytes | int, int] = {}
    keys = (
        start if apart else pattern[start:end].tobytes()
        for (start, end), apart in zip(pairwise(first.tolist()), alone.tolist(), strict=True)
    )
    return np.array([rows.setdefault(key, len(rows)) for key in keys], np.int64)
