"""The options and arcs that a best purchase can need, and the slots in which capacity can bind."""

from typing import NamedTuple

import numpy as np

from fogplan.compiled import kernel
from fogplan.optimize.arc_problem import ROUNDING, ArcProblem

UNLIMITED = -1  # in place of the number of a crowded slot


class UsefulArcs(NamedTuple):
    offered: np.ndarray  # [S, O]: the nodes, which are numbered in this order
    arc: np.ndarray  # the problem's numbers, by demand and then node
    node: np.ndarray  # of each arc
    crowded_slot: np.ndarray  # of each arc, or UNLIMITED
    capacity: np.ndarray  # of each crowded slot


def useful_arcs(problem: ArcProblem) -> UsefulArcs:
    pair = problem.server_site[problem.arc_server] * problem.options + problem.arc_option
    room = problem.site_capacity.ravel() * (1 + ROUNDING / 2)
    gains_and_fits = (problem.arc_change[:, 0] < 0) & (problem.arc_load <= room[pair])
    arc = np.flatnonzero(problem.site_hosts.ravel()[pair] & gains_and_fits)
    pair = pair[arc]
    crowded_slot, capacity = _crowded_slots(problem, arc, room[pair])

    offered = _undominated(problem, arc, pair, room[pair], crowded_slot != UNLIMITED)
    kept = offered.ravel()[pair]
    arc, crowded_slot, node = arc[kept], crowded_slot[kept], (offered.cumsum(dtype=np.int32) - 1)[pair[kept]]

    # Of a site's servers that always have room, a demand needs only the best.
    key = (problem.arc_demand[arc].astype(np.int64) * offered.size + node) * 2 + (crowded_slot != UNLIMITED)
    order = np.lexsort((problem.arc_change[arc, 0], key))
    order = order[(np.diff(key[order], prepend=-1) > 0) | (crowded_slot[order] != UNLIMITED)]
    return UsefulArcs(offered, arc[order], node[order], crowded_slot[order], capacity)


def _crowded_slots(problem: ArcProblem, arc: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of each arc's crowded slot, or `UNLIMITED`, and the capacity of each crowded slot."""
    key = problem.arc_server[arc].astype(np.int64) * problem.options + problem.arc_option[arc]
    keys, slot = np.unique(
        key * problem.slots + problem.demand_slot[problem.arc_demand[arc]], return_inverse=True
    )
    capacity = np.empty(len(keys))
    capacity[slot] = room
    crowded = np.bincount(slot, problem.arc_load[arc]) > capacity
    return np.where(crowded, np.cumsum(crowded, dtype=np.int32) - 1, UNLIMITED)[slot], capacity[crowded]


def _undominated(
    problem: ArcProblem, arc: np.ndarray, pair: np.ndarray, room: np.ndarray, crowded: np.ndarray
) -> np.ndarray:
    """[S, O]: leave out an option if another at its site costs no more and can stand in for all its arcs."""
    contact = problem.arc_demand[arc].astype(np.int64) * problem.servers + problem.arc_server[arc]
    first = np.append(np.flatnonzero(np.diff(contact, prepend=-1)), len(arc))
    share = problem.arc_load[arc] / np.maximum(room, np.finfo(float).tiny)
    hosts, cost, options = problem.site_hosts, problem.site_cost, problem.options
    matches = np.zeros((hosts.size, options), np.int32)
    _count_matches(first, pair, problem.arc_option[arc], -problem.arc_change[arc, 0], share, crowded, matches)

    # The last two axes are the option and its stand-in. Of two equal options the first stays.
    yields = (matches == np.bincount(pair, minlength=hosts.size)[:, None]).reshape(-1, options, options)
    yields &= hosts[:, None, :] & (cost[:, None, :] <= cost[:, :, None])
    yields &= ~yields.transpose(0, 2, 1) | np.tri(options, k=-1, dtype=bool)
    return hosts & ~yields.any(axis=2)


@kernel
def _count_matches(
    first: np.ndarray,
    pair: np.ndarray,
    option: np.ndarray,
    gain: np.ndarray,
    share: np.ndarray,
    crowded: np.ndarray,
    matches: np.ndarray,
) -> None:
    """Among the arcs of one demand and server, count those that gain as much as another and fit as well."""
    for contact in range(len(first) - 1):
        for arc in range(first[contact], first[contact + 1]):
            for other in range(first[contact], first[contact + 1]):
                if gain[other] >= gain[arc] and (not crowded[other] or share[other] <= share[arc]):
                    matches[pair[arc], option[other]] += 1
