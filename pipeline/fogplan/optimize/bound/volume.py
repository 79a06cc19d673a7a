"""The volume algorithm (Barahona and Anbil, 2000): good fees, and each node's share in the LP's optimum."""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.arcs import Arcs
from fogplan.optimize.bound.knapsacks import Knapsacks, fill, serve

LEAST_BLEND, MOST_BLEND = 0.05, 0.3  # the weight of the newest step in the running means
LONGER, SHORTER = 1.2, 0.95  # the stride after a step that helps, and after one that does not


class Dual(NamedTuple):
    """Rows are the demands and then the limits, each of which is treated as one more demand."""

    fee: np.ndarray  # by row: the best so far
    floor: np.ndarray  # by row: the least that a fee may be
    pace: np.ndarray  # by row: how much longer than the stride its steps are
    slack: np.ndarray  # by row: the running mean of the share that is left unserved or unused
    use: np.ndarray  # [N, limits]: the share of each limit that a node takes
    upkeep: np.ndarray  # by node: its weighted energy
    profit: np.ndarray  # by node, at the fees last tried
    share: np.ndarray  # by node: the running mean of whether it is equipped
    forced: np.ndarray  # by node: equipped whatever its profit


@kernel
def relax(
    arcs: Arcs, sacks: Knapsacks, dual: Dual, nodes: np.ndarray, fee: np.ndarray, slack: np.ndarray
) -> tuple[float, np.ndarray]:
    """Give each site its most profitable node among `nodes`, if any has a profit.

    Returns a ceiling on the weighted saving, and the nodes chosen. Fills `slack`.
    """
    total, demands = 0.0, len(arcs.load)
    for row in range(len(fee)):
        total += fee[row] * np.float64(sacks.load[row])
        slack[row] = 1.0
    chosen, count = np.empty(len(nodes), np.int64), 0
    for node in nodes:
        dual.profit[node] = fill(arcs, sacks, fee, node) - dual.upkeep[node]
        for row in range(demands, len(fee)):
            dual.profit[node] -= dual.use[node, row - demands] * fee[row] * sacks.load[row]
        if count > 0 and arcs.node_site[chosen[count - 1]] == arcs.node_site[node]:
            if dual.profit[node] > dual.profit[chosen[count - 1]]:
                chosen[count - 1] = node
        elif dual.profit[node] > 0 or dual.forced[node]:
            chosen[count], count = node, count + 1
    for node in chosen[:count]:
        total += dual.profit[node]
        serve(arcs, sacks, fee, node, slack)
        for row in range(demands, len(fee)):
            slack[row] -= dual.use[node, row - demands]
    return total, chosen[:count]


@kernel
def descend(arcs: Arcs, sacks: Knapsacks, dual: Dual, nodes: np.ndarray, steps: int, stride: float) -> float:
    """Lower the ceiling by steps from the best fees against the mean slack. Returns the next stride."""
    fee, slack = dual.fee.copy(), np.empty_like(dual.fee)
    best = np.inf
    for step in range(steps):
        value, chosen = relax(arcs, sacks, dual, nodes, fee, slack)
        old, cross, new = 0.0, 0.0, 0.0
        for row in range(len(fee)):
            weight = sacks.load[row] * dual.pace[row] * ((fee[row] > dual.floor[row]) | (dual.slack[row] < 0))
            old += weight * dual.slack[row] * dual.slack[row]
            cross += weight * dual.slack[row] * slack[row]
            new += weight * slack[row] * slack[row]
        blend = np.float32(
            min(max((old - cross) / max(old - 2 * cross + new, 1e-30), LEAST_BLEND), MOST_BLEND)
        )
        if step > 0:
            stride *= LONGER if value < best and cross > 0 else 1.0 if value < best else SHORTER
        for node in nodes:
            dual.share[node] *= 1 - blend
        for node in chosen:
            dual.share[node] += blend
        for row in range(len(fee)):
            dual.fee[row] = fee[row] if value < best else dual.fee[row]
            dual.slack[row] += blend * (slack[row] - dual.slack[row])
            fee[row] = max(
                dual.fee[row] - np.float32(stride) * dual.pace[row] * dual.slack[row], dual.floor[row]
            )
        best = min(best, value)
    return stride
