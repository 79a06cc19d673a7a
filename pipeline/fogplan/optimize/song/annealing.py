"""Pack an assignment tighter by annealing. On the way a place may be overloaded, at a growing fine."""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.song.fitting import free_room, make_fit
from fogplan.optimize.song.market import Market

MARGIN, HEAT = 3.0, 0.3  # in units of what packing loses at one full place
FINE = 2.0  # the least fine, above the price, for an overload of one mean demand, in units of the first heat
FINE_RISE, FINE_FALL = 1.3, 0.9  # after each sweep


class Cooling(NamedTuple):
    gain: float  # of the assignment to begin with
    heat: float  # the greatest loss that a move of the first sweep may bring
    sweeps: int
    seed: int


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
def margin_and_heat(market: Market, price: np.ndarray, scale: float, gap: float) -> tuple[float, float]:
    """Both follow from `gap`, the most that can be gained, so no setting depends on a problem's units."""
    full_places = 0
    for value in price:
        full_places += value > 0
    loss = gap / max(full_places, 1)
    return min(gap, MARGIN * loss), HEAT * min(loss, scale * _mean_load(market))


@kernel
def _mean_load(market: Market) -> float:
    total = 1e-100
    for load in market.load:
        total += load
    return total / len(market.load)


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
def anneal(market: Market, core: Core, price: np.ndarray, best: np.ndarray, cooling: Cooling) -> float:
    """Improve the assignment `best`, which fits, and return its gain."""
    taken, room, best_gain = best.copy(), free_room(market, best), cooling.gain
    lightest = FINE * cooling.heat / _mean_load(market)
    surcharge, fine, state = np.zeros(len(price)), np.empty(len(price)), np.uint64(cooling.seed)
    for sweep in range(cooling.sweeps):
        left = 1 - sweep / cooling.sweeps
        for p in range(len(price)):
            surcharge[p] = max(
                min(surcharge[p] * (FINE_RISE if room[p] < 0 else FINE_FALL), 1e100), lightest / left
            )
            fine[p] = price[p] + surcharge[p]
        state = _sweep(market, core, taken, room, fine, cooling.heat * left * left, state)
        fits = True
        for free in room:
            fits &= free >= 0
        if fits or sweep == cooling.sweeps - 1:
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
    state: np.uint64,
) -> np.uint64:
    """Try a random offer for each demand: alone, and then with a random demand making way for it."""

    for d in core.movable:
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        offer = core.offer[
            core.start[d] + _pick(state >> np.uint64(48), core.start[d + 1] - core.start[d] - 1)
        ]
        if offer == taken[d]:
            offer = core.offer[core.start[d + 1] - 1]
        old, new, load = market.place[taken[d]], market.place[offer], market.load[d]
        gain = (
            market.gain[offer]
            - market.gain[taken[d]]
            + heat * np.int64(state >> np.uint64(16) & np.uint64(65535)) / 65536
        )
        gain += _relief(fine[old], room[old], load)
        other, other_offer = d, offer
        if gain + _relief(fine[new], room[new], -load) <= 0:
            members = core.member_end[new] - core.member_start[new]
            if room[new] >= load or members == 0:
                continue
            other = core.member[core.member_start[new] + _pick(state >> np.uint64(32), members)]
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
    return state


@kernel
def _relief(fine: float, room: float, freed: float) -> float:
    """How much less fine a place pays when `freed` load leaves it."""
    return fine * (min(room + freed, 0.0) - min(room, 0.0))


@kernel
def _pick(bits: np.uint64, count: int) -> np.int64:
    """A number below `count`, from the low 16 of some random bits."""
    return (np.int64(bits) & 65535) * np.int64(count) >> 16
