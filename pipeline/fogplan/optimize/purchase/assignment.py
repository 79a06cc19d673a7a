"""Who serves each row, kept up to date as nodes open and close.

An open node offers the arcs that fit into its cells, and each row takes its best offer. So the assignment
always keeps every capacity. The second best offer tells what closing a node would lose.
"""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import inner_kernel, kernel
from fogplan.optimize.purchase.coverage import Coverage

NONE = -1  # in place of a node
GAIN, COST, COUNTED, WORK = range(4)  # the places in `Assignment.total`
MOST_REPACKINGS = 30
STALLED = 1e-5  # repacking ends once a round adds less than this share of the gain
TIE_BREAK = 1e-13  # of gain
LIGHTEST = 1e-100  # stands in for a load of 0 in a division


class Assignment(NamedTuple):
    site_node: np.ndarray  # [S]: the open node, or NONE
    offer: np.ndarray  # by entry: its gain while it is offered, else 0
    owner: np.ndarray  # [R]: the node with the best offer, or NONE
    best: np.ndarray  # [R]
    second: np.ndarray  # [R]: the best offer of any other node
    loss: np.ndarray  # [N]: Σ (best − second) over the rows that it owns
    total: np.ndarray  # gain, cost, nodes that count against max_nodes, and arcs visited

    # Working space of `pack`.
    packed: np.ndarray  # [A]
    claimed: np.ndarray  # [R]: the gain of the arc that an earlier cell has packed
    queue: np.ndarray
    density: np.ndarray


def assign_rows(coverage: Coverage, nodes: np.ndarray) -> Assignment:
    """The assignment to these nodes. It depends on nothing but the set."""
    rows, arcs = len(coverage.row_gain), len(coverage.arc_row)
    state = Assignment(
        site_node=np.full(coverage.sites, NONE, np.int64),
        offer=np.zeros(arcs),
        owner=np.full(rows, NONE, np.int32),
        best=np.zeros(rows),
        second=np.zeros(rows),
        loss=np.zeros(len(coverage.node_site)),
        total=np.zeros(4),
        packed=np.zeros(arcs, np.bool_),
        claimed=np.zeros(rows),
        queue=np.empty(rows, np.int64),
        density=np.empty(rows),
    )
    _open_all(coverage, state, np.sort(nodes).astype(np.int64))
    return state


@kernel
def _open_all(coverage: Coverage, state: Assignment, nodes: np.ndarray) -> None:
    """Nodes with crowded cells then pack again in turn, and so pass rows on to neighbours with room."""
    np.random.seed(0)  # noqa: NPY002 (numba's own generator, one for each thread)
    for node in nodes:
        open_node(coverage, state, node)
    for turn in range(MOST_REPACKINGS):
        before = state.total[GAIN]
        for node in nodes:
            if coverage.first_cell[node + 1] > coverage.first_cell[node] + 1:
                close_node(coverage, state, node)
                open_node(coverage, state, node)
        if turn >= 2 and state.total[GAIN] <= before * (1 + STALLED):
            break


@inner_kernel
def open_node(coverage: Coverage, state: Assignment, node: int) -> None:
    pack(coverage, state, node, np.int64(NONE), np.bool_(True))  # a literal would be compiled apart
    for arc in range(
        coverage.first_arc[coverage.first_cell[node]], coverage.first_arc[coverage.first_cell[node + 1]]
    ):
        if not state.packed[arc]:
            continue
        row, gain = coverage.arc_row[arc], coverage.arc_gain[arc]
        owner, best, second = state.owner[row], state.best[row], state.second[row]
        state.offer[coverage.arc_entry[arc]] = gain
        if gain > best:
            if owner != NONE:
                state.loss[owner] -= best - second
            state.owner[row], state.best[row] = node, gain
            state.second[row] = second if owner == node else best
            state.loss[node] += gain - state.second[row]
            state.total[GAIN] += gain - best
        elif gain > second and owner != node:
            state.loss[owner] -= gain - second
            state.second[row] = gain
    state.site_node[coverage.node_site[node]] = node
    state.total[COST] += coverage.node_cost[node]
    state.total[COUNTED] += coverage.node_counted[node]


