"""A Pareto local search over assignments, for the trade-offs that no weights favour."""

import numpy as np

from fogplan.optimize.song.decoder import CALL_WORK, Layout, with_arcs
from fogplan.optimize.song.task import Task

MOST_ARCS = 250  # of a layout's nodes; the pairs of more are too many, and each matters too little
MOST_KEPT = 12


def exchange_demands(task: Task, layout: Layout) -> None:
    """Offer the archive the layouts in which one demand has moved, or one has made way for another."""
    graph, arcs = task.graph, task.graph.arcs
    if not 0 < graph.node_arcs[layout.nodes].sum() <= MOST_ARCS or not task.meter.running:
        return
    demand, arc = _shifts(task, layout)
    old = layout.service.arc[demand]
    source, target = (
        np.where(each < 0, -1, np.searchsorted(arcs.cell_start, each, "right") - 1) for each in (old, arc)
    )
    load, room = arcs.load[demand], _room(task, layout)
    alone = np.flatnonzero(load <= room[target])
    first, second = np.nonzero((target[:, None] == source) & (demand[:, None] != demand))
    fits = load[first] - load[second] <= room[target[first]]
    fits &= load[second] - load[first] * (target[second] == source[first]) <= room[target[second]]
    first, second = np.concatenate([alone, first[fits]]), np.concatenate([alone, second[fits]])
    saved = arcs.saving[arc] * (arc >= 0)[:, None] - arcs.saving[old] * (old >= 0)[:, None]
    points = [layout.delay, layout.energy] - saved[first] - saved[second] * (first != second)[:, None]
    task.meter.grant(1 + len(points) // len(arcs.load))
    task.meter.work += 8 * CALL_WORK + 3 * len(demand) ** 2
    margin = task.archive.margins(points)
    for row in np.argsort(-margin, kind="stable")[: min((margin > 0).sum(), MOST_KEPT * (1 + task.depth))]:
        if not task.archive.covers(*points[row].tolist()):
            pair = [first[row], second[row]]
            task.archive.offer(with_arcs(graph, layout.genes, layout, demand[pair], arc[pair]))
            task.meter.work += CALL_WORK


def _shifts(task: Task, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Each demand with each arc that it might take in place of its own; -1 is the cloud."""
    arcs, taken = task.graph.arcs, layout.service.arc
    bounds = arcs.cell_start[:: arcs.slots]
    offered = np.concatenate([np.arange(bounds[node], bounds[node + 1]) for node in layout.nodes])
    offered = offered[taken[arcs.demand[offered]] != offered]
    may_leave = np.flatnonzero((taken >= 0) & ~arcs.barred)
    return np.concatenate([arcs.demand[offered], may_leave]), np.append(offered, np.full(len(may_leave), -1))


def _room(task: Task, layout: Layout) -> np.ndarray:
    """By cell, and last the cloud's."""
    arcs, taken = task.graph.arcs, layout.service.arc
    cells = np.searchsorted(arcs.cell_start, taken[taken >= 0], "right") - 1
    capacity = np.repeat(arcs.node_capacity, arcs.slots)
    return np.append(capacity - np.bincount(cells, arcs.load[taken >= 0], len(capacity)), np.inf)
