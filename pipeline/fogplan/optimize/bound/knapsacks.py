"""The relaxed problem. Once multipliers replace "one server at most", every cell is a knapsack."""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import inner_kernel, kernel
from fogplan.optimize.arcs import Arcs, Graph


class Knapsacks(NamedTuple):
    """Values and multipliers are per unit of the demand's load, and prices per unit of capacity.

    All are in single precision: they only steer the search for good multipliers.
    """

    value: np.ndarray  # by arc: the weighted saving
    load: np.ndarray  # by demand, above zero
    arc_load: np.ndarray  # by arc, above zero
    price: np.ndarray  # by cell: the net value of the last demand that fits, or 0 if all fit
    last_share: np.ndarray  # by cell: how much fits of the demands at exactly that price
    items: np.ndarray  # [2, arcs of the largest cell + 1]: room for net values and loads


def knapsacks_of(graph: Graph, weights: np.ndarray) -> Knapsacks:
    arcs, (load, arc_load) = graph.arcs, graph.single_loads
    price, last_share = np.zeros((2, len(arcs.cell_start) - 1), np.float32)
    items = np.empty((2, np.diff(arcs.cell_start).max(initial=0) + 1), np.float32)
    return Knapsacks(_values(arcs, load, weights), load, arc_load, price, last_share, items)


@kernel
def _values(arcs: Arcs, load: np.ndarray, weights: np.ndarray) -> np.ndarray:
    value = np.empty(len(arcs.demand), np.float32)
    for a, d in enumerate(arcs.demand):
        value[a] = (weights[0] * arcs.saving[a, 0] + weights[1] * arcs.saving[a, 1]) / load[d]
    return value


@inner_kernel
def fill(arcs: Arcs, knapsacks: Knapsacks, multiplier: np.ndarray, facility: int) -> float:
    """Fill the facility's cells with the demands of best net value, the last in part. Returns the profit."""
    profit, net, size = 0.0, knapsacks.items[0], knapsacks.items[1]
    capacity = arcs.facility_capacity[facility]
    for cell in range(arcs.first_cell[facility], arcs.first_cell[facility + 1]):
        first, wanted, whole = np.uint64(arcs.cell_start[cell]), np.float32(0), np.float32(0)
        count = np.uint64(arcs.cell_start[cell + 1]) - first
        for i in range(count):
            d = np.uint32(arcs.demand[first + i])
            net[i] = max(knapsacks.value[first + i] - multiplier[d], np.float32(0)) * knapsacks.load[d]
            size[i] = knapsacks.arc_load[first + i] * np.float32(net[i] > 0)
            wanted, whole = wanted + size[i], whole + net[i]
        if wanted <= capacity:
            knapsacks.price[cell], knapsacks.last_share[cell] = 0.0, 0.0
            profit += float(whole)
        else:
            for i in range(count):
                net[i] /= knapsacks.arc_load[first + i]
            best, knapsacks.price[cell], knapsacks.last_share[cell] = _best_part(
                knapsacks.items, count, capacity, knapsacks.price[cell]
            )
            profit += best
    return profit


@inner_kernel
def _best_part(items: np.ndarray, count: np.uint64, room: float, guess: float) -> tuple[float, float, float]:
    """Quickselect by load. Returns the profit, the price and the last share."""
    profit, pivot = 0.0, np.float32(guess if guess > 0 else items[0, 0])
    while True:
        above, level, value = 0.0, 0.0, 0.0
        for i in range(count):
            size = items[1, i] * np.float32(items[0, i] > pivot)
            above, value = above + size, value + size * items[0, i]
            level += items[1, i] * np.float32(items[0, i] == pivot)
        side, price = np.float32(1), float(pivot)
        if above <= room:
            if above + level >= room:
                return profit + value + (room - above) * price, price, (room - above) / max(level, 1e-30)
            profit, room, side = profit + value + level * price, room - above - level, np.float32(-1)
        kept = np.uint64(0)
        for i in range(count):
            net = items[0, i]
            items[0, kept], items[1, kept] = net, items[1, i]
            kept += np.uint64(side * net > side * pivot)
        if kept == 0:  # only by rounding
            return profit, price, 1.0
        count, pivot = kept, items[0, kept >> np.uint64(1)]


@inner_kernel
def serve(
    arcs: Arcs, knapsacks: Knapsacks, multiplier: np.ndarray, facility: int, unserved: np.ndarray
) -> None:
    """Take from `unserved` the share of each demand that `fill` gave to the facility."""
    for cell in range(arcs.first_cell[facility], arcs.first_cell[facility + 1]):
        price, last_share = knapsacks.price[cell], knapsacks.last_share[cell]
        for a in range(np.uint64(arcs.cell_start[cell]), np.uint64(arcs.cell_start[cell + 1])):
            d = np.uint32(arcs.demand[a])
            net = knapsacks.value[a] - multiplier[d]
            if price > 0:  # otherwise only its sign counts
                net = net * knapsacks.load[d] / knapsacks.arc_load[a]
            unserved[d] -= np.float32(net > price) + last_share * np.float32(net == price)


@kernel
def proven_profits(arcs: Arcs, weights: np.ndarray, charge: np.ndarray, price: np.ndarray) -> np.ndarray:
    """For each facility, a profit that it cannot pass when each demand costs its `charge`.

    This holds for any prices of 0 or more, so the proof rests on no search, and on double precision only.
    """
    profit = np.zeros(len(arcs.facility_site))
    for facility, capacity in enumerate(arcs.facility_capacity):
        for cell in range(arcs.first_cell[facility], arcs.first_cell[facility + 1]):
            total = 0.0
            for a in range(arcs.cell_start[cell], arcs.cell_start[cell + 1]):
                gain = weights[0] * arcs.saving[a, 0] + weights[1] * arcs.saving[a, 1]
                total += max(gain - charge[arcs.demand[a]] - price[cell] * arcs.load[a], 0.0)
            profit[facility] += total + price[cell] * capacity
    return profit


@inner_kernel
def break_even_multipliers(
    arcs: Arcs, knapsacks: Knapsacks, fixed_cost: np.ndarray, multiplier: np.ndarray
) -> None:
    """Raise each multiplier to the demand's best value, less its share of a well-used facility's cost."""
    for facility in range(len(fixed_cost)):
        usable = 1e-30
        for cell in range(arcs.first_cell[facility], arcs.first_cell[facility + 1]):
            in_reach = 0.0
            for a in range(arcs.cell_start[cell], arcs.cell_start[cell + 1]):
                in_reach += knapsacks.arc_load[a]
            usable += min(in_reach, arcs.facility_capacity[facility])
        for a in range(arcs.first_arc[facility], arcs.first_arc[facility + 1]):
            d = arcs.demand[a]
            share = fixed_cost[facility] / usable * (knapsacks.arc_load[a] / knapsacks.load[d])
            multiplier[d] = max(multiplier[d], knapsacks.value[a] - share)
