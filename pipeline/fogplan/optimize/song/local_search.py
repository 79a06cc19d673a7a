"""Try a layout's neighbours: single moves of facilities, several at once, and exchanges of demands."""

import numpy as np

from fogplan.optimize.arc_problem import EMPTY
from fogplan.optimize.song.decoder import CALL_WORK, Individual, with_arcs
from fogplan.optimize.song.moves import Moves, estimate_moves, scarcity_price
from fogplan.optimize.song.task import Task

PATIENCE = 12  # failed trials in a row that end a descent, at depth 0
WORTH_TRYING = 1e-11  # of the weighted sum: so little that ties at the ends of the front are broken too
SPREAD_TRIALS = 8  # at depth 0
BENEFIT_OF_DOUBT = 0.002  # for each depth: the share of the front's spans by which an estimate may be covered

ADDS, DROPS, SWAPS = 20, 20, 100  # the best of each kind take part
BEAM, MOST_MOVES = 150, 4

EXCHANGE_ARCS = 250  # of a layout's facilities; the pairs of more are too many, and each matters too little
MOST_EXCHANGES = 12


def explore(task: Task, layout: Individual) -> None:
    """Try the neighbours that may beat the layout at the weights, then those that may join the front."""
    layout = task.repack(layout, 4 * task.sweeps(layout.genes) if task.depth else 0)
    if not task.meter.running:
        return
    moves = estimate_moves(task, layout)
    if task.depth:
        _improve(task, layout, moves)
    else:  # compound moves can wait until every layout has had its turn
        _descend(task, layout, moves)
    if task.archive.layouts:
        _spread(task, layout, moves)


def settle(task: Task, layout: Individual, passes: int) -> Individual:
    """Descend until no move helps, for `passes` at most once the layout is feasible."""
    while passes > 0 and task.meter.running:
        better = _improve(task, layout, estimate_moves(task, layout))
        if better is layout:
            break
        layout, passes = better, passes - (not better.unserved)
    return layout


def possible(task: Task, layout: Individual, moves: Moves) -> np.ndarray:
    """The moves that keep the limits, and leave the capacity that is needed or bring it nearer."""
    graph = task.graph
    use = graph.facility_use[layout.genes].sum(axis=0) + moves.change_of(graph.facility_use)
    added = moves.change_of(graph.slot_capacity)
    return graph.within_limits(use) & ((graph.spare_capacity(layout.genes) + added >= 0) | (added > 0))


def _improve(task: Task, layout: Individual, moves: Moves) -> Individual:
    """By single moves, or else by compound ones if a constraint stands in the way of some single move."""
    best = _descend(task, layout, moves)
    if best is layout and layout.unserved:  # swaps look better than they are, and may have used up the trials
        return _descend(task, layout, Moves(*(column[moves.drop == EMPTY] for column in moves)))
    is_blocked = (moves.net_gain(task) > 0)[~possible(task, layout, moves)].any()
    if best is not layout or not is_blocked:
        return best
    trials = PATIENCE * (1 + task.depth)
    for rows in compound_moves(task, layout, moves, 8 * trials):
        if trials == 0 or not task.meter.running:
            break
        if (trial := task.attempt(layout, moves.drop[rows], moves.add[rows])) is not None:
            best, trials = min(best, trial, key=task.decoder.cost), trials - 1
    return best


def _descend(task: Task, start: Individual, moves: Moves) -> Individual:
    """Take one move after another, passing over those whose estimate an earlier one has spoilt."""
    site, net, cost = task.graph.arcs.facility_site, moves.net_gain(task), task.decoder.cost
    promising = np.flatnonzero((net > WORTH_TRYING * abs(cost(start))) & possible(task, start, moves))
    best, failures = start, 0
    for move in promising[np.argsort(-net[promising], kind="stable")].tolist():
        if failures >= PATIENCE * (1 + task.depth) or not task.meter.running:
            break
        drop, add = moves.drop[move], moves.add[move]
        if drop != EMPTY and best.assignment.served[site[drop]] != start.assignment.served[site[drop]]:
            continue
        if best.unserved and best is not start and not _reaches_unserved(task, best, add):
            continue
        if (trial := task.attempt(best, [drop], [add])) is not None:
            best, failures = (trial, 0) if cost(trial) < cost(best) else (best, failures + 1)
    return best


