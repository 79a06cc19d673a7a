"""Turn the choices made in a market into an assignment that fits."""

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.song.market import Market


@kernel
def free_room(market: Market, taken: np.ndarray) -> np.ndarray:
    room = market.capacity.copy()
    for d, load in enumerate(market.load):
        room[market.place[taken[d]]] -= load
    return room


@kernel
def make_fit(market: Market, price: np.ndarray, taken: np.ndarray) -> float:
    """Clear each overload, moving first those who lose least; then use free room. Returns the gain."""
    room = free_room(market, taken)
    tolerated, least = 0.0, 0.0
    while least < np.inf:
        tolerated, least = max(2 * tolerated, least), np.inf
        for d, load in enumerate(market.load):
            here = market.place[taken[d]]
            if room[here] >= 0 or load == 0:
                continue
            best, choice = -np.inf, 0
            for offer in range(market.start[d], market.start[d + 1]):
                value = market.gain[offer] - load * price[market.place[offer]]
                if value > best and room[market.place[offer]] >= load:
                    best, choice = value, offer
            loss = (market.gain[taken[d]] - load * price[here] - best) / min(load, -room[here])
            if loss <= tolerated:
                taken[d] = choice
                room[here] += load
                room[market.place[choice]] -= load
            else:
                least = min(least, loss)
    return _use_free_room(market, taken, room)


@kernel
def _use_free_room(market: Market, taken: np.ndarray, room: np.ndarray) -> float:
    total, moved = 0.0, True
    while moved:
        total, moved = 0.0, False
        for d, load in enumerate(market.load):
            for offer in range(market.start[d], market.start[d + 1]):
                if (market.gain[offer] > market.gain[taken[d]]) & (room[market.place[offer]] >= load):
                    room[market.place[taken[d]]] += load
                    room[market.place[offer]] -= load
                    taken[d], moved = offer, True
            total += market.gain[taken[d]]
    return total
