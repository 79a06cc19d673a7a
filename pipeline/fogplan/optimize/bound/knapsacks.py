"""The relaxed problem. Once each demand has a fee instead of one site at most, every cell is a knapsack."""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.arcs import Arcs


class Knapsacks(NamedTuple):
    """Worths and fees are per unit of load, in single precision: they only steer the search for good fees."""

    worth: np.ndarray  # by arc
    load: np.ndarray  # by demand, above zero
    price: np.ndarray  # by cell: the net worth of the last demand that fits, or 0 if all fit
    last_share: np.ndarray  # by cell: how much fits of the demands at exactly that price
    scratch: np.ndarray  # [2, arcs of the largest cell + 1]


def knapsacks_of(arcs: Arcs, weights: np.ndarray) -> Knapsacks:
    load = np.maximum(arcs.load, 1e-6 * arcs.load.max(initial=0) or 1e-20).astype(np.float32)
    price, last_share = np.zeros((2, len(arcs.cell_start) - 1), np.float32)
    scratch = np.empty((2, np.diff(arcs.cell_start).max(initial=0) + 1), np.float32)
    return Knapsacks(_worths(arcs, load, weights), load, price, last_share, scratch)


@kernel
def _worths(arcs: Arcs, load: np.ndarray, weights: np.ndarray) -> np.ndarray:
    worth = np.empty(len(arcs.demand), np.float32)
    for a, d in enumerate(arcs.demand):
        worth[a] = (weights[0] * arcs.saving[a, 0] + weights[1] * arcs.saving[a, 1]) / load[d]
    return worth


@kernel
def fill(arcs: Arcs, sacks: Knapsacks, fee: np.ndarray, node: int) -> float:
    """Fill the node's cells with the demands of best net worth, the last in part. Returns the profit."""
    profit, net, size = 0.0, sacks.scratch[0], sacks.scratch[1]
    for cell in range(node * arcs.slots, (node + 1) * arcs.slots):
        count, wanted, whole = np.uint64(0), np.float32(0), np.float32(0)
        for a in range(np.uint64(arcs.cell_start[cell]), np.uint64(arcs.cell_start[cell + 1])):
            d = np.uint32(arcs.demand[a])
            net[count], size[count] = sacks.worth[a] - fee[d], sacks.load[d]
            count += np.uint64(sacks.worth[a] > fee[d])
        for i in range(count):
            wanted, whole = wanted + size[i], whole + size[i] * net[i]
        if wanted <= arcs.node_capacity[node]:
            sacks.price[cell], sacks.last_share[cell] = 0.0, 0.0
            profit += float(whole)
        else:
            best, sacks.price[cell], sacks.last_share[cell] = _best_part(
                sacks.scratch, count, arcs.node_capacity[node], sacks.price[cell]
            )
            profit += best
    return profit


@kernel
def _best_part(items: np.ndarray, count: np.uint64, room: float, guess: float) -> tuple[float, float, float]:
    """Quickselect by load. Returns the profit, the price and the last share."""
    profit, pivot = 0.0, np.float32(guess if guess > 0 else items[0, 0])
    while True:
        above, level, worth = 0.0, 0.0, 0.0
        for i in range(count):
            size = items[1, i] * np.float32(items[0, i] > pivot)
            above, worth = above + size, worth + size * items[0, i]
            level += items[1, i] * np.float32(items[0, i] == pivot)
        side, price = np.float32(1), float(pivot)
        if above <= room:
            if above + level >= room:
                return profit + worth + (room - above) * price, price, (room - above) / max(level, 1e-30)
            profit, room, side = profit + worth + level * price, room - above - level, np.float32(-1)
        kept = np.uint64(0)
        for i in range(count):
            net = items[0, i]
            items[0, kept], items[1, kept] = net, items[1, i]
            kept += np.uint64(side * net > side * pivot)
        if kept == 0:  # only by rounding
            return profit, price, 1.0
        count, pivot = kept, items[0, kept >> np.uint64(1)]


@kernel
def serve(arcs: Arcs, sacks: Knapsacks, fee: np.ndarray, node: int, unserved: np.ndarray) -> None:
    """Take from `unserved` the share of each demand that `fill` gave to the node."""
    for cell in range(node * arcs.slots, (node + 1) * arcs.slots):
        price, last_share = sacks.price[cell], sacks.last_share[cell]
        for a in range(np.uint64(arcs.cell_start[cell]), np.uint64(arcs.cell_start[cell + 1])):
            d = np.uint32(arcs.demand[a])
            net = sacks.worth[a] - fee[d]
            unserved[d] -= np.float32(net > price) + last_share * np.float32(net == price)


@kernel
def proven_profits(arcs: Arcs, weights: np.ndarray, charge: np.ndarray, price: np.ndarray) -> np.ndarray:
    """For each node, a profit that it cannot pass when each demand costs its `charge`.

    This holds for any prices of 0 or more, so the proof rests on no search, and on double precision only.
    """
    profit = np.zeros(len(arcs.node_site))
    for cell, cell_price in enumerate(price):
        node, total = cell // arcs.slots, 0.0
        for a in range(arcs.cell_start[cell], arcs.cell_start[cell + 1]):
            d = arcs.demand[a]
            gain = weights[0] * arcs.saving[a, 0] + weights[1] * arcs.saving[a, 1]
            total += max(gain - charge[d] - cell_price * arcs.load[d], 0.0)
        profit[node] += total + cell_price * arcs.node_capacity[node]
    return profit


@kernel
def break_even_fees(arcs: Arcs, sacks: Knapsacks, upkeep: np.ndarray, fee: np.ndarray) -> None:
    """Raise each fee to the demand's best worth, less the upkeep per load of a well-used node."""
    for node in range(len(upkeep)):
        usable = 1e-30
        for cell in range(node * arcs.slots, (node + 1) * arcs.slots):
            in_reach = 0.0
            for a in range(arcs.cell_start[cell], arcs.cell_start[cell + 1]):
                in_reach += sacks.load[arcs.demand[a]]
            usable += min(in_reach, arcs.node_capacity[node])
        for a in range(arcs.cell_start[node * arcs.slots], arcs.cell_start[(node + 1) * arcs.slots]):
            fee[arcs.demand[a]] = max(fee[arcs.demand[a]], sacks.worth[a] - upkeep[node] / usable)
