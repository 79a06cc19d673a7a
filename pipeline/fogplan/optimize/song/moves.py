"""What an add, a drop or a swap would gain at unchanged prices. It errs on the high side."""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import inner_kernel, kernel
from fogplan.optimize.arc_problem import EMPTY
from fogplan.optimize.arcs import Arcs, Graph
from fogplan.optimize.bound.knapsacks import Knapsacks, fill
from fogplan.optimize.song.decoder import CALL_WORK, Individual, add_overlaps
from fogplan.optimize.song.task import Task

SWAP_WORK = 4e6  # the arcs that all swaps of one layout may visit, unless the problem has more
FAR_SWAPS = 6  # this many of the best drops are each paired with as many of the best adds


class Moves(NamedTuple):
    drop: np.ndarray  # a facility, or EMPTY
    add: np.ndarray  # a facility, or EMPTY
    gain: np.ndarray  # in the weighted savings of the demands; the facilities' own energy is not in it

    def change_of(self, by_facility: np.ndarray) -> np.ndarray:
        return by_facility[self.add] - by_facility[self.drop]

    def net_gain(self, task: Task) -> np.ndarray:
        return self.gain - task.weights[1] * self.change_of(task.graph.facility_energy)


class Ranking(NamedTuple):
    """By demand: the best and the second-best net value of any open facility, and which has the best."""

    best: np.ndarray
    second: np.ndarray
    facility: np.ndarray


def estimate_moves(task: Task, layout: Individual, *, swap_work: float = SWAP_WORK) -> Moves:
    graph, arcs, equipped = task.graph, task.graph.arcs, layout.facilities.astype(np.int64)
    knapsacks, scarcity = task.knapsacks, scarcity_price(task, layout)
    on_cloud = (-task.decoder.objective.penalty * arcs.barred / knapsacks.load).astype(np.float32)
    ranking = Ranking(on_cloud.copy(), on_cloud.copy(), np.full(len(on_cloud), EMPTY))
    price = layout.assignment.price + np.float32(scarcity)
    _rank_arcs(arcs, knapsacks, equipped, price, ranking)
    if layout.unserved:  # the prices have not risen to show what these demands would pay
        unserved = arcs.barred & (layout.assignment.arc < 0)
        ranking.best[unserved] = ranking.second[unserved] = on_cloud[unserved]
    free = np.flatnonzero(layout.genes[arcs.facility_site] == EMPTY)
    add_gain = facility_gains(arcs, knapsacks, ranking.best, free)
    substitutes = _substitutes(task, layout, equipped, swap_work)
    drop_gain, swap_gain = _swap_gains(arcs, knapsacks, ranking, equipped, substitutes)
    site_price = np.add.reduceat(price.sum(axis=1), graph.problem.first_server[:-1])
    drop_gain -= site_price[arcs.facility_site[equipped]] * arcs.facility_capacity[equipped]
    row, column = np.nonzero(substitutes != EMPTY)
    fixed_cost = task.weights[1] * arcs.facility_energy
    far_drop = np.argsort(-drop_gain - fixed_cost[equipped], kind="stable")[:FAR_SWAPS]
    far_add = np.argsort(-add_gain + fixed_cost[free], kind="stable")[:FAR_SWAPS]
    far_drop, far_add = np.repeat(far_drop, len(far_add)), np.tile(far_add, len(far_drop))
    visited = len(arcs.demand) + graph.facility_arcs[substitutes[row, column]].sum()
    task.meter.work += 4 * float(visited) + (20 + len(equipped)) * CALL_WORK / 4
    task.meter.grant(1 + len(equipped))
    kinds = (
        (np.full(len(free), EMPTY), free, add_gain),
        (equipped, np.full(len(equipped), EMPTY), drop_gain),
        (equipped[row], substitutes[row, column], drop_gain[row] + swap_gain[row, column]),
        (equipped[far_drop], free[far_add], drop_gain[far_drop] + add_gain[far_add]),
    )
    moves = Moves(*map(np.concatenate, zip(*kinds, strict=True)))
    return moves._replace(gain=moves.gain - scarcity * arcs.slots * moves.change_of(graph.slot_capacity))


