"""The Lagrangian relaxation of "a row takes one arc at most", at a given price of cost.

Each row has a multiplier, and an arc is worth its gain less that multiplier. A node's *profit* is the most
that its arcs are worth, with a fractional knapsack for each cell. Whatever the multipliers, no purchase gains
more than their sum plus the profits of its nodes.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.purchase.assignment import LIGHTEST, put_densest_first
from fogplan.optimize.purchase.coverage import Coverage

STEPS = 20  # in a round, between two looks at all nodes
CORE_MARGIN = 0.15  # a round's steps look at the nodes within this share of a node's worth of being chosen
FIRST_STEP_SIZE = 0.04  # and more, the further the price has moved
SHRINKAGE = 0.04  # the last step size over the first
LEAST_SCALE = 0.2  # so that a multiplier of 0 can grow
BLEND = 0.15  # the weight of the newest step in the running means


@dataclass(frozen=True, eq=False)
class Dual:
    price: float  # gain for a unit of cost
    ceiling: float  # no purchase has a greater gain − price × cost
    multiplier: np.ndarray  # [R]
    profit: np.ndarray  # [N]
    shortfall: np.ndarray  # [N]: about how much the ceiling falls if that node must be open
    share: np.ndarray  # [N]: about how far the node is open in the linear programme's optimum
    node_worth: float  # the profit that a node of typical cost needs to be chosen


def typical_cost(coverage: Coverage) -> float:
    paid = np.sort(coverage.node_cost[coverage.node_cost > 0])
    return float(paid[len(paid) // 2]) if len(paid) else 1.0


def dual_at(coverage: Coverage, price: float, multiplier: np.ndarray) -> Dual:
    """What these multipliers prove."""
    nodes = np.arange(len(coverage.node_site))
    profit, _ = _profits(coverage, multiplier, nodes)
    net = profit - price * coverage.node_cost
    chosen, entry_fee = _choose(coverage, nodes, net)
    to_beat = np.zeros(coverage.sites)
    to_beat[coverage.node_site[chosen]] = net[chosen]
    shortfall = np.maximum(to_beat[coverage.node_site], entry_fee * coverage.node_counted) - net
    return Dual(
        price=price,
        ceiling=float(multiplier.sum() + net[chosen].sum()),
        multiplier=multiplier,
        profit=profit,
        shortfall=shortfall,
        share=np.isin(nodes, chosen).astype(np.float64),
        node_worth=price * typical_cost(coverage) + entry_fee,
    )


def tighten(coverage: Coverage, start: Dual, price: float, rounds: int) -> Dual:
    """Lower the ceiling at a price by shrinking subgradient steps, each along a running mean of the slack."""
    multiplier, share, row_gain = start.multiplier, start.share.copy(), coverage.row_gain
    best = latest = dual_at(coverage, price, multiplier)
    step_size = FIRST_STEP_SIZE + abs(math.log(price / start.price)) / 3
    in_core, direction = share > 0.01, np.zeros(len(multiplier))
    for _ in range(rounds):
        in_core |= latest.shortfall <= CORE_MARGIN * latest.node_worth
        core = np.flatnonzero(in_core)
        core_price = price * coverage.node_cost[core]
        # Rows differ widely in weight, so each moves in proportion to its own multiplier.
        scale = np.minimum(row_gain, multiplier + LEAST_SCALE * np.minimum(row_gain, latest.node_worth))
        mean = multiplier
        for _ in range(STEPS):
            chosen = core[_choose(coverage, core, _profits(coverage, multiplier, core)[0] - core_price)[0]]
            direction += BLEND * (_profits(coverage, multiplier, chosen)[1] - direction)
            multiplier = np.clip(multiplier - step_size * scale * direction, 0.0, row_gain)
            step_size *= SHRINKAGE ** (1 / (rounds * STEPS))
            mean = mean + BLEND * (multiplier - mean)
            share *= 1 - BLEND
            share[chosen] += BLEND
        latest = dual_at(coverage, price, mean)  # the steps swing about it
        best = min(best, latest, key=lambda dual: dual.ceiling)
    return replace(best, share=share)


def _choose(coverage: Coverage, nodes: np.ndarray, net: np.ndarray) -> tuple[np.ndarray, float]:
    """The places of the best purchase among the nodes, and the net profit that max_nodes asks of a node."""
    chosen = _best_of_each_site(coverage.node_site[nodes], net)
    if len(chosen) <= coverage.max_nodes:
        return chosen, 0.0
    ranked = chosen[np.argsort(-net[chosen], kind="stable")]
    counted = coverage.node_counted[nodes[ranked]]
    surplus = counted & (counted.cumsum() > coverage.max_nodes)
    return ranked[~surplus], float(net[ranked[surplus]].max(initial=0.0))


@kernel
def _best_of_each_site(site: np.ndarray, net: np.ndarray) -> np.ndarray:
    chosen, count = np.empty(len(site), np.int64), 0
    for place in range(len(site)):
        if count > 0 and site[chosen[count - 1]] == site[place]:
            if net[place] > net[chosen[count - 1]]:
                chosen[count - 1] = place
        elif net[place] > 0:
            chosen[count], count = place, count + 1
    return chosen[:count]


@kernel
def _profits(coverage: Coverage, multiplier: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The profit of each node, and what these nodes together leave of each row."""
    profit, slack = np.zeros(len(nodes)), np.ones(len(multiplier))
    queue, density = np.empty(len(slack), np.int64), np.empty(len(slack))
    row, gain, load = coverage.arc_row, coverage.arc_gain, coverage.arc_load
    for place, node in enumerate(nodes):
        total, unlimited = 0.0, coverage.first_cell[node]
        for arc in range(coverage.first_arc[unlimited], coverage.first_arc[unlimited + 1]):
            worth = gain[arc] - multiplier[row[arc]]
            total += max(worth, 0.0)
            slack[row[arc]] -= worth >= 0
        for cell in range(unlimited + 1, coverage.first_cell[node + 1]):
            count, wanted, room = 0, 0.0, coverage.capacity[cell]
            for arc in range(coverage.first_arc[cell], coverage.first_arc[cell + 1]):
                worth = gain[arc] - multiplier[row[arc]]
                queue[count], density[count] = arc, worth / max(load[arc], LIGHTEST)
                count, wanted = count + (worth >= 0), wanted + (worth >= 0) * load[arc]
            if wanted > room:
                put_densest_first(queue, density, count, load, room)
            for item in range(count):
                arc = queue[item]
                part = 1.0 if load[arc] <= room else room / load[arc]
                room = max(room - load[arc], 0.0)
                total += part * (gain[arc] - multiplier[row[arc]])
                slack[row[arc]] -= part
                if part < 1:
                    break
        profit[place] = total
    return profit, slack