@inner_kernel
def close_node(coverage: Coverage, state: Assignment, node: int) -> None:
    for arc in range(
        coverage.first_arc[coverage.first_cell[node]], coverage.first_arc[coverage.first_cell[node + 1]]
    ):
        row, offer = coverage.arc_row[arc], state.offer[coverage.arc_entry[arc]]
        state.offer[coverage.arc_entry[arc]] = 0.0
        if offer == 0 or offer < state.second[row]:
            continue
        owner, best, second = NONE, 0.0, 0.0
        for entry in range(coverage.first_entry[row], coverage.first_entry[row + 1]):
            if state.offer[entry] > second:
                gain, other = state.offer[entry], coverage.entry_node[entry]
                if other != owner:
                    second = min(gain, best)
                if gain > best:
                    owner, best = other, gain
        if state.owner[row] != NONE:
            state.loss[state.owner[row]] -= state.best[row] - state.second[row]
        if owner != NONE:
            state.loss[owner] += best - second
        state.total[GAIN] += best - state.best[row]
        state.total[WORK] += (coverage.first_entry[row + 1] - coverage.first_entry[row]) / 2
        state.owner[row], state.best[row], state.second[row] = owner, best, second
    state.site_node[coverage.node_site[node]] = NONE
    state.total[COST] -= coverage.node_cost[node]
    state.total[COUNTED] -= coverage.node_counted[node]


@inner_kernel
def pack(
    coverage: Coverage, state: Assignment, node: int, without: int | np.int64, to_the_brim: np.bool_
) -> float:
    """Mark the arcs that a closed node would offer were `without` closed, and return what they would add.

    A crowded cell takes the arcs that add most for their load. Packed `to_the_brim`, it offers its spare room
    to rows that are served already, which frees their owners to take others.
    """
    added, cells = 0.0, range(coverage.first_cell[node], coverage.first_cell[node + 1])
    row_of, gain, load = coverage.arc_row, coverage.arc_gain, coverage.arc_load
    for cell in cells:
        count, wanted, room = 0, 0.0, coverage.capacity[cell]
        for arc in range(coverage.first_arc[cell], coverage.first_arc[cell + 1]):
            row = row_of[arc]
            held = state.second[row] if state.owner[row] == without else state.best[row]
            worth = gain[arc] - max(held, state.claimed[row])
            state.packed[arc] = False
            state.queue[count], state.density[count] = arc, worth / max(load[arc], LIGHTEST)
            if worth > 0 or to_the_brim:
                count, wanted = count + 1, wanted + load[arc]
        if wanted > room:
            for place in range(count * to_the_brim):
                state.density[place] += TIE_BREAK * np.random.random() / room  # noqa: NPY002
            put_densest_first(state.queue, state.density, count, load, room)
            state.total[WORK] += 2 * count
        for place in range(count):
            arc = state.queue[place]
            if load[arc] <= room:
                room -= load[arc]
                added += max(state.density[place], 0.0) * max(load[arc], LIGHTEST)
                state.packed[arc] = True
                state.claimed[row_of[arc]] = max(state.claimed[row_of[arc]], gain[arc])
    for arc in range(coverage.first_arc[cells.start], coverage.first_arc[cells.stop]):
        state.claimed[coverage.arc_row[arc]] = 0.0
    state.total[WORK] += 2 * (coverage.first_arc[cells.stop] - coverage.first_arc[cells.start])
    return added


@inner_kernel
def put_densest_first(
    queue: np.ndarray, density: np.ndarray, count: int, load: np.ndarray, room: float
) -> None:
    """Quickselect: of the first `count` arcs, the densest that fit come first, and then the next densest."""
    first, last = 0, count - 1
    while first < last:
        pivot, low, high = density[(first + last) // 2], first, last
        while low <= high:
            while density[low] > pivot:
                low += 1
            while density[high] < pivot:
                high -= 1
            if low <= high:
                queue[low], queue[high] = queue[high], queue[low]
                density[low], density[high] = density[high], density[low]
                low, high = low + 1, high - 1
        low, denser = max(high, first) + 1, 0.0
        for place in range(first, low):
            denser += load[queue[place]]
        if denser > room:
            last = low - 1
        else:
            first, room = low, room - denser
