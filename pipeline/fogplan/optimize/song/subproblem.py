"""The assignment subproblem of one slot.

Capacity has a price, each demand takes its best arc at those prices, and what overflows is then made to fit.
"""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import inner_kernel, kernel
from fogplan.optimize.arcs import Arcs

# How a price answers an overload, as shares of the price scale and the capacity.
FIRST_RESPONSE, LAST_RESPONSE = 1.0, 0.1
ENOUGH_CLOSE = 8  # open facilities that a demand can expect to be close to


class Subproblem(NamedTuple):
    """Its servers are those of some open facilities and, last, the cloud.

    It numbers its demands, servers and arcs from 0. A demand's first arc is the cloud's.
    """

    whole_demand: np.ndarray  # by demand: its number in the whole problem
    whole_server: np.ndarray  # by server, but for the cloud: likewise
    whole_arc: np.ndarray  # by arc: likewise, or -1 for the cloud's
    demand_load: np.ndarray
    capacity: np.ndarray  # by server
    start: np.ndarray  # by demand, into the arcs
    server: np.ndarray  # by arc
    load: np.ndarray  # by arc
    gain: np.ndarray  # by arc: the weighted saving


class Objective(NamedTuple):
    weights: np.ndarray
    penalty: float  # a demand that is barred from the cloud may still go there, at this loss


