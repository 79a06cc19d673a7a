"""Simulated annealing of an assignment. On the way a server may be overloaded, at a growing penalty.

`pack` is the way in. How widely and how hot it anneals follows from the subproblem, whatever its units.
"""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import inner_kernel, kernel
from fogplan.optimize.song.subproblem import Subproblem, free_room, make_fit

MARGIN, TEMPERATURE = 3.0, 0.3  # in units of what packing loses at one full server
WIDENINGS, WIDER = 4, 2.5  # of the margin, while some demand is unserved
LONG_RUN = 100  # sweeps; from here on a short run goes first, to measure the loss


class Packing(NamedTuple):
    price: np.ndarray  # by server
    surplus: np.ndarray  # by demand: its best gain, net of the prices
    top: float  # no assignment gains more
    known: float  # some assignment gains this much
    scale: float  # of the prices
    penalty: float  # for an unserved demand
    sweeps: int
    seed: int


class Overload(NamedTuple):
    """How an overloaded server is penalised, above its price."""

    least: float  # for an overload of one mean demand; in first temperatures
    rise: float  # the factor after a sweep that leaves the server overloaded
    fall: float  # and after one that does not


class Cooling(NamedTuple):
    gain: float  # of the assignment to begin with
    temperature: float  # the greatest loss that a move of the first sweep may bring
    sweeps: int
    seed: int
    overload: Overload


class Core(NamedTuple):
    """The arcs worth trying, and who is where. Only demands with two or more such arcs are listed."""

    movable: np.ndarray  # demands
    start: np.ndarray  # by demand, into `arc`
    arc: np.ndarray
    member: np.ndarray  # the movable demands of each server, from `member_start` to `member_end`
    member_start: np.ndarray
    member_end: np.ndarray
    position: np.ndarray  # by demand, into `member`


