"""One slot's assignment as a market: room has a price at each place, and a demand takes its best offer."""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.arcs import Arcs

# How a price answers an overload, as shares of the price scale and the capacity.
FIRST_RESPONSE, LAST_RESPONSE = 1.0, 0.1


class Market(NamedTuple):
    """The places are some equipped nodes and, last, the cloud. A demand's first offer is the cloud's."""

    demand: np.ndarray  # the demands that take part, which are numbered from 0 in the other arrays
    load: np.ndarray  # by demand
    capacity: np.ndarray  # by place
    start: np.ndarray  # by demand, into the offers
    place: np.ndarray  # by offer
    gain: np.ndarray  # by offer: the weighted saving
    arc: np.ndarray  # by offer, or -1 for the cloud's


class Terms(NamedTuple):
    weights: np.ndarray
    penalty: float  # a demand that is barred from the cloud may still go there, at this loss


@kernel
def open_market(
    arcs: Arcs, nodes: np.ndarray, slot: int, terms: Terms, arc_of: np.ndarray, released: np.ndarray
) -> Market:
    """For the demands in reach of `nodes` that are on the cloud or on a `released` site."""
    first, size = arcs.slot_start[slot], arcs.slot_start[slot + 1] - arcs.slot_start[slot]
    cursor, demand, start = np.zeros(size, np.int64), np.empty(size, np.int64), np.zeros(size + 1, np.int64)
    capacity, count = np.zeros(len(nodes) + 1), 0
    for p, node in enumerate(nodes):
        capacity[p], cell = arcs.node_capacity[node], node * arcs.slots + slot
        for a in range(arcs.cell_start[cell], arcs.cell_start[cell + 1]):
            cursor[arcs.demand[a] - first] += 1
    capacity[-1] = 1e300
    for d in range(first, first + size):
        offers, cursor[d - first] = cursor[d - first], 0
        if offers > 0 and (arc_of[d] < 0 or released[arcs.site[arc_of[d]]]):
            demand[count], cursor[d - first], start[count + 1] = (
                d,
                start[count] + 1,
                start[count] + 1 + offers,
            )
            count += 1
    place, gain, arc = (
        np.empty(start[count], np.uint32),
        np.empty(start[count]),
        np.empty(start[count], np.int64),
    )
    load = np.empty(count)
    for i in range(count):
        load[i], place[start[i]], arc[start[i]] = arcs.load[demand[i]], len(nodes), -1
        gain[start[i]] = -terms.penalty * arcs.barred[demand[i]]
    for p, node in enumerate(nodes):
        for a in range(
            arcs.cell_start[node * arcs.slots + slot], arcs.cell_start[node * arcs.slots + slot + 1]
        ):
            offer = cursor[arcs.demand[a] - first]
            if offer > 0:
                place[offer], arc[offer], cursor[arcs.demand[a] - first] = p, a, offer + 1
                gain[offer] = terms.weights[0] * arcs.saving[a, 0] + terms.weights[1] * arcs.saving[a, 1]
    return Market(demand[:count], load, capacity, start[: count + 1], place, gain, arc)


@kernel
def price_scale(market: Market, penalty: float) -> float:
    """What a unit of room may be worth: how far a demand's best offer lies above its mean one, per load."""
    spread, load = 0.0, 1e-300
    for d in range(len(market.load)):
        first = market.start[d] + (market.gain[market.start[d]] == -penalty)
        best, total = -np.inf, 0.0
        for offer in range(first, market.start[d + 1]):
            best, total = max(best, market.gain[offer]), total + market.gain[offer]
        if market.start[d + 1] - first > 1:
            spread += best - total / (market.start[d + 1] - first)
            load += market.load[d]
    return max(spread / load, 1e-12)


@kernel
def settle_prices(market: Market, price: np.ndarray, scale: float, rounds: int) -> np.ndarray:
    """Move `price` to where no place is asked for more room than it has. Returns each demand's offer.

    This is the method of multipliers. Within a round a place's price follows its load, which spreads the
    demands over equal offers; that response weakens from round to round.
    """
    taken = market.start[:-1].copy()
    used, slope, level = np.zeros(len(price)), np.zeros(len(price)), np.zeros(len(price))
    for d, load in enumerate(market.load):
        best = -np.inf
        for offer in range(market.start[d], market.start[d + 1]):
            value = market.gain[offer] - load * price[market.place[offer]]
            if value > best:
                best, taken[d] = value, offer
        used[market.place[taken[d]]] += load
    for step in range(rounds):
        response = scale * FIRST_RESPONSE * (LAST_RESPONSE / FIRST_RESPONSE) ** (step / max(rounds - 1, 1))
        for p in range(len(price) - 1):
            slope[p] = response / max(market.capacity[p], 1e-100)
            level[p] = price[p] + slope[p] * (used[p] - market.capacity[p])
        _take_best_offers(market, taken, used, level, slope)
        for p in range(len(price) - 1):
            price[p] = max(level[p], 0.0)
    return taken


@kernel
def _take_best_offers(
    market: Market, taken: np.ndarray, used: np.ndarray, level: np.ndarray, slope: np.ndarray
) -> None:
    for d, load in enumerate(market.load):
        p = market.place[taken[d]]
        used[p] -= load
        level[p] -= slope[p] * load
        best, choice = -np.inf, np.uint64(0)
        for offer in range(np.uint64(market.start[d]), np.uint64(market.start[d + 1])):
            p = market.place[offer]
            value = market.gain[offer] - load * max(level[p] + slope[p] * load / 2, 0.0)
            if value > best:
                best, choice = value, np.uint64(offer)
        taken[d], p = choice, market.place[choice]
        used[p] += load
        level[p] += slope[p] * load


@kernel
def ceiling(market: Market, price: np.ndarray) -> tuple[float, np.ndarray]:
    """A gain that no assignment can pass. And what each demand's best offer leaves it at these prices."""
    total, surplus = 0.0, np.empty(len(market.load))
    for p in range(len(price) - 1):
        total += price[p] * market.capacity[p]
    for d, load in enumerate(market.load):
        best = -np.inf
        for offer in range(market.start[d], market.start[d + 1]):
            best = max(best, market.gain[offer] - load * price[market.place[offer]])
        surplus[d] = best
        total += best
    return total, surplus
