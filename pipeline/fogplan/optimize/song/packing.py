"""Turn a market's choices into an assignment that fits, and pack it tighter by annealing."""

from typing import NamedTuple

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
    """Clear each overload, moving first the demands that lose least, then use up free room. Returns the gain."""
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


class Core(NamedTuple):
    """The offers worth trying, and who is where. Only demands with two or more such offers are listed."""

    movable: np.ndarray  # demands
    start: np.ndarray  # by demand, into `offer`
    offer: np.ndarray
    member: np.ndarray  # the movable demands of each place, from `member_start` to `member_end`
    member_start: np.ndarray
    member_end: np.ndarray
    seat: np.ndarray  # by demand, into `member`


@kernel
def find_core(
    market: Market, price: np.ndarray, surplus: np.ndarray, taken: np.ndarray, margin: float
) -> Core:
    """Keep the offers that are taken, or that lie within `margin` of a demand's best at these prices."""
    demands = len(market.load)
    movable, seat, start = (
        np.empty(demands, np.uint32),
        np.empty(demands, np.uint32),
        np.zeros(demands + 1, np.uint32),
    )
    offers, member_start = np.empty(len(market.gain), np.uint32), np.zeros(len(price) + 1, np.uint32)
    count, kept = 0, 0
    for d, load in enumerate(market.load):
        for offer in range(market.start[d], market.start[d + 1]):
            if (
                offer == taken[d]
                or market.gain[offer] - load * price[market.place[offer]] >= surplus[d] - margin
            ):
                offers[kept], kept = offer, kept + 1
                member_start[market.place[offer] + 1] += 1
        start[d + 1] = kept
        if kept - start[d] > 1:
            movable[count], count = d, count + 1
    for p in range(len(price)):
        member_start[p + 1] += member_start[p]
    member, member_end = np.empty(kept, np.uint32), member_start.copy()
    for d in movable[:count]:
        p = market.place[taken[d]]
        member[member_end[p]], seat[d] = d, member_end[p]
        member_end[p] += 1
    return Core(movable[:count], start, offers, member, member_start, member_end, seat)


@kernel
def anneal(
    market: Market,
    core: Core,
    price: np.ndarray,
    best: np.ndarray,
    heat: float,
    sweeps: int,
    seed: int,
    tune: np.ndarray,
) -> float:
    """Improve the assignment `best`, which fits, and return its gain.

    On the way a place may be overloaded, at a fine that grows for as long as it stays so.
    """
    taken, room = best.copy(), free_room(market, best)
    best_gain = _use_free_room(market, best.copy(), room.copy())
    lightest = tune[3] * heat * len(market.load) / max(market.load.sum(), 1e-300)
    surcharge, fine = np.full(len(price), lightest), np.empty(len(price))
    random = np.full(1, seed, np.uint64)
    for sweep in range(sweeps):
        left = 1 - sweep / sweeps
        for p in range(len(price)):
            surcharge[p] = max(surcharge[p] * (tune[4] if room[p] < 0 else tune[5]), lightest / left)
            fine[p] = price[p] + surcharge[p]
        _sweep(market, core, taken, room, fine, heat * left * left, random)
        if room.min() >= 0 or sweep == sweeps - 1:
            trial = taken.copy()
            gain = make_fit(market, price, trial)
            if gain > best_gain:
                best_gain = gain
                for d, offer in enumerate(trial):
                    best[d] = offer
    return best_gain


@kernel
def _sweep(
    market: Market,
    core: Core,
    taken: np.ndarray,
    room: np.ndarray,
    fine: np.ndarray,
    heat: float,
    random: np.ndarray,
) -> None:
    """Try a random offer for each demand: alone, and then with a random demand making way for it."""
    state = random[0]
    for d in core.movable:
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        offer = core.offer[core.start[d] + _pick(state, 48, core.start[d + 1] - core.start[d] - 1)]
        if offer == taken[d]:
            offer = core.offer[core.start[d + 1] - 1]
        old, new, load = market.place[taken[d]], market.place[offer], market.load[d]
        gain = market.gain[offer] - market.gain[taken[d]] + heat * _pick(state, 16, 65536) / 65536
        gain += _relief(fine[old], room[old], load)
        other, other_offer = d, offer
        if gain + _relief(fine[new], room[new], -load) <= 0:
            members = core.member_end[new] - core.member_start[new]
            if room[new] >= load or members == 0:
                continue
            other = core.member[core.member_start[new] + _pick(state, 32, members)]
            gain += _relief(fine[new], room[new], market.load[other] - load) - market.gain[taken[other]]
            best = -np.inf
            for i in range(core.start[other], core.start[other + 1]):
                p = market.place[core.offer[i]]
                value = market.gain[core.offer[i]] + _relief(
                    fine[p], room[p] + load * (p == old), -market.load[other]
                )
                if (value > best) & (p != new):
                    best, other_offer = value, core.offer[i]
            if gain + best <= 0:
                continue
        for mover, target in ((d, offer), (other, other_offer)):
            old, new = market.place[taken[mover]], market.place[target]
            core.member_end[old] -= 1
            last = core.member[core.member_end[old]]
            core.member[core.seat[mover]], core.seat[last] = last, core.seat[mover]
            core.member[core.member_end[new]], core.seat[mover] = mover, core.member_end[new]
            core.member_end[new] += 1
            room[old] += market.load[mover]
            room[new] -= market.load[mover]
            taken[mover] = target
    random[0] = state


@kernel
def _relief(fine: float, room: float, freed: float) -> float:
    """How much less fine a place pays when `freed` load leaves it."""
    return fine * (min(room + freed, 0.0) - min(room, 0.0))


@kernel
def _pick(state: np.uint64, shift: int, count: int) -> int:
    """A number below `count`, from 16 bits of the generator's state."""
    return (np.int64(state >> np.uint64(shift)) & 65535) * np.int64(count) >> 16  # type: ignore[return-value]
