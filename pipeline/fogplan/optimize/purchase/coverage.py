"""A deployment problem, reduced to weighted partial covering.

A *node* is a site with one of its options. A *row* stands for all demands that have the same nodes in reach.
An *arc* joins a node to a row, and its *gain* is the late share that it saves. A *cell* is a group of one
node's arcs with a capacity. A server's slot is *crowded* if the load in its reach exceeds its capacity. Each
crowded slot is a cell, whose demands are never merged. A node's other arcs make up one unlimited cell.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.arc_problem import ROUNDING, ArcProblem

UNLIMITED = -1  # in place of the number of a crowded slot


class UsefulArcs(NamedTuple):
    offered: np.ndarray  # [S, O]: the nodes, which are numbered in this order
    arc: np.ndarray  # the problem's numbers, by demand and then node
    node: np.ndarray  # of each arc
    crowded_slot: np.ndarray  # of each arc, or UNLIMITED
    capacity: np.ndarray  # of each crowded slot


def useful_arcs(problem: ArcProblem) -> UsefulArcs:
    pair = problem.server_site[problem.arc_server] * problem.options + problem.arc_option
    room = problem.site_capacity.ravel() * (1 + ROUNDING / 2)
    gains_and_fits = (problem.arc_change[:, 0] < 0) & (problem.arc_load <= room[pair])
    arc = np.flatnonzero(problem.site_hosts.ravel()[pair] & gains_and_fits)
    pair = pair[arc]
    crowded_slot, capacity = _crowded_slots(problem, arc, room[pair])

    offered = _undominated(problem, arc, pair, room[pair], crowded_slot != UNLIMITED)
    kept = offered.ravel()[pair]
    arc, crowded_slot, node = arc[kept], crowded_slot[kept], (offered.cumsum(dtype=np.int32) - 1)[pair[kept]]

    # Of a site's servers that always have room, a demand needs only the best.
    key = (problem.arc_demand[arc].astype(np.int64) * offered.size + node) * 2 + (crowded_slot != UNLIMITED)
    order = np.lexsort((problem.arc_change[arc, 0], key))
    order = order[(np.diff(key[order], prepend=-1) > 0) | (crowded_slot[order] != UNLIMITED)]
    return UsefulArcs(offered, arc[order], node[order], crowded_slot[order], capacity)


def _crowded_slots(problem: ArcProblem, arc: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of each arc's crowded slot, or `UNLIMITED`, and the capacity of each crowded slot."""
    key = problem.arc_server[arc].astype(np.int64) * problem.options + problem.arc_option[arc]
    keys, slot = np.unique(
        key * problem.slots + problem.demand_slot[problem.arc_demand[arc]], return_inverse=True
    )
    capacity = np.empty(len(keys))
    capacity[slot] = room
    crowded = np.bincount(slot, problem.arc_load[arc]) > capacity
    return np.where(crowded, np.cumsum(crowded, dtype=np.int32) - 1, UNLIMITED)[slot], capacity[crowded]


def _undominated(
    problem: ArcProblem, arc: np.ndarray, pair: np.ndarray, room: np.ndarray, crowded: np.ndarray
) -> np.ndarray:
    """[S, O]: leave out an option if another at its site costs no more and can stand in for all its arcs."""
    contact = problem.arc_demand[arc].astype(np.int64) * problem.servers + problem.arc_server[arc]
    first = np.append(np.flatnonzero(np.diff(contact, prepend=-1)), len(arc))
    share = problem.arc_load[arc] / np.maximum(room, np.finfo(float).tiny)
    hosts, cost, options = problem.site_hosts, problem.site_cost, problem.options
    matches = np.zeros((hosts.size, options), np.int32)
    _count_matches(first, pair, problem.arc_option[arc], -problem.arc_change[arc, 0], share, crowded, matches)

    # The last two axes are the option and its stand-in. Of two equal options the first stays.
    yields = (matches == np.bincount(pair, minlength=hosts.size)[:, None]).reshape(-1, options, options)
    yields &= hosts[:, None, :] & (cost[:, None, :] <= cost[:, :, None])
    yields &= ~yields.transpose(0, 2, 1) | np.tri(options, k=-1, dtype=bool)
    return hosts & ~yields.any(axis=2)


@kernel
def _count_matches(
    first: np.ndarray,
    pair: np.ndarray,
    option: np.ndarray,
    gain: np.ndarray,
    share: np.ndarray,
    crowded: np.ndarray,
    matches: np.ndarray,
) -> None:
    """Among the arcs of one demand and server, count those that gain as much as another and fit as well."""
    for contact in range(len(first) - 1):
        for arc in range(first[contact], first[contact + 1]):
            for other in range(first[contact], first[contact + 1]):
                if gain[other] >= gain[arc] and (not crowded[other] or share[other] <= share[arc]):
                    matches[pair[arc], option[other]] += 1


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


def reduce_to_coverage(
    problem: ArcProblem, demand_class: np.ndarray | None = None
) -> tuple[Coverage, Origin]:
    """Demands of different classes never share a row."""
    offered, arc, node, crowded_slot, capacity = useful_arcs(problem)
    site, option = np.nonzero(offered)
    gain = -problem.arc_change[arc, 0]
    demand, first, count = np.unique(problem.arc_demand[arc], return_index=True, return_counts=True)
    best_gain = np.maximum.reduceat(gain, first)
    ratio = gain / np.repeat(best_gain, count)
    pattern = node if demand_class is None else node + len(site) * demand_class[problem.arc_demand[arc]]
    row = _merge(np.append(first, len(arc)), pattern, crowded_slot, ratio)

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