def scarcity_price(task: Task, layout: Individual) -> float:
    """What a unit of capacity costs to build, if the layout has little more than it needs; otherwise 0.

    A new facility must then be filled, even with demands that it serves worse. Raising all prices by this
    much makes the estimates count those demands too.
    """
    graph, facilities = task.graph, layout.facilities
    if layout.unserved or not graph.is_scarce(layout.genes):
        return 0.0
    fixed_cost = task.weights[1] * graph.facility_energy[facilities].sum()
    return float(fixed_cost / graph.slot_capacity[facilities].sum() / graph.arcs.slots)


def sites_near(graph: Graph, facility: int) -> np.ndarray:
    """The sites that share demands with the facility, those that share most first."""
    if facility not in graph.neighbours:
        shared, first_arc = np.zeros(graph.problem.sites), graph.arcs.first_arc
        add_overlaps(graph.arcs, first_arc[facility], first_arc[facility + 1], 128, shared)
        shared[graph.arcs.facility_site[facility]] = np.inf
        graph.neighbours[facility] = np.argsort(-shared, kind="stable")[: np.count_nonzero(shared)]
    return graph.neighbours[facility]


def _substitutes(task: Task, layout: Individual, equipped: np.ndarray, work: float) -> np.ndarray:
    """For each open facility: the others of its site, and those of the nearest free sites."""
    graph, sites = task.graph, task.graph.problem.sites
    per_site = len(graph.arcs.demand) / max(sites, 1)
    count = int(np.clip(work / max(per_site * len(equipped), 1), min(4, sites) if work else 1, sites))
    substitutes = np.full((len(equipped), count * graph.facility_at.shape[1]), EMPTY)
    for row, facility in enumerate(equipped.tolist()):
        near = sites_near(graph, facility)
        usable = layout.genes[near] == EMPTY
        usable[0] = True  # its own site
        facilities = graph.facility_at[near[usable][:count]].ravel()
        substitutes[row, : len(facilities)] = facilities
    return np.where(substitutes == equipped[:, None], EMPTY, substitutes)


@kernel
def facility_gains(
    arcs: Arcs, knapsacks: Knapsacks, multiplier: np.ndarray, facilities: np.ndarray
) -> np.ndarray:
    gains = np.zeros(len(facilities))
    for i, facility in enumerate(facilities):
        if facility != EMPTY:
            gains[i] = fill(arcs, knapsacks, multiplier, facility)
    return gains


@inner_kernel
def _rank_arcs(
    arcs: Arcs, knapsacks: Knapsacks, equipped: np.ndarray, price: np.ndarray, ranking: Ranking
) -> None:
    for facility in equipped:
        for cell in range(arcs.first_cell[facility], arcs.first_cell[facility + 1]):
            slot, k = divmod(cell - arcs.first_cell[facility], arcs.facility_servers[facility])
            cell_price = price[arcs.first_server[facility] + k, slot]
            for a in range(arcs.cell_start[cell], arcs.cell_start[cell + 1]):
                d = arcs.demand[a]
                net = knapsacks.value[a] - cell_price * (knapsacks.arc_load[a] / knapsacks.load[d])
                if ranking.facility[d] != facility:
                    ranking.second[d] = max(ranking.second[d], min(net, ranking.best[d]))
                if net > ranking.best[d]:
                    ranking.best[d], ranking.facility[d] = net, facility


@kernel
def _swap_gains(
    arcs: Arcs, knapsacks: Knapsacks, ranking: Ranking, equipped: np.ndarray, substitutes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What each open facility's demands gain (lose) without it, and what each substitute then gains."""
    drop_gain, swap_gain = np.zeros(len(equipped)), np.zeros(substitutes.shape)
    multiplier = ranking.best.copy()
    for row, facility in enumerate(equipped):
        in_reach = arcs.demand[arcs.first_arc[facility] : arcs.first_arc[facility + 1]]
        for d in in_reach:
            if ranking.facility[d] == facility:
                drop_gain[row] -= (multiplier[d] - ranking.second[d]) * knapsacks.load[d]
                multiplier[d] = ranking.second[d]
        for column, substitute in enumerate(substitutes[row]):
            if substitute != EMPTY:
                swap_gain[row, column] = fill(arcs, knapsacks, multiplier, substitute)
        for d in in_reach:
            multiplier[d] = ranking.best[d]
    return drop_gain, swap_gain