@kernel
def pack(sub: Subproblem, taken: np.ndarray, gain: float, packing: Packing) -> tuple[float, float]:
    """Improve the assignment `taken`, which fits and has that gain. Returns its new gain, and the work."""
    price, work = packing.price, 0.0
    full_servers, hottest = 0, packing.scale * mean_load(sub)
    for value in price:
        full_servers += value > 0
    loss, short_runs = max(_mean_regret(sub, packing), 0.02 * hottest), 0
    while True:
        # While a demand is unserved, the distance to the top says nothing about what packing loses.
        unserved = packing.known <= gain and _has_unserved(sub, taken, packing.penalty)
        if not unserved:
            loss = (packing.top - max(gain, packing.known)) / max(full_servers, 1)
        if loss <= 1e-9 * abs(packing.top) / len(price):
            return gain, work
        is_short = short_runs < WIDENINGS if unserved else short_runs == 0 and packing.sweeps >= LONG_RUN
        sweeps = max(packing.sweeps // 6, 1) if is_short else packing.sweeps
        margin = MARGIN * loss if unserved else min(MARGIN, max(full_servers, 1)) * loss
        core = find_core(sub, price, packing.surplus, taken, margin)
        temperature, seed = TEMPERATURE * min(loss, hottest), packing.seed + 7919 * short_runs
        cooling = Cooling(gain, temperature, sweeps, seed, _overload(sub, packing.penalty, sweeps))
        gain = anneal(sub, core, price, taken, cooling)
        work += sweeps * (20 * len(core.movable) + 4 * core.start[-1] + 4 * len(price)) + 8 * len(sub.gain)
        if not is_short:
            return gain, work
        loss, short_runs = loss * WIDER, short_runs + 1


@inner_kernel
def _overload(sub: Subproblem, penalty: float, sweeps: int) -> Overload:
    """Light, quick penalties leave a third of the servers overloaded, and the cloud takes what is over.

    Where demands are barred from it, all servers must fit at once. The penalties are then heavier the
    fewer demands a server holds, and change as slowly as the length of the run allows.
    """
    if not _has_unserved(sub, sub.start[:-1], penalty):  # each demand's first arc is the cloud
        return Overload(2.0, 1.3, 0.9)
    servers_per_demand = len(sub.capacity) / len(sub.demand_load)
    least = min(max(24 * servers_per_demand, 2.0), 10.0)
    return Overload(
        least, rise=1 + min(max(12 / sweeps, 0.05), 0.3), fall=1 - min(max(4 / sweeps, 0.004), 0.1)
    )


@inner_kernel
def _has_unserved(sub: Subproblem, taken: np.ndarray, penalty: float) -> bool:
    unserved = False
    for arc in taken:
        unserved |= sub.gain[arc] == -penalty
    return unserved


@inner_kernel
def _mean_regret(sub: Subproblem, packing: Packing) -> float:
    """How far a demand's second-best server lies below its best, net of the prices."""
    total, count = 0.0, 0
    for d, surplus in enumerate(packing.surplus):
        best, second = -np.inf, -np.inf
        for arc in range(sub.start[d] + 1, sub.start[d + 1]):
            value = sub.gain[arc] - sub.load[arc] * packing.price[sub.server[arc]]
            best, second = max(best, value), max(second, min(best, value))
        if second > -np.inf:
            total, count = total + surplus - second, count + 1
    return total / max(count, 1)


@inner_kernel
def mean_load(sub: Subproblem) -> float:
    total = 1e-100
    for load in sub.demand_load:
        total += load
    return total / len(sub.demand_load)


@kernel
def find_core(
    sub: Subproblem, price: np.ndarray, surplus: np.ndarray, taken: np.ndarray, margin: float
) -> Core:
    """Keep the arcs that are taken, or that lie within `margin` of a demand's best at these prices."""
    demands = len(sub.demand_load)
    movable, position, start = (
        np.empty(demands, np.uint32),
        np.empty(demands, np.uint32),
        np.zeros(demands + 1, np.uint32),
    )
    arcs, member_start = np.empty(len(sub.gain), np.uint32), np.zeros(len(price) + 1, np.uint32)
    count, kept = 0, 0
    for d in range(demands):
        for arc in range(sub.start[d], sub.start[d + 1]):
            if (
                arc == taken[d]
                or sub.gain[arc] - sub.load[arc] * price[sub.server[arc]] >= surplus[d] - margin
            ):
                arcs[kept], kept = arc, kept + 1
                member_start[sub.server[arc] + 1] += 1
        start[d + 1] = kept
        if kept - start[d] > 1:
            movable[count], count = d, count + 1
    for v in range(len(price)):
        member_start[v + 1] += member_start[v]
    member, member_end = np.empty(kept, np.uint32), member_start.copy()
    for d in movable[:count]:
        v = sub.server[taken[d]]
        member[member_end[v]], position[d] = d, member_end[v]
        member_end[v] += 1
    return Core(movable[:count], start, arcs, member, member_start, member_end, position)


@kernel
def anneal(sub: Subproblem, core: Core, price: np.ndarray, best: np.ndarray, cooling: Cooling) -> float:
    """Improve the assignment `best`, which fits, and return its gain."""
    taken, room, best_gain = best.copy(), free_room(sub, best), cooling.gain
    least, rise, fall = cooling.overload
    lightest = least * cooling.temperature / mean_load(sub)
    surcharge, penalty, state = np.zeros(len(price)), np.empty(len(price)), np.uint64(cooling.seed)
    for sweep in range(cooling.sweeps):
        left = 1 - sweep / cooling.sweeps
        for v in range(len(price)):
            surcharge[v] = max(min(surcharge[v] * (rise if room[v] < 0 else fall), 1e100), lightest / left)
            penalty[v] = price[v] + surcharge[v]
        state = _sweep(sub, core, taken, room, penalty, cooling.temperature * left * left, state)
        fits = True
        for free in room:
            fits &= free >= 0
        if fits or sweep == cooling.sweeps - 1:
            trial = taken.copy()
            gain = make_fit(sub, price, trial)
            if gain > best_gain:
                best_gain = gain
                for d, arc in enumerate(trial):
                    best[d] = arc
    return best_gain


@inner_kernel
def _sweep(
    sub: Subproblem,
    core: Core,
    taken: np.ndarray,
    room: np.ndarray,
    penalty: np.ndarray,
    temperature: float,
    state: np.uint64,
) -> np.uint64:
    """Try a random arc for each demand: alone, and then with a random demand making way for it."""

    for d in core.movable:
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        arc = core.arc[core.start[d] + _pick(state >> np.uint64(48), core.start[d + 1] - core.start[d] - 1)]
        if arc == taken[d]:
            arc = core.arc[core.start[d + 1] - 1]
        old, new, freed, load = sub.server[taken[d]], sub.server[arc], sub.load[taken[d]], sub.load[arc]
        gain = (
            sub.gain[arc]
            - sub.gain[taken[d]]
            + temperature * np.int64(state >> np.uint64(16) & np.uint64(65535)) / 65536
        )
        gain += _penalty_saved(penalty[old], room[old], freed)
        other, other_arc = d, arc
        if gain + _penalty_saved(penalty[new], room[new], -load) <= 0:
            members = core.member_end[new] - core.member_start[new]
            if room[new] >= load or members == 0:
                continue
            other = core.member[core.member_start[new] + _pick(state >> np.uint64(32), members)]
            gain += (
                _penalty_saved(penalty[new], room[new], sub.load[taken[other]] - load)
                - sub.gain[taken[other]]
            )
            best = -np.inf
            for i in range(core.start[other], core.start[other + 1]):
                v = sub.server[core.arc[i]]
                value = sub.gain[core.arc[i]] + _penalty_saved(
                    penalty[v], room[v] + freed * (v == old), -sub.load[core.arc[i]]
                )
                if (value > best) & (v != new):
                    best, other_arc = value, core.arc[i]
            if gain + best <= 0:
                continue
        for mover, target in ((d, arc), (other, other_arc)):
            old, new = sub.server[taken[mover]], sub.server[target]
            core.member_end[old] -= 1
            last = core.member[core.member_end[old]]
            core.member[core.position[mover]], core.position[last] = last, core.position[mover]
            core.member[core.member_end[new]], core.position[mover] = mover, core.member_end[new]
            core.member_end[new] += 1
            room[old] += sub.load[taken[mover]]
            room[new] -= sub.load[target]
            taken[mover] = target
    return state


@inner_kernel
def _penalty_saved(penalty: float, room: float, freed: float) -> float:
    """How much less penalty a server pays when `freed` load leaves it."""
    return penalty * (min(room + freed, 0.0) - min(room, 0.0))


@inner_kernel
def _pick(bits: np.uint64, count: int) -> np.int64:
    """A number below `count`, from the low 16 of some random bits."""
    return (np.int64(bits) & 65535) * np.int64(count) >> 16
