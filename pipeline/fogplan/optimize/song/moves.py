"""What adding, dropping or swapping a node would gain at unchanged prices, which errs on the high side."""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.arcs import Arcs
from fogplan.optimize.bound.knapsacks import Knapsacks, fill, knapsacks_of
from fogplan.optimize.problem import EMPTY
from fogplan.optimize.song.decoder import CALL_WORK, Layout
from fogplan.optimize.song.service import add_overlaps
from fogplan.optimize.song.task import Task

SWAP_WORK = 2e7  # the arcs that all swaps of one layout may visit, unless the problem has more
FAR_SWAPS = 6  # this many of the best drops are each paired with as many of the best adds


class Moves(NamedTuple):
    drop: np.ndarray  # a node, or EMPTY
    add: np.ndarray  # a node, or EMPTY
    gain: np.ndarray  # in the weighted savings of the demands; the nodes' own energy is not in it


class Standing(NamedTuple):
    """By demand: the best and the second-best net worth on offer, and the node of the best."""

    best: np.ndarray
    second: np.ndarray
    node: np.ndarray


def estimate_moves(task: Task, layout: Layout) -> Moves:
    graph, arcs, equipped = task.graph, task.graph.arcs, layout.nodes.astype(np.int64)
    sacks = knapsacks_of(arcs, task.weights)
    on_cloud = (-task.decoder.terms.penalty * arcs.barred / sacks.load).astype(np.float32)
    standing = Standing(on_cloud, on_cloud.copy(), np.full(len(on_cloud), EMPTY))
    _rank_offers(arcs, sacks, equipped, layout.service.price, standing)
    free = np.flatnonzero(layout.genes[arcs.node_site] == EMPTY)
    add_gain = node_gains(arcs, sacks, standing.best, free)
    rivals = _rivals(task, layout, equipped)
    drop_gain, swap_gain = _swap_gains(arcs, sacks, standing, equipped, rivals)
    drop_gain -= layout.service.price[arcs.node_site[equipped]].sum(axis=1) * arcs.node_capacity[equipped]
    row, column = np.nonzero(rivals != EMPTY)
    far_drop = np.argsort(-drop_gain - task.weights[1] * arcs.node_energy[equipped], kind="stable")[
        :FAR_SWAPS
    ]
    far_add = np.argsort(-add_gain + task.weights[1] * arcs.node_energy[free], kind="stable")[:FAR_SWAPS]
    far_drop, far_add = np.repeat(far_drop, len(far_add)), np.tile(far_add, len(far_drop))
    visited = len(arcs.demand) + graph.node_arcs[rivals[row, column]].sum()
    task.meter.work += 3 * float(visited) + (10 + len(equipped)) * CALL_WORK / 2
    task.meter.grant(1 + len(equipped))
    kinds = (
        (np.full(len(free), EMPTY), free, add_gain),
        (equipped, np.full(len(equipped), EMPTY), drop_gain),
        (equipped[row], rivals[row, column], drop_gain[row] + swap_gain[row, column]),
        (equipped[far_drop], free[far_add], drop_gain[far_drop] + add_gain[far_add]),
    )
    return Moves(*map(np.concatenate, zip(*kinds, strict=True)))


def overlaps(arcs: Arcs, node: int, sites: int) -> np.ndarray:
    """For each site, about what share of the node's demands it is in contact with."""
    shared = np.zeros(sites)
    add_overlaps(
        arcs, arcs.cell_start[node * arcs.slots], arcs.cell_start[(node + 1) * arcs.slots], 128, shared
    )
    return shared


def _rivals(task: Task, layout: Layout, equipped: np.ndarray) -> np.ndarray:
    """For each equipped node: the other nodes of its site, and of the free sites that overlap it most."""
    graph, sites = task.graph, task.graph.problem.sites
    per_site = len(graph.arcs.demand) / max(sites, 1)
    count = int(np.clip(SWAP_WORK / max(per_site * len(equipped), 1), min(4, sites), sites))
    rivals = np.full((len(equipped), count * graph.node_at.shape[1]), EMPTY)
    for row, node in enumerate(equipped.tolist()):
        shared = overlaps(graph.arcs, node, sites) * (layout.genes == EMPTY)
        shared[graph.arcs.node_site[node]] = 2.0
        near = np.flatnonzero(shared)
        nodes = graph.node_at[near[np.argsort(-shared[near], kind="stable")[:count]]].ravel()
        rivals[row, : len(nodes)] = np.where(nodes == node, EMPTY, nodes)
    return rivals


@kernel
def node_gains(arcs: Arcs, sacks: Knapsacks, fee: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    gains = np.zeros(len(nodes))
    for i, node in enumerate(nodes):
        if node != EMPTY:
            gains[i] = fill(arcs, sacks, fee, node)
    return gains


@kernel
def _rank_offers(
    arcs: Arcs, sacks: Knapsacks, equipped: np.ndarray, price: np.ndarray, standing: Standing
) -> None:
    for node in equipped:
        for slot in range(arcs.slots):
            for a in range(
                arcs.cell_start[node * arcs.slots + slot], arcs.cell_start[node * arcs.slots + slot + 1]
            ):
                d, net = arcs.demand[a], sacks.worth[a] - price[arcs.node_site[node], slot]
                standing.second[d] = max(standing.second[d], min(net, standing.best[d]))
                if net > standing.best[d]:
                    standing.best[d], standing.node[d] = net, node


@kernel
def _swap_gains(
    arcs: Arcs, sacks: Knapsacks, standing: Standing, equipped: np.ndarray, rivals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What each equipped node's demands gain (lose) without it, and what each of its rivals then gains."""
    drop_gain, swap_gain, fee = np.zeros(len(equipped)), np.zeros(rivals.shape), standing.best.copy()
    for row, node in enumerate(equipped):
        in_reach = arcs.demand[arcs.cell_start[node * arcs.slots] : arcs.cell_start[(node + 1) * arcs.slots]]
        for d in in_reach:
            if standing.node[d] == node:
                fee[d] = standing.second[d]
                drop_gain[row] -= (standing.best[d] - fee[d]) * sacks.load[d]
        for column, rival in enumerate(rivals[row]):
            if rival != EMPTY:
                swap_gain[row, column] = fill(arcs, sacks, fee, rival)
        for d in in_reach:
            fee[d] = standing.best[d]
    return drop_gain, swap_gain