def _reaches_unserved(task: Task, layout: Individual, facility: int) -> bool:
    demands = task.graph.in_reach(facility)
    return bool((task.graph.arcs.barred[demands] & (layout.assignment.arc[demands] < 0)).any())


def _spread(task: Task, layout: Individual, moves: Moves) -> None:
    """A gain is taken to split into delay and energy as the mean arc's saving does."""
    graph, doubt = task.graph, BENEFIT_OF_DOUBT * task.depth
    gain = moves.gain + layout.assignment_gap - task.decoder.objective.penalty * layout.unserved
    gain += scarcity_price(task, layout) * graph.arcs.slots * moves.change_of(graph.slot_capacity).clip(min=0)
    points = np.array([layout.delay, layout.energy]) - gain[:, None] * graph.mean_saving
    points[:, 1] += moves.change_of(graph.facility_energy)
    points -= doubt * task.archive.spans()
    margin = np.where(possible(task, layout, moves), task.archive.margins(points), -1.0)
    trials = SPREAD_TRIALS * (1 + task.depth)
    for move in np.argsort(-margin, kind="stable")[: (margin > 0).sum()].tolist():
        if trials == 0 or not task.meter.running:
            break
        if not task.archive.covers(*points[move].tolist()):
            trials -= task.attempt(layout, [moves.drop[move]], [moves.add[move]]) is not None


def compound_moves(task: Task, layout: Individual, moves: Moves, count: int) -> list[np.ndarray]:
    """Up to `count` sets of rows of `moves` that keep the limits, and may gain. The most promising first.

    Where capacity or a limit is tight, no single move leads to a feasible layout. Choosing several is a
    knapsack problem over the moves' estimates, which a beam search solves.
    """
    graph, net = task.graph, moves.net_gain(task)
    capacity = moves.change_of(graph.slot_capacity)
    merit = net + scarcity_price(task, layout) * graph.arcs.slots * capacity
    rows = _best_of_each_kind(moves, merit)
    # Each column is a constraint, and its sum over a set of moves must not pass `room`.
    use = np.column_stack([-capacity, moves.change_of(graph.facility_use)])[rows]
    room = np.append(graph.spare_capacity(layout.genes), 1 - graph.facility_use[layout.genes].sum(axis=0))
    net, merit, clash = net[rows], merit[rows], _clashes(task, moves, rows)
    beam, found, gains = np.arange(len(rows))[:, None], [], []
    for _ in range(MOST_MOVES - 1):
        member, move = np.nonzero(~clash[beam].any(axis=1))
        gain = net[beam].sum(axis=1)[member] + net[move]
        fits = gain > -layout.assignment_gap
        for column, limit in zip(use.T, room + 1e-12, strict=True):
            fits &= column[beam].sum(axis=1)[member] + column[move] <= limit
        best = np.flatnonzero(fits)[_greatest(gain[fits], count)]
        found += list(rows[np.column_stack([beam[member[best]], move[best]])])
        gains += gain[best].tolist()
        kept = _greatest(merit[beam].sum(axis=1)[member] + merit[move], BEAM)
        beam = np.column_stack([beam[member[kept]], move[kept]])
        task.meter.work += 3 * CALL_WORK + 20 * len(member)
    return [found[row] for row in _greatest(np.array(gains), count)]


def _greatest(values: np.ndarray, count: int) -> np.ndarray:
    rows = np.arange(len(values))
    if len(values) > count:
        rows = rows[values >= np.partition(values, -count)[-count]]
    return rows[np.argsort(-values[rows], kind="stable")[:count]]