@kernel
def _cells_of(arcs: Arcs, facilities: np.ndarray, slot: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The facilities' cells in this slot, with their servers, and their capacities and then the cloud's."""
    count = 0
    for facility in facilities:
        count += arcs.facility_servers[facility]
    cells, servers, capacity = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count + 1)
    count, capacity[-1] = 0, 1e300
    for facility in facilities:
        for k in range(arcs.facility_servers[facility]):
            cells[count] = arcs.first_cell[facility] + slot * arcs.facility_servers[facility] + k
            servers[count], capacity[count] = (
                arcs.first_server[facility] + k,
                arcs.facility_capacity[facility],
            )
            count += 1
    return cells, servers, capacity


@kernel
def subproblem_of(
    arcs: Arcs,
    facilities: np.ndarray,
    slot: int,
    objective: Objective,
    arc_of: np.ndarray,
    released: np.ndarray,
    retry: bool,
) -> Subproblem:
    """For the demands in reach of `facilities` that are on the cloud or on a `released` server.

    Among many facilities only the close arcs count, but on a `retry` an unserved demand gets all of its own.
    """
    cells, servers, capacity = _cells_of(arcs, facilities, slot)
    first, size = arcs.slot_start[slot], arcs.slot_start[slot + 1] - arcs.slot_start[slot]
    cursor, demand, start = np.zeros(size, np.int64), np.empty(size, np.int64), np.zeros(size + 1, np.int64)
    all_arcs, widened = len(facilities) * arcs.close_share < ENOUGH_CLOSE, np.zeros(size, np.bool_)
    for d in range(first, first + size):
        widened[d - first] = arcs.barred[d] and arc_of[d] < 0 and retry
    for cell in cells:
        for a in range(np.uint64(arcs.cell_start[cell]), np.uint64(arcs.cell_start[cell + 1])):
            row = np.uint64(arcs.demand[a] - first)
            cursor[row] += all_arcs or arcs.close[a] or arc_of[arcs.demand[a]] == a or widened[row]
    count = 0
    for d in range(first, first + size):
        in_reach, cursor[d - first] = cursor[d - first], 0
        if in_reach > 0 and (arc_of[d] < 0 or released[arcs.server[arc_of[d]]]):
            demand[count], cursor[d - first] = d, start[count] + 1
            start[count + 1], count = start[count] + 1 + in_reach, count + 1
    server, whole_arc = np.empty(start[count], np.uint32), np.empty(start[count], np.int32)
    gain, load, demand_load = np.empty(start[count]), np.empty(start[count]), np.empty(count)
    for i in range(count):
        demand_load[i] = load[start[i]] = arcs.demand_load[demand[i]]
        server[start[i]], whole_arc[start[i]] = len(cells), -1
        gain[start[i]] = -objective.penalty * arcs.barred[demand[i]]
    delay_weight, energy_weight = objective.weights[0], objective.weights[1]
    for v, cell in enumerate(cells):
        for a in range(np.uint64(arcs.cell_start[cell]), np.uint64(arcs.cell_start[cell + 1])):
            row = np.uint64(arcs.demand[a] - first)
            arc = np.uint64(cursor[row])
            if arc > 0 and (all_arcs or arcs.close[a] or arc_of[arcs.demand[a]] == a or widened[row]):
                server[arc], whole_arc[arc], load[arc] = v, a, arcs.load[a]
                gain[arc] = delay_weight * arcs.saving[a, 0] + energy_weight * arcs.saving[a, 1]
                cursor[row] += 1
    return Subproblem(
        demand[:count], servers, whole_arc, demand_load, capacity, start[: count + 1], server, load, gain
    )


@inner_kernel
def price_scale(sub: Subproblem, penalty: float) -> float:
    """What a unit of capacity may be worth: how far a demand's best arc lies above its mean one, per load."""
    spread, load = 0.0, 1e-300
    for d in range(len(sub.demand_load)):
        first = sub.start[d] + (sub.gain[sub.start[d]] == -penalty)
        best, total = -np.inf, 0.0
        for arc in range(np.uint64(first), np.uint64(sub.start[d + 1])):
            best, total = max(best, sub.gain[arc]), total + sub.gain[arc]
        if sub.start[d + 1] - first > 1:
            spread += best - total / (sub.start[d + 1] - first)
            load += sub.demand_load[d]
    return max(spread / load, 1e-12)


@kernel
def settle_prices(sub: Subproblem, price: np.ndarray, scale: float, rounds: int) -> np.ndarray:
    """Move `price` to where no server is asked for more capacity than it has. Returns each demand's arc.

    This is the method of multipliers. Within a round a server's price follows its load, which spreads the
    demands over equal arcs; that response weakens from round to round.
    """
    taken = sub.start[:-1].copy()
    used, slope, level = np.zeros(len(price)), np.zeros(len(price)), np.zeros(len(price))
    for d in range(len(taken)):
        best, choice = -np.inf, np.uint64(0)
        for arc in range(np.uint64(sub.start[d]), np.uint64(sub.start[d + 1])):
            value = sub.gain[arc] - sub.load[arc] * price[sub.server[arc]]
            if value > best:
                best, choice = value, np.uint64(arc)
        taken[d] = choice
        used[sub.server[choice]] += sub.load[choice]
    for step in range(rounds):
        response = scale * FIRST_RESPONSE * (LAST_RESPONSE / FIRST_RESPONSE) ** (step / max(rounds - 1, 1))
        for v in range(len(price) - 1):
            slope[v] = response / max(sub.capacity[v], 1e-100)
            level[v] = price[v] + slope[v] * (used[v] - sub.capacity[v])
        _take_best_arcs(sub, taken, used, level, slope)
        for v in range(len(price) - 1):
            price[v] = max(level[v], 0.0)
    return taken


@inner_kernel
def _take_best_arcs(
    sub: Subproblem, taken: np.ndarray, used: np.ndarray, level: np.ndarray, slope: np.ndarray
) -> None:
    for d in range(len(taken)):
        v, load = sub.server[np.uint64(taken[d])], sub.load[np.uint64(taken[d])]
        used[v] -= load
        level[v] -= slope[v] * load
        best, choice = -np.inf, np.uint64(0)
        for arc in range(np.uint64(sub.start[d]), np.uint64(sub.start[d + 1])):
            v, load = sub.server[arc], sub.load[arc]
            value = sub.gain[arc] - load * max(level[v] + slope[v] * load / 2, 0.0)
            if value > best:
                best, choice = value, np.uint64(arc)
        taken[d], v, load = choice, sub.server[choice], sub.load[choice]
        used[v] += load
        level[v] += slope[v] * load


@kernel
def upper_bound(sub: Subproblem, price: np.ndarray) -> tuple[float, np.ndarray]:
    """A gain that no assignment can pass. And each demand's best gain, net of these prices."""
    total, surplus = 0.0, np.empty(len(sub.demand_load))
    for v in range(len(price) - 1):
        total += price[v] * sub.capacity[v]
    for d in range(len(surplus)):
        best = -np.inf
        for arc in range(np.uint64(sub.start[d]), np.uint64(sub.start[d + 1])):
            best = max(best, sub.gain[arc] - sub.load[arc] * price[sub.server[arc]])
        surplus[d] = best
        total += best
    return total, surplus


@kernel
def free_room(sub: Subproblem, taken: np.ndarray) -> np.ndarray:
    room = sub.capacity.copy()
    for arc in taken:
        room[sub.server[arc]] -= sub.load[arc]
    return room


@kernel
def make_fit(sub: Subproblem, price: np.ndarray, taken: np.ndarray) -> float:
    """Clear each overload, moving first those who lose least; then use free room. Returns the gain."""
    room = free_room(sub, taken)
    tolerated, least = 0.0, 0.0
    while least < np.inf:
        tolerated, least = max(2 * tolerated, least), np.inf
        for d, own in enumerate(taken):
            here, load = sub.server[np.uint64(own)], sub.load[np.uint64(own)]
            if room[here] >= 0 or load == 0:
                continue
            best, choice = -np.inf, np.uint64(0)
            for arc in range(np.uint64(sub.start[d]), np.uint64(sub.start[d + 1])):
                value = sub.gain[arc] - sub.load[arc] * price[sub.server[arc]]
                if value > best and room[sub.server[arc]] >= sub.load[arc]:
                    best, choice = value, np.uint64(arc)
            loss = (sub.gain[own] - load * price[here] - best) / min(load, -room[here])
            if loss <= tolerated:
                taken[d] = choice
                room[here] += load
                room[sub.server[choice]] -= sub.load[choice]
            else:
                least = min(least, loss)
    return _use_free_room(sub, taken, room)


@inner_kernel
def _use_free_room(sub: Subproblem, taken: np.ndarray, room: np.ndarray) -> float:
    total, moved = 0.0, True
    while moved:
        total, moved = 0.0, False
        for d in range(len(taken)):
            own = np.uint64(taken[d])
            for arc in range(np.uint64(sub.start[d]), np.uint64(sub.start[d + 1])):
                if (sub.gain[arc] > sub.gain[own]) & (room[sub.server[arc]] >= sub.load[arc]):
                    room[sub.server[own]] += sub.load[own]
                    room[sub.server[arc]] -= sub.load[arc]
                    own, moved = np.uint64(arc), True
            taken[d] = own
            total += sub.gain[own]
    return total