def _best_of_each_kind(moves: Moves, merit: np.ndarray) -> np.ndarray:
    adds, drops = moves.drop == EMPTY, moves.add == EMPTY
    kinds = (adds, ADDS), (drops, DROPS), (~adds & ~drops, SWAPS)
    rows = np.concatenate([np.flatnonzero(kind)[_greatest(merit[kind], count)] for kind, count in kinds])
    return rows[np.argsort(-merit[rows], kind="stable")]


def _clashes(task: Task, moves: Moves, rows: np.ndarray) -> np.ndarray:
    """Whether a move cannot follow another: they touch the same site, or it stands earlier in the order."""
    site = np.append(task.graph.arcs.facility_site, EMPTY)
    clash = np.tri(len(rows), dtype=bool)
    for sites in (site[moves.drop[rows]], site[moves.add[rows]]):
        clash |= (sites[:, None] == sites) & (sites != EMPTY)
    return clash


def exchange_demands(task: Task, layout: Individual) -> None:
    """Offer the archive the layouts in which one demand has moved, or one has made way for another.

    This finds the trade-offs that no weights favour.
    """
    graph, arcs = task.graph, task.graph.arcs
    if not 0 < graph.facility_arcs[layout.facilities].sum() <= EXCHANGE_ARCS or not task.meter.running:
        return
    demand, arc = _shifts(task, layout)
    old = layout.assignment.arc[demand]
    source, target = (
        np.where(each < 0, -1, np.searchsorted(arcs.cell_start, each, "right") - 1) for each in (old, arc)
    )
    load, freed, room = arcs.load[arc], arcs.load[old], _room(task, layout)
    alone = np.flatnonzero(load <= room[target])
    first, second = np.nonzero((target[:, None] == source) & (demand[:, None] != demand))
    fits = load[first] - freed[second] <= room[target[first]]
    fits &= load[second] - freed[first] * (target[second] == source[first]) <= room[target[second]]
    first, second = np.concatenate([alone, first[fits]]), np.concatenate([alone, second[fits]])
    saved = arcs.saving[arc] * (arc >= 0)[:, None] - arcs.saving[old] * (old >= 0)[:, None]
    points = [layout.delay, layout.energy] - saved[first] - saved[second] * (first != second)[:, None]
    task.meter.grant(1 + len(points) // len(arcs.demand_load))
    task.meter.work += 8 * CALL_WORK + 3 * len(demand) ** 2
    margin = task.archive.margins(points)
    for row in np.argsort(-margin, kind="stable")[
        : min((margin > 0).sum(), MOST_EXCHANGES * (1 + task.depth))
    ]:
        if not task.archive.covers(*points[row].tolist()):
            pair = [first[row], second[row]]
            task.archive.add(with_arcs(graph, layout.genes, layout, demand[pair], arc[pair]))
            task.meter.work += CALL_WORK


def _shifts(task: Task, layout: Individual) -> tuple[np.ndarray, np.ndarray]:
    """Each demand with each arc that it might take in place of its own; -1 is the cloud."""
    arcs, taken = task.graph.arcs, layout.assignment.arc
    bounds = arcs.first_arc
    others = np.concatenate(
        [np.arange(bounds[facility], bounds[facility + 1]) for facility in layout.facilities]
    )
    others = others[taken[arcs.demand[others]] != others]
    may_leave = np.flatnonzero((taken >= 0) & ~arcs.barred)
    return np.concatenate([arcs.demand[others], may_leave]), np.append(others, np.full(len(may_leave), -1))


def _room(task: Task, layout: Individual) -> np.ndarray:
    """By cell, and last the cloud's."""
    arcs, taken = task.graph.arcs, layout.assignment.arc
    cells = np.searchsorted(arcs.cell_start, taken[taken >= 0], "right") - 1
    capacity = np.repeat(arcs.facility_capacity, task.graph.facility_cells)
    return np.append(capacity - np.bincount(cells, arcs.load[taken[taken >= 0]], len(capacity)), np.inf)
